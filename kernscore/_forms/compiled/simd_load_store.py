"""Numba intrinsics that load SIMD vectors from arrays, and store them.

A vector holds LANES float64 values, usually one for each of LANES consecutive cases. Each docstring
describes the call in compiled code, which omits the first argument, `typing`.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from kernscore._forms.compiled import LANES
from kernscore._forms.compiled.simd_vector import LANE_NUMBERS, VECTOR, intrinsic, lanes, llvm_call


def _shuffle(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    """Emit LLVM code that picks the elements at `order` from the vectors a and b, joined."""
    order = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit LLVM code for a pointer to row args[1] of the buffer args[0], (rows, LANES)."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, VECTOR.as_pointer()), [args[1]])


@intrinsic
def load(typing: Any, buffer: Any, row: Any) -> Any:
    """Return one row of a contiguous buffer (rows, LANES), as a SIMD vector."""
    return lanes(buffer, types.intp), lambda *call: call[1].load(_row_pointer(*call), align=8)


@intrinsic
def load_from(typing: Any, buffer: Any, start: Any) -> Any:
    """Return the values buffer[start : start + LANES] of a contiguous buffer, as a SIMD vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(buffer)(context, builder, args[0]).data
        pointer = builder.bitcast(builder.gep(data, [args[1]]), VECTOR.as_pointer())
        return builder.load(pointer, align=8)

    return lanes(buffer, types.intp), emit


@intrinsic
def store(typing: Any, buffer: Any, row: Any, value: Any) -> Any:
    """Write a SIMD vector to one row of a contiguous buffer (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # The fence hides where the value came from. If LLVM saw that it came from a select, it
        # might use a masked store, which is slow.
        value = llvm_call(builder, "arithmetic.fence", args[2])
        builder.store(value, _row_pointer(context, builder, signature, args), align=8)

    return types.none(buffer, types.intp, lanes), emit


@intrinsic
def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a SIMD vector to ``array[index]`` and the next LANES − 1 positions along axis 0.

    Axis 0 must be contiguous in memory.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = context.make_array(array)(context, builder, args[0])
        at = cgutils.unpack_tuple(builder, args[1])
        pointer = cgutils.get_item_pointer(context, builder, array, target, at)
        builder.store(args[2], builder.bitcast(pointer, VECTOR.as_pointer()), align=8)

    return types.none(array, types.UniTuple(types.intp, array.ndim), lanes), emit


def _widened(builder: Any, values: Any) -> Any:
    """Emit LLVM code that converts a vector to float64, or return it as it is if it is float64."""
    return values if values.type == VECTOR else builder.fpext(values, VECTOR)


def _lane_pointers(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    """Emit LLVM code for LANES pointers: to ``array[index]``, and the next cases along axis 0.

    A pointer that would pass the end of that axis points to the last case instead.
    """
    case, *rest = cgutils.unpack_tuple(builder, index)
    last = builder.sub(builder.extract_value(array.shape, 0), case.type(1))
    wanted = (builder.add(case, case.type(lane)) for lane in range(LANES))
    cases = (builder.select(builder.icmp_signed("<", at, last), at, last) for at in wanted)
    return [cgutils.get_item_pointer(context, builder, kind, array, [at, *rest]) for at in cases]


@intrinsic
def read(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]`` and the next LANES − 1 cases along axis 0, as a float64 SIMD vector.

    The array may have any strides. Lanes past the end of the axis repeat the last case.
    """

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
                first = _lane_pointers(context, builder, array, source, args[1])[0]
                values = builder.load(builder.bitcast(first, row.as_pointer()), align=1)
                builder.store(_widened(builder, values), result)
            with apart:
                values = row(ir.Undefined)
                for lane, at in enumerate(_lane_pointers(context, builder, array, source, args[1])):
                    values = builder.insert_element(
                        values, builder.load(at, align=1), LANE_NUMBERS[lane]
                    )
                builder.store(_widened(builder, values), result)
        return builder.load(result)

    return lanes(array, types.UniTuple(types.intp, array.ndim)), emit


@intrinsic
def read_four(typing: Any, array: Any, index: Any) -> Any:
    """Return four float64 SIMD vectors, for ``array[index]`` and the next three on the last axis.

    Each vector holds LANES consecutive cases along axis 0, and lanes past the end repeat the last
    case. The last axis must be contiguous in memory.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        two = ir.VectorType(context.get_value_type(array.dtype), 2).as_pointer()
        places = _lane_pointers(context, builder, array, source, args[1])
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
    """Ask the CPU to cache the memory `offset` bytes after the start of an array.

    This is only a hint, so the address need not be valid.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        at, flag = cgutils.pointer_add(builder, data, args[1], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [at.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [at.type], kind)
        builder.call(function, [at, flag(0), flag(2), flag(1)])

    return types.none(array, types.intp), emit
