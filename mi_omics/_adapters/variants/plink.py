"""PLINK's binary file sets."""

from collections.abc import Iterable, Sequence
from typing import Literal

from ..._io.outputs import PathLike
from ..._io.sources import path_list
from ..._matrix.matrix import BinaryMatrix, keeps_remarks
from ..._options import gathered
from ..._presets import takes_preset
from ..._utils.checks import check_choice
from ..._utils.docstrings import documented
from ..._utils.threads import Workers
from ..._utils.types import Encoding, Preset, Unknown
from ..foreign import refuse_foreign
from .cohort import Cohort
from .formats.filesets import FileSet
from .options import VariantOptions


@takes_preset
@keeps_remarks
@documented
def read_plink(
    path: PathLike | Sequence[PathLike],
    *,
    preset: Preset | None = None,
    counted_allele: Literal["a1", "a2", "minor"] = "a1",
    encoding: Encoding = "carrier",
    missing: Unknown = "missing",
    region: str | Iterable[str] | None = None,
    samples: PathLike | Iterable[str] | None = None,
    min_count: int | None = None,
    min_freq: float | None = None,
    max_freq: float | None = None,
    max_missing: float | None = None,
    group_by: PathLike | None = None,
    genes: PathLike | None = None,
    no_record: Unknown = "missing",
    charset: str | None = None,
) -> BinaryMatrix:
    """Read a PLINK file set: ``.bed``, ``.bim`` and ``.fam``, or ``.pgen``, ``.pvar`` and ``.psam``.

    Parameters
    ----------
    path
        Any of the three files, or their common prefix. Several sets form one cohort. A ``.pgen`` needs
        the package ``pgenlib``.
    {reading preset}
    counted_allele
        Which allele is the feature, and is called ALT: ``"a1"``, the fifth column of the ``.bim``, ``"a2"``,
        or the ``"minor"`` one. In a ``.pvar``, A1 is ALT.
    {variants}
    {filters}
    {genes}
    no_record
        As in :func:`read_vcf`.
    {charset}

    Returns
    -------
    Samples x variants, as from :func:`read_vcf`. Samples are named by IID, or ``FID_IID`` if IIDs repeat.

    Examples
    --------
    >>> cohort = read_plink("cohort.bed", preset="linkage", region="2:136000000-137000000")  # doctest: +SKIP
    """
    options = gathered(VariantOptions, locals())
    check_choice("counted_allele", counted_allele, ("a1", "a2", "minor"))
    for file in (paths := path_list(path)):
        refuse_foreign(file)
    sets = [FileSet(str(one), counted_allele != "a2", options) for one in paths]
    cohort = Cohort(options, [one.roster for one in sets])
    with Workers() as workers:
        for one in sets:
            cohort.left_out["variants with a negative position"] += one.n_excluded
            cohort.add(one.roster, workers.map(cohort.encoder(one.roster), one.batches()))
    matrix = cohort.finish()
    matrix.var.loc[matrix.var["chrom"] == "0", "pos"] = 0  # PLINK's code for an unknown chromosome
    return matrix
