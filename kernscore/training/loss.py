"""A score as the loss of a model."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from kernscore._engine.call import Options
from kernscore._engine.plan import CallOutline, choose_plan
from kernscore._expression.node import check_kind
from kernscore._expression.parameters import slots_of
from kernscore._expression.queries import levels_asked
from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.estimators import Estimator, check_estimator, fairness
from kernscore._forecast_base.protocol import ForecastInputs, TensorInputs
from kernscore._inputs.align.input import Input, MemberAxis, Role, VariableAxis
from kernscore._inputs.tensors import as_tensor, common_namespace, plain_numbers, stored_digits
from kernscore._optional import is_compiling
from kernscore.errors import GradientWarning, check_choice, warn
from kernscore.forecasts._recognise import open_observations, open_tensors
from kernscore.scores import Score
from kernscore.theory.report import Report
from kernscore.training._layout import AxisRearrangement, TensorLayout
from kernscore.training._live_losses import named
from kernscore.training._obstacles import why_it_jumps, why_not_differentiable
from kernscore.training._precision import wants_float64
from kernscore.training._reduce import REDUCTIONS, Reduction, reduced
from kernscore.training._torch_compile import compiled
from kernscore.weights import WeightFunction

_MOST_LAYOUTS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Loss:
    """A score that takes PyTorch tensors or JAX arrays, and passes gradients back to the forecast.

    It never looks at a value, and so runs under ``torch.compile``, ``jax.jit`` and ``vmap``. Where
    a score's call would raise or warn about values, it gives NaN.

    Parameters
    ----------
    score : Score
        Its own parameters are constants, and are matched with the tensors by position.
    estimator : {"fair", "empirical"} or AlmostFair
        For an ensemble. The empirical one rewards too little spread.
    member_axis, variable_axis : int or tuple of int
        As in calling a score.
    nan_policy : {"propagate", "omit"}
        For a NaN observation: give NaN, or leave it out, with what was forecast for it. A NaN
        member gives NaN under both, unless its weight is 0.
    reduction : {"mean", "sum", "none"}
        Over the cases.

    Warns
    -----
    GradientWarning
        If the score jumps as a member moves.

    Examples
    --------
    >>> import jax
    >>> import kernscore as ks
    >>> loss = ks.Loss(ks.CRPS(), estimator="empirical")
    >>> jax.grad(loss, argnums=1)(2.0, jax.numpy.array([3.0, 6.0])).tolist()
    [0.75, 0.25]
    """

    score: Score
    estimator: Estimator = "fair"
    member_axis: MemberAxis = ...
    variable_axis: VariableAxis = ...
    nan_policy: Literal["propagate", "omit"] = "propagate"
    reduction: Reduction = "mean"

    def __post_init__(self) -> None:
        check_kind(score := self.score, "Loss's score", Score)
        check_choice("reduction", self.reduction, REDUCTIONS)
        if self.nan_policy == "raise":
            raise ValueError(
                'nan_policy="raise" would have to read values back from the device, which a Loss '
                'never does. Use "propagate", and test the result for NaN.'
            )
        check_choice("nan_policy", self.nan_policy, ("propagate", "omit"))
        fairness(self.estimator)
        with within_depth(score):
            check_estimator(score._as_part(), self._for_ensembles)
            for slot in slots_of(score):
                if not isinstance(slot.value, float):
                    plain_numbers(slot.value, slot.name)
            if cause := why_not_differentiable(score):
                raise ValueError(f"A Loss cannot trace {score}: {cause}.")
            if cause := why_it_jumps(score):
                warn(
                    f"{score} jumps as a member moves, and its gradient misses the jump: {cause}. "
                    "The gradients of a Normal or a Logistic, and of member weights, are whole.",
                    GradientWarning,
                )
        self.__setstate__({})

    def __call__(
        self, obs: Any, forecast: Any, member_weights: Any = None, case_weights: Any = None
    ) -> Any:
        """Return the loss, as a tensor on the forecast's device.

        Parameters
        ----------
        obs : tensor or array
            Laid out as for the score.
        forecast : tensor, or a kind of forecast that holds tensors
            The members; an `Ensemble`, `Point`, `Quantiles` or `Probability`; or a `Normal`,
            `Logistic` or ``torch.distributions.Normal``, perhaps `Censored` or `Truncated`.
        member_weights : tensor or array, optional
            As for the score.
        case_weights : tensor or array, optional
            Non-negative. It broadcasts to the cases, and multiplies their scores; a mean is then
            divided by its sum. A case of weight 0 is left out, whatever it holds.
        """
        if is_compiling():
            return compiled(self._name, obs, forecast, member_weights, case_weights)  # type: ignore[attr-defined]
        return self._evaluate(obs, forecast, member_weights, case_weights)

    def properties(
        self, weight: WeightFunction | None = None, dim: int | None = None, *, members: int
    ) -> Report:
        """Derive the verdicts of `Score.properties`, for so many members under this estimator.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.Loss(ks.CRPS()).properties(members=2).proper.status
        'holds'
        >>> ks.Loss(ks.CRPS(), estimator="empirical").properties(members=2).proper.status
        'fails'
        """
        return self.score.properties(weight, dim, members=members, estimator=self._for_ensembles)

    def __repr__(self) -> str:
        others = ((f.name, getattr(self, f.name), f.default) for f in fields(self)[1:])
        given = "".join(f", {name}={value!r}" for name, value, usual in others if value != usual)
        return f"{type(self).__name__}({self.score!r}{given})"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _name=named(self), _layouts={})
        vars(self)["_wide"] = wants_float64(self.score)

    @property
    def _for_ensembles(self) -> Estimator:
        """The estimator, unless the score takes no ensemble for it to apply to."""
        idle = any(p._kind == "score" and p._traits.needs_density for p in self.score._walk())
        return "empirical" if idle else self.estimator

    def _evaluate(self, obs: Any, forecast: Any, member_weights: Any, case_weights: Any) -> Any:
        options = Options(member_axis=self.member_axis, variable_axis=self.variable_axis)
        opened = open_tensors(forecast, options.about("forecast", member_weights))
        inputs = [*opened.inputs, open_observations(obs)]
        by_case = Input("case_weights", case_weights, Role.BY_CASE)
        result = common_namespace([*inputs, by_case])
        # A closed form is a difference of larger terms, and takes all the digits that it can get.
        wide = opened.of_scalars or vars(self)["_wide"]
        xp = replace(result, dtype=result.widest) if wide else result
        with xp.full_precision(), within_depth(self.score):
            tensors = [as_tensor(item, xp) for item in inputs]
            layout = self._layout(opened, inputs, tensors, options)
            *arrays, y = map(AxisRearrangement.followed, layout.routes, tensors)
            outline = CallOutline(math.prod(layout.cases), library="autodiff")
            choose_plan(self.score, outline).log(self.score, outline.cases)
            batch = TensorInputs(
                arrays,
                y,
                self.estimator if inputs[0].role is Role.ENSEMBLE else "empirical",
                min(
                    stored_digits(y),
                    *(stored_digits(i.values) for i in opened.inputs if i.is_operand),
                ),
                stored_digits(obs),
                self.score.scalar or self.variable_axis is None,
                levels_asked(self.score),
                result.dtype,
            )
            weights = None if case_weights is None else layout.by_case(as_tensor(by_case, xp))
            omit = self.nan_policy == "omit"
            return result.as_float(reduced(layout, opened, batch, weights, omit, self.reduction))

    def _layout(
        self, forecast: ForecastInputs, inputs: list[Input], tensors: list[Any], options: Options
    ) -> TensorLayout:
        known, shapes = vars(self)["_layouts"], [tuple(map(int, t.shape)) for t in tensors]
        key = str(([(i.name, i.role, i.member_axis, i.declared) for i in inputs], shapes))
        if (layout := known.get(key)) is None:
            if len(known) >= _MOST_LAYOUTS:
                known.clear()
            layout = known[key] = TensorLayout.of(self.score, forecast, inputs[-1], shapes, options)
        return layout
