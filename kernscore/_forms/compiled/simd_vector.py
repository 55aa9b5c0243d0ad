"""A numba type for a SIMD vector of eight floats, and the operations on it.

Each element, or lane, usually holds one case, so a loop over eight cases reads as if it were for
one. LLVM maps the type to whatever vector instructions the CPU has. If LLVM is left to vectorise
the same loops itself, it keeps the sums in memory and checks for overlapping arrays, and the loops
take about twice as long.

The docstring of an intrinsic describes the call in compiled code, which omits the argument
`typing`.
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

# Numba supplies the first argument of an intrinsic, so callers see a different signature. This
# annotation stops a type checker from holding them to the declared one.
intrinsic: Callable[[Any], Callable[..., Any]] = _intrinsic

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS, _BITS = ir.VectorType(ir.IntType(64), LANES), ir.IntType(LANES)
# The bit pattern of √½ as a float64.
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
LANE_NUMBERS = [ir.IntType(32)(lane) for lane in range(LANES)]


class _Lanes(types.Type):
    """The numba type of a SIMD vector of LANES float64 values."""

    pass


lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _pack(builder: Any, values: list[Any]) -> Any:
    """Emit LLVM code that builds one SIMD vector from a list of LANES scalars."""
    vector = VECTOR(ir.Undefined)
    for lane, value in zip(LANE_NUMBERS, values, strict=True):
        vector = builder.insert_element(vector, value, lane)
    return vector


def _define_arithmetic(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    """Register a Python binary operator with numba, so that it works lane by lane on SIMD vectors.

    `symbol` is the operator, such as operator.add, and `instruction` is its name in LLVM.
    """

    @type_callable(symbol)
    def typer(context: Any) -> Any:
        return lambda a, b: lanes if a == b == lanes else None

    @lower_builtin(symbol, _Lanes, _Lanes)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # LLVM may fuse a multiplication with an addition, but nothing more: it must respect NaN,
        # infinity and the order of sums.
        return getattr(builder, instruction)(*args, flags=("contract",))


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


def llvm_call(builder: Any, name: str, value: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`, such as "sqrt", on a vector. Return its result."""
    kind, name = ir.FunctionType(VECTOR, [VECTOR]), f"llvm.{name}.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _llvm_function(name: str) -> Any:
    """Return a numba intrinsic that applies the LLVM function `name` to each lane of a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return llvm_call(builder, name, *args)

    return intrinsic(lambda typing, a: (lanes(lanes), emit))


sqrt, absolute = _llvm_function("sqrt"), _llvm_function("fabs")


@intrinsic
def compiler_barrier(typing: Any) -> Any:
    """Insert a compiler barrier, so that LLVM does not interleave the code before and after it.

    Interleaved code would need more registers than the CPU has.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    return types.none(), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return a SIMD vector with the same number in every lane."""
    return lanes(types.float64), lambda _, builder, __, args: _pack(builder, [args[0]] * LANES)


@intrinsic
def sum_lanes(typing: Any, a: Any) -> Any:
    """Return a SIMD vector that has the sum of all the lanes of `a` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], lane) for lane in LANE_NUMBERS]
        while len(terms) > 1:
            terms = list(map(builder.fadd, terms[::2], terms[1::2]))
        return _pack(builder, terms * LANES)

    return lanes(lanes), emit


@intrinsic
def first_lane(typing: Any, a: Any) -> Any:
    """Return the first lane of a SIMD vector, as an ordinary float."""
    first = LANE_NUMBERS[0]
    return types.float64(lanes), lambda _, builder, __, args: builder.extract_element(*args, first)


@intrinsic
def any_lane(typing: Any, a: Any) -> Any:
    """Return whether any lane of a SIMD vector is non-zero. NaN counts as non-zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", args[0], VECTOR(None)), _BITS)
        return builder.icmp_unsigned("!=", bits, _BITS(0))

    return types.boolean(lanes), emit


def _make_select(relation: str) -> Any:
    """Return an intrinsic f(a, b, then, otherwise) that selects lane by lane, like np.where.

    It gives `then` where the comparison `a relation b` holds, for a relation such as "<". It gives
    `otherwise` in the other lanes, including those where a or b is NaN.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(relation, *args[:2]), *args[2:])

    return intrinsic(lambda typing, a, b, then, otherwise: (lanes(*[lanes] * 4), emit))


if_less, if_at_most, if_equal = map(_make_select, ("<", "<=", "=="))


@intrinsic
def if_negative(typing: Any, a: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where the sign bit of `a` is set, and `otherwise` in the rest.

    Testing the sign bit needs no floating-point comparison. It treats −0.0 as negative.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTEGERS)
        return builder.select(builder.icmp_signed("<", bits, _INTEGERS(None)), *args[1:])

    return lanes(lanes, lanes, lanes), emit


@intrinsic
def as_exponent(typing: Any, a: Any) -> Any:
    """Return, in each lane, the power of 2 whose biased exponent is held in the low bits of `a`.

    The bit pattern of `a` is shifted left by 52 places, into the exponent field of a float64.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shifted = builder.shl(builder.bitcast(args[0], _INTEGERS), _INTEGERS([52] * LANES))
        return builder.bitcast(shifted, VECTOR)

    return lanes(lanes), emit


@intrinsic
def split(typing: Any, a: Any) -> Any:
    """Return the vectors (m, e) with a = m·2ᵉ, m in [√½, √2) and e whole, much as frexp does.

    Each lane of `a` must be positive, finite and not subnormal.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, places = builder.bitcast(args[0], _INTEGERS), _INTEGERS([52] * LANES)
        e = builder.ashr(builder.sub(bits, _INTEGERS([_ROOT_HALF_BITS] * LANES)), places)
        m = builder.bitcast(builder.sub(bits, builder.shl(e, places)), VECTOR)
        whole = builder.sitofp(builder.trunc(e, ir.VectorType(ir.IntType(32), LANES)), VECTOR)
        return context.make_tuple(builder, signature.return_type, [m, whole])

    return types.UniTuple(lanes, 2)(lanes), emit
