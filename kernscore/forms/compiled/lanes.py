"""A numba type for eight floats that move together, so that a loop reads as if for one case.

LLVM maps it to whatever vectors the CPU has. Left to vectorise the same loops itself, it keeps the
sums in memory and checks for overlapping arrays, and takes about twice as long.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from kernscore.forms.compiled import LANES

# The first argument of an intrinsic is numba's, so its callers see another signature.
intrinsic: Callable[[Any], Callable[..., Any]] = _intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS, _BITS = ir.VectorType(ir.IntType(64), LANES), ir.IntType(LANES)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LANE_NUMBERS = [ir.IntType(32)(lane) for lane in range(LANES)]


class _Lanes(types.Type):
    pass


lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, value in zip(_LANE_NUMBERS, values, strict=True):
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


def _call(builder: Any, name: str, value: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _llvm_function(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, name, *args)

    return intrinsic(lambda typing, a: (lanes(lanes), emit))


sqrt, absolute = _llvm_function("sqrt"), _llvm_function("fabs")


def _shuffle(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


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
        terms = [builder.extract_element(args[0], lane) for lane in _LANE_NUMBERS]
        while len(terms) > 1:
            terms = list(map(builder.fadd, terms[::2], terms[1::2]))
        return _pack(builder, terms * LANES)

    return lanes(lanes), emit


@intrinsic
def first_lane(typing: Any, a: Any) -> Any:
    """As a plain number."""
    first = _LANE_NUMBERS[0]
    return types.float64(lanes), lambda _, builder, __, args: builder.extract_element(*args, first)


@intrinsic
def any_lane(typing: Any, a: Any) -> Any:
    """Whether some lane is not 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", args[0], _VECTOR(None)), _BITS)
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
        return builder.bitcast(shifted, _VECTOR)

    return lanes(lanes), emit


@intrinsic
def split(typing: Any, a: Any) -> Any:
    """m in [√½, √2) and e, such that a = 2ᵉ m, for a positive normal number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, places = builder.bitcast(args[0], _INTEGERS), _INTEGERS([52] * LANES)
        e = builder.ashr(builder.sub(bits, _INTEGERS([_ROOT_HALF_BITS] * LANES)), places)
        m = builder.bitcast(builder.sub(bits, builder.shl(e, places)), _VECTOR)
        whole = builder.sitofp(builder.trunc(e, ir.VectorType(ir.IntType(32), LANES)), _VECTOR)
        return context.make_tuple(builder, signature.return_type, [m, whole])

    return types.UniTuple(lanes, 2)(lanes), emit


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@intrinsic
def load(typing: Any, buffer: Any, row: Any) -> Any:
    """A row of a contiguous buffer (rows, LANES)."""
    return lanes(buffer, types.intp), lambda *call: call[1].load(_row(*call), align=8)


@intrinsic
def load_from(typing: Any, buffer: Any, start: Any) -> Any:
    """As many values of a contiguous buffer as there are lanes, from any position in it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(buffer)(context, builder, args[0]).data
        pointer = builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())
        return builder.load(pointer, align=8)

    return lanes(buffer, types.intp), emit


@intrinsic
def store(typing: Any, buffer: Any, row: Any, value: Any) -> Any:
    """Write a row of a contiguous buffer (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # If it saw that the value was chosen, LLVM might store it under a mask, which is slow.
        value = _call(builder, "arithmetic.fence", args[2])
        builder.store(value, _row(context, builder, signature, args), align=8)

    return types.none(buffer, types.intp, lanes), emit


@intrinsic
def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index]`` and the cases after it on axis 0, which must be next in memory."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = context.make_array(array)(context, builder, args[0])
        at = cgutils.unpack_tuple(builder, args[1])
        pointer = cgutils.get_item_pointer(context, builder, array, target, at)
        builder.store(args[2], builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)

    return types.none(array, types.UniTuple(types.intp, array.ndim), lanes), emit


def _widened(builder: Any, values: Any) -> Any:
    return values if values.type == _VECTOR else builder.fpext(values, _VECTOR)


def _places(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    """Where each lane's value is. Past the last case, that is the last case again."""
    case, *rest = cgutils.unpack_tuple(builder, index)
    last = builder.sub(builder.extract_value(array.shape, 0), case.type(1))
    wanted = (builder.add(case, case.type(lane)) for lane in range(LANES))
    cases = (builder.select(builder.icmp_signed("<", at, last), at, last) for at in wanted)
    return [cgutils.get_item_pointer(context, builder, kind, array, [at, *rest]) for at in cases]


@intrinsic
def read(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]`` and the cases after it on axis 0; past the end, the last case again."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        case, size = (
            builder.extract_value(args[1], 0),
            context.get_constant(types.intp, array.dtype.bitwidth // 8),
        )
        end = builder.add(case, case.type(LANES))
        adjacent = builder.and_(
            builder.icmp_signed("==", builder.extract_value(source.strides, 0), size),
            builder.icmp_signed("<=", end, builder.extract_value(source.shape, 0)),
        )
        result, row = (
            cgutils.alloca_once(builder, _VECTOR),
            ir.VectorType(context.get_value_type(array.dtype), LANES),
        )
        with builder.if_else(adjacent) as (together, apart):
            with together:
                first = _places(context, builder, array, source, args[1])[0]
                values = builder.load(builder.bitcast(first, row.as_pointer()), align=1)
                builder.store(_widened(builder, values), result)
            with apart:
                values = row(ir.Undefined)
                for lane, at in enumerate(_places(context, builder, array, source, args[1])):
                    values = builder.insert_element(
                        values, builder.load(at, align=1), _LANE_NUMBERS[lane]
                    )
                builder.store(_widened(builder, values), result)
        return builder.load(result)

    return lanes(array, types.UniTuple(types.intp, array.ndim)), emit


@intrinsic
def read_four(typing: Any, array: Any, index: Any) -> Any:
    """The same for four values that are next in memory along the last axis."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        two = ir.VectorType(context.get_value_type(array.dtype), 2).as_pointer()
        places = _places(context, builder, array, source, args[1])
        columns = []
        for at in _LANE_NUMBERS[:2]:
            twos = [
                builder.load(builder.gep(builder.bitcast(p, two), [at]), align=1) for p in places
            ]
            fours = [_shuffle(builder, twos[k], twos[k + 2], range(4)) for k in (0, 4, 1, 5)]
            even, odd = (_shuffle(builder, fours[k], fours[k + 1], range(8)) for k in (0, 2))
            for c in range(2):
                order = (c + k + LANES * side for k in range(0, LANES, 2) for side in range(2))
                columns.append(_widened(builder, _shuffle(builder, even, odd, order)))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(lanes, 4)(array, types.UniTuple(types.intp, array.ndim)), emit


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for the memory so many bytes from an array's start. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        at, flag = cgutils.pointer_add(builder, data, args[1], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [at.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [at.type], kind)
        builder.call(function, [at, flag(0), flag(2), flag(1)])

    return types.none(array, types.intp), emit
