"""Score plain arrays, a block of cases at a time."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from kernscore.engine.layout import Axes, arrange, check_member_axis, rows_of
from kernscore.engine.loading import Side, copy_block
from kernscore.engine.progress import ProgressBar
from kernscore.engine.request import Operand, Outcome, Request
from kernscore.expressions.node import Node
from kernscore.expressions.parameters import Slot, array_parameters, with_values
from kernscore.expressions.points import check_dimension
from kernscore.forecasts.ensembles.estimators import Ensembles
from kernscore.forecasts.ensembles.plan import plan_blocks
from kernscore.inputs.arrays import Array, Mask, RealArray, as_real, broadcast
from kernscore.threads import for_each_block


@attrs.frozen(eq=False)
class CaseParameters:
    """A score whose array parameters can be cut to any run of the cases."""

    score: Node
    cases: tuple[int, ...]  # the shape of the result, which parameters may enlarge
    slots: list[Slot]
    readers: list[Callable[[slice], RealArray]]
    common: Node | None = None  # the bound score, if it is the same for all cases

    @classmethod
    def of(cls, score: Node, axes: Axes, cases: tuple[int, ...], dim: int) -> "CaseParameters":
        """Check the score's parameters against the cases and the number of components."""
        check_dimension(score, dim)
        slots = array_parameters(score)
        arrays = [axes.parameter(slot, dim) for slot in slots]
        for slot, array in zip(slots, arrays, strict=True):
            if (common := broadcast(cases, array.shape[:-1])) is None:
                raise ValueError(
                    f"{slot.name} has shape {np.shape(slot.value)}, which does not broadcast "
                    f"against {slot.varies.value}: the cases have shape {cases}. Give one value, "
                    "or one for each case."
                )
            cases = common
        parameters = cls(score, cases, slots, [_reader(array, cases) for array in arrays])
        if all(map(_is_shared, arrays)):
            return attrs.evolve(parameters, common=parameters.bind(slice(0, 1), slice(None)))
        return parameters

    def present(self, run: slice) -> Mask:
        """The cases of a run in which no parameter is NaN."""
        present = np.ones(run.stop - run.start, bool)
        for read in self.readers:
            present &= ~np.isnan(read(run)).any(axis=1)
        return present

    def bind(self, run: slice, keep: Mask | slice) -> Any:
        """The score for some cases of a run, with parameters that broadcast against (n, K, d)."""
        if self.common is not None:
            return self.common
        values = []
        for slot, read in zip(self.slots, self.readers, strict=True):
            value = read(run).astype(np.float64)
            if len(value) == 1:
                values.append(value[0] if slot.has_components else value[0, :1])
            else:
                values.append(value[keep, None] if slot.has_components else value[keep])
        return with_values(self.score, values) if values else self.score


def run(request: Request) -> Outcome:
    """Carry out a request whose operands are ensembles or observations without labels."""
    options = request.options
    axes, arrays = _arrange(request)
    operands = (request.forecast, request.against)
    weights = [_weights(*pair, axes, request) for pair in zip(operands, arrays, strict=True)]
    dim = arrays[0].shape[-1]
    cases = broadcast(*(a.shape[:-2] for a in arrays), *(w.shape[:-1] for w in weights))
    if cases is None:
        raise ValueError(
            f"The member weights do not broadcast against the cases of {request.against.name}. "
            "Give one weight for each member, or one for each case and member."
        )
    parameters = CaseParameters.of(request.score, axes, cases, dim)
    cases = parameters.cases
    sides = [
        Side(
            operand,
            array.shape[-2],
            rows_of(array, cases, 2),
            _reader(weight, cases),
            _is_shared(weight),
        )
        for operand, array, weight in zip(operands, arrays, weights, strict=True)
    ]
    total, count = math.prod(cases), sides[0].count
    plan = plan_blocks(total, count + sides[1].count, dim)
    results = [np.empty(total) for _ in range(request.outputs)]
    undefined: list[int] = []

    def work(start: int, stop: int) -> None:
        block = slice(start, stop)
        points, clean = copy_block([side.points(block) for side in sides], plan)
        parts = points[:, :count], points[:, count:]
        (p, p_usable), (q, q_usable) = (
            side.load(block, part, clean, options) for side, part in zip(sides, parts, strict=True)
        )
        usable = p_usable & q_usable & parameters.present(block)
        keep: Mask | slice = slice(None)
        if not usable.all():
            for result in results:
                result[block] = np.nan
            if not usable.any():
                return
            keep, kept = usable, plan.empty(int(usable.sum()), *points.shape[1:])
            kept[...] = points[keep]
            points, p, q = kept, _some(p, keep), _some(q, keep)
        ensembles = Ensembles(points, p, q, options.estimator == "fair")
        values = request.compute(parameters.bind(block, keep), ensembles)
        for result, value in zip(results, values, strict=True):
            result[block][keep] = value
        if nans := int(np.count_nonzero(np.isnan(values[0]))):
            undefined.append(nans)

    with plan.in_force(), ProgressBar(total, "Scoring", options.progress) as bar:
        for_each_block(bar.counting(work), total, plan.size)
    return Outcome(tuple(result.reshape(cases) for result in results), sum(undefined))


def _arrange(request: Request) -> tuple[Axes, list[RealArray]]:
    first, second = request.forecast, request.against
    forecast, against = (as_real(operand.values, operand.name) for operand in (first, second))
    if not second.has_members:
        check_member_axis(against, forecast)
    options, shape = request.options, max(forecast.shape, against.shape, key=len)
    axes = Axes.of(shape, options.member_axis, options.variable_axis, request.score.scalar)
    if not second.has_members:
        return axes, list(arrange(against, forecast, axes))[::-1]
    a, b = axes.forecast(forecast, first.name), axes.forecast(against, second.name)
    if a.shape[-1] != b.shape[-1] or broadcast(a.shape[:-2], b.shape[:-2]) is None:
        raise ValueError(
            f"{first.name} has shape {forecast.shape} and {second.name} has shape {against.shape}, "
            f"but they may differ only in their members, here axis {axes.member}. "
            "Check member_axis and variable_axis."
        )
    return axes, [a, b]


def _weights(operand: Operand, array: RealArray, axes: Axes, request: Request) -> RealArray:
    if operand.weights is None:
        weights = np.ones(array.shape[-2])
    else:
        weights = axes.member_weights(operand.weights, operand.weights_name, array)
    alone = array.shape[-2] == 1 or (weights.ndim == 1 and np.count_nonzero(weights) == 1)
    if alone and operand.has_members and request.options.estimator == "fair":
        raise ValueError(
            f'estimator="fair" needs at least two members, but {operand.name} has one that counts: '
            'one member says nothing about the spread. Use estimator="empirical".'
        )
    return weights


def _is_shared(array: RealArray) -> bool:
    return math.prod(array.shape[:-1]) == 1


def _reader(array: RealArray, cases: tuple[int, ...]) -> Callable[[slice], RealArray]:
    """Read (*cases, k) by runs, or as one row if all cases share it."""
    if not _is_shared(array):
        return rows_of(array, cases, 1)
    row = rows_of(array.reshape(1, -1), (1,), 1)(slice(0, 1))
    return lambda run: row


def _some(p: Array, keep: Mask) -> Array:
    return p if len(p) == 1 else p[keep]
