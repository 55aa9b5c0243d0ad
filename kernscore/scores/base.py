"""The base class of all scores, and the classes for sums and multiples of scores.

`Score` defines the public methods that every score has: scoring forecasts, splitting a score into
terms, computing divergences and deriving theoretical properties.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from kernscore._engine.call import Options, evaluate
from kernscore._engine.job import scores_of
from kernscore._engine.small_call import score_small
from kernscore._expression.algebra import MultipleOf, SumAndScaleMixin, SumOf, summands
from kernscore._expression.display import latex_of
from kernscore._expression.latex import ScoreContext, number
from kernscore._expression.node import check_kind, node
from kernscore._expression.queries import levels_asked
from kernscore._expression.recursion_guard import within_depth
from kernscore._expression.traits import fact
from kernscore._forecast_base.estimators import Estimator, check_estimator
from kernscore._forecast_base.protocol import (
    NAN_POLICIES,
    ForecastBlock,
    ForecastInputs,
    ForecastKeywords,
    NanPolicy,
)
from kernscore._inputs.align.input import Dims, Input, MemberAxis, VariableAxis
from kernscore._inputs.align.levels import warn_if_members_are_quantiles
from kernscore._stored import pickled_as, stable_name
from kernscore._typing import Array
from kernscore.chains import ChainingFunction
from kernscore.errors import check_choice
from kernscore.forecasts._recognise import (
    as_forecast,
    open_forecast,
    open_members,
    open_observations,
)
from kernscore.kernels import Kernel
from kernscore.scores._report import members_required_error, report_on, require
from kernscore.scores._traits import (
    ScoreTraits,
    Summand,
    by_formula,
    holds_a_kernel,
    is_mixture,
    mixture_terms,
)
from kernscore.theory._rules.term import Sum, Term
from kernscore.theory.report import Report
from kernscore.weights import WeightFunction


class Components(NamedTuple):
    """The two terms of a kernel score, which equals ``error - spread``."""

    #: Eρ(X, y), where ρ is the zero-diagonal form of the kernel, for which ρ(x, x) = 0.
    error: Any
    #: ½Eρ(X, X′), where ρ is again the zero-diagonal form of the kernel.
    spread: Any


class QuantileParts(NamedTuple):
    """The three terms whose sum is a `QuantileScore`."""

    #: The penalty for quantiles q above the observation y. It is the mean over the levels of k(q −
    #: y)₊, with k = 2 below the level ½, 1 at it and 0 above.
    overprediction: Any
    #: The penalty for quantiles below the observation. It is the mean of (2 − k)(y − q)₊.
    underprediction: Any
    #: The rest of the score, which grows with the widths of the central prediction intervals.
    dispersion: Any


class Score(SumAndScaleMixin):
    """A scoring rule S(P, y) for probabilistic forecasts. Lower is better.

    Scores combine as ``a + b``, as ``c * a`` for c > 0, and as ``sum([...])``. The expression
    ``a @ chain`` is short for ``ThresholdWeighted(a, chain=chain)``. To write a score that has no
    kernel, subclass `Score` and define `formula`.

    Attributes
    ----------
    scalar : bool
        If True, the score takes ``obs (...)`` and ``forecast (..., M)``, for M members. If False,
        it takes ``obs (..., d)`` and ``forecast (..., M, d)``, for d components.
    kernel : Kernel or None
        The score's kernel, including any weights and chains. None if this is not a kernel score.
    declared_properties : tuple of str
        A subclass with its own `formula` may list ``"proper"`` or ``"strictly_proper"`` here, if
        the property is known to hold. Verdicts show the declaration as an assumption.

    Examples
    --------
    >>> import kernscore as ks
    >>> score = ks.CRPS() + 10 * ks.Brier(ks.Above(2.5))
    >>> score(2, [1, 3])
    3.0
    """

    _kind: ClassVar[str] = "score"
    #: The class `ThresholdWeighted`. Its module imports this one, so it sets the attribute itself
    #: to avoid a circular import.
    _threshold_weighted: ClassVar[Callable[["Score", ChainingFunction], "Score"]]

    kernel: Kernel | None = fact(computed=True)
    declared_properties: ClassVar[tuple[str, ...]] = fact()

    @property
    def is_kernel_score(self) -> bool:
        """Whether the score has a `kernel`, and so supports `divergence` and `components`."""
        return self.kernel is not None

    def formula(self, obs: Array, members: Array, probabilities: Array) -> Any:
        """Return the score of each of n cases, with shape ``(n,)``.

        Override this method to define a score that has no kernel. `obs` has shape ``(n, d)``,
        `members` has shape ``(n, M, d)``, and the members' `probabilities` have shape ``(n, M)``.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define formula(self, obs, members, probabilities)."
        )

    def __call__(
        self,
        obs: Any,
        forecast: Any,
        *,
        member_axis: MemberAxis = ...,
        variable_axis: VariableAxis = ...,
        member_dim: Dims = ...,
        variable_dim: Dims = ...,
        member_weights: Any = None,
        estimator: Estimator = "empirical",
        nan_policy: NanPolicy = "propagate",
        progress: bool = False,
    ) -> Any:
        """Score each forecast against its observation.

        Parameters
        ----------
        obs : array, xarray or pandas object
            The observations. They are laid out like `forecast`, without the member axis. Leading
            axes broadcast.
        forecast : array, xarray or pandas object, or another kind of forecast
            The ensemble members, or an `Ensemble`, `Point`, `Quantiles`, `Probability` or
            `TabulatedCDF`. A forecast of a scalar may also be a distribution, meaning any object
            with ``cdf`` and ``ppf`` methods.
        member_axis, variable_axis : int or tuple of int
            The axes of `forecast` that hold the members and the components. For a score on scalars,
            the members are last by default. For a score on vectors, the components are last and the
            members come just before them. Pass ``variable_axis=None`` to score scalars with a score
            on vectors. A tuple of axes is flattened, with its last axis varying fastest.
        member_dim, variable_dim : str or tuple of str
            For xarray input, the dimensions that hold the members and the components. `member_dim`
            is ``"member"`` by default.
        member_weights : array, optional
            Non-negative weights for the members: either shape ``(M,)``, or one weight for each case
            and member. They are normalised to sum to 1 in each case.
        estimator : {"empirical", "fair"} or AlmostFair
            ``"empirical"`` scores the ensemble as it stands. ``"fair"`` estimates, without bias,
            the score of the distribution from which the members were independently drawn.
            `AlmostFair` mixes the two.
        nan_policy : {"propagate", "omit", "raise"}
            What to do with a NaN or masked member: give NaN for its case, leave the member out, or
            raise an error. Under ``"omit"``, `Marginal` and `Patched` also leave out the components
            or windows that were not observed.
        progress : bool
            Whether to show a progress bar on standard error.

        Returns
        -------
        float64 array, or float
            One score for each case, with the labels of the input. A single case gives a float.

        Warns
        -----
        MismatchWarning
            If the inputs can be paired, but their dimensions, coordinates or units disagree.
        """
        # A small call with the default axes can skip the general alignment of its inputs.
        default_axes = member_axis is variable_axis is member_dim is variable_dim is ...
        if default_axes and member_weights is None and not progress:
            check_choice("nan_policy", nan_policy, NAN_POLICIES)
            if (result := score_small(self, obs, forecast, estimator)) is not None:
                return result
        options = Options(
            member_axis=member_axis,
            variable_axis=variable_axis,
            member_dim=member_dim,
            variable_dim=variable_dim,
            estimator=estimator,
            nan_policy=nan_policy,
            progress=progress,
        )
        inputs = open_call(
            self, obs, forecast, options.about("forecast", member_weights), estimator
        )
        return evaluate(self, scores_of, *inputs, options)[0]

    def components(
        self, obs: Any, forecast: Any, *, member_weights: Any = None, **options: Any
    ) -> Components:
        """Return the two terms of a kernel score, which equals ``error - spread``.

        The arguments are the same as for calling the score.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.CRPS().components(2, [1, 3])
        Components(error=1.0, spread=0.5)
        """
        self._require_kernel("components")
        settings = Options.of(options)
        inputs = open_call(self, obs, forecast, settings.about("forecast", member_weights))
        return Components(*evaluate(self, _components, *inputs, settings, outputs=2))

    def parts(
        self, obs: Any, forecast: Any, *, member_weights: Any = None, **options: Any
    ) -> QuantileParts:
        """Split a `QuantileScore` into overprediction, underprediction and dispersion.

        The quantile score may be composed with a chain. The arguments are the same as for calling
        the score.

        The levels must be symmetric about ½. If ``nan_policy="omit"`` drops the quantile at level α
        from a case but keeps the one at 1 − α, that case gets NaN, with an `UndefinedScoreWarning`.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.QuantileScore().parts(0, ks.Quantiles([1, 3], levels=[0.25, 0.75]))
        QuantileParts(overprediction=1.0, underprediction=0.0, dispersion=0.5)
        """
        if not is_mixture(self._composable(), "quantile") or holds_a_kernel(self):
            raise TypeError(
                f"parts needs a QuantileScore, alone or behind a chain, and {self} is not one. For "
                "a kernel score, use components."
            )
        settings = Options.of(options)
        keywords = settings.about("forecast", member_weights)
        data = open_call(self, obs, forecast, keywords, settings.estimator)
        return QuantileParts(*evaluate(_Split(1.0, self), _parts, *data, settings, outputs=3))

    def divergence(
        self,
        forecast_a: Any,
        forecast_b: Any,
        *,
        member_weights_a: Any = None,
        member_weights_b: Any = None,
        **options: Any,
    ) -> Any:
        """Return the divergence S(P, Q) − S(Q, Q) of a kernel score between two ensembles.

        P is `forecast_a` and Q is `forecast_b`, and their sizes may differ. The keywords are the
        same as for calling the score, except that each ensemble has its own member weights.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.CRPS().divergence([1, 3], [1, 2, 3, 4])
        0.125
        """
        self._require_kernel("divergence")
        if "member_weights" in options:
            raise TypeError("divergence has two ensembles: use member_weights_a, member_weights_b.")
        settings = Options.of(options)
        a = settings.about("forecast_a", member_weights_a, "member_weights_a")
        b = settings.about("forecast_b", member_weights_b, "member_weights_b")
        first, second = (
            open_members(forecast, own.for_kind(as_forecast(forecast, own.name)), "divergence")
            for forecast, own in ((forecast_a, a), (forecast_b, b))
        )
        return evaluate(self, _divergences, first, second.inputs, settings)[0]

    def properties(
        self,
        weight: WeightFunction | None = None,
        dim: int | None = None,
        *,
        members: int | None = None,
        estimator: Estimator = "empirical",
    ) -> Report:
        """Derive whether the score is proper and localising, with a proof or a counterexample.

        Parameters
        ----------
        weight : WeightFunction, optional
            The weight with respect to which the three local properties are checked. By default it
            is the score's own weight, or 1 everywhere if the score has none.
        dim : int, optional
            The number of components. By default it is 1 for a score on scalars, and is otherwise
            read from any parameter that has a value for each component.
        members : int, optional
            An ensemble size. If it is given, the verdicts are about the expected score of that many
            independent draws from the forecast. By default they are about the score of the forecast
            distribution itself.
        estimator : {"empirical", "fair"} or AlmostFair
            The estimator with which that ensemble is scored.

        Examples
        --------
        >>> import kernscore as ks
        >>> report = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(30)).properties()
        >>> report.strictly_proper.status, report.strictly_locally_proper.status
        ('fails', 'holds')
        >>> report.strictly_locally_proper.excluded_atoms
        (30.0,)
        >>> ks.CRPS().properties(members=10).proper.status
        'fails'
        >>> ks.CRPS().properties(members=10, estimator="fair").proper.status
        'holds'
        """
        with within_depth(self):
            return report_on(self._composable(), weight, dim, members, estimator)

    def require(
        self,
        *names: str,
        weight: WeightFunction | None = None,
        dim: int | None = None,
        members: int | None = None,
        estimator: Estimator | None = None,
    ) -> Self:
        """Return the score if the named `properties` hold, and raise `PropertyError` if not.

        A property whose status is unknown also raises. A property that holds except for forecasts
        with mass at certain points (the verdict's ``excluded_atoms``) passes.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.EnergyScore().require("strictly_proper")
        EnergyScore()
        """
        # Without `members`, the verdicts are for a distribution and not for the empirical
        # estimator. No report is returned to point that out, so passing would mislead.
        if members is None and estimator == "empirical":
            raise members_required_error(self, estimator)
        sampling: Estimator = "empirical" if estimator is None else estimator
        require(self, self.properties(weight, dim, members=members, estimator=sampling), names)
        return self

    def latex(self) -> str:
        r"""Return the composed formula as LaTeX, for use in mathematics mode.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.CRPS().latex().splitlines()[2]
        "\\rho_{1}(x, x') &= |x - x'|"
        """
        return latex_of(self)

    def _describe(self) -> ScoreTraits:
        """Return the record for a user's subclass, which has a `formula` or a `kernel`."""
        if type(self).formula is Score.formula:
            return ScoreTraits(self)
        traits = ScoreTraits(self, user_defined=True, why_not_fair="we know only its formula")
        if "kernel" in vars(self):  # The formula takes priority over an inherited `kernel` field.
            return attrs.evolve(traits, evaluate=partial(by_formula, self))
        return traits

    def _composable(self) -> Self:
        """Return self, after checking that the score can be used in a composition or a proof.

        Raise TypeError if a subclass overrides `__call__`, since both would ignore the override.
        """
        if type(self).__call__ is not Score.__call__:
            raise TypeError(
                f"{type(self).__name__} overrides __call__, which compositions and verdicts cannot "
                "see. Define formula(self, obs, members, probabilities) instead."
            )
        return self

    def _require_kernel(self, purpose: str) -> Kernel:
        """Return the score's kernel. If it has none, raise TypeError that `purpose` needs one."""
        with within_depth(self):
            kernel = self._composable().kernel
        if kernel is None:
            raise TypeError(
                f"{purpose} needs a kernel score, and {self} is not one. Kernel scores are those "
                "built from kernels by ThresholdWeighted, VerticallyRescaled, Marginal, Patched, "
                "sums and multiples."
            )
        return kernel

    def __matmul__(self, chain: ChainingFunction) -> "Score":
        """Return the threshold-weighted score that applies `chain` to the outcomes first."""
        if isinstance(chain, WeightFunction):
            raise TypeError(
                f"The right side of @ must be a chain, but {chain} is a weight. Use "
                f"ThresholdWeighted({self}, weight={chain})."
            )
        check_kind(chain, "The right side of @", ChainingFunction)
        return Score._threshold_weighted(self, chain)

    def _plus(self, other: "Score") -> "Score":
        """Return the score ``self + other``, with any nested sums flattened."""
        return ScoreSum(summands(self._composable(), other._composable()))

    def _times(self, factor: float) -> "Score":
        """Return the score ``factor * self``."""
        return ScoreMultiple(factor, self._composable())


