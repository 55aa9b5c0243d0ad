"""What every score offers: the call, divergences and components, sums and multiples."""

import operator
from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from kernscore._engine.call import Options, evaluate
from kernscore._engine.small_call import score_small
from kernscore._expression.algebra import MultipleOf, SumAndScaleMixin, SumOf
from kernscore._expression.latex import ScoreContext, number
from kernscore._expression.node import Node, check_kind, node
from kernscore._expression.parameters import slots_of
from kernscore._expression.recursion_guard import within_depth
from kernscore._expression.user_functions import own_result
from kernscore._forecast_base.estimators import Estimator, as_keyword, fairness
from kernscore._forecast_base.protocol import (
    NAN_POLICIES,
    ForecastBlock,
    ForecastInputs,
    ForecastKeywords,
    NanPolicy,
)
from kernscore._inputs.align.input import Dims, Input, MemberAxis, VariableAxis
from kernscore._inputs.align.levels import doubt_members, merged_levels
from kernscore._typing import Array
from kernscore.chains import ChainingFunction
from kernscore.errors import check_choice
from kernscore.forecasts import as_forecast, open_members, open_observations
from kernscore.kernels import Kernel
from kernscore.scores._report import report_on, require, without_members
from kernscore.theory._rules.leaves import CustomScore
from kernscore.theory._rules.term import Sum, Term
from kernscore.theory.report import Report
from kernscore.weights import WeightFunction


class Components(NamedTuple):
    """The two parts of a kernel score, which is ``error - spread``."""

    #: Eρ(X, y), for the zero-diagonal form of the kernel.
    error: Any
    #: ½Eρ(X, X′), likewise.
    spread: Any


class QuantileParts(NamedTuple):
    """The three parts of a `QuantileScore`, which is their sum."""

    #: The mean of k(q − y)₊, with k = 2 below the level ½, 1 at it and 0 above.
    overprediction: Any
    #: Its mirror image.
    underprediction: Any
    #: The rest, which grows with the widths of the central intervals.
    dispersion: Any


