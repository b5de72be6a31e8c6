"""Eight float64 at once, with Python's arithmetic operators. A number beside them stands for eight copies of it.

Every operation is rounded as IEEE 754 says and sums have one fixed order, so every CPU gives the same bits.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from .intrinsics import ARRAY, I32, address, call, primitive, repeat

WIDTH = 8

Lanes: TypeAlias = Any
"""For annotations. Lanes exist only in compiled code, so they have no Python type."""

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    """Numba's type for them."""


_lanes = _LanesType("mi_omics.lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Any:
        are_known = all(kind == _lanes or isinstance(kind, types.Number) for kind in (a, b))
        return _lanes if are_known and _lanes in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            value if kind == _lanes else repeat(builder, context.cast(builder, value, kind, types.float64), WIDTH)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return getattr(builder, instruction)(*operands)

    type_callable(symbol)(lambda context: result_type)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *kinds)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@primitive(_lanes, types.float64)
def full(builder: Any, value: Any) -> Any:
    return repeat(builder, value, WIDTH)


@primitive(_lanes, ARRAY, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """From a contiguous float64 array of any shape. The offset counts elements, and is not checked."""
    return builder.load(address(builder, data, offset, _DOUBLES), align=8)


@primitive(types.void, ARRAY, types.intp, _lanes)
def store(builder: Any, data: Any, offset: Any, values: Any) -> None:
    builder.store(values, address(builder, data, offset, _DOUBLES), align=8)


@primitive(_lanes, _lanes, _lanes, _lanes)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once."""
    return call(builder, "llvm.fma.v8f64", _DOUBLES, a, b, c)


@primitive(_lanes, _lanes)
def sqrt(builder: Any, values: Any) -> Any:
    return call(builder, "llvm.sqrt.v8f64", _DOUBLES, values)


@primitive(_lanes, _lanes)
def floor(builder: Any, values: Any) -> Any:
    return call(builder, "llvm.floor.v8f64", _DOUBLES, values)


@primitive(_lanes, _lanes, _lanes)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@primitive(_lanes, _lanes, _lanes)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@primitive(types.boolean, _lanes, types.float64)
def any_above(builder: Any, values: Any, limit: Any) -> Any:
    above = builder.bitcast(builder.fcmp_ordered(">", values, repeat(builder, limit, WIDTH)), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", above, above.type(0))


def _reduce(builder: Any, values: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the two halves, until one lane is left."""
    for half in (4, 2, 1):
        low, high = (ir.VectorType(I32, half)(list(range(first, first + half))) for first in (0, half))
        values = combine(builder.shuffle_vector(values, values, low), builder.shuffle_vector(values, values, high))
    return builder.extract_element(values, I32(0))


@primitive(types.float64, _lanes)
def total(builder: Any, values: Any) -> Any:
    return _reduce(builder, values, builder.fadd)


@primitive(types.float64, _lanes)
def product(builder: Any, values: Any) -> Any:
    return _reduce(builder, values, builder.fmul)
