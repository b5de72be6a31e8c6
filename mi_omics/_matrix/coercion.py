"""Accept the matrices that people hold: NumPy, SciPy, pandas, PyTorch, Dask and nested lists."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import numpy as np

from .._utils.arrays import Array
from .bits import MAX_STATES
from .blocks import Sliceable, blocks, is_sparse
from .encoders import Encoder, Thresholds, ZeroOrOne
from .packing import canonical_lines

if TYPE_CHECKING:
    import pandas as pd
    import torch

    from .._utils.types import Sparse


def is_instance(value: object, module: str, name: str) -> bool:
    """``isinstance`` without importing the library: whoever holds its objects has done so."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def as_matrix(X: Sliceable, *, categorical: bool = False) -> Sliceable:
    """Something two-dimensional that ``blocks`` can walk."""
    if is_instance(X, "anndata", "AnnData"):
        raise TypeError("This takes a matrix. For an AnnData, use mi_omics.tl.mutual_info or mi_omics.tl.network.")
    if is_instance(X, "torch", "Tensor"):
        X = _from_tensor(X)
    elif is_instance(X, "pandas", "DataFrame"):
        X = _from_frame(X, categorical)
    elif hasattr(X, "compute_chunk_sizes") and np.isnan(X.shape).any():  # as after a Dask array is filtered
        X = X.copy().compute_chunk_sizes()
    elif not hasattr(X, "shape"):
        X = np.asarray(X)
    if len(X.shape) != 2:
        raise ValueError(f"The input must be a samples x features matrix, but its shape is {tuple(X.shape)}.")
    if isinstance(X, np.ndarray) and X.dtype.kind in "OU":
        import pandas as pd

        X = _from_frame(pd.DataFrame(X).infer_objects(), categorical)
    return X


def encoder_for(X: Sliceable, *, categorical: bool) -> Encoder:
    return _category_thresholds(X) if categorical else ZeroOrOne()


def _category_thresholds(X: Sliceable) -> Thresholds:
    """Thresholds that number the matrix's distinct values in ascending order."""
    values: Array = np.zeros(0)
    for block in blocks(X):
        found = block.values
        if is_sparse(found):
            stored = canonical_lines(found, slice(0, len(found.indptr) - 1))[2]
            found = np.append(stored, 0) if len(stored) < found.shape[0] * found.shape[1] else stored
        values = np.union1d(values, _distinct(found))
    values = values[~np.isnan(values)]
    if len(values) > MAX_STATES:
        raise ValueError(
            f"`categorical=True` allows {MAX_STATES} distinct values, but the matrix holds {len(values):,}. "
            f"Cut the values into bins first, and number them from 0 in every column."
        )
    return Thresholds(values[:-1].tolist() or [np.inf])


def _distinct(values: Array) -> Array:
    if values.dtype.kind in "biu" and values.size:
        low, high = int(values.min()), int(values.max())
        if high - low < MAX_STATES:  # much quicker than sorting
            return np.array([v for v in range(low, high + 1) if v in (low, high) or (values == v).any()])
    return np.unique(values)


def _from_tensor(tensor: torch.Tensor) -> Array | Sparse:
    import torch

    tensor = tensor.detach().cpu()
    if tensor.dtype in (torch.bfloat16, torch.float16):
        tensor = tensor.float()
    if tensor.layout == torch.strided:
        return tensor.numpy()
    import scipy.sparse as sp

    entries = tensor.to_sparse_coo().coalesce()
    return sp.coo_array((entries.values().numpy(), tuple(entries.indices().numpy())), shape=tensor.shape)


def _from_frame(frame: pd.DataFrame, categorical: bool) -> Array | Sparse:
    import pandas as pd

    dtypes = set(frame.dtypes)
    if dtypes and all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes):
        return frame.sparse.to_coo().tocsc()
    if len(dtypes) == 1 and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return frame.to_numpy()
    values = np.empty(frame.shape, order="F")
    for position, (name, column) in enumerate(frame.items()):
        if categorical and not pd.api.types.is_numeric_dtype(column):
            codes = pd.Categorical(column).codes
            values[:, position] = np.where(codes < 0, np.nan, codes)
            continue
        try:
            values[:, position] = column.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise TypeError(
                f"Column {name!r} holds text, not 0 and 1. Make it the index if it names the samples, "
                "or set `categorical=True` if its values are states."
            ) from None
    return values
