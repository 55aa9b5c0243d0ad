"""List the distinct cases of an expression's array parameters, and infer its dimension."""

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
    """Return the user's `dim` as an int or None. Raise ValueError unless it is a valid count."""
    if dim is None:
        return None
    if isinstance(dim, bool) or not hasattr(dim, "__index__") or operator.index(dim) < 1:
        raise ValueError(f"dim is the number of components, 1 or more, but got {dim!r}.")
    return operator.index(dim)


def dimension_of(root: Node) -> int | None:
    """Return the number of components that an expression implies, or None if it implies none.

    That is 1 if it acts on scalars, and otherwise the size of its vector or matrix parameters.
    """
    if root.scalar:
        return 1
    root = without_units(root)
    lengths = [part._dimension for part in nodes_on_outcomes(root) if part._dimension]
    slots = [s for s in array_parameters(root) if s.has_components and s.owner_shape.shape is None]
    shapes = [_unpacked(slot.value).shape for slot in slots]
    return max([*lengths, *(s[-1] for s in shapes if s[-1] > 1 or len(s) == 1)], default=None)


@attrs.frozen(eq=False, slots=False)
class ParameterCases:
    """An expression's array parameters as a table, with a row for each distinct case."""

    root: Node
    # The shape of the cases, to which all the parameters broadcast.
    shape: tuple[int, ...]
    # The table (R, sum(widths)). A row holds all the parameters of one case, side by side.
    rows: Array
    # For each row, the flat index within `shape` of the first case that has those parameters.
    flat_index: Any
    # How many columns of the table each parameter takes.
    widths: list[int]

    @classmethod
    def of(cls, root: Node, dim: int | None) -> Self:
        """Build the table of distinct cases of `root`, for outcomes with `dim` components.

        Cases with a NaN parameter have no score, and are left out. Raise ValueError if no case
        remains, or if the parameters do not broadcast.
        """
        root = without_units(root)
        slots = array_parameters(root)
        arrays = _aligned_parameters(slots, dim)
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
        """Return the expression with its array parameters replaced by the values in one row."""
        pieces = np.split(self.rows[row], np.cumsum(self.widths, dtype=int))[:-1]
        values = (float(p[0]) if len(p) == 1 else p for p in pieces)
        return printed_as(with_values(self.root, values), self.root)

    def index(self, row: int) -> tuple[int, ...]:
        """Return the index, within the cases' `shape`, of the first case that a row describes."""
        return tuple(map(int, np.unravel_index(self.flat_index[row], self.shape)))

    @cached_property
    def by_order(self) -> list[Any]:
        """The row numbers, in groups within which the parameters' values are ordered alike.

        The ordering includes ties, the expression's fixed parameters, and 0, 1 and ±inf.
        """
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
        """Return, for each of `rows`, the point that corresponds to the first row's point `atom`.

        `atom` is a float or tuple that a verdict excludes. Each of its components that equals a
        parameter of the first row takes that parameter's value in each row. The others are kept.
        """
        table = self.rows[rows]
        columns = [
            table[:, np.argmax(table[0] == x)] if x in table[0] else np.full(len(table), x)
            for x in np.atleast_1d(atom)
        ]
        points = np.stack(columns, axis=1).tolist()
        return [tuple(point) if np.ndim(atom) else point[0] for point in points]


def _unpacked(value: Any) -> Any:
    """Return a Dataset as a DataArray with its variables stacked, or any other value unchanged."""
    return value.to_dataarray() if is_dataset(value) else value


def _flattened(array: Array, dim: int) -> Array:
    """Merge the last axes of a parameter into one axis of `dim` components, and return the result.

    Return it unchanged if its last axis has length 1, or if no last axes have `dim` values in all.
    """
    sizes = np.cumprod(array.shape[::-1]).tolist()
    if array.shape[-1] == 1 or dim not in sizes:
        return array
    return array.reshape(*array.shape[: -1 - sizes.index(dim)], dim)


def _aligned_parameters(slots: list[Slot], dim: int | None) -> list[Array]:
    """Return each parameter as a float array (*cases, k), aligning labelled ones by their labels.

    k is the parameter's number of components, or 1 if it has one value for each case.
    """
    inputs = [read(slot._replace(value=_unpacked(slot.value)).as_input()) for slot in slots]
    # With d = 1 there is no axis of components, and an array has a value for each case.
    vectors = [
        slot.has_components
        and dim != 1
        and slot.owner_shape.shape is None
        and (item.source is LabelSource.PLAIN or item.values.shape[-1:] == (dim,))
        for slot, item in zip(slots, inputs, strict=True)
    ]
    values = [item.values for item in inputs]
    kinds = [(item.source, item.source is LabelSource.PANDAS and len(item.dims)) for item in inputs]
    for kind in {kind for kind in kinds if kind[0] is not LabelSource.PLAIN}:
        alike = [at for at, own in enumerate(kinds) if own == kind]
        named = kind[0] is LabelSource.XARRAY
        last = list({inputs[at].dims[-1]: None for at in alike if named and vectors[at]})
        # The labels must match. A case that one parameter lacks would not be checked, and a verdict
        # of "holds" would then not be true of it.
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
