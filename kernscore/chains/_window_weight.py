"""The weight that a mean over windows has of its own."""

from collections.abc import Callable
from typing import Any, ClassVar

from kernscore._array_api import backend
from kernscore._expression.component_shapes import Transformed
from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.chains._windows import WindowSet
from kernscore.theory._rules.part_models import WeightModel
from kernscore.weights import WeightFunction
from kernscore.weights._traits import WeightTraits


@pickled_as("weight over windows")
@node
class WindowWeight(Transformed, WeightFunction):
    """The mean of a weight over windows, which is positive where that of any window is."""

    _transform_field: ClassVar[str] = "cover"
    weight: WeightFunction
    cover: WindowSet

    def formula(self, z: Array) -> Array:
        return backend(z).clip(
            self.cover.mean_at(self.weight, type(self.weight)._evaluate_points, z), 0.0, 1.0
        )

    def _describe(self) -> WeightTraits:
        positive = self.weight.positive or None
        return WeightTraits(self, positive=positive, proof_term=self._proof_term, latex=self._latex)

    def _text(self, write: Callable[[Any], str]) -> str:
        score = f"{self.cover._owner}(Brier({write(self.weight)}){self.cover.arguments(write)})"
        return f"{score}.properties().weight"

    def __str__(self) -> str:
        return f"the mean of {self.weight} over {self.cover._over}"

    def _proof_term(self, dim: int) -> WeightModel:
        return self.cover.family(self.weight, dim).weight(self)

    def _latex(self, formula: Formula, z: str) -> str:
        return self.cover._latex(formula, lambda window: formula.call(self.weight, window(z)))


def own_weights(
    cover: WindowSet, inner: list[WeightFunction | None]
) -> list[WeightFunction | None]:
    """The weights of a mean over windows, from those of what is averaged."""
    return [None if weight is None else WindowWeight(weight, cover) for weight in inner]
