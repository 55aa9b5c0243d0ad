"""The kernel of the Brier score."""

from collections.abc import Callable
from typing import Any

from kernscore.expressions.latex import Formula
from kernscore.expressions.node import node
from kernscore.forms.measure import SignedMeasure
from kernscore.inputs.arrays import Array
from kernscore.kernels.distance import ZeroDiagonal
from kernscore.theory.rules.leaves import Binary
from kernscore.weights import WeightFunction


@node
class EventKernel(ZeroDiagonal):
    """ρ(x, x′) = (w(x) − w(x′))², which sees only the probability of an event."""

    characteristic = False
    weight: WeightFunction

    def formula(self, x: Array, y: Array) -> Array:
        return (self.weight._at(x) - self.weight._at(y)) ** 2

    def _form(self, mu: SignedMeasure) -> Array:
        return (mu.masses * self.weight._at(mu.points)).sum(axis=1) ** 2

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"Brier({write(self.weight)}).kernel"

    def _model(self, dim: int) -> Binary:
        return Binary(self.weight._model(dim), "Brier")

    def _own_weights(self) -> list[WeightFunction | None]:
        return [self.weight]

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        return f"({formula.call(self.weight, x)} - {formula.call(self.weight, y)})^2"