class Score(SumAndScaleMixin):
    """A scoring rule S(P, y) for probabilistic forecasts. Lower is better.

    Scores combine as ``a + b``, ``c * a`` for c > 0, and ``sum([...])``; ``a @ chain`` is
    ``ThresholdWeighted(a, chain=chain)``. To write one that has no kernel, define `formula`.

    Attributes
    ----------
    scalar : bool
        It takes ``obs (...)`` and ``forecast (..., M)``. If not, it takes ``obs (..., d)`` and
        ``forecast (..., M, d)``.
    kernel : Kernel or None
        The whole composed kernel, if this is a kernel score.
    declared_properties : tuple of str
        For a subclass with its own `formula`: ``"proper"`` or ``"strictly_proper"``, if you know it
        to be so. Verdicts show this as an assumption.

    Examples
    --------
    >>> import kernscore as ks
    >>> score = ks.CRPS() + 10 * ks.Brier(ks.Above(2.5))
    >>> score(2, [1, 3])
    3.0
    """

    _kind: ClassVar[str] = "score"
    _example: ClassVar[str] = "CRPS() or EnergyScore()"
    _tied_to_formula: ClassVar[tuple[str, ...]] = (
        *("kernel", "declared_properties"),
        *(
            "_evaluate",
            "_proof_term",
            "_own_weights",
            "_latex",
            "_viewed",
            "_pooled",
            "_takes_masks",
        ),
        *("_mixture_terms", "_has_quantile_form", "_has_threshold_form"),
    )
    #: Why no estimator is unbiased, for a score that has none.
    _why_not_fair: ClassVar[str | None] = None
    #: Whether it takes distributions alone, so that no estimator applies.
    _needs_density: ClassVar[bool] = False
    #: Whether it has a fair form that is biased all the same.
    _stays_biased: ClassVar[bool] = False
    #: Whether a forecast has no score if one of its components repeats another.
    _needs_full_rank: ClassVar[bool] = False
    #: What a report adds about scoring an ensemble with it.
    _on_ensembles: ClassVar[str | None] = None
    #: The warning, with {} for the count, for a score that some forecasts leave undefined.
    _undefined: ClassVar[str | None] = None
    #: The warning for forecasts whose footings differ, after their names, if it needs them equal.
    _incomparable_message: ClassVar[str | None] = None
    #: `ThresholdWeighted`, which is built on this module and so enters itself here.
    _behind_chain: ClassVar[Callable[["Score", ChainingFunction], "Score"]]

    kernel: Kernel | None = None
    declared_properties: ClassVar[tuple[str, ...]] = ()

    @property
    def is_kernel_score(self) -> bool:
        """Whether it is the score of a `kernel`, and so has `divergence` and `components`."""
        return self.kernel is not None

    def formula(self, obs: Array, members: Array, probabilities: Array) -> Any:
        """Return ``(n,)`` scores for obs ``(n, d)``, members ``(n, M, d)``, masses ``(n, M)``."""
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
            Laid out as `forecast` is, less the member axis. Leading axes broadcast.
        forecast : array, xarray or pandas object, or another kind of forecast
            The ensemble members; or an `Ensemble`, `Point`, `Quantiles`, `Probability` or
            `TabulatedCDF`; or, for scalars, a distribution: an object with ``cdf`` and ``ppf``.
        member_axis, variable_axis : int or tuple of int
            Axes of `forecast`. By default the members are last for a score on scalars; for one on
            vectors they come just before the components, which are last. ``variable_axis=None``
            scores scalars with a score on vectors. Of several axes, the last varies fastest.
        member_dim, variable_dim : str or tuple of str
            The same for xarray. `member_dim` is ``"member"`` by default.
        member_weights : array, optional
            Non-negative: ``(M,)``, or one for each case and member. Normalised in each case.
        estimator : {"empirical", "fair"} or AlmostFair
            Score the ensemble as it stands; or estimate without bias the score of the
            distribution from which its members were independently drawn; or mix the two.
        nan_policy : {"propagate", "omit", "raise"}
            For a NaN or masked member: give NaN for its case, leave the member out, or raise.
            Under ``"omit"``, `Marginal` and `Patched` also leave out what was not observed.
        progress : bool
            Show a bar on standard error.

        Returns
        -------
        float64 array, labelled as the input is; a float for one case.

        Warns
        -----
        MismatchWarning
            If the inputs can be paired, but their dimensions, coordinates or units disagree.
        """
        unsaid = member_axis is variable_axis is member_dim is variable_dim is ...
        if unsaid and member_weights is None and not progress:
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
        sides = self._open(obs, forecast, options.about("forecast", member_weights), estimator)
        return evaluate(self, scores_of, *sides, options)[0]

    def components(
        self, obs: Any, forecast: Any, *, member_weights: Any = None, **options: Any
    ) -> Components:
        """Split a kernel score into ``error - spread``. It takes the keywords of a call.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.CRPS().components(2, [1, 3])
        Components(error=1.0, spread=0.5)
        """
        self._require_kernel("components")
        settings = Options.of(options)
        sides = self._open(obs, forecast, settings.about("forecast", member_weights))
        return Components(*evaluate(self, _components, *sides, settings, outputs=2))

    def parts(
        self, obs: Any, forecast: Any, *, member_weights: Any = None, **options: Any
    ) -> QuantileParts:
        """Split a `QuantileScore`, perhaps behind a chain. It takes the keywords of a call.

        The levels must be symmetric about ½. A case that loses one of a pair to
        ``nan_policy="omit"`` gets NaN, with an `UndefinedScoreWarning`.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.QuantileScore().parts(0, ks.Quantiles([1, 3], levels=[0.25, 0.75]))
        QuantileParts(overprediction=1.0, underprediction=0.0, dispersion=0.5)
        """
        if not self._as_part()._has_quantile_form or self._holds_a_kernel:
            raise TypeError(
                f"parts needs a QuantileScore, alone or behind a chain, and {self} is not one. For "
                "a kernel score, use components."
            )
        settings = Options.of(options)
        keywords = settings.about("forecast", member_weights)
        sides = self._open(obs, forecast, keywords, settings.estimator)
        return QuantileParts(*evaluate(_Split(1.0, self), _parts, *sides, settings, outputs=3))

    def divergence(
        self,
        forecast_a: Any,
        forecast_b: Any,
        *,
        member_weights_a: Any = None,
        member_weights_b: Any = None,
        **options: Any,
    ) -> Any:
        """Return a kernel score's S(P, Q) − S(Q, Q), for two ensembles of any sizes.

        It takes the keywords of a call, with member weights for each ensemble.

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
            The weight for the three local properties. By default it is the score's own, or 1
            everywhere if it has none.
        dim : int, optional
            The number of components. By default it is 1 for a score on scalars, and is otherwise
            read from any parameter that has a value for each component.
        members : int, optional
            Judge the expected score of so many independent draws from the forecast. By default the
            verdicts are on the score of the forecast distribution itself.
        estimator : {"empirical", "fair"} or AlmostFair
            How those members are scored.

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
            return report_on(self._as_part(), weight, dim, members, estimator)

    def require(
        self,
        *names: str,
        weight: WeightFunction | None = None,
        dim: int | None = None,
        members: int | None = None,
        estimator: Estimator | None = None,
    ) -> Self:
        """Return the score if the named `properties` hold, and raise `PropertyError` if not.

        A property that is unknown raises too. One that holds with excluded atoms passes.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.EnergyScore().require("strictly_proper")
        EnergyScore()
        """
        if members is None and estimator == "empirical":  # and no report would say what was judged
            raise without_members(self, estimator)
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
        return self._formula_text()

    def _open(
        self,
        obs: Any,
        forecast: Any,
        keywords: ForecastKeywords,
        estimator: Estimator = "empirical",
    ) -> tuple[ForecastInputs, list[Input]]:
        """The arrays of a forecast, and those that it is set against."""
        against, kind = [open_observations(obs)], as_forecast(forecast, keywords.name)
        if kind._has_members:
            self._check_estimator(estimator)
        opened = kind._open(keywords)
        if kind._has_members and self._levels_asked:
            members = opened.inputs[0]
            dim = "member" if members.member_dim is ... else members.member_dim
            doubt_members(members.values, dim, self._levels_asked, keywords.name)
        return opened, against

    def _proof_term(self, dim: int) -> Term:
        if self.kernel is None:
            return CustomScore(self, self.declared_properties)
        return self.kernel._proof_term(dim)

    def _own_weights(self) -> list[WeightFunction | None]:
        return [None] if self.kernel is None else self.kernel._own_weights()

    @cached_property
    def _has_quantile_form(self) -> bool:
        """Whether it is a sum of CRPSs and quantile scores, each perhaps behind chains."""
        return self.kernel is not None and self.kernel._is_chained_distance

    @cached_property
    def _has_threshold_form(self) -> bool:
        """Likewise for CRPSs and Brier scores, so that it is a mixture of the latter."""
        return self.kernel is not None and self.kernel._is_chained_distance

    @property
    def _holds_a_kernel(self) -> bool:
        return any(isinstance(getattr(part, "kernel", part), Kernel) for part in self._walk())

    def _mixture_terms(self, measure: Any) -> Iterator[tuple[float, Any, Any]]:
        """The terms of either form: a factor, the score or None for a CRPS, the moved measure."""
        assert self.kernel is not None
        return ((factor, None, moved) for factor, _, moved in self.kernel._expand(measure))

    @cached_property
    def _levels_asked(self) -> tuple[float, ...] | None:
        """The levels of all its quantile scores, if it has any and each names its own."""
        own = [
            vars(part)["levels"] for part in self._walk() if getattr(part, "_is_at_levels", False)
        ]
        return tuple(merged_levels(own)) if own and all(each is not None for each in own) else None

    @cached_property
    def _is_plain(self) -> bool:
        """Whether it is all our own, and has nothing that a call must match with the data."""
        ours = all(type(part).__module__.startswith("kernscore.") for part in self._walk())
        return ours and not (slots_of(self) or self._has_view)

    @cached_property
    def _dimensions_checked(self) -> set[int]:
        return set()

    def _viewed(self) -> "tuple[Node, Score] | None":
        """If it is another score seen through a chain or windows, with that one's weight: both."""
        return None

    def _pooled(self) -> tuple[Any, Any] | None:
        return None

    @cached_property
    def _takes_masks(self) -> bool:
        return False

    def _latex(self, at: ScoreContext) -> str:
        x, other, y = map(at.seen, ("X", "X'", "y"))
        if self.kernel is None:
            return at.formula.fill(self, None, forecast=rf"{x} \sim {at.forecast}", obs=y)
        error, spread, own = (
            at.formula.call(self.kernel, *p) for p in ((x, y), (x, other), (y, y))
        )
        last = "" if self.kernel.zero_diagonal else rf" - \frac{{1}}{{2}} {own}"
        return rf"{at.mean(error)} - \frac{{1}}{{2}} {at.mean(spread)}{last}"

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        if self.kernel is not None:
            return forecasts.kernel_score(self.kernel)
        scores: Array = forecasts.apply(partial(own_result, self, self.formula))
        if scores.shape != (len(forecasts.obs),):
            raise ValueError(
                f"{self} returned shape {tuple(scores.shape)} for {len(forecasts.obs)} cases. "
                "Its formula must return one score for each case."
            )
        return scores

    @cached_property
    def _can_be_fair(self) -> bool:
        """Whether its fair estimator exists, and is unbiased."""
        parts = (part for part in self._walk() if isinstance(part, Score))
        return not any(part._why_not_fair or part._stays_biased for part in parts)

    def _check_estimator(self, estimator: Estimator) -> None:
        for part in self._walk() if fairness(estimator) else ():
            if isinstance(part, Score) and part._why_not_fair:
                raise ValueError(
                    f"{as_keyword(estimator)} does not exist for {part}: {part._why_not_fair}. "
                    'Use estimator="empirical", or a kernel score such as ThresholdWeighted.'
                )

    def _as_part(self) -> Self:
        """Itself, if everything that it does can be seen by a composition or a proof."""
        if type(self).__call__ is not Score.__call__:
            raise TypeError(
                f"{type(self).__name__} overrides __call__, which compositions and verdicts cannot "
                "see. Define formula(self, obs, members, probabilities) instead."
            )
        return self

    def _summands(self) -> tuple[Any, ...]:
        return (self._as_part(),)

    def _require_kernel(self, purpose: str) -> Kernel:
        with within_depth(self):
            kernel = self._as_part().kernel
        if kernel is None:
            raise TypeError(
                f"{purpose} needs a kernel score, and {self} is not one. Kernel scores are those "
                "built from kernels by ThresholdWeighted, VerticallyRescaled, Marginal, Patched, "
                "sums and multiples."
            )
        return kernel

    def __init_subclass__(cls) -> None:
        if "formula" in vars(cls):  # a new __call__ alone may still lean on the parent's kernel
            super().__init_subclass__()
            cls._why_not_fair = "we know only its formula"

    def __matmul__(self, chain: ChainingFunction) -> "Score":
        if isinstance(chain, WeightFunction):
            raise TypeError(
                f"The right side of @ must be a chain, but {chain} is a weight. Use "
                f"ThresholdWeighted({self}, weight={chain})."
            )
        check_kind(chain, "The right side of @", ChainingFunction)
        return Score._behind_chain(self, chain)

    def _plus(self, other: "Score") -> "Score":
        return ScoreSum((*self._summands(), *other._summands()))

    def _times(self, factor: float) -> "Score":
        return ScoreMultiple(factor, self._as_part())


