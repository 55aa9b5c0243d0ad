"""What a score asks of a block of forecasts, whatever their kind."""

from collections.abc import Callable
from typing import Any, Protocol, Self

from kernscore.forms.protocols import Chain, Composed, Weight
from kernscore.inputs.arrays import Array, Mask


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
