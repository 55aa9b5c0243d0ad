"""Weighted scores, which emphasise a region of outcomes.

Each kind of weighting is written once, and works with any kernel.
"""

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
    """The base class of scores that are built from another score or a kernel, their `base`."""

    _positional: ClassVar[int] = 2
    base: Score | Kernel = attrs.field(validator=kind_of(Score, Kernel))

    def __attrs_post_init__(self) -> None:
        """Raise TypeError if the base overrides `__call__`, and so cannot be composed."""
        as_score(self.base)

    @cached_property
    def _inner(self) -> Score:
        """The base as a score: a kernel is wrapped in `KernelScore`."""
        return as_score(self.base)


@node
class ThresholdWeighted(Transformed, Weighting):
    """The base score after a chain v has transformed the forecast and observation: S(v(X), v(y)).

    This is Definition 4 of the paper. With the CRPS as its base, it is the threshold-weighted CRPS
    (twCRPS), ∫(F(z) − 1{y ≤ z})² w(z) dz. It can also be written ``base @ chain``.

    Parameters
    ----------
    base : Kernel or Score
        The score to apply to the transformed values. A kernel stands for its score.
    chain : ChainingFunction
        The chaining function v. Give exactly one of `chain` and `weight`.
    weight : WeightFunction
        A weight whose `Antiderivative` serves as the chain. On vectors, only the Gaussian and
        logistic weights have an antiderivative.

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
        """Raise unless the base can be composed, and can take the values that the chain returns."""
        Weighting.__attrs_post_init__(self)
        Transformed.__attrs_post_init__(self)

    @property
    def weight(self) -> WeightFunction | None:
        """The weight that corresponds to the chain, or None if there is no such weight."""
        return self.chain.weight

    def _describe(self) -> ScoreTraits:
        """Return the record of a score whose only term is the base score after the chain."""
        inner, chain = self._inner, self.chain
        only_reshapes = (chain._components or inner._traits.inner_score) and chain.weight is None
        return ScoreTraits(
            self,
            kernel=lambda: None if inner.kernel is None else inner.kernel @ chain,
            terms=(Summand(inner, chain=chain),),
            inner_score=(chain, inner) if only_reshapes else None,
            passes_masks=chain._traits.by_component,
            evaluate=lambda block: inner._traits.evaluate(chain._pushforward(block)),
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the score's Python source, using ``weight=`` if that would give the same chain."""
        if type(self.chain) is Antiderivative and _has_canonical_chain(
            self.base, self.chain.weight
        ):
            return f"{type(self).__name__}({write(self.base)}, weight={write(self.weight)})"
        return super()._text(write)

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the base score after the chain, for `dim` components."""
        return moved(
            self._inner._traits.proof_term(self.chain._components or dim),
            self.chain._traits.proof_term(dim),
        )

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return a list of the chain's weight, if it has one, and the base score's weights."""
        return self.chain._composed_weights(self._inner._traits.own_weights())

    def _latex(self, at: ScoreContext) -> str:
        """Return the base score's formula in LaTeX, with the chain applied to every outcome."""
        return self._inner._traits.latex(at.pushforward(self.chain._pointwise))


Score._threshold_weighted = ThresholdWeighted


def _has_canonical_chain(base: Score | Kernel, weight: WeightFunction) -> bool:
    """Return whether the weight's antiderivative can be the chain that threshold-weights `base`.

    It can if the base or the weight is for scalars, or if the weight is a product over components.
    """
    return base.scalar or weight.scalar or weight._traits.by_component


@node
class _ByOutcome(Weighting):
    """The base class of scores that multiply another score by w(y), the observation's weight."""

    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))

    def _times_weight(self, block: ForecastBlock, scores: Array) -> Array:
        """Return `scores`, (n,), times the weight w(y) of each observation in the block.

        The result is 0 where w(y) is 0, even if the score there is NaN or infinite.
        """
        values = self.weight._evaluate_points(block.obs)[..., 0]
        return values * backend(values).where(values > 0, scores, 0.0)

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return this score's weight function, followed by any weights inside the base score."""
        return under_weight(self.weight, self._inner._traits.own_weights())

    def _latex(self, at: ScoreContext) -> str:
        """Return LaTeX for w(y) times the base score's formula."""
        weight = at.formula.call(self.weight, at.seen("y"))
        return rf"{weight} \left({self._inner._traits.latex(at)}\right)"


