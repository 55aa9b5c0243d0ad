"""The logarithmic score of a density."""

from kernscore._expression.latex import ScoreContext
from kernscore._expression.node import node
from kernscore.scores._traits import ScoreTraits
from kernscore.scores.base import Score
from kernscore.scores.unweighted import not_a_function
from kernscore.theory._rules.leaves import Logarithmic


@not_a_function
@node
class LogScore(Score):
    """−log f(y), for a distribution's density f, or its mass at an atom.

    Densities and masses do not compare, so rival forecasts need the same atoms, and `compare` warns
    if they have not. `OutcomeWeighted` makes it the conditional likelihood score of Diks, Panchenko
    and van Dijk (2011), plus −w(y) log w(y); and adding `BinaryLog`, their censored one. Behind a
    chain it takes the density of v(X), and the mass of any point onto which v sends an interval.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.LogScore()([0, 1], ks.Censored(ks.Normal(0, 1), lower=0)).round(4)
    array([0.6931, 1.4189])
    """

    scalar = True

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(
            self,
            why_not_fair="an ensemble has no density",
            needs_density=True,
            ensemble_note=(
                "LogScore takes no ensemble. To score a counterexample's p, pass "
                "scipy.stats.rv_discrete(values=(p.points, p.probabilities))."
            ),
            incomparable_warning=(
                "have different atoms, and a mass does not compare with a density, so LogScore can favour "
                "the worse one. Censor them alike, or use CRPS()."
            ),
            evaluate=lambda block: 0.0 - block.log_likelihood(),
            proof_term=lambda dim: Logarithmic(),
            latex=self._latex,
        )

    def _latex(self, at: ScoreContext) -> str:
        return rf"-\log f_{{{at.seen('X')},\, X \sim {at.forecast}}}({at.seen('y')})"
