"""Decide whether two differently written scores are the same scoring rule."""

from kernscore._expression.node import check_kind
from kernscore.kernels import Kernel
from kernscore.scores._report import as_score_under_test
from kernscore.scores.base import Score
from kernscore.scores.unweighted import as_score
from kernscore.theory._prover.base import prover_attribute
from kernscore.theory._prover.equivalence import Equivalence
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._rules.theorems import SAME_FORM
from kernscore.theory.verdict import Verdict, holds


def equivalent(a: Score | Kernel, b: Score | Kernel, *, dim: int | None = None) -> Verdict:
    """Decide whether two scores give the same value to every forecast and observation.

    The proof can use Proposition 8 of the paper, multiply out sums, and compare regions and
    piecewise linear chains exactly. If the scores differ, the verdict's counterexample holds a
    forecast ``p`` and an observation ``obs`` on which they disagree.

    Parameters
    ----------
    a, b : Score or Kernel
        A kernel stands for its score.
    dim : int, optional
        The number of components, as in `Score.properties`.

    Examples
    --------
    >>> import kernscore as ks
    >>> rescaled = ks.VerticallyRescaled(ks.CRPS(), ks.Above(30), centre=30)
    >>> ks.equivalent(rescaled, ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(30))).status
    'holds'
    """
    for name, value in (("a", a), ("b", b)):
        check_kind(value, name, Score, Kernel)
    instances = OverParameters([as_score(a), as_score(b)], dim, _prover)
    return (
        holds("They are the same.", SAME_FORM)
        if a == b
        else instances.verdict(prover_attribute("equivalent"))
    )


def _prover(dim: int, a: Score, b: Score) -> Equivalence:
    """Return the prover that decides whether two scores are equal on `dim` components."""
    return Equivalence(as_score_under_test(a, dim), as_score_under_test(b, dim))
