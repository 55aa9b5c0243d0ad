"""What the engine and the objects above it ask of each other."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self, TypeVar

import attrs

from kernscore.engine.arrays import Array, Mask
from kernscore.engine.measure import Editable, SignedMeasure

E = TypeVar("E", bound=Editable)


@attrs.frozen(eq=False)
class Pointwise:
    """A weight or a chain, as the engine sees it: a function of points (n, K, d).

    It may hold a parameter for each of the n cases, so the first axis must stay whole.
    """

    values: Callable[[Array], Array]
    #: For d = 1, where the function jumps, bends or changes fast. Each broadcasts against
    #: (n, 1), and may be infinite. A user's function has none that we know of.
    landmarks: Callable[[], list[Array]]
    #: The object, for error messages.
    source: object

    def __call__(self, points: Array) -> Array:
        return self.values(points)


@attrs.frozen(eq=False)
class Weight(Pointwise):
    """Gives (n, K)."""

    #: log w and log(1 − w), which keep their digits where w rounds to 0 or 1.
    logs: Callable[[Array], tuple[Array, Array]]
    indicator: bool


@attrs.frozen(eq=False)
class Chain(Pointwise):
    """Gives (n, K, d). A composed chain arrives one step at a time."""

    #: For d = 1, the derivative between the landmarks, as (n, K); None for a user's function.
    slope: Callable[[Array], Array] | None
    #: Whether it is known never to decrease.
    increasing: bool


class Leaf(Protocol):
    """A kernel with no weighting left in it."""

    @property
    def _is_distance(self) -> bool:
        """Whether it is |x − x′| for d = 1."""

    def _form(self, mu: SignedMeasure) -> Array:
        """−½ ∬ ρ dμ dμ."""

    def _gap(self, x: Array, y: Array) -> Array:
        """The zero-diagonal form, ρ(x, y) − ½ρ(x, x) − ½ρ(y, y)."""

    def _diagonal(self, x: Array) -> Array | float:
        """ρ(x, x)."""


class Composed(Protocol):
    """Any kernel."""

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        """Split its quadratic form in μ into multiples of leaves' forms in edits of μ."""


class Forecasts(Protocol):
    """A block of n forecasts with their observations: all that a score needs of them.

    Ensembles and distributions both provide this, so each score is written once for both.
    """

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, d)."""

    def moved(self, chain: Chain) -> Self:
        """The forecasts of v(X), with the observations v(y)."""

    def conditioned(self, weight: Weight) -> tuple[Self, Mask]:
        """P_w, and the cases where it exists. The others hold some harmless forecast."""

    def chances(self, weight: Weight) -> tuple[Array, Array]:
        """C = E w(X), and 1 − C."""

    def log_expectations(self, weight: Weight) -> tuple[Array, Array]:
        """log C and log(1 − C)."""

    def sampling_variance(self, weight: Weight) -> Array | float:
        """Under the fair estimator, an unbiased estimate of the variance of C; otherwise 0."""

    def kernel_score(self, kernel: Composed) -> Array:
        """The kernel score."""

    def quantile_score(self, levels: Weight) -> Array:
        """The quantile form of the CRPS, with a weight on the level."""

    def apply(self, formula: Callable[[Array, Array, Array], Any]) -> Any:
        """A user's score of obs (n, d), members (n, M, d) and their probabilities (n, M)."""
