"""Score aligned arrays that are in memory, a block of cases at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from kernscore._engine.bind_parameters import Compute, Scorer, with_all_cases, with_first_case
from kernscore._engine.plan import CallOutline, Route, choose_plan, logger
from kernscore._engine.progress import ProgressBar
from kernscore._ensembles.zero_copy import ZeroCopyLoader
from kernscore._expression.node import Node
from kernscore._forecast_base.estimators import Estimator
from kernscore._forecast_base.protocol import (
    AlignedCall,
    ForecastBlock,
    ForecastInputs,
    Kept,
    NanPolicy,
)
from kernscore._forms.compiled import compiling
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.input import Role
from kernscore._stored import stable_name
from kernscore._threads import for_each_block
from kernscore._typing import Array
from kernscore.errors import UndefinedScoreWarning, warn

# The most parameter values in a sweep. A group of cases holds all its results in memory at once.
_LONGEST_SWEEP = 2**13


class Sweep(NamedTuple):
    """The axes of a call's result along which the parameters vary, but the data do not."""

    shape: tuple[int, ...]  # The shape of the call's results.
    # The positions in `shape` of the swept axes. It is empty if there is no sweep.
    axes: tuple[int, ...]

    @classmethod
    def of(cls, arrays: list[AlignedArray], data_count: int) -> Self:
        """Return the sweep for `arrays`: the first `data_count` are data, and the rest parameters.

        The swept axes are those that only the parameters have. The sweep has no axes if the
        outcomes are vectors, or if it would be empty or longer than `_LONGEST_SWEEP`.
        """
        shape = np.broadcast_shapes(*(array.cases for array in arrays))
        if data_count == len(arrays) or arrays[0].core[1] > 1:
            return cls(shape, ())
        data = arrays[:data_count]
        own = np.broadcast_shapes((1,) * len(shape), *(array.cases for array in data))
        sweep = cls(shape, tuple(at for at, size in enumerate(shape) if size != own[at]))
        return sweep if 0 < sweep.size <= _LONGEST_SWEEP else cls(shape, ())

    @property
    def size(self) -> int:
        """The number of parameter values that each case is scored with, which is 1 if no sweep."""
        return math.prod(self.shape[at] for at in self.axes)

    @property
    def cases(self) -> tuple[int, ...]:
        """The shape of the call's results, but with length 1 along each swept axis."""
        return tuple(1 if at in self.axes else size for at, size in enumerate(self.shape))

    def folded(self, parameter: AlignedArray) -> AlignedArray:
        """Return a parameter with its swept axes moved to where an ensemble has its members.

        A slice of n cases then reads as (n, size, d). A parameter that does not vary along the
        sweep is returned unchanged.
        """
        if all(parameter.cases[at] == 1 for at in self.axes):
            return parameter
        count, sizes = len(self.shape), tuple(self.shape[at] for at in self.axes)
        values = np.moveaxis(parameter.values, self.axes, range(count - len(sizes), count))
        inner, core = (*sizes, *parameter.inner), (self.size, parameter.core[1])
        return parameter._replace(values=np.expand_dims(values, self.axes), inner=inner, core=core)

    def unfolded(self, results: Array) -> Array:
        """Return `results` (size, number of cases) as a view with the call's full result shape."""
        if not self.axes:
            return results.reshape(self.shape)
        order = [*self.axes, *(at for at in range(len(self.shape)) if at not in self.axes)]
        return results.reshape([self.shape[at] for at in order]).transpose(np.argsort(order))


_UNDEFINED = "The score is {}: its own formula gave that. Dropping them may bias a comparison."


