"""A numba type for eight floats that move together, so that a loop reads as if for one case.

LLVM maps it to whatever vectors the CPU has. Left to vectorise the same loops itself, it keeps the
sums in memory and checks for overlapping arrays, and takes about twice as long.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from kernscore._forms.compiled import LANES

# The first argument of an intrinsic is numba's, so its callers see another signature.
intrinsic: Callable[[Any], Callable[..., Any]] = _intrinsic

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS, _BITS = ir.VectorType(ir.IntType(64), LANES), ir.IntType(LANES)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
LANE_NUMBERS = [ir.IntType(32)(lane) for lane in range(LANES)]


class _Lanes(types.Type):
    pass


lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = VECTOR(ir.Undefined)
    for lane, value in zip(LANE_NUMBERS, values, strict=True):
        vector = builder.insert_element(vector, value, lane)
    return vector


def _define_arithmetic(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @type_callable(symbol)
    def typer(context: Any) -> Any:
        return lambda a, b: lanes if a == b == lanes else None

    @lower_builtin(symbol, _Lanes, _Lanes)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Fused multiply-add is the only liberty: NaN, infinity and the order of sums are kept.
        return getattr(builder, instruction)(*args, flags=("contract",))


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


def llvm_call(builder: Any, name: str, value: Any) -> Any:
    kind, name = ir.FunctionType(VECTOR, [VECTOR]), f"llvm.{name}.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _llvm_function(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return llvm_call(builder, name, *args)

    return intrinsic(lambda typing, a: (lanes(lanes), emit))


sqrt, absolute = _llvm_function("sqrt"), _llvm_function("fabs")


@intrinsic
def in_this_order(typing: Any) -> Any:
    """Keep LLVM from mixing the steps before and after, for which it would run out of registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    return types.none(), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return lanes(types.float64), lambda _, builder, __, args: _pack(builder, [args[0]] * LANES)


@intrinsic
def pool(typing: Any, a: Any) -> Any:
    """The sum of the lanes, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], lane) for lane in LANE_NUMBERS]
        while len(terms) > 1:
            terms = list(map(builder.fadd, terms[::2], terms[1::2]))
        return _pack(builder, terms * LANES)

    return lanes(lanes), emit


@intrinsic
def first_lane(typing: Any, a: Any) -> Any:
    """As a plain number."""
    first = LANE_NUMBERS[0]
    return types.float64(lanes), lambda _, builder, __, args: builder.extract_element(*args, first)


@intrinsic
def any_lane(typing: Any, a: Any) -> Any:
    """Whether some lane is not 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", args[0], VECTOR(None)), _BITS)
        return builder.icmp_unsigned("!=", bits, _BITS(0))

    return types.boolean(lanes), emit


def _choice(relation: str) -> Any:
    """`then` in the lanes where a and b are so related, and `otherwise` in the rest, as at NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(relation, *args[:2]), *args[2:])

    return intrinsic(lambda typing, a, b, then, otherwise: (lanes(*[lanes] * 4), emit))


if_less, if_at_most, if_equal = map(_choice, ("<", "<=", "=="))


@intrinsic
def if_negative(typing: Any, a: Any, then: Any, otherwise: Any) -> Any:
    """Likewise, by the sign bit of a, which needs no comparison."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTEGERS)
        return builder.select(builder.icmp_signed("<", bits, _INTEGERS(None)), *args[1:])

    return lanes(lanes, lanes, lanes), emit


@intrinsic
def as_exponent(typing: Any, a: Any) -> Any:
    """The float whose exponent field is the last bits of a."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shifted = builder.shl(builder.bitcast(args[0], _INTEGERS), _INTEGERS([52] * LANES))
        return builder.bitcast(shifted, VECTOR)

    return lanes(lanes), emit


@intrinsic
def split(typing: Any, a: Any) -> Any:
    """m in [√½, √2) and e, such that a = 2ᵉ m, for a positive normal number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, places = builder.bitcast(args[0], _INTEGERS), _INTEGERS([52] * LANES)
        e = builder.ashr(builder.sub(bits, _INTEGERS([_ROOT_HALF_BITS] * LANES)), places)
        m = builder.bitcast(builder.sub(bits, builder.shl(e, places)), VECTOR)
        whole = builder.sitofp(builder.trunc(e, ir.VectorType(ir.IntType(32), LANES)), VECTOR)
        return context.make_tuple(builder, signature.return_type, [m, whole])

    return types.UniTuple(lanes, 2)(lanes), emit
