"""The types that several parts share. Importing this loads no library."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

Sign = Literal["positive", "negative"]
RankBy = Literal["mi", "pvalue"]
Preset = Literal["cells", "linkage", "pangenome", "tumours", "microbiome", "text"]
Pruning = Literal["aracne"]
BackendName = Literal["auto", "numba", "numpy", "sparse", "torch"]
Encoding = Literal["carrier", "homozygous", "haplotype", "dosage"]
Unknown = Literal["missing", "absent"]

if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    import numpy as np
    import pandas as pd
    import scipy.sparse as sp
    from numpy.typing import ArrayLike

    from .arrays import Array

    Sparse: TypeAlias = sp.sparray | sp.spmatrix
    Values: TypeAlias = ArrayLike | Sparse | pd.DataFrame
    """Samples x features. PyTorch's tensors and Dask's arrays are array-like."""
    Features: TypeAlias = str | int | Iterable[str] | Iterable[int]
    """Names, positions or a boolean mask."""
    Labels: TypeAlias = str | Sequence[str] | Sequence[float] | Array | pd.Series
    """Names of columns of obs, or a label for each sample."""
    Mask: TypeAlias = str | Sequence[bool] | Array | pd.Series
    """A boolean for each row, or the name of a column of them."""
    Threshold: TypeAlias = float | Literal["mean", "median"] | Sequence[float] | Array | pd.Series
    Seed: TypeAlias = int | np.random.Generator | None
Parameters = dict[str, Any]
"""By name, values that JSON can hold."""


def plain_values(values: Mapping[str, Any]) -> Parameters:
    """Without None and NumPy's types, which not every format can hold."""
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return plain_values(value)
    return value.tolist() if hasattr(value, "tolist") else value
