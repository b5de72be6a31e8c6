"""The machine-level primitives under every kernel; everything above them is plain Python.

A *vector* is 512 bits in registers, seen as eight 64-bit words. LLVM lowers it to AVX-512, AVX2,
NEON or SSE2, whichever the CPU has. Offsets count elements from the start of a contiguous array,
whatever its shape, and nothing is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils, registry
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WORDS = 8
LANES = 64 * WORDS

Vector: TypeAlias = Any
"""For annotations. A vector exists only in compiled code, so it has no Python type."""

_I1, _I8, _I32, _I64 = (ir.IntType(width) for width in (1, 8, 32, 64))
_WORDS = ir.VectorType(_I64, WORDS)
_BYTES = ir.VectorType(_I8, 64)


class _VectorType(types.Type):
    """Numba's type for a vector."""

    pass


_vector = _VectorType("mi_omics.vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORDS))
_ARRAY = object()


def cpu_has(feature: str) -> bool:
    """Whether the CPU that Numba compiles for, which ``NUMBA_CPU_NAME`` can change, has a feature."""
    _, _, features = registry.cpu_target.target_context.codegen().magic_tuple()
    return f"+{feature}" in features.split(",")


def _primitive(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a Numba function of ``emit(builder, *values)``. An ``_ARRAY`` arrives as its data pointer."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data if wanted is _ARRAY else value
                for wanted, kind, value in zip(parameters, signature.args, values, strict=True)
            ]
            return emit(builder, *values)

        def typer(given: tuple[Any, ...]) -> Any:
            pairs = list(zip(parameters, given, strict=True))
            if any(wanted is _ARRAY and kind.layout != "C" for wanted, kind in pairs):
                return None
            return result(*(kind if wanted is _ARRAY else wanted for wanted, kind in pairs)), codegen

        by_arity = (
            lambda context: typer(()),
            lambda context, a: typer((a,)),
            lambda context, a, b: typer((a, b)),
            lambda context, a, b, c: typer((a, b, c)),
            lambda context, a, b, c, d: typer((a, b, c, d)),
            lambda context, a, b, c, d, e: typer((a, b, c, d, e)),
        )
        definition = by_arity[len(parameters)]
        definition.__name__ = definition.__qualname__ = emit.__name__
        return intrinsic(definition)

    return decorate


def _at(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _repeat(builder: Any, value: Any, count: int) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, count)(None), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_I32, count)(None))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _vector if a == b == _vector else None)
    lower_builtin(symbol, _vector, _vector)(lambda _, builder, __, args: getattr(builder, instruction)(*args))


_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.add, "add")


@_primitive(_vector)
def zero(builder: Any) -> Any:
    return _WORDS(None)


@_primitive(_vector, _ARRAY, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_at(builder, data, offset, _WORDS), align=1)


@_primitive(types.void, _ARRAY, types.intp, _vector)
def store(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, _at(builder, data, offset, _WORDS), align=1)