def open_call(
    score: Score,
    obs: Any,
    forecast: Any,
    keywords: ForecastKeywords,
    estimator: Estimator = "empirical",
) -> tuple[ForecastInputs, list[Input]]:
    """Return a call's forecast arrays and a list that holds its observations, ready to align.

    For an ensemble, also raise if the score does not support the estimator, and warn if a quantile
    score is given members whose labels look like quantile levels.
    """
    observed, kind = [open_observations(obs)], as_forecast(forecast, keywords.name)
    if kind._has_members:
        check_estimator(score, estimator)
    arrays = open_forecast(kind, keywords)
    if kind._has_members and (levels := levels_asked(score)):
        members = arrays.inputs[0]
        dim = "member" if members.member_dim is ... else members.member_dim
        warn_if_members_are_quantiles(members.values, dim, levels, keywords.name)
    return arrays, observed


@stable_name("components")
def _components(score: Score, block: Any) -> tuple[Array, Array]:
    """Return a kernel score's error and spread terms for a block of forecasts, each (n,)."""
    return block.components(score.kernel)


@stable_name("parts")
def _parts(score: Score, block: ForecastBlock) -> list[Array]:
    """Return a quantile score's overprediction, underprediction and dispersion, each (n,)."""
    terms = mixture_terms(score, block)
    return list(reduce(np.add, (factor * leaf._parts(moved) for factor, leaf, moved in terms)))


