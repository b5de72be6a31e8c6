"""Vectors seen as floats."""

from typing import Any

from llvmlite import ir
from numba import types

from .vector import _I32, _WORDS, _primitive, _repeat, _vector


def _add_product(builder: Any, total: Any, vector: Any, factor: Any, lanes: int) -> Any:
    # Not fused, so that every CPU rounds alike.
    total, vector = (builder.bitcast(value, ir.VectorType(factor.type, lanes)) for value in (total, vector))
    return builder.bitcast(builder.fadd(total, builder.fmul(vector, _repeat(builder, factor, lanes))), _WORDS)


@_primitive(_vector, _vector, _vector, types.float64)
def add_product(builder: Any, total: Any, vector: Any, factor: Any) -> Any:
    """``total + vector * factor``, as eight float64."""
    return _add_product(builder, total, vector, factor, 8)


@_primitive(_vector, _vector, _vector, types.float32)
def add_product32(builder: Any, total: Any, vector: Any, factor: Any) -> Any:
    """``total + vector * factor``, as sixteen float32."""
    return _add_product(builder, total, vector, factor, 16)


@_primitive(types.int32, types.float32)
def float_bits(builder: Any, value: Any) -> Any:
    """The bits of a float32."""
    return builder.bitcast(value, _I32)
