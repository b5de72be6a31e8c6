"""Strata, contingency tables, exact tests and the false discovery rate."""
