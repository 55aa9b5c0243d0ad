"""Align the arguments of one call of a score, compute the outputs, and label them."""

import dataclasses
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from kernscore._engine.bind_parameters import Compute, with_all_cases
from kernscore._engine.dask_blocks import defer
from kernscore._engine.job import Job, warn_undefined
from kernscore._engine.plan import CallOutline, choose_plan
from kernscore._expression.component_shapes import (
    check_dimension,
    reshapes_components,
    scalar_before_summary_message,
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
    """The keyword arguments of a call. An ellipsis means a default that depends on the input."""

    member_axis: MemberAxis = ...
    variable_axis: VariableAxis = ...
    member_dim: Dims = ...
    variable_dim: Dims = ...
    estimator: Estimator = "empirical"
    nan_policy: NanPolicy = "propagate"
    progress: bool = False

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        """Build the options from a dict of keywords. Raise TypeError for an unknown keyword."""
        known = [field.name for field in dataclasses.fields(cls)]
        if extra := sorted(keywords.keys() - set(known)):
            raise TypeError(f"There is no keyword {extra[0]}. The others are {', '.join(known)}.")
        return cls(**keywords)

    def __post_init__(self) -> None:
        """Raise an error if the estimator or the NaN policy is not a valid choice."""
        fairness(self.estimator)
        check_choice("nan_policy", self.nan_policy, NAN_POLICIES)

    def about(
        self, name: str, member_weights: Any, weights_name: str = "member_weights"
    ) -> ForecastKeywords:
        """Return the keywords for reading one forecast: its member axis and its member weights.

        `name` and `weights_name` are what error messages call the forecast and the weights.
        """
        return ForecastKeywords(
            name, self.member_axis, self.member_dim, member_weights, weights_name
        )


class Call(NamedTuple):
    """One call of a score, with all its arrays aligned and ready to be scored."""

    score: Node  # Its parameters have been converted to the data's units, and are bare numbers.
    forecast: ForecastInputs
    # The observations or, for a divergence, the second forecast's arrays.
    against: list[Input]
    # The aligned arrays: the forecast's, then those of `against`, then the score's array
    # parameters.
    aligned: AlignedInputs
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
        """Read and align the data and the score's parameters, check them, and return the `Call`.

        `in_obs` gives the positions of the observations' variable axes, if the call for another
        forecast has already settled them.
        """
        data = [read(item) for item in (*forecast.inputs, *against)]
        score = without_units(score, unit_of(data))
        slots = slots_of(score)
        arrays = [slot.as_input() for slot in slots if slot.is_array]
        scalars = [slot.as_input() for slot in slots if isinstance(slot.value, LabelledScalar)]
        variables = Variables(
            options.variable_axis, options.variable_dim, score.scalar, score, in_obs
        )
        if forecast.of_scalars:
            variables = _without_components(variables, data[0])
        cause = scalar_before_summary_message(score) if not forecast.of_scalars else None
        aligned = align_ensembles([*data, *arrays, *scalars], variables._replace(cure=cause))
        unnamed = options.variable_axis is ... and options.variable_dim is ...
        if cause and unnamed and math.prod(aligned.shape) > 1:
            warn_mismatch(cause)
        check_dimension(score, aligned.dim)
        score = (
            on_grid(score, aligned.grid) if aligned.field and reshapes_components(score) else score
        )
        # The labelled scalars were aligned only to check their coordinates, so drop them.
        aligned = aligned._replace(arrays=aligned.arrays[: len(data) + len(arrays)])
        return cls(score, forecast, against, aligned, options)

    @property
    def fixed_score(self) -> Any:
        """The score with its array parameters as plain arrays, aligned with this call's cases."""
        return with_all_cases(
            self.score, self.aligned.arrays[len(self.forecast.inputs + self.against) :]
        )

    def run(self, compute: Compute, outputs: int = 1, now: bool = False) -> tuple[list[Any], int]:
        """Return the outputs of `compute`, labelled like the input, and a count of NaN scores.

        The count is of the cases whose inputs are complete but whose score is undefined. If the
        input is lazy, the count is 0, and the outputs stay lazy unless `now` is true.
        """
        results, undefined = self.unlabelled(compute, outputs, now)
        return list(map(self.aligned.labelled, results)), undefined

    def unlabelled(self, compute: Compute, outputs: int, now: bool) -> tuple[list[Any], int]:
        """Return the outputs of `compute` as bare arrays in the cases' shape, and a count of NaNs.

        The count is of the cases whose inputs are complete but whose score is undefined. If the
        input is lazy, the count is 0, and the outputs are dask arrays unless `now` is true.
        """
        aligned, options = self.aligned, self.options
        lazy = any(is_lazy(array.values) for array in aligned.arrays)
        plain = not lazy and all(item.source is LabelSource.PLAIN for item in aligned.inputs)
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
            results, undefined = job(aligned.arrays, options.progress)
        else:
            outline = CallOutline(math.prod(aligned.shape), library="dask")
            choose_plan(self.score, outline).log(self.score, outline.cases)
            stacked, undefined = defer(job, aligned.arrays, aligned.shape, options.progress), 0
            stacked = stacked.compute() if now else stacked
            results = [stacked[output, ...] for output in range(outputs)]
        return results, undefined


def _without_components(variables: Variables, forecast: Input) -> Variables:
    """Return `variables` marked as scalar, for a forecast that can only describe scalars.

    Raise ValueError if the call names a variable axis or dimension.
    """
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
    """Apply `compute` to every case of a call, and return its outputs, labelled like the input.

    `against` holds the observations, or a second forecast. Datasets are scored one variable at a
    time. One warning is given if some cases with complete inputs have an undefined score.
    """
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
                counts.append((count, math.prod(call.aligned.shape)))
            results = [as_dataset({n: each[n][at] for n in names}) for at in range(outputs)]
            undefined, cases = map(sum, zip(*counts, strict=True))
    warn_undefined(score, undefined, cases)
    return results


def variables_of(score: Node, data: list[Input]) -> list[Hashable] | None:
    """Return the variable names of the Datasets among the data and parameters, or None if none."""
    return variable_names([*data, *(slot.as_input() for slot in array_parameters(score))])


def one_variable(
    name: Hashable, score: Node, forecast: ForecastInputs, against: list[Input]
) -> tuple[Any, ForecastInputs, list[Input]]:
    """Return (score, forecast, against), with each Dataset replaced by its variable `name`."""

    def chosen(inputs: list[Input]) -> list[Input]:
        return [item._replace(values=variable_of(item.values, name)) for item in inputs]

    score = map_parameters(score, lambda slot: variable_of(slot.value, name))
    return score, forecast._replace(inputs=chosen(forecast.inputs)), chosen(against)
