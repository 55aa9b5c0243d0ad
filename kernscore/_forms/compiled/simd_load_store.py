"""Move lanes between memory and registers."""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from kernscore._forms.compiled import LANES
from kernscore._forms.compiled.simd_vector import LANE_NUMBERS, VECTOR, intrinsic, lanes, llvm_call


def _shuffle(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, VECTOR.as_pointer()), [args[1]])


@intrinsic
def load(typing: Any, buffer: Any, row: Any) -> Any:
    """A row of a contiguous buffer (rows, LANES)."""
    return lanes(buffer, types.intp), lambda *call: call[1].load(_row(*call), align=8)


@intrinsic
def load_from(typing: Any, buffer: Any, start: Any) -> Any:
    """As many values of a contiguous buffer as there are lanes, from any position in it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(buffer)(context, builder, args[0]).data
        pointer = builder.bitcast(builder.gep(data, [args[1]]), VECTOR.as_pointer())
        return builder.load(pointer, align=8)

    return lanes(buffer, types.intp), emit


@intrinsic
def store(typing: Any, buffer: Any, row: Any, value: Any) -> Any:
    """Write a row of a contiguous buffer (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # If it saw that the value was chosen, LLVM might store it under a mask, which is slow.
        value = llvm_call(builder, "arithmetic.fence", args[2])
        builder.store(value, _row(context, builder, signature, args), align=8)

    return types.none(buffer, types.intp, lanes), emit


@intrinsic
def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index]`` and the cases after it on axis 0, which must be next in memory."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = context.make_array(array)(context, builder, args[0])
        at = cgutils.unpack_tuple(builder, args[1])
        pointer = cgutils.get_item_pointer(context, builder, array, target, at)
        builder.store(args[2], builder.bitcast(pointer, VECTOR.as_pointer()), align=8)

    return types.none(array, types.UniTuple(types.intp, array.ndim), lanes), emit


def _widened(builder: Any, values: Any) -> Any:
    return values if values.type == VECTOR else builder.fpext(values, VECTOR)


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
            cgutils.alloca_once(builder, VECTOR),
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
                        values, builder.load(at, align=1), LANE_NUMBERS[lane]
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
        for at in LANE_NUMBERS[:2]:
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
