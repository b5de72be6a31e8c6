"""From called alleles to states. VCF, PLINK and scikit-allel all come through here."""

import numpy as np

from ..._matrix.bits import MISSING
from ..._utils.arrays import Array
from ..._utils.types import Encoding

UNCALLED, PADDING = -1, -2
"""As in htslib: an allele ``.``, and the places beyond a call's ploidy."""


def encode(alleles: Array, alt: Array, encoding: Encoding) -> Array:
    """``int8[feature, sample]`` from ``alleles[feature, sample, copy]`` and each feature's allele number.

    Haplotypes come copy by copy: every sample's first, then every sample's second. Those that a sample
    does not have are ``PADDING``.
    """
    copies = [np.ascontiguousarray(alleles[:, :, k]) for k in range(alleles.shape[2])]
    alt = alt.astype(alleles.dtype)[:, None]
    if encoding == "haplotype":
        return np.hstack([np.where(copy < 0, copy, copy == alt).astype(np.int8) for copy in copies])
    dosage = np.zeros(alleles.shape[:2], np.int8 if len(copies) < 128 else np.int16)
    for copy in copies:
        dosage += copy == alt
    states = dosage.clip(max=127).astype(np.int8) if encoding == "dosage" else (dosage > 0).view(np.int8)
    if encoding != "homozygous" and min(copy.min(initial=0) for copy in copies) >= 0:
        return states
    uncertain = (copies[0] == PADDING) | np.logical_or.reduce([copy == UNCALLED for copy in copies])
    if encoding == "homozygous":
        another = np.logical_or.reduce([(copy >= 0) & (copy != alt) for copy in copies])
        states[another] = 0
        uncertain &= ~another
    elif encoding == "carrier":
        uncertain &= dosage == 0
    states[uncertain] = MISSING
    return states


def first_unphased(alleles: Array, phased: Array) -> tuple[int, int] | None:
    """The feature and sample of a call whose alleles differ and have no known order."""
    differ = ((alleles != alleles[:, :, :1]) & (alleles != PADDING)).any(axis=2)
    found = np.argwhere(differ & (phased == 0))
    return (int(found[0, 0]), int(found[0, 1])) if len(found) else None
