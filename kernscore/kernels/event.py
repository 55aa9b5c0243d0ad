"""The kernel of the Brier score."""

from collections.abc import Callable
from typing import Any

from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._forms.measure import SignedMeasure
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.kernels._traits import KernelTraits, zero_diagonal_traits
from kernscore.kernels.base import Kernel
from kernscore.theory._rules.leaves import BinaryTerm
from kernscore.weights import WeightFunction


@pickled_as("Brier.kernel")
@node
class EventKernel(Kernel):
    """The kernel ρ(x, x′) = (w(x) − w(x′))² of the Brier score, for a weight w.

    Its score depends only on the mean of w, which for an indicator is the probability of an event.
    """

    weight: WeightFunction

    def formula(self, x: Array, y: Array) -> Array:
        """Return (w(x) − w(y))² as ``(...)``, for points ``(..., d)``."""
        return (self.weight._evaluate_points(x) - self.weight._evaluate_points(y)) ** 2

    def _describe(self) -> KernelTraits:
        """Return a record stating that ρ has a zero diagonal and is not characteristic."""
        return zero_diagonal_traits(
            self,
            characteristic=False,
            form=self._form,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _form(self, mu: SignedMeasure) -> Array:
        """Return the Brier score (∫ w dμ)² of n signed measures of zero total mass, as (n,)."""
        return (mu.masses * self.weight._evaluate_points(mu.points)).sum(axis=1) ** 2

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``Brier(weight).kernel``, using `write` for the weight."""
        return f"Brier({write(self.weight)}).kernel"

    def _proof_term(self, dim: int) -> BinaryTerm:
        """Return the prover's term for the Brier score of the weight, on `dim` components."""
        return BinaryTerm(self.weight._traits.proof_term(dim), "Brier")

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return a list that holds only the weight that defines the event."""
        return [self.weight]

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return (w(x) − w(y))² in LaTeX, for the symbols x and y."""
        return f"({formula.call(self.weight, x)} - {formula.call(self.weight, y)})^2"
