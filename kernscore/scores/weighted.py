"""The ways to weight a score. Each is one edit of the forecast, whatever the kernel."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._ensembles.zero_copy import ZeroCopyBlock
from kernscore._expression.component_shapes import Transformed
from kernscore._expression.fields import Parameter, finite, parameter
from kernscore._expression.latex import ScoreContext
from kernscore._expression.node import check_kind, kind_of, node
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array
from kernscore.chains import Antiderivative, ChainingFunction
from kernscore.kernels import Kernel
from kernscore.kernels.rescaling import made_definite
from kernscore.scores._traits import ScoreTraits, Summand
from kernscore.scores.base import Score
from kernscore.scores.unweighted import as_score
from kernscore.theory._rules.kernel_edits import moved
from kernscore.theory._rules.outcome_edits import Conditioned, NaivelyWeightedTerm
from kernscore.theory._rules.part_models import under_weight
from kernscore.theory._rules.term import Term
from kernscore.weights import WeightFunction


@node
class Weighting(Score):
    """A score made from another, or from a kernel."""

    _positional: ClassVar[int] = 2
    base: Score | Kernel = attrs.field(validator=kind_of(Score, Kernel))

    def __attrs_post_init__(self) -> None:
        as_score(self.base)  # raises for a score that cannot be composed

    @cached_property
    def _inner(self) -> Score:
        return as_score(self.base)


@node
class ThresholdWeighted(Transformed, Weighting):
    """S(v(X), v(y)): the base score after a chain has moved members and observation alike.

    This is Definition 4 of the paper. Over the CRPS it is the twCRPS, ∫(F(z) − 1{y ≤ z})² w(z) dz.
    ``base @ chain`` gives the same.

    Parameters
    ----------
    base : Kernel or Score
    chain : ChainingFunction
    weight : WeightFunction
        In place of `chain`, to use its `Antiderivative`. On vectors only the Gaussian and logistic
        weights have one.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(2))(2, [1, 3])
    0.25
    """

    _positional: ClassVar[int] = 1
    chain: ChainingFunction = attrs.field()

    def __init__(
        self,
        base: Score | Kernel,
        chain: ChainingFunction | None = None,
        *,
        weight: WeightFunction | None = None,
    ) -> None:
        check_kind(base, "ThresholdWeighted's base", Score, Kernel)
        if (chain is None) == (weight is None):
            raise TypeError(
                f"ThresholdWeighted got {'neither chain= nor' if chain is None else 'chain= and'} "
                "weight=. Give exactly one: a weight stands for its antiderivative, a chain."
            )
        if isinstance(chain, WeightFunction):
            raise TypeError(
                f"ThresholdWeighted's chain must be a chain, but {chain} is a weight. Pass it as "
                f"weight={chain}, or make a chain of it with Collapse({chain}, centre=...)."
            )
        if weight is not None:
            check_kind(weight, "ThresholdWeighted's weight", WeightFunction)
            if not _has_canonical_chain(base, weight):
                raise ValueError(
                    f"On vectors, weight={weight} has no canonical chain. Choose one: "
                    f"chain=Collapse({weight}, centre=...) is localising; OrthantProjection, "
                    "HalfSpaceProjection and Clip move to the nearest point, and are not. Or use "
                    "VerticallyRescaled, which takes any weight; or, on scalars, "
                    "chain=Antiderivative(weight)."
                )
            chain = Antiderivative(weight)
        check_kind(chain, "ThresholdWeighted's chain", ChainingFunction)
        self.__attrs_init__(base, chain)  # type: ignore[attr-defined]

    def __attrs_post_init__(self) -> None:
        Weighting.__attrs_post_init__(self)
        Transformed.__attrs_post_init__(self)

    @property
    def weight(self) -> WeightFunction | None:
        """The weight that the chain stands for, if any."""
        return self.chain.weight

    def _describe(self) -> ScoreTraits:
        inner, chain = self._inner, self.chain
        only_reshapes = (chain._components or inner._traits.inner_score) and chain.weight is None
        return ScoreTraits(
            self,
            kernel=lambda: inner.kernel and inner.kernel @ chain,
            terms=(Summand(inner, chain=chain),),
            inner_score=(chain, inner) if only_reshapes else None,
            passes_masks=chain._traits.by_component,
            evaluate=lambda block: inner._traits.evaluate(chain._pushforward(block)),
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _text(self, write: Callable[[Any], str]) -> str:
        if type(self.chain) is Antiderivative and _has_canonical_chain(
            self.base, self.chain.weight
        ):
            return f"{type(self).__name__}({write(self.base)}, weight={write(self.weight)})"
        return super()._text(write)

    def _proof_term(self, dim: int) -> Term:
        return moved(
            self._inner._traits.proof_term(self.chain._components or dim),
            self.chain._traits.proof_term(dim),
        )

    def _own_weights(self) -> list[WeightFunction | None]:
        return self.chain._weights_behind(self._inner._traits.own_weights())

    def _latex(self, at: ScoreContext) -> str:
        return self._inner._traits.latex(at.pushforward(self.chain._pointwise))


Score._behind_chain = ThresholdWeighted


def _has_canonical_chain(base: Score | Kernel, weight: WeightFunction) -> bool:
    return base.scalar or weight.scalar or weight._traits.by_component


@node
class _ByOutcome(Weighting):
    """w(y) times some score."""

    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))

    def _times_weight(self, forecasts: ForecastBlock, scores: Array) -> Array:
        """An outcome without weight gives 0, even if the score is undefined or infinite."""
        values = self.weight._evaluate_points(forecasts.obs)[..., 0]
        return values * backend(values).where(values > 0, scores, 0.0)

    def _own_weights(self) -> list[WeightFunction | None]:
        return under_weight(self.weight, self._inner._traits.own_weights())

    def _latex(self, at: ScoreContext) -> str:
        weight = at.formula.call(self.weight, at.seen("y"))
        return rf"{weight} \left({self._inner._traits.latex(at)}\right)"


@node
class OutcomeWeighted(_ByOutcome):
    """w(y)·S(P_w, y), where P_w has density proportional to w (Holzmann and Klar, 2017).

    It judges the forecast's shape within the region, but not the probability of the region: add
    `Brier` of the same weight for that. Where w(y) > 0 and no member has weight it is NaN, with an
    `UndefinedScoreWarning`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.OutcomeWeighted(ks.CRPS(), ks.Above(1.5))(2, [1, 3])
    1.0
    """

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(
            self,
            why_not_fair="it divides by the members' total weight",
            ensemble_note=(
                "Outcome weighting has no fair form. With M members, a case whose observation lies in the "
                "region is undefined with probability (1 − P(region))^M, and dropping such cases is "
                "improper."
            ),
            undefined_warning=(
                "The outcome-weighted score is {}: the observation has weight, but the forecast has none. "
                "Dropping these cases biases a comparison, as they are the forecast's worst misses. Use "
                "ThresholdWeighted or VerticallyRescaled, or a weight that is positive everywhere, such as "
                "GaussianCDF."
            ),
            suits_zero_copy=self._suits_zero_copy,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        conditioned, exists = forecasts.conditioned(self.weight._pointwise)
        scores = backend(forecasts.obs).where(
            exists, self._inner._traits.evaluate(conditioned), np.nan
        )
        return self._times_weight(forecasts, scores)

    def _suits_zero_copy(self, block: ZeroCopyBlock) -> bool:
        """Return whether the base score can be computed in place on the members in the region."""
        inside, _ = block.conditioned(self.weight._pointwise)
        return not block.is_conditioned and self._inner._traits.suits_zero_copy(inside)

    def _proof_term(self, dim: int) -> Term:
        return Conditioned(
            self._inner._traits.proof_term(dim), self.weight._traits.proof_term(dim), dim
        )

    def _latex(self, at: ScoreContext) -> str:
        given, w = at.formula.fresh("P"), (at.formula.call(self.weight, at.seen(z)) for z in "xX")
        at.formula.define(
            given, rf"d{given}(x) = {next(w)}\, d{at.forecast}(x) / {at.mean(next(w))}"
        )
        return super()._latex(at._replace(forecast=given))


@node
class VerticallyRescaled(Weighting):
    """The score of the kernel ρ(x, x′) w(x) w(x′), which is Definition 6 of the paper.

    A negative definite kernel is used as it is: form (i). A zero-diagonal one is `~Kernel.centred`
    first: form (ii). A sum is rescaled term by term.

    Parameters
    ----------
    base : Kernel or kernel score
    weight : WeightFunction
    centre : float or array, optional
        For form (ii); 0 by default. Distances to it enter the score, so put it near the region.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.VerticallyRescaled(ks.CRPS(), ks.Above(2), centre=2)(2, [1, 3])
    0.25
    """

    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))
    centre: Parameter = parameter(finite, default=None)

    def __attrs_post_init__(self) -> None:
        kernel = self._inner._require_kernel("VerticallyRescaled's base")
        if self.centre is not None and kernel._rescalable:
            raise ValueError(
                f"VerticallyRescaled's centre has no meaning for {self.base}, whose kernel is "
                "negative definite and is rescaled as it is. Leave centre out."
            )

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(self, kernel=self._kernel)

    def _kernel(self) -> Kernel:
        assert self._inner.kernel is not None
        return made_definite(self._inner.kernel, self.centre).rescaled(self.weight)


@node
class NaivelyWeighted(_ByOutcome):
    """w(y)·S(P, y). It is improper, and is here to show the forecaster's dilemma.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.NaivelyWeighted(ks.CRPS(), ks.Above(1))([0, 2], [[1, 3], [1, 3]])
    array([0. , 0.5])
    """

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        return self._times_weight(forecasts, self._inner._traits.evaluate(forecasts))

    def _describe(self) -> ScoreTraits:
        inner = self._inner._traits
        return ScoreTraits(
            self,
            continuous_despite=("weight",),  # The weight is given the observation, and no member.
            evaluate=self._evaluate,
            suits_zero_copy=lambda block: not block.is_conditioned and inner.suits_zero_copy(block),
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> Term:
        return NaivelyWeightedTerm(
            self._inner._traits.proof_term(dim), self.weight._traits.proof_term(dim)
        )
