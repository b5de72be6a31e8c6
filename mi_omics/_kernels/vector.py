"""Machine-level primitives on words and vectors; everything above them is plain Python.

A *vector* is 512 bits in registers, seen as eight 64-bit words. LLVM lowers it to AVX-512, AVX2,
NEON or SSE2, whichever the CPU has. Offsets count elements from the start of a contiguous array,
whatever its shape, and nothing is bounds-checked.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types

from .intrinsics import ARRAY, I1, I8, I32, I64, WordsType, address, call, primitive, repeat
from .targets import cpu_has

WORDS = 8
LANES = 64 * WORDS
CAN_COMPRESS = cpu_has("avx512vbmi2")

Vector: TypeAlias = Any
"""For annotations. A vector exists only in compiled code, so it has no Python type."""

_vector = WordsType(WORDS)
_WORDS = ir.VectorType(I64, WORDS)
_BYTES = ir.VectorType(I8, 64)


@primitive(_vector)
def zero(builder: Any) -> Any:
    return _WORDS(None)


@primitive(_vector, ARRAY, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(address(builder, data, offset, _WORDS), align=1)


@primitive(types.void, ARRAY, types.intp, _vector)
def store(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, address(builder, data, offset, _WORDS), align=1)


@primitive(types.void, ARRAY, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Start to bring a vector into the cache. The offset may be outside the array."""
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address(builder, data, offset, I8), I32(0), I32(3), I32(1))


@primitive(_vector, _vector)
def popcount_words(builder: Any, vector: Any) -> Any:
    return call(builder, "llvm.ctpop.v8i64", _WORDS, vector)


@primitive(types.int64, _vector)
def sum_words(builder: Any, vector: Any) -> Any:
    return call(builder, "llvm.vector.reduce.add.v8i64", I64, vector)


@primitive(types.uint64, _vector)
def nonzero_bytes(builder: Any, vector: Any) -> Any:
    """A word whose bit ``k`` says whether byte ``k`` is set."""
    return builder.bitcast(builder.icmp_unsigned("!=", builder.bitcast(vector, _BYTES), _BYTES(None)), I64)


@primitive(types.uint64, _vector, types.uint8)
def equal_bytes(builder: Any, vector: Any, byte: Any) -> Any:
    """A word whose bit ``k`` says whether byte ``k`` has this value."""
    wanted = repeat(builder, byte, 64)
    return builder.bitcast(builder.icmp_unsigned("==", builder.bitcast(vector, _BYTES), wanted), I64)


@primitive(types.void, ARRAY, types.intp, ARRAY, types.intp, types.intp)
def store_eight(builder: Any, data: Any, offset: Any, source: Any, source_offset: Any, addend: Any) -> None:
    """Copy eight uint16, with a number added to each."""
    eight = ir.VectorType(ir.IntType(16), 8)
    values = builder.load(address(builder, source, source_offset, eight), align=1)
    summed = builder.add(values, repeat(builder, builder.trunc(addend, eight.element), 8))
    builder.store(summed, address(builder, data, offset, eight), align=1)


@primitive(types.void, ARRAY, types.intp, types.uint64, types.intp, types.intp)
def store_positions(builder: Any, data: Any, offset: Any, word: Any, factor: Any, addend: Any) -> None:
    """Write ``position * factor + addend`` as uint16 for each set bit, and then up to 32 others. See CAN_COMPRESS."""
    half = ir.VectorType(ir.IntType(16), 32)
    bits, every = builder.bitcast(word, ir.VectorType(I1, 64)), _BYTES(list(range(64)))
    positions = call(builder, "llvm.x86.avx512.mask.compress.v64i8", _BYTES, every, _BYTES(None), bits)
    factor, addend = (repeat(builder, builder.trunc(value, half.element), 32) for value in (factor, addend))

    def store_half(first: int) -> None:
        some = builder.shuffle_vector(positions, positions, ir.VectorType(I32, 32)(list(range(first, first + 32))))
        values = builder.add(builder.mul(builder.zext(some, half), factor), addend)
        builder.store(values, address(builder, data, builder.add(offset, I64(first)), half), align=1)

    store_half(0)
    with builder.if_then(builder.icmp_unsigned(">", builder.ctpop(word), I64(32))):
        store_half(32)


@primitive(types.int64, types.uint64)
def popcount(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@primitive(types.int64, types.uint64)
def lowest_bit(builder: Any, word: Any) -> Any:
    """The position of the lowest set bit, or 64."""
    return builder.cttz(word, I1(0))


@primitive(types.uint64, types.uint64)
def drop_lowest_bit(builder: Any, word: Any) -> Any:
    return builder.and_(word, builder.sub(word, I64(1)))


@primitive(types.int64, types.uint64)
def bit_length(builder: Any, word: Any) -> Any:
    return builder.sub(I64(64), builder.ctlz(word, I1(0)))


@primitive(types.boolean, ARRAY, types.intp)
def try_lock(builder: Any, data: Any, offset: Any) -> Any:
    """Take the spin lock in an element's first byte, if it is free."""
    held = builder.atomic_rmw("xchg", address(builder, data, offset, I8), I8(1), "acquire")
    return builder.icmp_unsigned("==", held, I8(0))


@primitive(types.void, ARRAY, types.intp)
def unlock(builder: Any, data: Any, offset: Any) -> None:
    builder.store_atomic(I8(0), address(builder, data, offset, I8), "release", 1)


@primitive(_vector, _vector, _vector, types.float32)
def add_product32(builder: Any, total: Any, vector: Any, factor: Any) -> Any:
    """``total + vector * factor``, as sixteen float32."""
    # Not fused, so that every CPU rounds alike.
    total, vector = (builder.bitcast(value, ir.VectorType(factor.type, 16)) for value in (total, vector))
    return builder.bitcast(builder.fadd(total, builder.fmul(vector, repeat(builder, factor, 16))), _WORDS)


@primitive(types.int32, types.float32)
def float_bits(builder: Any, value: Any) -> Any:
    """The bits of a float32."""
    return builder.bitcast(value, I32)
