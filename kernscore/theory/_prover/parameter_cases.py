"""The distinct cases of an expression whose parameters vary, and which of them are alike."""

import operator
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from kernscore._expression.component_shapes import nodes_on_outcomes
from kernscore._expression.direct_call import check_components
from kernscore._expression.node import Node
from kernscore._expression.parameters import (
    Slot,
    array_parameters,
    printed_as,
    with_values,
    without_units,
)
from kernscore._inputs.align.casewise import aligned
from kernscore._inputs.align.input import LabelSource, read
from kernscore._inputs.align.parameter_components import on_components
from kernscore._inputs.containers.arrays import as_float, broadcast
from kernscore._inputs.containers.predicates import is_dataset
from kernscore._typing import Array
from kernscore.errors import arising_in


def as_dimension(dim: Any) -> int | None:
    """The user's `dim`, checked."""
    if dim is None:
        return None
    if isinstance(dim, bool) or not hasattr(dim, "__index__") or operator.index(dim) < 1:
        raise ValueError(f"dim is the number of components, 1 or more, but got {dim!r}.")
    return operator.index(dim)


def dimension_of(root: Node) -> int | None:
    """The number of components that an expression's parameters imply, if they imply one."""
    if root.scalar:
        return 1
    root = without_units(root)
    lengths = [part._dimension for part in nodes_on_outcomes(root) if part._dimension]
    slots = [s for s in array_parameters(root) if s.has_components and s.sight.shape is None]
    shapes = [_unpacked(slot.value).shape for slot in slots]
    return max([*lengths, *(s[-1] for s in shapes if s[-1] > 1 or len(s) == 1)], default=None)


@attrs.frozen(eq=False, slots=False)
class ParameterCases:
    """An expression's array parameters as a table, with a row for each distinct case."""

    root: Node
    shape: tuple[int, ...]
    rows: Array
    flat_index: Any
    widths: list[int]

    @classmethod
    def of(cls, root: Node, dim: int | None) -> Self:
        """Tabulate the cases, less those that a NaN parameter leaves without a score."""
        root = without_units(root)
        slots = array_parameters(root)
        arrays = _lined_up(slots, dim)
        if (shape := broadcast(*(array.shape[:-1] for array in arrays))) is None:
            shapes = ", ".join(f"{slot.name} {np.shape(slot.value)}" for slot in slots)
            raise ValueError(f"These parameters do not broadcast against each other: {shapes}.")
        widths = [array.shape[-1] for array in arrays]
        parts = [np.broadcast_to(a, (*shape, a.shape[-1])).reshape(-1, a.shape[-1]) for a in arrays]
        table = np.hstack(parts) if parts else np.zeros((1, 0))
        (index,) = np.nonzero(~np.isnan(table).any(axis=1))
        if not len(index):
            raise ValueError("Every case has a NaN parameter, so there is no score to judge.")
        if shape:
            index = index[np.sort(np.unique(table[index], axis=0, return_index=True)[1])]
        return cls(root, shape, table[index], index, widths)

    def fixed(self, row: int) -> Any:
        """The expression with one row's parameters."""
        pieces = np.split(self.rows[row], np.cumsum(self.widths, dtype=int))[:-1]
        values = (float(p[0]) if len(p) == 1 else p for p in pieces)
        return printed_as(with_values(self.root, values), self.root)

    def index(self, row: int) -> tuple[int, ...]:
        """Where a row's case is in the result."""
        return tuple(map(int, np.unravel_index(self.flat_index[row], self.shape)))

    @cached_property
    def by_order(self) -> list[Any]:
        """Groups of rows in which the parameters and the constants lie in the same order."""
        varying = {id(slot.value) for slot in array_parameters(self.root)}
        fields = (value for part in self.root._walk() for value in part._fields().values())
        numbers = (v for v in fields if isinstance(v, float | np.ndarray) and id(v) not in varying)
        constants = np.unique(
            np.hstack([0, 1, -np.inf, np.inf, *(v for v in numbers if np.ndim(v) < 2)])
        )
        table = np.hstack([self.rows, np.broadcast_to(constants, (len(self.rows), len(constants)))])
        order = np.argsort(table, axis=1, kind="stable")
        ranked = np.take_along_axis(table, order, 1)
        pattern = np.hstack([order, ranked[:, 1:] == ranked[:, :-1]])
        _, group, sizes = np.unique(pattern, axis=0, return_inverse=True, return_counts=True)
        return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(sizes)[:-1])

    def counterparts(self, atom: Any, rows: Any) -> list[Any]:
        """An excluded atom of the first of some alike rows, as it is in each of them."""
        table = self.rows[rows]
        columns = [
            table[:, np.argmax(table[0] == x)] if x in table[0] else np.full(len(table), x)
            for x in np.atleast_1d(atom)
        ]
        points = np.stack(columns, axis=1).tolist()
        return [tuple(point) if np.ndim(atom) else point[0] for point in points]


def _unpacked(value: Any) -> Any:
    return value.to_dataarray() if is_dataset(value) else value


def _flattened(array: Array, dim: int) -> Array:
    """A parameter that is laid out as a field of so many components, with those on one axis."""
    sizes = np.cumprod(array.shape[::-1]).tolist()
    if array.shape[-1] == 1 or dim not in sizes:
        return array
    return array.reshape(*array.shape[: -1 - sizes.index(dim)], dim)


def _lined_up(slots: list[Slot], dim: int | None) -> list[Array]:
    """Each parameter as (*cases, components), with labelled ones matched by label."""
    inputs = [read(slot._replace(value=_unpacked(slot.value)).as_input()) for slot in slots]
    # With d = 1 there is no axis of components, and an array has a value for each case.
    vectors = [
        slot.has_components
        and dim != 1
        and slot.sight.shape is None
        and (item.source is LabelSource.PLAIN or item.values.shape[-1:] == (dim,))
        for slot, item in zip(slots, inputs, strict=True)
    ]
    values = [item.values for item in inputs]
    kinds = [(item.source, item.source is LabelSource.PANDAS and len(item.dims)) for item in inputs]
    for kind in {kind for kind in kinds if kind[0] is not LabelSource.PLAIN}:
        alike = [at for at, own in enumerate(kinds) if own == kind]
        named = kind[0] is LabelSource.XARRAY
        last = list({inputs[at].dims[-1]: None for at in alike if named and vectors[at]})
        # A case that one parameter lacks would go unjudged, so that "holds" would not cover it.
        with arising_in("judging parameters that have different labels"):
            arrays, _ = aligned([inputs[at] for at in alike], last)
        for at, array in zip(alike, arrays, strict=True):
            lacking = [k - len(last) for k, name in enumerate(last) if name not in inputs[at].dims]
            values[at] = array.squeeze(tuple(lacking))
            vectors[at] = len(lacking) < len(last) if named else vectors[at]
    arrays = []
    for slot, item, value, vector in zip(slots, inputs, values, vectors, strict=True):
        array = as_float(value, slot.name)
        if item.sees:
            plain = item.source is LabelSource.PLAIN
            arrays.append(on_components(array, item.sees if plain else (1,), slot.name))
            continue
        if vector:
            array = _flattened(array, dim or 1)
            check_components(slot, array.shape[-1], dim or 1)
        trailing_one = slot.has_components and array.shape[-1:] == (1,)
        arrays.append(array if vector or trailing_one else array[..., None])
    return arrays
