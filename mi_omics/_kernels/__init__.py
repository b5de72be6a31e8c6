"""Numba's compiler, the vector primitives, and the compiled loops that several packages share."""
