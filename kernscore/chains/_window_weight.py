"""The weight that says which outcomes matter to a weighted score averaged over windows."""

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
    """The mean of a weight over windows. It is positive if the weight of any window is.

    Windows whose share of the mean is zero do not count.
    """

    _transform_field: ClassVar[str] = "cover"
    weight: WeightFunction
    # The windows. The name of this field is stored in pickles, so it cannot change.
    cover: WindowSet

    def formula(self, z: Array) -> Array:
        """Return the mean of the weight over the windows of points (..., d), as (...)."""
        return backend(z).clip(
            self.cover.mean_at(self.weight, type(self.weight)._evaluate_points, z), 0.0, 1.0
        )

    def _describe(self) -> WeightTraits:
        """Return a record stating that the mean is positive everywhere if the inner weight is."""
        positive = self.weight.positive or None
        return WeightTraits(self, positive=positive, proof_term=self._proof_term, latex=self._latex)

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return Python source that obtains this weight from a score, as it has no public class."""
        score = f"{self.cover._owner}(Brier({write(self.weight)}){self.cover.arguments(write)})"
        return f"{score}.properties().weight"

    def __str__(self) -> str:
        return f"the mean of {self.weight} over {self.cover._over}"

    def _proof_term(self, dim: int) -> WeightModel:
        """Return the prover's model of the mean weight, for points with `dim` components."""
        return self.cover.family(self.weight, dim).weight(self)

    def _latex(self, formula: Formula, z: str) -> str:
        """Return the mean of the weight over the windows of the symbol `z`, in LaTeX."""
        return self.cover._latex(formula, lambda window: formula.call(self.weight, window(z)))


def own_weights(
    windows: WindowSet, inner: list[WeightFunction | None]
) -> list[WeightFunction | None]:
    """Return the weights of a mean over windows, given those of the averaged score or kernel.

    Each weight in `inner` becomes its mean over the windows. None, for an unweighted term, is kept.
    """
    return [None if weight is None else WindowWeight(weight, windows) for weight in inner]