@dataclass(frozen=True, eq=False)
class Job:
    """Everything about a call except its arrays."""

    score: Node
    compute: Compute
    outputs: int
    forecast: ForecastInputs
    #: How many of the arrays are the forecast's, and how many it is scored against. The score's
    #: array parameters follow those.
    counts: tuple[int, int]
    estimator: Estimator
    nan_policy: NanPolicy
    #: False if the score takes vectors and the observations, having no labels, may be vectors too.
    scalar: bool
    #: Whether the parameters could not be validated until they were aligned or computed.
    validate: bool

    def __call__(
        self, arrays: list[AlignedArray], progress: bool = False
    ) -> tuple[list[Array], int]:
        """Return the outputs, and the number of complete cases that have no defined score."""
        parameters = arrays[sum(self.counts) :]
        if self.validate:
            with_all_cases(self.score, parameters, validate=True)
        sweep = Sweep.of(arrays, sum(self.counts))
        plan = choose_plan(with_first_case(self.score, parameters), self._outline(arrays, sweep))
        if cases := math.prod(sweep.shape):  # A call on no cases only checks the arguments.
            plan.log(self.score, cases)
        with compiling(plan.compiled):
            if plan.route is Route.ZERO_COPY:
                return self._run(ZeroCopyLoader, sweep, arrays, progress)
            return self._run(self.forecast.blocks, sweep._replace(axes=()), arrays, progress)

    def _outline(self, arrays: list[AlignedArray], sweep: Sweep) -> CallOutline:
        """Return what the plan needs to know about these arrays."""
        kind, against = self.forecast.source, arrays[self.counts[0]]
        members, dim = arrays[0].core
        equal = kind._has_members and self.counts[0] == 1 and arrays[0].role is Role.ENSEMBLE
        return CallOutline(
            math.prod(sweep.cases),
            kind._holds,
            members + against.core[0] - 1,  # A divergence has a second ensemble.
            dim,
            equal_members=equal and self.compute is scores_of,
            sweep=sweep.size,
        )

    def _run(
        self,
        make_loader: Callable[[AlignedCall], Any],
        sweep: Sweep,
        arrays: list[AlignedArray],
        progress: bool = False,
    ) -> tuple[list[Array], int]:
        """Score all the blocks of a loader, and return what `__call__` does."""
        first, second, cases = self.counts[0], sum(self.counts), sweep.cases
        parameters = list(map(sweep.folded, arrays[second:]))
        scorer = Scorer(self.score, self.compute, parameters, cases)
        sides, settings = (arrays[:first], arrays[first:second]), (self.estimator, self.nan_policy)
        loader = make_loader(AlignedCall(*sides, cases, scorer, *settings, self.scalar, sweep.size))
        total = math.prod(cases)
        results = [np.empty((sweep.size, total)) for _ in range(self.outputs)]
        undefined: list[int] = []

        def work(start: int, stop: int) -> None:
            block = slice(start, stop)
            if (scored := loader.score(block)) is None:
                values, count = self._run_one_block(arrays[:second], parameters, cases, block)
                keep: Kept = slice(None)
            else:
                values, keep = scored
                count = int(np.count_nonzero(np.isnan(values[0]))) if len(values) else 0
                count *= sweep.size if count and np.ndim(values[0]) == 1 else 1
            for result in () if isinstance(keep, slice) else results:
                result[:, block] = np.nan
            for result, value in zip(results, values, strict=False):
                result[:, block][:, keep] = value
            undefined.append(count)
            bar.advance((stop - start) * sweep.size)

        with loader.context(), ProgressBar(total * sweep.size, "Scoring", progress) as bar:
            for_each_block(work, total, loader.size, loader.at_once)
        return list(map(sweep.unfolded, results)), sum(undefined)

    def _run_one_block(
        self,
        data: list[AlignedArray],
        parameters: list[AlignedArray],
        cases: tuple[int, ...],
        block: slice,
    ) -> tuple[list[Array], int]:
        """Score by the general route a block of n cases whose values ruled out the zero-copy one.

        Return what `__call__` does, with outputs of the shape (T, n) for a sweep over T values.
        """
        logger.debug("Cases %d to %d take the general route.", block.start, block.stop - 1)
        arrays = [a._replace(values=a.rows(cases)(block)[None], inner=a.core) for a in data]
        for parameter in parameters:
            values = parameter.rows_or_shared(cases)(block).swapaxes(0, 1)[:, :, None]
            core = 1, parameter.core[1]
            arrays.append(parameter._replace(values=values, inner=core, core=core))
        return self._run(self.forecast.blocks, Sweep.of(arrays, len(arrays)), arrays)


@stable_name("score")
def scores_of(score: Any, block: ForecastBlock) -> tuple[Array]:
    """Return the scores of a block of forecasts, as the one output of an ordinary call."""
    return (score._traits.evaluate(block),)


def warn_undefined(score: Node, undefined: int, cases: int, where: str = "") -> None:
    """Give the one warning for a call in which some complete cases have no score."""
    if undefined:
        each = (part._traits.undefined_warning for part in score._walk() if part._kind == "score")
        texts = [text for text in dict.fromkeys(each) if text] or [_UNDEFINED]
        count = f"undefined (NaN) in {undefined} of {cases} cases"
        told = " Or: ".join(text.format(count) for text in texts)
        warn(f"{where}{told}", UndefinedScoreWarning)
