"""How tensors of given shapes line up. The reader works that out once, from empty stand-ins."""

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
    """The way from one tensor to its rows, (n, M, d)."""

    named: tuple[int, ...]  # its shape once its axes are named
    order: tuple[int, ...]
    placed: tuple[int, ...]  # with an axis for each of the call's
    whole: tuple[int, ...]
    rows: tuple[int, int, int]

    def followed(self, tensor: Any) -> Any:
        """The rows. They are a view of the tensor wherever its order allows."""
        xp = backend(tensor)
        placed = xp.reshape(
            xp.permute_dims(xp.reshape(tensor, self.named), self.order), self.placed
        )
        return xp.reshape(xp.broadcast_to(placed, self.whole), self.rows)


class TensorLayout(NamedTuple):
    """All that follows from the shapes of a call."""

    cases: tuple[int, ...]
    routes: list[AxisRearrangement]  # for the forecast's arrays, and then the observations
    score: Any  # with parameters that broadcast against the rows
    #: Where a parameter is NaN, if any is. Each broadcasts against the observations, (n, 1, d).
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
        """Line up a forecast's arrays and the observations, and raise as a score's call would."""
        *inputs, obs = (
            item._replace(values=np.broadcast_to(0.0, shape))
            for item, shape in zip([*forecast.inputs, obs], shapes, strict=True)
        )
        with one_warning():
            call = Call.of(score, forecast._replace(inputs=inputs), [obs], options)
        lined, count, routes = call.lined, len(shapes), []
        for item, array in zip(lined.inputs[:count], lined.arrays, strict=False):
            members = sorted(dim for dim in item.dims if isinstance(dim, Members))
            dims = [dim for dim in (*lined.cases, *members, *lined.field) if dim in item.dims]
            shared = item.role is Role.WEIGHTS and array.is_shared
            cases = array.cases if shared else lined.shape
            shape = item.values.shape, tuple(map(item.dims.index, dims)), array.values.shape
            routes.append(
                AxisRearrangement(*shape, cases + array.inner, (math.prod(cases), *array.core))
            )

        rows, gaps = [], []
        for parameter in lined.arrays[count:]:
            values = parameter.rows_or_shared(lined.shape)(slice(0, math.prod(lined.shape)))
            if (gap := np.isnan(values)).any():
                values = np.where(gap, np.append(values[~gap][:1], 1.0)[0], values)
                on_field = parameter.role is Role.BY_COMPONENT
                gaps.append(gap if on_field else gap.any(axis=(1, 2), keepdims=True))
            rows.append(values)
        return cls(
            lined.shape, routes, with_rows(call.score, array_parameters(call.score), rows), gaps
        )

    def by_case(self, weights: Any) -> Any:
        """Weights that broadcast against the cases, as (n,)."""
        xp, shape = backend(weights), tuple(map(int, weights.shape))
        if broadcast(shape, self.cases) != self.cases:
            raise ValueError(
                f"case_weights has shape {shape}, which does not broadcast to the cases, "
                f"{self.cases}. Give one weight for each case, with length 1 on an axis along "
                "which it does not vary. To weight the components of a field, use "
                "Marginal(score, weights=...)."
            )
        return xp.reshape(xp.broadcast_to(weights, self.cases), (math.prod(self.cases),))
