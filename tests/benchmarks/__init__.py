"""Benchmarks and validation. Run ``python -m tests.benchmarks --help`` from the repository's root."""
