"""`Loss`, which turns a score into a differentiable loss for training a PyTorch or JAX model."""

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
from kernscore.training._inspect_score import wants_float64, why_it_jumps, why_not_differentiable
from kernscore.training._layout import AxisRearrangement, TensorLayout
from kernscore.training._live_losses import register_loss
from kernscore.training._reduce import REDUCTIONS, Reduction, loss_of
from kernscore.training._torch_compile import evaluate_in_graph
from kernscore.weights import WeightFunction

# The number of layouts that a loss caches. A full cache is emptied before another is added.
_MAX_LAYOUTS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Loss:
    """A score that takes PyTorch tensors or JAX arrays, and passes gradients back to the forecast.

    A loss never branches on the values of its inputs, so it runs under ``torch.compile``,
    ``jax.jit`` and ``vmap``. Where calling the score would raise or warn about invalid values, the
    loss gives NaN instead.

    Parameters
    ----------
    score : Score
        The score to minimise. Its parameters are treated as constants, and any arrays among them
        are aligned with the tensors by position.
    estimator : {"fair", "empirical"} or AlmostFair
        How to score an ensemble. The empirical estimator rewards ensembles with too little spread.
    member_axis, variable_axis : int or tuple of int
        The axes of the forecast that hold the members and the components, as in calling a score.
    nan_policy : {"propagate", "omit"}
        What to do with a NaN observation: give NaN, or leave out both the observation and its
        forecast. A NaN member gives NaN under either policy, unless the member's weight is 0.
    reduction : {"mean", "sum", "none"}
        How to combine the scores of the cases.

    Warns
    -----
    GradientWarning
        If the score is discontinuous in the members, so that its gradient misses the jumps.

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
        """Validate the settings, check that the score is differentiable, and register the loss."""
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
            check_estimator(score._composable(), self._for_ensembles)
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
            The observations, laid out as for calling the score.
        forecast : tensor, or a kind of forecast that holds tensors
            The ensemble members, or an `Ensemble`, `Point`, `Quantiles` or `Probability`. It may
            also be a `Normal`, `Logistic` or ``torch.distributions.Normal``, optionally `Censored`
            or `Truncated`.
        member_weights : tensor or array, optional
            Non-negative weights for the members, as for calling the score.
        case_weights : tensor or array, optional
            Non-negative weights that broadcast to the cases and multiply their scores. The
            ``"mean"`` reduction then divides by the sum of the weights. A case of weight 0 is left
            out, even if it holds NaN or other invalid values.
        """
        if is_compiling():
            return evaluate_in_graph(self._name, obs, forecast, member_weights, case_weights)  # type: ignore[attr-defined]
        return self._evaluate(obs, forecast, member_weights, case_weights)

    def properties(
        self, weight: WeightFunction | None = None, dim: int | None = None, *, members: int
    ) -> Report:
        """Return `Score.properties` for an ensemble of size `members` and this loss's estimator.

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
        """Return the fields to pickle, without the registered name or the cached layouts."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Set the fields in `state`, and initialise the private attributes.

        The loss gets a new registered name, an empty cache of layouts, and the flag `_wide`, which
        says whether the score should be computed in float64.
        """
        vars(self).update(state, _name=register_loss(self), _layouts={})
        vars(self)["_wide"] = wants_float64(self.score)

    @property
    def _for_ensembles(self) -> Estimator:
        """The estimator to use: the loss's own, or "empirical" if the score needs a density."""
        unused = any(p._kind == "score" and p._traits.needs_density for p in self.score._walk())
        return "empirical" if unused else self.estimator

    def _evaluate(self, obs: Any, forecast: Any, member_weights: Any, case_weights: Any) -> Any:
        """Align the tensors, score each case, and return the loss after weighting and reduction.

        The work may be done in float64, but the result is cast to the inputs' common float dtype.
        """
        options = Options(member_axis=self.member_axis, variable_axis=self.variable_axis)
        source = open_tensors(forecast, options.about("forecast", member_weights))
        inputs = [*source.inputs, open_observations(obs)]
        by_case = Input("case_weights", case_weights, Role.BY_CASE)
        result = common_namespace([*inputs, by_case])
        # A distribution's closed form subtracts large terms, so it needs the widest dtype.
        wide = source.of_scalars or vars(self)["_wide"]
        xp = replace(result, dtype=result.widest) if wide else result
        with xp.full_precision(), within_depth(self.score):
            tensors = [as_tensor(item, xp) for item in inputs]
            layout = self._layout(source, inputs, tensors, options)
            *arrays, y = map(AxisRearrangement.apply, layout.routes, tensors)
            outline = CallOutline(math.prod(layout.cases), library="autodiff")
            choose_plan(self.score, outline).log(self.score, outline.cases)
            batch = TensorInputs(
                arrays,
                y,
                self.estimator if inputs[0].role is Role.ENSEMBLE else "empirical",
                min(
                    stored_digits(y),
                    *(stored_digits(i.values) for i in source.inputs if i.is_operand),
                ),
                stored_digits(obs),
                self.score.scalar or self.variable_axis is None,
                levels_asked(self.score),
                result.dtype,
            )
            weights = None if case_weights is None else layout.by_case(as_tensor(by_case, xp))
            omit = self.nan_policy == "omit"
            return result.as_float(loss_of(layout, source, batch, weights, omit, self.reduction))

    def _layout(
        self, forecast: ForecastInputs, inputs: list[Input], tensors: list[Any], options: Options
    ) -> TensorLayout:
        """Return the `TensorLayout` that aligns these tensors, cached by their shapes and roles."""
        cache, shapes = vars(self)["_layouts"], [tuple(map(int, t.shape)) for t in tensors]
        key = str(([(i.name, i.role, i.member_axis, i.declared) for i in inputs], shapes))
        if (layout := cache.get(key)) is None:
            if len(cache) >= _MAX_LAYOUTS:
                cache.clear()
            layout = cache[key] = TensorLayout.of(self.score, forecast, inputs[-1], shapes, options)
        return layout
