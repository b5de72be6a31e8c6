"""Genes in cells: AnnData in memory or on disk, and the files of 10x Genomics."""
