"""How machine-level primitives are defined, and those that take any number of words."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

I1, I8, I32, I64 = (ir.IntType(width) for width in (1, 8, 32, 64))
ARRAY = object()


class WordsType(types.Type):
    """Numba's type for some 64-bit words in SIMD registers."""

    def __init__(self, words: int) -> None:
        self.words = words
        super().__init__(f"mi_omics.words{words}")


register_model(WordsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(I64, kind.words)))


def primitive(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a Numba function of ``emit(builder, *values)``. An ``ARRAY`` arrives as its data pointer."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data if wanted is ARRAY else value
                for wanted, kind, value in zip(parameters, signature.args, values, strict=True)
            ]
            return emit(builder, *values)

        def typer(given: tuple[Any, ...]) -> Any:
            pairs = list(zip(parameters, given, strict=True))
            if any(wanted is ARRAY and kind.layout != "C" for wanted, kind in pairs):
                return None
            return result(*(kind if wanted is ARRAY else wanted for wanted, kind in pairs)), codegen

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


def address(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def repeat(builder: Any, value: Any, count: int) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, count)(None), value, I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(I32, count)(None))


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: a if isinstance(a, WordsType) and a == b else None)
    lower_builtin(symbol, WordsType, WordsType)(lambda _, builder, __, args: getattr(builder, instruction)(*args))


_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.add, "add")

_literal_intrinsic: Any = intrinsic(prefer_literal=True)


@_literal_intrinsic
def exchange(typing_context: Any, a: Any, b: Any, width: Any) -> Any:
    """One round of a transposition: swap the odd ``width``-bit fields of ``a`` with the even ones of ``b``.

    A field as wide as they are has no odd one, so nothing moves.
    """
    if not (isinstance(width, types.IntegerLiteral) and isinstance(a, WordsType) and a == b):
        return None
    bits, words = width.literal_value, a.words

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (a, b, _), whole = values, values[0].type
        if bits >= 64 * words:
            pair = [a, b]
        elif bits >= 32:
            n, jump, halves = 2 * words, bits // 32, ir.VectorType(I32, 2 * words)
            a, b = builder.bitcast(a, halves), builder.bitcast(b, halves)
            picks = [n + k - jump if k & jump else k for k in range(n)]
            orders = (halves(picks), halves([pick + jump for pick in picks]))
            pair = [builder.bitcast(builder.shuffle_vector(a, b, order), whole) for order in orders]
        else:
            even, shift = whole([(2**64 - 1) // (2**bits + 1)] * words), whole([bits] * words)
            moved = builder.and_(builder.xor(builder.lshr(a, shift), b), even)
            pair = [builder.xor(a, builder.shl(moved, shift)), builder.xor(b, moved)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(a, 2)(a, b, width), codegen
