"""Variants in people or isolates: VCF, BCF, PLINK and scikit-allel."""