@_primitive(types.void, _ARRAY, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Start to bring a vector into the cache. The offset may be outside the array."""
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), _at(builder, data, offset, _I8), _I32(0), _I32(3), _I32(1))


@_primitive(types.UniTuple(_vector, 2), _vector, _vector, _vector)
def full_adder(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Add three vectors bit by bit, and give the sums and the carries."""
    if cpu_has("avx512f"):  # any function of three bits is one instruction, but LLVM does not find these two
        pair = [_call(builder, "llvm.x86.avx512.pternlog.q.512", _WORDS, a, b, c, _I32(table)) for table in (150, 232)]
    else:
        odd = builder.xor(a, b)
        pair = [builder.xor(odd, c), builder.or_(builder.and_(a, b), builder.and_(odd, c))]
    return cgutils.pack_array(builder, pair)


@_primitive(_vector, _vector)
def popcount_words(builder: Any, vector: Any) -> Any:
    return _call(builder, "llvm.ctpop.v8i64", _WORDS, vector)


@_primitive(types.int64, _vector)
def sum_words(builder: Any, vector: Any) -> Any:
    return _call(builder, "llvm.vector.reduce.add.v8i64", _I64, vector)


@_primitive(types.uint64, _vector)
def nonzero_bytes(builder: Any, vector: Any) -> Any:
    """A word whose bit ``k`` says whether byte ``k`` is set."""
    return builder.bitcast(builder.icmp_unsigned("!=", builder.bitcast(vector, _BYTES), _BYTES(None)), _I64)


@_primitive(types.uint64, _vector, types.uint8)
def equal_bytes(builder: Any, vector: Any, byte: Any) -> Any:
    """A word whose bit ``k`` says whether byte ``k`` has this value."""
    wanted = _repeat(builder, byte, 64)
    return builder.bitcast(builder.icmp_unsigned("==", builder.bitcast(vector, _BYTES), wanted), _I64)


@_primitive(_vector, _vector, types.uint64, types.intp)
def mark_bytes(builder: Any, vector: Any, word: Any, bit: Any) -> Any:
    """Set ``bit`` in byte ``k`` of the vector, for every bit ``k`` of the word."""
    before = builder.bitcast(vector, _BYTES)
    after = builder.add(before, _repeat(builder, builder.trunc(builder.shl(_I64(1), bit), _I8), 64))
    return builder.bitcast(builder.select(builder.bitcast(word, ir.VectorType(_I1, 64)), after, before), _WORDS)


@_primitive(types.void, _ARRAY, types.intp, _vector, types.boolean)
def append_bytes(builder: Any, data: Any, offset: Any, vector: Any, first: Any) -> None:
    """Append each byte as the lowest base-256 digit of a uint32, which starts from 0 if ``first``."""
    wide = ir.VectorType(_I32, 64)
    address = _at(builder, data, offset, wide)
    digits = builder.zext(builder.bitcast(vector, _BYTES), wide)
    with builder.if_else(first) as (fresh, later):
        with fresh:
            builder.store(digits, address, align=1)
        with later:
            earlier = builder.shl(builder.load(address, align=1), wide([8] * 64))
            builder.store(builder.or_(earlier, digits), address, align=1)


@_primitive(types.void, _ARRAY, types.intp, _ARRAY, types.intp, types.intp)
def store_eight(builder: Any, data: Any, offset: Any, source: Any, source_offset: Any, addend: Any) -> None:
    """Copy eight uint16, with a number added to each."""
    eight = ir.VectorType(ir.IntType(16), 8)
    values = builder.load(_at(builder, source, source_offset, eight), align=1)
    summed = builder.add(values, _repeat(builder, builder.trunc(addend, eight.element), 8))
    builder.store(summed, _at(builder, data, offset, eight), align=1)


_literal_intrinsic: Any = intrinsic(prefer_literal=True)


@_literal_intrinsic
def exchange(typing_context: Any, a: Any, b: Any, width: Any) -> Any:
    """One round of a transposition: swap the odd ``width``-bit fields of ``a`` with the even ones of ``b``."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    bits = width.literal_value

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, _ = values
        if bits >= 32:
            n, jump, halves = 2 * WORDS, bits // 32, ir.VectorType(_I32, 2 * WORDS)
            a, b = builder.bitcast(a, halves), builder.bitcast(b, halves)
            picks = [n + k - jump if k & jump else k for k in range(n)]
            orders = (halves(picks), halves([pick + jump for pick in picks]))
            pair = [builder.bitcast(builder.shuffle_vector(a, b, order), _WORDS) for order in orders]
        else:
            even, shift = _WORDS([(2**64 - 1) // (2**bits + 1)] * WORDS), _WORDS([bits] * WORDS)
            moved = builder.and_(builder.xor(builder.lshr(a, shift), b), even)
            pair = [builder.xor(a, builder.shl(moved, shift)), builder.xor(b, moved)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(_vector, 2)(a, b, width), codegen


@_primitive(types.int64, types.uint64)
def popcount(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@_primitive(types.int64, types.uint64)
def lowest_bit(builder: Any, word: Any) -> Any:
    """The position of the lowest set bit, or 64."""
    return builder.cttz(word, _I1(0))


@_primitive(types.uint64, types.uint64)
def drop_lowest_bit(builder: Any, word: Any) -> Any:
    return builder.and_(word, builder.sub(word, _I64(1)))


@_primitive(types.int64, types.uint64)
def bit_length(builder: Any, word: Any) -> Any:
    return builder.sub(_I64(64), builder.ctlz(word, _I1(0)))


@_primitive(types.boolean, _ARRAY, types.intp)
def try_lock(builder: Any, data: Any, offset: Any) -> Any:
    """Take the spin lock in an element's first byte, if it is free."""
    held = builder.atomic_rmw("xchg", _at(builder, data, offset, _I8), _I8(1), "acquire")
    return builder.icmp_unsigned("==", held, _I8(0))


@_primitive(types.void, _ARRAY, types.intp)
def unlock(builder: Any, data: Any, offset: Any) -> None:
    builder.store_atomic(_I8(0), _at(builder, data, offset, _I8), "release", 1)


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