@stable_name("divergence")
def _divergences(score: Score, block: Any) -> tuple[Array]:
    """Return a 1-tuple of a kernel score's divergences, (n,), for a block of ensemble pairs."""
    return (block.divergence(score.kernel),)


@pickled_as("score + score")
@node
class ScoreSum(SumOf, Score):
    """The sum of several scores, written ``a + b``."""

    terms: tuple[Score, ...]

    def _describe(self) -> ScoreTraits:
        """Return the record of a sum, whose routines combine those of its terms."""
        return ScoreTraits(
            self,
            kernel=self._kernel,
            terms=tuple(map(Summand, self.terms)),
            passes_masks=True,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _kernel(self) -> Kernel | None:
        """Return the sum of the terms' kernels, or None if any term is not a kernel score."""
        kernels = [term.kernel for term in self.terms if term.kernel is not None]
        return reduce(Kernel._plus, kernels) if len(kernels) == len(self.terms) else None

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return the sum of the terms' scores for a block of forecasts, (n,)."""
        return reduce(operator.add, (term._traits.evaluate(block) for term in self.terms))

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the sum, for outcomes with `dim` components."""
        return Sum(tuple(term._traits.proof_term(dim) for term in self.terms))

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return the terms' weight functions in one list, with None for an unweighted term."""
        return [weight for term in self.terms for weight in term._traits.own_weights()]

    def _latex(self, at: ScoreContext) -> str:
        """Return the terms' formulas in LaTeX, joined by plus signs."""
        return " + ".join(term._traits.latex(at) for term in self.terms)


@pickled_as("number * score")
@node
class ScoreMultiple(MultipleOf, Score):
    """A positive multiple of a score, written ``c * a``."""

    factor: float
    base: Score

    def _describe(self) -> ScoreTraits:
        """Return the record of a multiple, which scales the base score's kernel and values."""
        base, factor = self.base, self.factor
        return ScoreTraits(
            self,
            kernel=lambda: None if base.kernel is None else factor * base.kernel,
            terms=(Summand(base, factor),),
            passes_masks=True,
            evaluate=lambda block: factor * base._traits.evaluate(block),
            proof_term=self._proof_term,
            own_weights=base._traits.own_weights,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the multiple, for outcomes with `dim` components."""
        return Sum((self.base._traits.proof_term(dim),), self.factor)

    def _latex(self, at: ScoreContext) -> str:
        """Return LaTeX for the factor times the base score's formula."""
        return rf"{number(self.factor)} \left({self.base._traits.latex(at)}\right)"


@pickled_as("score.parts")
class _Split(ScoreMultiple):
    """A wrapper, with factor 1, that `Score.parts` puts round a quantile score.

    Its only job is to supply the warning for cases whose three parts are undefined.
    """

    def _describe(self) -> ScoreTraits:
        """Return the record of a multiple, with a warning for cases that lack symmetric levels."""
        warning = (
            "The parts are {}: a quantile is missing, so the levels that are left are not "
            "symmetric. Use levels that every case has, or mark the opposite quantile as missing "
            "too."
        )
        return attrs.evolve(super()._describe(), undefined_warning=warning)

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the text of the wrapped score alone, so that messages do not show the wrapper."""
        return write(self.base)
