"""The primitives of the bit-sliced adder, on a *register*: 512 bits with AVX-512, and otherwise 256.

The adder keeps a dozen of them live, so whole vectors would not fit a narrower CPU. Two registers of equal weight
travel as a *pair*. Where logic takes only two inputs, a pair is ``(x, x ^ y)``, which saves a tenth of the operations.
"""

import platform
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .intrinsics import ARRAY, I8, I32, I64, WordsType, address, call, primitive
from .targets import cpu_has

WORDS = 8 if cpu_has("avx512bw") else 4
LANES = 64 * WORDS

Register: TypeAlias = Any
"""For annotations, as ``Vector``."""

_HAS_TERNARY_LOGIC = WORDS == 8 and cpu_has("avx512f")
_ARE_PAIRS_PLAIN = _HAS_TERNARY_LOGIC or platform.machine().lower() in ("aarch64", "arm64")  # NEON can select bits

_register = WordsType(WORDS)
_pair = types.UniTuple(_register, 2)
_WORDS = ir.VectorType(I64, WORDS)


@primitive(_register)
def zero(builder: Any) -> Any:
    return _WORDS(None)


@primitive(_register, ARRAY, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(address(builder, data, offset, _WORDS), align=1)


@primitive(types.void, ARRAY, types.intp, _register)
def store(builder: Any, data: Any, offset: Any, register: Any) -> None:
    builder.store(register, address(builder, data, offset, _WORDS), align=1)


@primitive(types.boolean, _register)
def has_bits(builder: Any, register: Any) -> Any:
    return builder.icmp_unsigned("!=", call(builder, f"llvm.vector.reduce.or.v{WORDS}i64", I64, register), I64(0))


@primitive(_pair, _register, _register)
def pair_of(builder: Any, x: Any, y: Any) -> Any:
    return cgutils.pack_array(builder, [x, y if _ARE_PAIRS_PLAIN else builder.xor(x, y)])


@primitive(_pair, _register, _pair)
def add_pair(builder: Any, digit: Any, pair: Any) -> Any:
    """Add a pair to a digit, bit by bit. Give the new digit and the carry."""
    return cgutils.pack_array(builder, _full_adder(builder, digit, *cgutils.unpack_tuple(builder, pair, 2)))


@primitive(types.Tuple((_register, _pair)), _register, _pair, _pair)
def add_two_pairs(builder: Any, digit: Any, first: Any, second: Any) -> Any:
    """Add two pairs to a digit. Give the new digit, and the two carries as a pair."""
    (a, b), (c, d) = (cgutils.unpack_tuple(builder, pair, 2) for pair in (first, second))
    if _ARE_PAIRS_PLAIN:
        between, carry = _full_adder(builder, digit, a, b)
        digit, other = _full_adder(builder, between, c, d)
    else:  # each carry differs from the digit between the two additions in a way that is quick to find
        between = builder.xor(digit, b)
        differs = builder.or_(b, builder.xor(a, digit))
        carry, digit = builder.xor(differs, between), builder.xor(between, d)
        other = builder.xor(differs, builder.and_(builder.not_(d), builder.xor(c, between)))
    return cgutils.make_anonymous_struct(builder, [digit, cgutils.pack_array(builder, [carry, other])])


def _full_adder(builder: Any, digit: Any, x: Any, y: Any) -> list[Any]:
    """``x`` and ``y`` are the two halves of a pair."""
    if _HAS_TERNARY_LOGIC:  # any function of three bits is one instruction, but LLVM does not find these two
        return [call(builder, "llvm.x86.avx512.pternlog.q.512", _WORDS, digit, x, y, I32(k)) for k in (150, 232)]
    odd = builder.xor(x, y) if _ARE_PAIRS_PLAIN else y
    return [builder.xor(digit, odd), builder.or_(builder.and_(odd, digit), builder.and_(builder.not_(odd), x))]


@primitive(types.void, ARRAY, types.intp, _register, types.boolean)
def append_bytes(builder: Any, data: Any, offset: Any, register: Any, first: Any) -> None:
    """Append each byte as the lowest base-256 digit of a uint32, which starts from 0 if ``first``."""
    wide = ir.VectorType(I32, 8 * WORDS)
    target = address(builder, data, offset, wide)
    digits = builder.zext(builder.bitcast(register, ir.VectorType(I8, wide.count)), wide)
    with builder.if_else(first) as (fresh, later):
        with fresh:
            builder.store(digits, target, align=1)
        with later:
            earlier = builder.shl(builder.load(target, align=1), wide([8] * wide.count))
            builder.store(builder.or_(earlier, digits), target, align=1)
