"""The false discovery rate over all pairs: screening them, testing the promising ones, and q-values."""