def scores_of(score: Score, forecasts: ForecastBlock) -> tuple[Array]:
    """What a call computes for each block."""
    return (score._evaluate(forecasts),)


def _components(score: Score, forecasts: Any) -> tuple[Array, Array]:
    return forecasts.components(score.kernel)


def _parts(score: Score, forecasts: ForecastBlock) -> list[Array]:
    terms = score._mixture_terms(forecasts)
    return list(reduce(np.add, (factor * leaf._parts(moved) for factor, leaf, moved in terms)))


def _divergences(score: Score, forecasts: Any) -> tuple[Array]:
    return (forecasts.divergence(score.kernel),)


@node
class ScoreSum(SumOf, Score):
    """``a + b``."""

    terms: tuple[Score, ...]

    @cached_property
    def kernel(self) -> Kernel | None:  # type: ignore[override]
        kernels = [term.kernel for term in self.terms if term.kernel is not None]
        return reduce(Kernel._plus, kernels) if len(kernels) == len(self.terms) else None

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        return reduce(operator.add, (term._evaluate(forecasts) for term in self.terms))

    @cached_property
    def _has_quantile_form(self) -> bool:
        return all(term._has_quantile_form for term in self.terms)

    @cached_property
    def _has_threshold_form(self) -> bool:
        return all(term._has_threshold_form for term in self.terms)

    def _mixture_terms(self, measure: Any) -> Iterator[tuple[float, Any, Any]]:
        return (each for term in self.terms for each in term._mixture_terms(measure))

    def _proof_term(self, dim: int) -> Term:
        return Sum(tuple(term._proof_term(dim) for term in self.terms))

    def _own_weights(self) -> list[WeightFunction | None]:
        return [weight for term in self.terms for weight in term._own_weights()]

    def _latex(self, at: ScoreContext) -> str:
        return " + ".join(term._latex(at) for term in self.terms)


