"""Work out how to align a loss's tensors, from their shapes alone.

The alignment code for NumPy arrays is run once, on placeholder arrays of the same shapes. Its
result is recorded as reshapes and transposes, which can then be applied to any such tensors.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kernscore._array_api import backend
from kernscore._engine.bind_parameters import with_rows
from kernscore._engine.call import Call, Options
from kernscore._expression.parameters import array_parameters
from kernscore._forecast_base.protocol import ForecastInputs
from kernscore._inputs.align.input import Input, Members, Role
from kernscore._inputs.containers.arrays import broadcast
from kernscore.errors import one_warning


class AxisRearrangement(NamedTuple):
    """The reshapes, transpose and broadcast that bring one tensor to the shape (n, M, d).

    The axes are the flattened cases, members and components. The fields are in order of use.
    """

    named: tuple[int, ...]  # The tensor's shape with one axis for each of its aligned dimensions.
    # The permutation that puts the axes in the order cases, members, components.
    order: tuple[int, ...]
    placed: tuple[int, ...]  # The shape after inserting an axis of length 1 for each one it lacks.
    # The shape after broadcasting against the other inputs.
    whole: tuple[int, ...]
    # The final shape (n, M, d). For member weights that all cases share, n is 1.
    rows: tuple[int, int, int]

    def apply(self, tensor: Any) -> Any:
        """Return the tensor rearranged to (n, M, d), without a copy if its strides allow."""
        xp = backend(tensor)
        placed = xp.reshape(
            xp.permute_dims(xp.reshape(tensor, self.named), self.order), self.placed
        )
        return xp.reshape(xp.broadcast_to(placed, self.whole), self.rows)


class TensorLayout(NamedTuple):
    """How to align the tensors of a call to a loss. It depends on their shapes, not values."""

    # The shape of the cases, before they are flattened to one axis of length n.
    cases: tuple[int, ...]
    routes: list[AxisRearrangement]  # One for each forecast array, then one for the observations.
    score: Any  # The score, with its array parameters reshaped to broadcast against (n, M, d).
    #: For each parameter that holds NaN, a mask of where. Each mask broadcasts against the
    #: observations, (n, 1, d).
    gaps: list[Any]

    @classmethod
    def of(
        cls,
        score: Any,
        forecast: ForecastInputs,
        obs: Input,
        shapes: Sequence[tuple[int, ...]],
        options: Options,
    ) -> "TensorLayout":
        """Return the layout for tensors of given `shapes`: the forecast's arrays, then `obs`.

        Shapes that cannot be aligned raise the same errors as they do in calling the score.
        """
        *inputs, obs = (
            item._replace(values=np.broadcast_to(0.0, shape))
            for item, shape in zip([*forecast.inputs, obs], shapes, strict=True)
        )
        with one_warning():
            call = Call.of(score, forecast._replace(inputs=inputs), [obs], options)
        aligned, count, routes = call.aligned, len(shapes), []
        for item, array in zip(aligned.inputs[:count], aligned.arrays, strict=False):
            members = sorted(dim for dim in item.dims if isinstance(dim, Members))
            dims = [dim for dim in (*aligned.cases, *members, *aligned.field) if dim in item.dims]
            shared = item.role is Role.WEIGHTS and array.is_shared
            cases = array.cases if shared else aligned.shape
            shape = item.values.shape, tuple(map(item.dims.index, dims)), array.values.shape
            routes.append(
                AxisRearrangement(*shape, cases + array.inner, (math.prod(cases), *array.core))
            )

        rows, gaps = [], []
        for parameter in aligned.arrays[count:]:
            values = parameter.rows_or_shared(aligned.shape)(slice(0, math.prod(aligned.shape)))
            if (gap := np.isnan(values)).any():
                # Put a valid number in place of NaN, and record where in `gaps`.
                values = np.where(gap, np.append(values[~gap][:1], 1.0)[0], values)
                on_field = parameter.role is Role.BY_COMPONENT
                gaps.append(gap if on_field else gap.any(axis=(1, 2), keepdims=True))
            rows.append(values)
        return cls(
            aligned.shape, routes, with_rows(call.score, array_parameters(call.score), rows), gaps
        )

    def by_case(self, weights: Any) -> Any:
        """Broadcast case weights to the shape of the cases, and return them flattened to (n,)."""
        xp, shape = backend(weights), tuple(map(int, weights.shape))
        if broadcast(shape, self.cases) != self.cases:
            raise ValueError(
                f"case_weights has shape {shape}, which does not broadcast to the cases, "
                f"{self.cases}. Give one weight for each case, with length 1 on an axis along "
                "which it does not vary. To weight the components of a field, use "
                "Marginal(score, weights=...)."
            )
        return xp.reshape(xp.broadcast_to(weights, self.cases), (math.prod(self.cases),))
