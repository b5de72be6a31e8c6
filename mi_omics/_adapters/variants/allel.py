"""scikit-allel's arrays and callsets. The library itself is not needed."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._io.outputs import PathLike
from ..._matrix.blocks import Sliceable
from ..._matrix.matrix import BinaryMatrix
from ..._utils.arrays import Array
from ..._utils.docstrings import documented
from ..._utils.threads import spans
from ..._utils.types import Encoding, Unknown
from .cohort import Cohort, Site, VariantOptions
from .genotypes import UNCALLED

_CALLS_AT_ONCE = 1 << 22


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
    pass_only
        Leave out the variants whose ``variants/FILTER_PASS`` is false.

    Returns
    -------
    Samples x variants, as from :func:`read_vcf`.
    """
    options = VariantOptions(
        encoding=encoding,
        missing=missing,
        region=region,
        samples=samples,
        min_count=min_count,
        min_freq=min_freq,
        max_freq=max_freq,
        max_missing=max_missing,
        group_by=group_by,
        pass_only=pass_only,
    )
    cohort = Cohort(options)
    is_array = hasattr(data, "shape")
    callset, genotypes = ({}, data) if is_array else (data, _field(data, "calldata/GT"))
    if genotypes is None or len(genotypes.shape) not in (2, 3) or genotypes.dtype.kind not in "iu":
        raise TypeError("from_allel takes a GenotypeArray, a HaplotypeArray, or a callset that has 'calldata/GT'.")
    if pass_only and _field(callset, "variants/FILTER_PASS") is None:
        raise ValueError("`pass_only` needs a callset that has 'variants/FILTER_PASS'.")
    n_variants, n_samples = genotypes.shape[:2]
    names = _field(callset, "samples")
    cohort.enrol(_texts(np.arange(n_samples) if names is None else names[:]), "the callset")
    for span in spans(0, n_variants, _CALLS_AT_ONCE // max(n_samples, 1)):
        calls = _calls(genotypes, span)
        for site, row in zip(_sites(callset, span, calls), calls, strict=True):
            if cohort.admits(site):
                cohort.add(site, row)
    return cohort.finish()


def _field(callset: Mapping[str, Sliceable], name: str) -> Sliceable:
    try:
        return callset[name]
    except (KeyError, TypeError):
        return None


def _texts(values: ArrayLike) -> list[str]:
    return [value.decode() if isinstance(value, bytes) else str(value) for value in np.asarray(values).tolist()]


def _calls(genotypes: Sliceable, span: slice) -> Array:
    alleles = np.atleast_3d(np.asarray(genotypes[span])).astype(np.int16).clip(UNCALLED)
    if (mask := getattr(genotypes, "mask", None)) is not None:
        alleles[np.asarray(mask[span])] = UNCALLED
    phased = getattr(genotypes, "is_phased", None)
    return np.dstack([alleles, np.zeros(alleles.shape[:2], bool) if phased is None else np.asarray(phased[span])])


def _sites(callset: Mapping[str, Sliceable], span: slice, calls: Array) -> Iterable[Site]:
    def column(name: str, default: ArrayLike) -> Array:
        values = _field(callset, f"variants/{name}")
        return np.broadcast_to(default, len(calls)) if values is None else np.asarray(values[span])

    if _field(callset, "variants/ALT") is None:
        alts = [_texts(np.arange(1, max(highest, 1) + 1)) for highest in calls.max(axis=(1, 2)).tolist()]
    else:
        alts = [
            [alt for alt in _texts(row) if alt not in ("", ".")] for row in column("ALT", "").reshape(len(calls), -1)
        ]
    chroms, rsids, refs = (_texts(column(*field)) for field in (("CHROM", "variant"), ("ID", "."), ("REF", "0")))
    positions, passes = column("POS", np.arange(span.start, span.stop)).tolist(), column("FILTER_PASS", True)
    for k, pos in enumerate(positions):
        yield Site(
            chroms[k], pos, pos + len(refs[k]) - 1, None if rsids[k] == "." else rsids[k], refs[k], alts[k], passes[k]
        )
