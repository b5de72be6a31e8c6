"""scikit-allel's arrays and callsets. The library itself is not needed."""

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ..._io.outputs import PathLike
from ..._matrix.blocks import Sliceable
from ..._matrix.genome import ROW_NUMBERS
from ..._matrix.matrix import BinaryMatrix, keeps_remarks
from ..._options import gathered
from ..._utils.arrays import Array
from ..._utils.docstrings import documented
from ..._utils.threads import spans
from ..._utils.types import Encoding, Unknown
from .cohort import Cohort, Roster
from .encoder import UNCALLED, Calls, site_table
from .options import VariantOptions

_CALLS_AT_ONCE = 1 << 22


@keeps_remarks
@documented
def from_allel(
    data: Sliceable,
    *,
    encoding: Encoding = "carrier",
    missing: Unknown = "missing",
    region: str | Iterable[str] | None = None,
    samples: PathLike | Iterable[str] | None = None,
    pass_only: bool = False,
    min_count: int | None = None,
    min_freq: float | None = None,
    max_freq: float | None = None,
    max_missing: float | None = None,
    group_by: PathLike | None = None,
    star_allele: Unknown | None = None,
) -> BinaryMatrix:
    """Convert a scikit-allel GenotypeArray, HaplotypeArray or callset.

    scikit-allel stores a haploid ``0`` among diploid calls as ``0/.``, which is missing here. Prefer
    :func:`read_vcf` for such data.

    Parameters
    ----------
    data
        An array, or a callset with ``calldata/GT``: a dictionary, or a Zarr or HDF5 group. Where there
        are no positions, row numbers stand in: the features are ``variant:ROW:0:ALLELE``.
    {variants}
    {filters}
    pass_only
        Leave out the variants whose ``variants/FILTER_PASS`` is false.
    star_allele
        As in :func:`read_vcf`.

    Returns
    -------
    Samples x variants, as from :func:`read_vcf`.

    Examples
    --------
    >>> import allel
    >>> from_allel(allel.GenotypeArray([[[0, 1], [0, 0], [1, 1]], [[0, 0], [-1, -1], [0, 1]]]))
    BinaryMatrix: 3 samples x 2 features, 3 present, 1 missing
    """
    options = gathered(VariantOptions, locals())
    is_array = hasattr(data, "shape")
    callset, genotypes = ({}, data) if is_array else (data, _field(data, "calldata/GT"))
    if genotypes is None or len(genotypes.shape) not in (2, 3) or genotypes.dtype.kind not in "iu":
        raise TypeError("from_allel takes a GenotypeArray, a HaplotypeArray, or a callset that has 'calldata/GT'.")
    if pass_only and _field(callset, "variants/FILTER_PASS") is None:
        raise ValueError("`pass_only` needs a callset that has 'variants/FILTER_PASS'.")
    n_variants, n_samples = genotypes.shape[:2]
    names = _field(callset, "samples")
    chroms = _field(callset, "variants/CHROM") if region else None
    roster = Roster(
        "the callset",
        _texts(np.arange(n_samples) if names is None else names[:]),
        [] if chroms is None else _texts(np.unique(chroms[:])),
    )
    cohort = Cohort(options, [roster])
    batches = (_Rows(callset, genotypes, span) for span in spans(0, n_variants, _CALLS_AT_ONCE // max(n_samples, 1)))
    cohort.add(roster, map(cohort.encoder(roster), batches))
    return cohort.finish()


class _Rows:
    """A batch of a callset's variants."""

    def __init__(self, callset: Mapping[str, Sliceable], genotypes: Sliceable, span: slice) -> None:
        alleles = np.atleast_3d(np.asarray(genotypes[span])).astype(np.int16).clip(UNCALLED)
        if (mask := getattr(genotypes, "mask", None)) is not None:
            alleles[np.asarray(mask[span])] = UNCALLED
        phased = getattr(genotypes, "is_phased", None)
        unphased = np.ones(alleles.shape[:2], bool) if phased is None else ~np.asarray(phased[span])
        self._calls = Calls(alleles.transpose(0, 2, 1), unphased)
        self.sites = _sites(callset, span, alleles)

    def calls(self, records: Array, samples: Array | slice) -> Calls:
        return Calls(*(np.ascontiguousarray(part[records][..., samples]) for part in self._calls))


def _field(callset: Mapping[str, Sliceable], name: str) -> Sliceable:
    try:
        return callset[name]
    except (KeyError, TypeError):
        return None


def _texts(values: ArrayLike) -> list[str]:
    return [value.decode() if isinstance(value, bytes) else str(value) for value in np.asarray(values).tolist()]


def _sites(callset: Mapping[str, Sliceable], span: slice, calls: Array) -> pa.Table:
    def column(name: str, default: ArrayLike) -> Array:
        values = _field(callset, f"variants/{name}")
        return np.broadcast_to(default, len(calls)) if values is None else np.asarray(values[span])

    if _field(callset, "variants/ALT") is None:
        alts = [_texts(np.arange(1, max(highest, 1) + 1)) for highest in calls.max(axis=(1, 2)).tolist()]
    else:
        alts = [
            [alt for alt in _texts(row) if alt not in ("", ".")] for row in column("ALT", "").reshape(len(calls), -1)
        ]
    chroms, rsids, refs = (_texts(column(*field)) for field in (("CHROM", ROW_NUMBERS), ("ID", "."), ("REF", "0")))
    return site_table(
        chrom=chroms,
        pos=column("POS", np.arange(span.start, span.stop)),
        rsid=rsids,
        ref=refs,
        alt=[",".join(listed) or "." for listed in alts],
        passes=column("FILTER_PASS", True),
    )