@node
class ScoreMultiple(MultipleOf, Score):
    """``c * a``."""

    factor: float
    base: Score

    @cached_property
    def kernel(self) -> Kernel | None:  # type: ignore[override]
        return None if self.base.kernel is None else self.factor * self.base.kernel

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        return self.factor * self.base._evaluate(forecasts)

    @cached_property
    def _has_quantile_form(self) -> bool:
        return self.base._has_quantile_form

    @cached_property
    def _has_threshold_form(self) -> bool:
        return self.base._has_threshold_form

    def _mixture_terms(self, measure: Any) -> Iterator[tuple[float, Any, Any]]:
        return (
            (self.factor * c, leaf, moved) for c, leaf, moved in self.base._mixture_terms(measure)
        )

    def _proof_term(self, dim: int) -> Term:
        return Sum((self.base._proof_term(dim),), self.factor)

    def _own_weights(self) -> list[WeightFunction | None]:
        return self.base._own_weights()

    def _latex(self, at: ScoreContext) -> str:
        return rf"{number(self.factor)} \left({self.base._latex(at)}\right)"


class _Split(ScoreMultiple):
    """A quantile score while it is split in three, which can leave a case undefined."""

    _undefined = (
        "The parts are {}: a quantile is missing, so the levels that are left are not symmetric. "
        "Use levels that every case has, or mark the opposite quantile as missing too."
    )

    def _text(self, write: Callable[[Any], str]) -> str:
        return write(self.base)
