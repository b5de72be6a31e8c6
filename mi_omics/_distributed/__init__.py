"""Matrices whose features lie on disk or on Dask workers, and work on them, block by block."""
