"""The record in which a score states its facts and routines, and queries that read the record."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import attrs

from kernscore._ensembles.zero_copy import ZeroCopyBlock
from kernscore._expression.latex import ScoreContext
from kernscore._expression.traits import Traits, generic
from kernscore._expression.user_functions import call_user_function
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array
from kernscore.theory._rules.leaves import CustomScore
from kernscore.theory._rules.term import Term

#: The CRPS is a mixture of quantile scores over the levels, and of Brier scores over thresholds.
MixtureKind: TypeAlias = Literal["quantile", "threshold"]


class Summand(NamedTuple):
    """One term of a score: a factor times another score, perhaps after a chain."""

    score: Any
    factor: float = 1.0
    chain: Any = None

    def transformed(self, measure: Any) -> Any:
        """Return a measure or a block of forecasts after this term's chain, if it has one."""
        return measure if self.chain is None else self.chain._pushforward(measure)


def _evaluate(score: Any, block: ForecastBlock) -> Array:
    """Return the scores of a block, (n,): by the score's kernel, or else by its `formula`."""
    kernel = score.kernel
    return by_formula(score, block) if kernel is None else block.kernel_score(kernel)


def by_formula(score: Any, block: ForecastBlock) -> Array:
    """Return the scores of a block, (n,), by the user's `formula`, and check their shape."""
    scores: Array = block.apply(partial(call_user_function, score, score.formula))
    if scores.shape != (len(block.obs),):
        raise ValueError(
            f"{score} returned shape {tuple(scores.shape)} for {len(block.obs)} cases. "
            "Its formula must return one score for each case."
        )
    return scores


def _suits_zero_copy(score: Any, block: ZeroCopyBlock) -> bool:
    """Return whether a score can be computed on this kind of block without copying the members.

    That needs a zero-copy routine for each of the score's terms, or else for its kernel.
    """
    if terms := score._traits.terms:
        return all(term.score._traits.suits_zero_copy(term.transformed(block)) for term in terms)
    is_kernel_score = score.kernel is not None and not score._traits.user_defined
    return is_kernel_score and block.can_score(score.kernel)


def _proof_term(score: Any, dim: int) -> Term:
    """Return the prover's term for the score's kernel, or else for what the user has declared."""
    if score.kernel is None:
        return CustomScore(score, score.declared_properties)
    return score.kernel._traits.proof_term(dim)


def _own_weights(score: Any) -> list[Any]:
    """Return the weights in the score's kernel, with None for each term that has no weight."""
    return [None] if score.kernel is None else score.kernel._own_weights()


def _latex(score: Any, at: ScoreContext) -> str:
    """Return the kernel score in LaTeX, or the name of a score that has no kernel."""
    x, other, y = map(at.seen, ("X", "X'", "y"))
    if (kernel := score.kernel) is None:
        return at.formula.fill(score, None, forecast=rf"{x} \sim {at.forecast}", obs=y)
    error, spread, own = (at.formula.call(kernel, *pair) for pair in ((x, y), (x, other), (y, y)))
    last = "" if kernel.zero_diagonal else rf" - \frac{{1}}{{2}} {own}"
    return rf"{at.mean(error)} - \frac{{1}}{{2}} {at.mean(spread)}{last}"


@attrs.frozen(eq=False, repr=False)
class ScoreTraits(Traits):
    """A score's facts, routines and term for the prover. The defaults suit any kernel score."""

    #: Returns the whole composed kernel, if this is a kernel score.
    kernel: Callable[[], Any] = lambda: None
    #: The properties, such as "proper", that the user declares for their own formula.
    declared_properties: tuple[str, ...] = ()
    #: If the score is a sum, a multiple or a threshold weighting of other scores, its terms.
    terms: tuple[Summand, ...] = ()
    #: "quantile" for a `QuantileScore`, and "threshold" for a `Brier` score.
    mixture: MixtureKind | None = None
    #: If the score only applies an inner score to a summary or to windows, and adds no weight of
    #: its own, this is the pair (chain or windows, inner score).
    inner_score: tuple[Any, Any] | None = None

    #: Why no estimator is unbiased, for a score that has no fair form.
    why_not_fair: str | None = None
    #: The score accepts the fair estimator, but that estimator is still biased.
    stays_biased: bool = False
    #: The score needs the forecast's density, so it takes no ensemble and no estimator applies.
    needs_density: bool = False
    #: A forecast has no score if one of its components repeats another.
    needs_full_rank: bool = False
    #: What a report adds about scoring an ensemble with this score.
    ensemble_note: str | None = None
    #: The warning, with {} for the count, if some forecasts leave the score undefined.
    undefined_warning: str | None = None
    #: The warning, after the forecasts' names, if forecasts can be compared only when they have the
    #: same atoms or the same quantile levels.
    incomparable_warning: str | None = None

    #: Returns the scores of a block of forecasts, (n,).
    evaluate: Callable[..., Array] = generic(_evaluate)
    #: Takes an empty `ZeroCopyBlock`, and returns whether such a block supports every operation
    #: that `evaluate` needs.
    suits_zero_copy: Callable[[ZeroCopyBlock], bool] = generic(_suits_zero_copy)
    #: Takes the number of components, and returns what the prover knows of the score.
    proof_term: Callable[[int], Term] = generic(_proof_term)
    #: Returns the weight of each of the score's terms, with None for a term that has none.
    own_weights: Callable[[], list[Any]] = generic(_own_weights)
    #: Returns the score in LaTeX, for the forecast and the outcome that a `ScoreContext` names.
    latex: Callable[..., str] = generic(_latex)


def is_mixture(score: Any, kind: MixtureKind) -> bool:
    """Return whether a score is a sum of CRPSs and of scores of this kind, perhaps after chains."""
    if terms := score._traits.terms:
        return all(is_mixture(term.score, kind) for term in terms)
    is_crps = score.kernel is not None and score.kernel._traits.is_chained_distance
    return is_crps or score._traits.mixture == kind


def mixture_terms(score: Any, measure: Any) -> Iterator[tuple[float, Any, Any]]:
    """Yield (factor, leaf score, measure) for each term of a score for which `is_mixture` holds.

    The leaf is a quantile or Brier score, or None for a CRPS. The measure is the argument after the
    term's chains have been applied. It may also be a block of forecasts or a `ScoreContext`.
    """
    if score._traits.mixture is not None:
        yield 1.0, score, measure
    elif not score._traits.terms:
        yield from ((factor, None, moved) for factor, _, moved in score.kernel._expand(measure))
    for term in score._traits.terms:
        for factor, leaf, moved in mixture_terms(term.score, term.transformed(measure)):
            yield term.factor * factor, leaf, moved


def holds_a_kernel(score: Any) -> bool:
    """Return whether any part of a score is a kernel or a kernel score."""
    held = (part.kernel if part._kind == "score" else part for part in score._walk())
    return any(part is not None and part._kind == "kernel" for part in held)
