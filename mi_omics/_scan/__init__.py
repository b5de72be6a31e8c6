"""From a packed matrix to scores: which pairs, in which tiles, and which of them to keep."""
