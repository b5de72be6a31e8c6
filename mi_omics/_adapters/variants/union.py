"""Unite files that have different samples, variant by variant."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._matrix.bits import MISSING, Bits
from ..._matrix.genome import Naming
from ..._matrix.plane import Plane
from ..._utils.arrays import Array
from ..._utils.threads import spans
from .encoder import NO_COPY, PADDING, Piece, filtered
from .options import VariantOptions

_CODES_AT_ONCE = 1 << 25
_CONFLICT, _NO_RECORD = -3, -4


class Part(NamedTuple):
    """One file's unfiltered features, and the place of each of its samples in the cohort."""

    sites: pa.Table
    bits: Bits
    samples: Array


def united(parts: Sequence[Part], n_samples: int, options: VariantOptions, naming: Naming) -> Iterator[Piece]:
    """Where files share a sample and a variant, a call beats a missing one, and calls that differ are missing."""
    sites, variants = _matched(parts, naming)
    orders = [np.argsort(rows) for rows in variants]
    variants = [rows[order] for rows, order in zip(variants, orders, strict=True)]
    ploidies = [part.bits.n_samples // len(part.samples) for part in parts]  # above 1 only for haplotypes
    columns = [
        (np.arange(n)[:, None] * n_samples + part.samples).ravel() for part, n in zip(parts, ploidies, strict=True)
    ]
    is_haplotypes = options.encoding == "haplotype"
    unlisted = np.full(max(ploidies) * n_samples, PADDING, np.int8)
    for part, own in zip(parts, columns, strict=True):
        exists = (
            ~in_every_feature(part.bits.stored[NO_COPY - 1])[: len(own)] | (own < n_samples)
            if is_haplotypes
            else slice(None)
        )
        unlisted[own[exists]] = 0 if options.no_record == "absent" else MISSING

    for span in spans(0, len(sites), _CODES_AT_ONCE // len(unlisted)):
        codes = np.full((span.stop - span.start, len(unlisted)), _NO_RECORD, np.int8)
        for part, rows, order, own in zip(parts, variants, orders, columns, strict=True):
            within = slice(*np.searchsorted(rows, [span.start, span.stop]))
            cells = np.ix_(rows[within] - span.start, own)
            old, new = codes[cells], part.bits.to_codes(order[within])
            if is_haplotypes:
                new[new == NO_COPY] = PADDING
            differ = (old == _CONFLICT) | ((old >= 0) & (new >= 0) & (old != new))
            codes[cells] = np.where(differ, _CONFLICT, np.maximum(old, new))
        left_out = Counter({"calls on which files disagree": int((codes == _CONFLICT).sum())})
        codes[codes == _CONFLICT] = MISSING
        kept, bits = filtered(np.where(codes == _NO_RECORD, unlisted, codes), options, left_out)
        yield Piece(sites.take(span.start + kept), bits, left_out)


def _matched(parts: Sequence[Part], naming: Naming) -> tuple[pa.Table, list[Array]]:
    """The distinct variants in the genome's order, and the row there of each file's features."""
    sites = pa.concat_tables([part.sites for part in parts])
    sizes = [len(part.sites) for part in parts]
    keys = sites.select(["chrom", "pos", "ref", "alt"]).to_pandas(strings_to_categorical=True)
    keys["chrom"] = pd.factorize(keys["chrom"].map(naming.key))[0]
    file = np.repeat(np.arange(len(parts)), sizes)
    keys["repeat"] = keys.groupby([file, *keys.columns], observed=True).cumcount()  # as of a <DEL> with another END
    variant = keys.groupby(list(keys.columns), observed=True).ngroup().to_numpy()
    return sites.take(np.unique(variant, return_index=True)[1]), np.split(variant, np.cumsum(sizes)[:-1])


def in_every_feature(plane: Plane) -> Array:
    """For each sample, whether it is set throughout."""
    return Bits(plane.n_samples, [plane]).depth() == len(plane.sizes)
