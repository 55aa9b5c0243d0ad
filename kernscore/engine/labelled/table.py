"""Inputs with named axes, lined up so that equal positions have equal labels."""

from collections.abc import Hashable
from typing import Any, Self

import attrs
import numpy as np

from kernscore.engine.labelled.inputs import Input, Members, Role
from kernscore.engine.labelled.matching import common_sizes, order


@attrs.frozen(eq=False)
class Table:
    """Inputs in the forecast's order of labels, so that the largest of them is never copied."""

    inputs: list[Input]
    cases: dict[Hashable, int]  # the dimensions of the result, with their lengths
    variables: dict[Hashable, int]  # those that together make the components of a vector
    labels: dict[Hashable, Any]

    @classmethod
    def of(cls, inputs: list[Input], variables: tuple[Hashable, ...]) -> Self:
        """Match the inputs by label, and check that their lengths agree."""
        first: dict[Hashable, Input] = {}
        reordered: dict[Hashable, str] = {}
        matched = []
        for item in inputs:
            values = item.values
            for dim, index in item.labels.items():
                owner = first.setdefault(dim, item)
                positions = order(index, item.name, owner.labels[dim], owner.name, dim)
                if not isinstance(positions, slice):
                    values = values[(slice(None),) * item.dims.index(dim) + (positions,)]
                    # Unlabelled values go with the data, whatever order a parameter came in.
                    if item.is_operand or not owner.is_operand:
                        reordered[dim] = f"{owner.name} and {item.name}"
            matched.append(attrs.evolve(item, values=values))
        sizes = common_sizes((item.name, item.sizes) for item in matched)
        for item in matched:
            for dim in item.dims:
                if dim in reordered and dim not in item.labels:
                    _check_order_is_idle(item, dim, reordered[dim])
        core = [dim for dim in sizes if dim in variables or isinstance(dim, Members)]
        return cls(
            matched,
            {dim: size for dim, size in sizes.items() if dim not in core},
            {dim: sizes[dim] for dim in variables},
            {dim: owner.labels[dim] for dim, owner in first.items()},
        )

    def as_observed(self, result: Any) -> Any:
        """Put a result, whose axes are the `cases`, in the observations' order of labels."""
        for axis, (dim, wanted) in enumerate(self.result_labels().items()):
            if wanted is not None:
                positions = order(self.labels[dim], "forecast", wanted, "obs", dim)
                result = result[(slice(None),) * axis + (positions,)]
        return result

    def result_labels(self) -> dict[Hashable, Any]:
        """The labels of each dimension of the result, or None."""
        observed = (item.labels for item in self.inputs if item.role is Role.OBS)
        labels = self.labels | dict(next(observed, {}))
        return {dim: labels.get(dim) for dim in self.cases}


def _check_order_is_idle(item: Input, dim: Hashable, others: str) -> None:
    """Raise unless an input without labels is the same in any order."""
    values = item.values
    if isinstance(values, np.ndarray) and (values == values.take([0], item.dims.index(dim))).all():
        return
    raise ValueError(
        f"{item.name} has no labels along {dim!r}, where {others} have theirs in different "
        f"orders, so its own order is ambiguous. Give it labels, or put {others} in one order."
    )