@node
class OutcomeWeighted(_ByOutcome):
    """The score of the forecast conditioned on a region, times the weight of the observation.

    It is w(y)·S(P_w, y), where P_w is the forecast P reweighted in proportion to w (Holzmann and
    Klar, 2017). It assesses the shape of the forecast within the region, but not the probability of
    the region. To assess both, add `Brier` with the same weight.

    If w(y) > 0 but no member has positive weight, the score is NaN, with an
    `UndefinedScoreWarning`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.OutcomeWeighted(ks.CRPS(), ks.Above(1.5))(2, [1, 3])
    1.0
    """

    def _describe(self) -> ScoreTraits:
        """Return the record of a score that has no fair form and is undefined for some cases."""
        return ScoreTraits(
            self,
            why_not_fair="it divides by the members' total weight",
            ensemble_note=(
                "Outcome weighting has no fair form. With M members, a case whose observation lies "
                "in the region is undefined with probability (1 − P(region))^M, and dropping such "
                "cases is improper."
            ),
            undefined_warning=(
                "The outcome-weighted score is {}: the observation has weight, but the forecast "
                "has none. Dropping these cases biases a comparison, as they are the forecast's "
                "worst misses. Use ThresholdWeighted or VerticallyRescaled, or a weight that is "
                "positive everywhere, such as GaussianCDF."
            ),
            suits_zero_copy=self._suits_zero_copy,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return w(y) times the base score of the forecast conditioned on the weight, (n,).

        The result is NaN where w(y) > 0 but the forecast gives the region no probability.
        """
        conditioned, exists = block.conditioned(self.weight._pointwise)
        scores = backend(block.obs).where(exists, self._inner._traits.evaluate(conditioned), np.nan)
        return self._times_weight(block, scores)

    def _suits_zero_copy(self, block: ZeroCopyBlock) -> bool:
        """Return whether the base score can be computed in place on the members in the region."""
        inside, _ = block.conditioned(self.weight._pointwise)
        return not block.is_conditioned and self._inner._traits.suits_zero_copy(inside)

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the outcome-weighted score, for `dim` components."""
        return Conditioned(
            self._inner._traits.proof_term(dim), self.weight._traits.proof_term(dim), dim
        )

    def _latex(self, at: ScoreContext) -> str:
        """Return the score's formula in LaTeX, and define a symbol for the conditioned forecast."""
        given, w = at.formula.fresh("P"), (at.formula.call(self.weight, at.seen(z)) for z in "xX")
        at.formula.define(
            given, rf"d{given}(x) = {next(w)}\, d{at.forecast}(x) / {at.mean(next(w))}"
        )
        return super()._latex(at._replace(forecast=given))


@node
class VerticallyRescaled(Weighting):
    """The score of the kernel ρ(x, x′) w(x) w(x′), which is Definition 6 of the paper.

    A negative definite kernel ρ is rescaled as it is, which is the definition's form (i). A
    zero-diagonal kernel is first `~Kernel.centred`, which is form (ii). A sum of kernels is
    rescaled term by term.

    Parameters
    ----------
    base : Kernel or kernel score
        The kernel ρ, or its score.
    weight : WeightFunction
        The weight w.
    centre : float or array, optional
        The point at which form (ii) centres the kernel, 0 by default. Distances to this point enter
        the score, so put it near the region of interest.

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
        """Raise if the base has no kernel, or if a centre is given for a kernel that needs none."""
        kernel = self._inner._require_kernel("VerticallyRescaled's base")
        if self.centre is not None and kernel._rescalable:
            raise ValueError(
                f"VerticallyRescaled's centre has no meaning for {self.base}, whose kernel is "
                "negative definite and is rescaled as it is. Leave centre out."
            )

    def _describe(self) -> ScoreTraits:
        """Return the record of the kernel score of the rescaled kernel."""
        return ScoreTraits(self, kernel=self._kernel)

    def _kernel(self) -> Kernel:
        """Return the base's kernel, centred if it is not negative definite, times w(x) w(x′)."""
        assert self._inner.kernel is not None
        return made_definite(self._inner.kernel, self.centre).rescaled(self.weight)


@node
class NaivelyWeighted(_ByOutcome):
    """The base score times the weight of the observation, w(y)·S(P, y).

    This score is improper. It is provided to demonstrate the forecaster's dilemma: scoring only the
    cases with extreme outcomes rewards a forecaster who always predicts extremes.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.NaivelyWeighted(ks.CRPS(), ks.Above(1))([0, 2], [[1, 3], [1, 3]])
    array([0. , 0.5])
    """

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return w(y) times the base score for each case of a block, (n,)."""
        return self._times_weight(block, self._inner._traits.evaluate(block))

    def _describe(self) -> ScoreTraits:
        """Return the record of a score whose weight applies to the observation alone."""
        inner = self._inner._traits
        return ScoreTraits(
            self,
            continuous_despite=("weight",),  # The weight is never evaluated at a member.
            evaluate=self._evaluate,
            suits_zero_copy=lambda block: not block.is_conditioned and inner.suits_zero_copy(block),
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of w(y) times the base score, for `dim` components."""
        return NaivelyWeightedTerm(
            self._inner._traits.proof_term(dim), self.weight._traits.proof_term(dim)
        )
