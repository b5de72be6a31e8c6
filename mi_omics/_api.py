"""The entry points for a plain matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import _pipeline
from ._distributed.workers import pack_where_it_lies
from ._matrix.matrix import BinaryMatrix, from_values
from ._options import DEFAULT_FDR, DEFAULT_TOP_K, Engine, Options, gathered
from ._pipeline.cautions import check_reading
from ._presets import takes_preset
from ._scan.small import small_matrix
from ._utils import resources
from ._utils.docstrings import documented

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from ._io.outputs import PathLike
    from ._network.network import Network
    from ._utils.arrays import Array
    from ._utils.types import BackendName, Features, Labels, Preset, Pruning, RankBy, Sign, Sparse, Values


@documented
def mutual_info(
    X: Values | BinaryMatrix,
    *,
    categorical: bool = False,
    top_k: int | None = None,
    min_mi: float | None = None,
    query: Features | None = None,
    sign: Sign | None = None,
    min_distance: int | None = None,
    max_distance: int | None = None,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    backend: BackendName = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
    client: Client | None = None,
) -> Array | Sparse:
    """Compute the exact mutual information, in bits, between all pairs of columns.

    Parameters
    ----------
    {matrix}
    {selection}
    {engine}

    Returns
    -------
    A symmetric float32 array, with the entropies on its diagonal. With any option that selects pairs, a
    symmetric CSR matrix of the same shape, with no diagonal and no zeros.

    Examples
    --------
    >>> mutual_info([[1, 1, 0], [1, 1, 1], [0, 0, 0], [0, 0, 1]])
    array([[1., 1., 0.],
           [1., 1., 0.],
           [0., 0., 1.]], dtype=float32)
    """
    options = gathered(Options, locals())
    engine = gathered(Engine, locals())
    has_defaults = engine == Engine(n_jobs=n_jobs) and not (
        categorical or options.selects_pairs or condition_on is not None
    )
    are_threads_valid = n_jobs is None or (isinstance(n_jobs, int) and n_jobs != 0)
    if has_defaults and are_threads_valid and (small := small_matrix(X)) is not None:
        return small
    with resources.limited(n_jobs, max_memory, client):
        return _pipeline.mutual_info(_packed(X, categorical), options, engine)[0]


@takes_preset
@documented
def network(
    X: Values | BinaryMatrix,
    *,
    preset: Preset | None = None,
    min_count: int | None = None,
    min_freq: float | None = None,
    categorical: bool = False,
    top_k: int | None = DEFAULT_TOP_K,
    min_mi: float | None = None,
    query: Features | None = None,
    sign: Sign | None = None,
    min_distance: int | None = None,
    max_distance: int | None = None,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    tree: PathLike | None = None,
    collapse: bool = False,
    min_overlap: int | None = None,
    fdr: float | None = None,
    prune: Pruning | None = None,
    prune_tolerance: float = 0.0,
    clr: bool = False,
    rank_by: RankBy = "mi",
    replicates: Labels | None = None,
    backend: BackendName = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
    client: Client | None = None,
) -> Network:
    """Link each column to its best partners, and test every link exactly.

    With ``fdr``, every pair is judged, and ``top_k`` chooses among those that pass. ``top_k=None`` keeps them all,
    or without ``fdr`` every pair with some MI.

    Parameters
    ----------
    {matrix}
    {preset}
    {selection}
    {refinement}
    {engine}

    Examples
    --------
    >>> import pandas as pd
    >>> genes = pd.DataFrame({"a": [1, 1, 1, 1, 0, 0, 0, 0], "b": [0, 0, 0, 0, 1, 1, 1, 1]})
    >>> network(genes).edges[["source", "target", "mi", "phi", "pvalue"]].round(3)
      source target   mi  phi  pvalue
    0      a      b  1.0 -1.0   0.029
    """
    options = gathered(Options, locals())
    engine = gathered(Engine, locals())
    with resources.limited(n_jobs, max_memory, client):
        return _pipeline.network(check_reading(_packed(X, categorical), preset), options, engine)


@takes_preset
@documented
def compare(
    X: Values | BinaryMatrix,
    groups: Labels,
    *,
    preset: Preset | None = None,
    min_count: int | None = None,
    min_freq: float | None = None,
    group: object = None,
    reference: object = None,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    fdr: float = DEFAULT_FDR,
    top_k: int | None = DEFAULT_TOP_K,
    min_mi: float | None = None,
    query: Features | None = None,
    min_distance: int | None = None,
    max_distance: int | None = None,
    collapse: bool = False,
    rank_by: RankBy = "mi",
    replicates: Labels | None = None,
    backend: BackendName = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
    client: Client | None = None,
) -> Network:
    """Find the pairs of columns whose association differs between two groups of samples.

    Every pair is judged by an exact test of whether its odds ratio is the same in both.

    Parameters
    ----------
    X
        A samples x features matrix with two states, as for :func:`network`.
    groups
        A column of ``obs``, or a label for each sample. Samples without one are left out.
    group
        The group of interest. Of two, by default the later in the order of their categories, or when sorted.
    {preset}
    {comparison}
    {engine}

    Returns
    -------
    A network whose edges have each group's measures, and whether the link is gained, lost or reversed in ``group``.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.vstack([np.tile([[1, 1], [1, 0], [0, 1], [0, 0]], (10, 1)), np.tile([[1, 1], [0, 0]], (20, 1))])
    >>> compare(X, ["control"] * 40 + ["disease"] * 40).edges[["change", "phi_group", "phi_reference"]]
       change  phi_group  phi_reference
    0  gained        1.0            0.0
    """
    from ._stats.traits import read_groups

    options = gathered(Options, locals(), fdr=1.0 if fdr is None else fdr)
    engine = gathered(Engine, locals())
    with resources.limited(n_jobs, max_memory, client):
        matrix = check_reading(_packed(X, categorical=False), preset)
        return _pipeline.network(matrix, options, engine, groups=read_groups(groups, matrix.obs, group, reference))


@documented
def rank_features(
    X: Values | BinaryMatrix,
    trait: Labels,
    *,
    categorical: bool = False,
    each_class: bool = False,
    trait_bins: int | None = None,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    tree: PathLike | None = None,
    collapse: bool = False,
    rank_by: RankBy = "mi",
    replicates: Labels | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
) -> pd.DataFrame:
    """Rank every column by its mutual information with a trait of the samples, and test it exactly.

    Parameters
    ----------
    {matrix}
    {ranking}

    Returns
    -------
    A row for each ``feature``, best first: its ``direction``, ``odds_ratio``, table, ``pvalue`` and ``qvalue``
    for the trait's ``class``. ``attrs["params"]`` has the parameters, and the number of samples left out.

    Examples
    --------
    >>> import pandas as pd
    >>> genes = pd.DataFrame({"bla": [1, 1, 1, 1, 0, 0, 0, 0], "tet": [1, 0, 1, 0, 1, 0, 1, 0]})
    >>> rank_features(genes, ["R"] * 4 + ["S"] * 4)[["feature", "class", "mi", "direction"]]
      feature class   mi direction
    0     bla     S  1.0  negative
    1     tet     S  0.0      none
    """
    from ._pipeline import ranking
    from ._stats.traits import read_trait

    options = gathered(Options, locals())
    with resources.limited(n_jobs, max_memory):
        matrix = _packed(X, categorical)
        return ranking.rank_features(matrix, options, read_trait(trait, matrix.obs, trait_bins), each_class)


@documented
def write_report(result: Network | pd.DataFrame, path: PathLike, *, name: str | None = None) -> None:
    """Write a network or a ranking as one HTML file, to explore in a browser, also offline.

    Parameters
    ----------
    result
        A Network, or the table of :func:`rank_features`. For an AnnData, take :func:`mi_omics.get.network` or
        :func:`mi_omics.get.ranking`.
    path
        The file, which ends in ``.html``.
    name
        What the title calls the data. By default, the file from which a network's matrix was read.

    Examples
    --------
    {example network}
    >>> mio.write_report(mio.get.network(adata), "report.html", name="Blood cells")
    """
    from ._io.outputs import REPORT_FORMATS, Outputs, output_format
    from ._network.network import Network, write_report_of
    from ._network.report.page import Origin
    from ._network.report.ranking import write_ranking_report

    output_format(path, REPORT_FORMATS)
    with Outputs() as outputs:
        if isinstance(result, Network):
            write_report_of(result, outputs.stage(path), Origin(name))
        elif "direction" in getattr(result, "columns", ()):
            write_ranking_report(result, outputs.stage(path), Origin(name))
        else:
            raise TypeError("This takes a Network or a ranking, as from mi_omics.get.network or mi_omics.get.ranking.")


def _packed(X: Values | BinaryMatrix, categorical: bool) -> BinaryMatrix:
    return X if isinstance(X, BinaryMatrix) else from_values(X, pack_where_it_lies, categorical=categorical)
