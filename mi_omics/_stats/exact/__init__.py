"""The exact test of a pair, within strata, and quick bounds on its p-value."""
