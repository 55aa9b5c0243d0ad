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
    """The logarithmic score −log f(y), where f is the forecast's density, or its mass at an atom.

    A density cannot be compared with a mass, so competing forecasts must have the same atoms.
    `compare` warns if they do not.

    Under `OutcomeWeighted`, this becomes the conditional likelihood score of Diks, Panchenko and
    van Dijk (2011), plus the term −w(y) log w(y). Adding `BinaryLog` to that gives their censored
    likelihood score, with the same extra term.

    Composed with a chain v, the score uses the density of v(X). If v maps a whole interval to one
    point, the score uses the mass of that point.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.LogScore()([0, 1], ks.Censored(ks.Normal(0, 1), lower=0)).round(4)
    array([0.6931, 1.4189])
    """

    scalar = True

    def _describe(self) -> ScoreTraits:
        """Return the record of a score that needs a density, and so takes no ensemble."""
        return ScoreTraits(
            self,
            why_not_fair="an ensemble has no density",
            needs_density=True,
            ensemble_note=(
                "LogScore takes no ensemble. To score a counterexample's p, pass "
                "scipy.stats.rv_discrete(values=(p.points, p.probabilities))."
            ),
            incomparable_warning=(
                "have different atoms, and a mass does not compare with a density, so LogScore can "
                "favour the worse one. Censor them alike, or use CRPS()."
            ),
            evaluate=lambda block: 0.0 - block.log_likelihood(),
            proof_term=lambda dim: Logarithmic(),
            latex=self._latex,
        )

    def _latex(self, at: ScoreContext) -> str:
        """Return LaTeX for minus the logarithm of the forecast's density at the observation."""
        return rf"-\log f_{{{at.seen('X')},\, X \sim {at.forecast}}}({at.seen('y')})"
