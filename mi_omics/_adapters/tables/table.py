"""Tables of presence or counts, in any of the formats and layouts that the modules beside this one know."""

from collections.abc import Iterable
from typing import get_args

import numpy as np

from ..._io.outputs import PathLike
from ..._io.sources import Source, extension, opened
from ..._matrix.bits import MISSING, Bits, require_room
from ..._matrix.encoders import Thresholds
from ..._matrix.matrix import BinaryMatrix, Meaning, from_bits, keeps_remarks
from ..._options import gathered
from ..._utils.checks import check_choice
from ..._utils.docstrings import documented
from ..._utils.messages import listing, note, warn
from ..._utils.names import make_unique, warn_of_dates, warn_of_twins
from ..._utils.types import Unknown
from ..detection import is_cosmx
from ..foreign import refuse_foreign
from ..sheets import with_patients
from .batches import open_table
from .biom import biom_grid
from .grids import Grid, kmer_grid, long_grid, wide_grid
from .layout import Choices, find_layout, refuse_negative
from .nested import one_level


@keeps_remarks
@documented
def read_table(
    path: PathLike,
    *,
    transpose: bool | None = None,
    row_names: bool | None = None,
    name_column: str | None = None,
    annotations: str | Iterable[str] | None = None,
    skip: str | Iterable[str] | None = None,
    long: bool | None = None,
    label: str | None = None,
    rank: str | None = None,
    sheet: str | None = None,
    missing: Unknown = "missing",
    delimiter: str | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read a table of 0/1, true/false, yes/no or counts. A count above 0 is present.

    Parameters
    ----------
    path
        A CSV, TSV, Excel, Parquet or BIOM file. The layouts of Roary, Panaroo, Scoary, PPanGGOLiN, PIRATE,
        OrthoFinder, abricate, AMRFinder, pyseer, QIIME, mothur, MetaPhlAn, HUMAnN, Bracken and R
        are known by their headers.
    transpose
        Whether the rows are features and the columns samples; in a long list, whether the features come
        first. By default that follows from the header and the names, and otherwise rows are samples.
    row_names
        Whether the first column holds names. By default that follows from its header and its values.
    name_column
        The column of names, if it is not the first.
    annotations
        Columns that describe the rows. They go to ``var``, or to ``obs`` if the rows are samples.
    skip
        Columns to leave out.
    long
        Whether each row is a feature, a sample and perhaps a count. Found by default.
    label
        Which table of a mothur file that has several, such as ``"0.03"``.
    rank
        Which taxa are the features, from ``"kingdom"`` to ``"strain"``. A table that lists several ranks gives its
        species by default, and one of pathways with their strata the totals. Other tables are summed up to the rank.
    {sheet}
    missing
        Empty cells and ``NA`` are ``"missing"``, or count as ``"absent"``.
    delimiter
        Found by default.
    {charset}

    Examples
    --------
    >>> read_table("example_data/gene_presence_absence.csv")
    BinaryMatrix: 200 samples x 337 features, 23,190 present, 0 missing
    """
    check_choice("missing", missing, get_args(Unknown))
    choices = gathered(Choices, locals())
    if choices == Choices(transpose=transpose, long=long):  # whoever names the columns knows the format
        refuse_foreign(path)
    with opened(path) as source:
        sides, kind = ("rows", "columns"), None
        if grid := biom_grid(source, charset):
            form, kind = "a BIOM table", "microbiome"
        elif grid := kmer_grid(source, charset):
            form, kind = "a list of k-mers", "pangenome"
        if grid:
            if choices != Choices(transpose=transpose) or label or sheet:
                raise ValueError(f"{source} is {form}, whose layout is fixed. Leave out the options for columns.")
            in_rows = transpose is not False
        else:
            table = open_table(source, delimiter=delimiter, charset=charset, sheet=sheet)
            if is_cosmx(table.header) and choices == Choices():
                raise ValueError(f"{source} is CosMx's table of counts. Use 'mi-omics expression'.")
            layout = find_layout(table, choices)
            refuse_negative(table, layout)
            if label is not None and layout.labels is None:
                raise ValueError(f"{source} is not a shared file of mothur, so leave out `label`.")
            in_rows = layout.features_in_rows
            kind = layout.tool.kind or ("pangenome" if extension(source.name) == ".rtab" else None)
            if layout.partners is None:
                label = None if label is None else str(label)
                grid = wide_grid(table, layout, label, names_are_certain=bool(row_names or name_column))
                form = f"a table of {layout.tool.name}".removesuffix(" of ")
                if layout.is_guess:
                    _warn_if_tall(source, grid)
            else:
                grid, form, sides = long_grid(table, layout), "a long list", ("first names", "second names")
    roles = report_layout(source, form, grid, in_rows, sides)
    rows, columns = (side.set_axis(make_unique(side.index)) for side in (grid.rows, grid.columns))
    obs, var = (columns, rows) if in_rows else (rows, columns)
    for side, role in zip((rows, columns), roles, strict=True):
        warn_of_twins(side.index, role)
    warn_of_dates(var.index)
    bits = _packed(grid, in_rows, missing)
    reader = {"transpose": in_rows, "missing": missing, "label": label, "sheet": sheet}
    obs, meaning = with_patients(obs), Meaning(kind=kind)
    return one_level(from_bits(bits, obs=obs, var=var, left_out=grid.left_out, reader=reader, meaning=meaning), rank)


def _warn_if_tall(source: Source, grid: Grid) -> None:
    """Most studies have more features than samples."""
    if len(grid.rows) >= max(5 * len(grid.columns), 100):
        warn(
            f"Nothing shows which way {source} lies. Its {len(grid.rows):,} rows are read as samples, but it has only "
            f"{len(grid.columns):,} columns. Set `transpose=True` if the rows are features, or else `transpose=False`."
        )


def report_layout(
    source: Source, form: str, grid: Grid, features_in_rows: bool, sides: tuple[str, str] = ("rows", "columns")
) -> tuple[str, str]:
    """Say which way the table was read, and give the roles of its rows and its columns."""
    roles = ("features", "samples") if features_in_rows else ("samples", "features")
    said = []
    for side, role, labels in zip(sides, roles, (grid.rows, grid.columns), strict=True):
        names = labels.index
        few = listing(names) if len(names) <= 3 else f"{listing(names[:2])} ... {names[-1]!r}"
        notes = f", annotated with {listing(labels.columns, 30)}" if labels.shape[1] else ""
        said.append(f"Its {side} are {role} ({few}){notes}.")
    note("%s is %s. %s %s", source, form, *said)
    return roles


def _packed(grid: Grid, features_in_rows: bool, missing: Unknown) -> Bits:
    values = grid.values if features_in_rows else grid.values.T
    if isinstance(values, np.ndarray):
        require_room(values.shape[1], values.shape[0], 2)
        return Bits.from_codes(np.where(values == MISSING, np.int8(0), values) if missing == "absent" else values)
    from ..._matrix.packing import pack

    if (values.data < 0).any():
        raise ValueError("The table has negative values, so 0 does not mean absent. Give the counts.")
    if missing == "absent":
        values.data[np.isnan(values.data)] = 0
    return pack(values.T, Thresholds([0]))
