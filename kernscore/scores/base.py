"""What every score offers: the call, divergences and components, sums and multiples."""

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
from kernscore.scores._report import report_on, require, without_members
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
    #: `ThresholdWeighted`, which is built on this module and so enters itself here.
    _behind_chain: ClassVar[Callable[["Score", ChainingFunction], "Score"]]

    kernel: Kernel | None = fact(computed=True)
    declared_properties: ClassVar[tuple[str, ...]] = fact()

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
        sides = open_call(self, obs, forecast, options.about("forecast", member_weights), estimator)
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
        sides = open_call(self, obs, forecast, settings.about("forecast", member_weights))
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
        if not is_mixture(self._as_part(), "quantile") or holds_a_kernel(self):
            raise TypeError(
                f"parts needs a QuantileScore, alone or behind a chain, and {self} is not one. For "
                "a kernel score, use components."
            )
        settings = Options.of(options)
        keywords = settings.about("forecast", member_weights)
        sides = open_call(self, obs, forecast, keywords, settings.estimator)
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
        return latex_of(self)

    def _describe(self) -> ScoreTraits:
        """Return the record for a user's subclass, which has a `formula` or a `kernel`."""
        if type(self).formula is Score.formula:
            return ScoreTraits(self)
        traits = ScoreTraits(self, user_defined=True, why_not_fair="we know only its formula")
        if "kernel" in vars(self):  # It is a field of the parent, which the formula replaces.
            return attrs.evolve(traits, evaluate=partial(by_formula, self))
        return traits

    def _as_part(self) -> Self:
        """Itself, if everything that it does can be seen by a composition or a proof."""
        if type(self).__call__ is not Score.__call__:
            raise TypeError(
                f"{type(self).__name__} overrides __call__, which compositions and verdicts cannot "
                "see. Define formula(self, obs, members, probabilities) instead."
            )
        return self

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

    def __matmul__(self, chain: ChainingFunction) -> "Score":
        if isinstance(chain, WeightFunction):
            raise TypeError(
                f"The right side of @ must be a chain, but {chain} is a weight. Use "
                f"ThresholdWeighted({self}, weight={chain})."
            )
        check_kind(chain, "The right side of @", ChainingFunction)
        return Score._behind_chain(self, chain)

    def _plus(self, other: "Score") -> "Score":
        return ScoreSum(summands(self._as_part(), other._as_part()))

    def _times(self, factor: float) -> "Score":
        return ScoreMultiple(factor, self._as_part())


def open_call(
    score: Score,
    obs: Any,
    forecast: Any,
    keywords: ForecastKeywords,
    estimator: Estimator = "empirical",
) -> tuple[ForecastInputs, list[Input]]:
    """Return the arrays of a call's forecast, and a list with its observations, ready to align."""
    against, kind = [open_observations(obs)], as_forecast(forecast, keywords.name)
    if kind._has_members:
        check_estimator(score, estimator)
    opened = open_forecast(kind, keywords)
    if kind._has_members and (levels := levels_asked(score)):
        members = opened.inputs[0]
        dim = "member" if members.member_dim is ... else members.member_dim
        warn_if_members_are_quantiles(members.values, dim, levels, keywords.name)
    return opened, against


@stable_name("components")
def _components(score: Score, forecasts: Any) -> tuple[Array, Array]:
    return forecasts.components(score.kernel)


@stable_name("parts")
def _parts(score: Score, forecasts: ForecastBlock) -> list[Array]:
    terms = mixture_terms(score, forecasts)
    return list(reduce(np.add, (factor * leaf._parts(moved) for factor, leaf, moved in terms)))


@stable_name("divergence")
def _divergences(score: Score, forecasts: Any) -> tuple[Array]:
    return (forecasts.divergence(score.kernel),)


@pickled_as("score + score")
@node
class ScoreSum(SumOf, Score):
    """``a + b``."""

    terms: tuple[Score, ...]

    def _describe(self) -> ScoreTraits:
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
        kernels = [term.kernel for term in self.terms if term.kernel is not None]
        return reduce(Kernel._plus, kernels) if len(kernels) == len(self.terms) else None

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        return reduce(operator.add, (term._traits.evaluate(forecasts) for term in self.terms))

    def _proof_term(self, dim: int) -> Term:
        return Sum(tuple(term._traits.proof_term(dim) for term in self.terms))

    def _own_weights(self) -> list[WeightFunction | None]:
        return [weight for term in self.terms for weight in term._traits.own_weights()]

    def _latex(self, at: ScoreContext) -> str:
        return " + ".join(term._traits.latex(at) for term in self.terms)


@pickled_as("number * score")
@node
class ScoreMultiple(MultipleOf, Score):
    """``c * a``."""

    factor: float
    base: Score

    def _describe(self) -> ScoreTraits:
        base, factor = self.base, self.factor
        return ScoreTraits(
            self,
            kernel=lambda: base.kernel and factor * base.kernel,
            terms=(Summand(base, factor),),
            passes_masks=True,
            evaluate=lambda block: factor * base._traits.evaluate(block),
            proof_term=self._proof_term,
            own_weights=base._traits.own_weights,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> Term:
        return Sum((self.base._traits.proof_term(dim),), self.factor)

    def _latex(self, at: ScoreContext) -> str:
        return rf"{number(self.factor)} \left({self.base._traits.latex(at)}\right)"


@pickled_as("score.parts")
class _Split(ScoreMultiple):
    """A quantile score while it is split in three, which can leave a case undefined."""

    def _describe(self) -> ScoreTraits:
        warning = (
            "The parts are {}: a quantile is missing, so the levels that are left are not symmetric. "
            "Use levels that every case has, or mark the opposite quantile as missing too."
        )
        return attrs.evolve(super()._describe(), undefined_warning=warning)

    def _text(self, write: Callable[[Any], str]) -> str:
        return write(self.base)
