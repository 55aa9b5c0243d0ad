"""One call of a score, from the user's arguments to a labelled result."""

import dataclasses
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from kernscore._engine.bind_parameters import Compute, with_whole
from kernscore._engine.dask_blocks import defer
from kernscore._engine.job import Job, warn_undefined
from kernscore._engine.plan import CallOutline, choose_plan
from kernscore._expression.component_shapes import (
    check_dimension,
    reshapes_components,
    scalars_before_a_view,
)
from kernscore._expression.node import Node
from kernscore._expression.parameters import (
    array_parameters,
    map_parameters,
    slots_of,
    without_units,
)
from kernscore._expression.queries import on_grid
from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.estimators import Estimator, fairness
from kernscore._forecast_base.protocol import (
    NAN_POLICIES,
    ForecastInputs,
    ForecastKeywords,
    NanPolicy,
)
from kernscore._inputs.align.ensembles import AlignedInputs, align_ensembles
from kernscore._inputs.align.input import (
    Dims,
    Input,
    LabelSource,
    MemberAxis,
    VariableAxis,
    Variables,
    read,
    unit_of,
)
from kernscore._inputs.containers.frozen import LabelledScalar
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._inputs.datasets import as_dataset, variable_names, variable_of
from kernscore.errors import arising_in, check_choice, one_warning, warn_mismatch


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of a call. An ellipsis stands for a default that depends on the input."""

    member_axis: MemberAxis = ...
    variable_axis: VariableAxis = ...
    member_dim: Dims = ...
    variable_dim: Dims = ...
    estimator: Estimator = "empirical"
    nan_policy: NanPolicy = "propagate"
    progress: bool = False

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        """From the keywords of a function that takes the same as a call."""
        known = [field.name for field in dataclasses.fields(cls)]
        if extra := sorted(keywords.keys() - set(known)):
            raise TypeError(f"There is no keyword {extra[0]}. The others are {', '.join(known)}.")
        return cls(**keywords)

    def __post_init__(self) -> None:
        fairness(self.estimator)
        check_choice("nan_policy", self.nan_policy, NAN_POLICIES)

    def about(
        self, name: str, member_weights: Any, weights_name: str = "member_weights"
    ) -> ForecastKeywords:
        """Those that concern one forecast."""
        return ForecastKeywords(
            name, self.member_axis, self.member_dim, member_weights, weights_name
        )


class Call(NamedTuple):
    """A call whose arrays are lined up: the forecast's, those it is set against, the score's."""

    score: Node  # with no quantities left in it
    forecast: ForecastInputs
    against: list[Input]
    lined: AlignedInputs
    options: Options

    @classmethod
    def of(
        cls,
        score: Node,
        forecast: ForecastInputs,
        against: list[Input],
        options: Options,
        in_obs: tuple[int, ...] | None = None,
    ) -> "Call":
        """Read the arrays. `in_obs` is as in `Variables`."""
        data = [read(item) for item in (*forecast.inputs, *against)]
        score = without_units(score, unit_of(data))
        slots = slots_of(score)
        arrays = [slot.as_input() for slot in slots if slot.is_array]
        noted = [slot.as_input() for slot in slots if isinstance(slot.value, LabelledScalar)]
        variables = Variables(
            options.variable_axis, options.variable_dim, score.scalar, score, in_obs
        )
        if forecast.of_scalars:
            variables = _without_components(variables, data[0])
        cause = scalars_before_a_view(score) if not forecast.of_scalars else None
        lined = align_ensembles([*data, *arrays, *noted], variables._replace(cure=cause))
        unsaid = options.variable_axis is ... and options.variable_dim is ...
        if cause and unsaid and math.prod(lined.shape) > 1:
            warn_mismatch(cause)
        check_dimension(score, lined.dim)
        score = on_grid(score, lined.grid) if lined.field and reshapes_components(score) else score
        lined = lined._replace(arrays=lined.arrays[: len(data) + len(arrays)])
        return cls(score, forecast, against, lined, options)

    @property
    def fixed_score(self) -> Any:
        """The score with the parameters of just these cases, as plain arrays."""
        return with_whole(self.score, self.lined.arrays[len(self.forecast.inputs + self.against) :])

    def run(self, compute: Compute, outputs: int = 1, now: bool = False) -> tuple[list[Any], int]:
        """Return the labelled outputs, and how many complete cases have no defined score."""
        results, undefined = self.unlabelled(compute, outputs, now)
        return list(map(self.lined.labelled, results)), undefined

    def unlabelled(self, compute: Compute, outputs: int, now: bool) -> tuple[list[Any], int]:
        """The same, in the shape of the lined-up cases. Unless `now`, lazy ones stay so."""
        lined, options = self.lined, self.options
        lazy = any(is_lazy(array.values) for array in lined.arrays)
        plain = not lazy and all(item.source is LabelSource.PLAIN for item in lined.inputs)
        job = Job(
            self.score,
            compute,
            outputs,
            self.forecast._replace(inputs=[]),
            (len(self.forecast.inputs), len(self.against)),
            options.estimator,
            options.nan_policy,
            scalar=self.score.scalar or options.variable_axis is None or not plain,
            validate=not plain,
        )
        if not lazy:
            results, undefined = job(lined.arrays, options.progress)
        else:
            outline = CallOutline(math.prod(lined.shape), library="dask")
            choose_plan(self.score, outline).log(self.score, outline.cases)
            stacked, undefined = defer(job, lined.arrays, lined.shape, options.progress), 0
            stacked = stacked.compute() if now else stacked
            results = [stacked[output, ...] for output in range(outputs)]
        return results, undefined


def _without_components(variables: Variables, forecast: Input) -> Variables:
    """A forecast of scalars takes no variable axis, whatever the score."""
    if variables.are_named:
        raise ValueError(
            f"{forecast.side} is a distribution, which stands for scalars and has no members. "
            "Leave variable_axis and variable_dim out."
        )
    return variables._replace(scalar=True)


def evaluate(
    score: Node,
    compute: Compute,
    forecast: ForecastInputs,
    against: list[Input],
    options: Options,
    outputs: int = 1,
) -> list[Any]:
    """Return the outputs, labelled as the input is. Datasets are scored a variable at a time."""
    with one_warning(), within_depth(score):
        if (names := variables_of(score, [*forecast.inputs, *against])) is None:
            results, undefined = Call.of(score, forecast, against, options).run(compute, outputs)
            cases = np.size(results[0]) if undefined else 0
        else:
            each, counts = {}, []
            for name in names:
                with arising_in(f"scoring the variable {name!r}"):
                    call = Call.of(*one_variable(name, score, forecast, against), options)
                    each[name], count = call.run(compute, outputs)
                counts.append((count, math.prod(call.lined.shape)))
            results = [as_dataset({n: each[n][at] for n in names}) for at in range(outputs)]
            undefined, cases = map(sum, zip(*counts, strict=True))
    warn_undefined(score, undefined, cases)
    return results


def variables_of(score: Node, data: list[Input]) -> list[Hashable] | None:
    """The variables of a call's Datasets; None if it has no Dataset."""
    return variable_names([*data, *(slot.as_input() for slot in array_parameters(score))])


def one_variable(
    name: Hashable, score: Node, forecast: ForecastInputs, against: list[Input]
) -> tuple[Any, ForecastInputs, list[Input]]:
    """A call's score and arrays, with each Dataset cut to one of its variables."""

    def chosen(inputs: list[Input]) -> list[Input]:
        return [item._replace(values=variable_of(item.values, name)) for item in inputs]

    score = map_parameters(score, lambda slot: variable_of(slot.value, name))
    return score, forecast._replace(inputs=chosen(forecast.inputs)), chosen(against)
