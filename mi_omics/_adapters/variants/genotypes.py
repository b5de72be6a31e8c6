"""From called alleles to states. VCF, PLINK and scikit-allel all come through here."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._matrix.bits import MISSING
from ..._utils import resources
from ..._utils.arrays import Array
from ..._utils.types import Encoding

UNCALLED, PADDING = -1, -2
"""As in htslib: an allele ``.``, and the places beyond a call's ploidy."""


class Calls(NamedTuple):
    """Allele numbers as ``[record, copy, sample]``, and as ``[record, sample]`` whether their order is unknown."""

    alleles: Array
    unphased: Array

    @classmethod
    def empty(cls, n_records: int, ploidy: int, n_samples: int, most_alleles: int) -> "Calls":
        """To be filled. Bytes are faster, and hold all but the rare record with a hundred alleles."""
        shape = n_records, ploidy, n_samples
        if ploidy > 2:
            parts = {f"calls with a ploidy of {ploidy:,}": 8 * n_records * ploidy * n_samples}
            resources.current().require(parts, "Check the genotypes")
        return cls(np.empty(shape, np.int8 if most_alleles < 100 else np.int32), np.empty(shape[::2], bool))

    def differ(self) -> Array:
        """Whether a call has different alleles."""
        return ((self.alleles != self.alleles[:, :1]) & (self.alleles != PADDING)).any(axis=1)

    def blank(self, calls: Array) -> None:
        """Make the calls of a mask ``[record, sample]`` uncalled. They keep their ploidy."""
        np.putmask(self.alleles, calls[:, None] & (self.alleles >= 0), UNCALLED)


def encode(alleles: Array, alt: Array, encoding: Encoding) -> Array:
    """``int8[feature, sample]`` from ``alleles[feature, copy, sample]`` and each feature's allele number.

    Haplotypes come copy by copy: every sample's first, then every sample's second. Those that a sample
    does not have are ``PADDING``.
    """
    n_features, ploidy, n_samples = alleles.shape
    is_alt = alleles == (1 if (alt == 1).all() else alt.astype(alleles.dtype)[:, None, None])
    all_called = alleles.min(initial=0) >= 0
    if encoding == "haplotype":
        states = is_alt.view(np.int8) if all_called else np.minimum(alleles, 0).astype(np.int8) + is_alt
        return states.reshape(n_features, ploidy * n_samples)
    if encoding == "dosage":
        counts = is_alt.view(np.int8).sum(axis=1, dtype=np.int8 if ploidy < 128 else np.int64)
        states = counts if ploidy < 128 else counts.clip(max=127).astype(np.int8)
    elif encoding == "carrier":
        states = _any_copy(is_alt).view(np.int8)
    else:
        states = (is_alt | (alleles < 0)).all(axis=1).view(np.int8)
    if all_called:
        return states
    uncertain = (alleles[:, 0] == PADDING) | _any_copy(alleles == UNCALLED)
    if encoding != "dosage":  # one called allele can settle these
        uncertain &= states == int(encoding == "homozygous")
    return states | (uncertain.view(np.int8) * np.int8(MISSING))


def _any_copy(mask: Array) -> Array:
    return reduce(np.bitwise_or, mask.swapaxes(0, 1))  # faster than any(axis=1)
