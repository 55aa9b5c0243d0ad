"""The base class for blocks of forecasts that determine only part of a distribution.

For example, a few quantiles determine neither the CRPS nor a density. Asking for either raises a
TypeError that says which scores to use instead.
"""

from typing import Any, ClassVar, NoReturn

import numpy as np

from kernscore._typing import Array


class PartialBlock:
    """A `ForecastBlock` whose methods raise TypeError, because the forecast cannot answer them.

    A subclass overrides the methods that its kind of forecast can answer.
    """

    #: The name of this kind of forecast in error messages, such as "a Probability".
    _is: ClassVar[str]
    #: The sentence that ends those messages, and names the scores that do accept the forecast.
    _cure: ClassVar[str]

    # The block's points, (n, K, d). The last point of each case is its observation.
    points: Array

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, d)."""
        return self.points[:, -1:]

    def sampling_variance(self, weight: Any) -> float:
        """Return 0, since the forecast is not known to come from a sample."""
        return 0.0

    def concentration(self) -> float:
        """Return 0 as the sum of squared member probabilities, since there are no members."""
        return 0.0

    def support_hash(self) -> Array | float:
        """Return NaN, so that `compare` skips its check for matching quantile levels or atoms."""
        return np.nan

    def pushforward(self, chain: Any) -> Any:
        """Raise TypeError, since this kind of forecast cannot be mapped through a chain."""
        self._refuse(f"the forecast behind {chain.source}")

    def windowed(self, chunk: Any) -> Any:
        """Raise TypeError, since this kind of forecast cannot be split into windows."""
        self._refuse("a score of each component, as in Marginal or Patched")

    def conditioned(self, weight: Any) -> NoReturn:
        """Raise TypeError, since this kind of forecast cannot be conditioned on a weight."""
        self._refuse("an outcome-weighted score")

    def event_probability(self, weight: Any) -> tuple[Array, Array]:
        """Raise TypeError, since this kind of forecast gives no probability for an event."""
        self._refuse("the probability of an event")

    def log_event_probability(self, weight: Any) -> tuple[Array, Array]:
        """Return the logarithms, each (n,), of the event's probability and of its complement.

        They come from `event_probability`, which raises TypeError unless a subclass overrides it.
        """
        chance, rest = self.event_probability(weight)
        with np.errstate(divide="ignore"):
            return np.log(chance), np.log(rest)

    def kernel_score(self, kernel: Any) -> NoReturn:
        """Raise TypeError, since this kind of forecast does not determine a kernel score."""
        self._refuse(f"a kernel score, such as the CRPS or that of {kernel}")

    def components(self, kernel: Any) -> NoReturn:
        """Raise TypeError, since this kind of forecast has no error term or spread term."""
        self._refuse(f"the components of the score of {kernel}")

    def quantile_score(self, levels: Any) -> NoReturn:
        """Raise TypeError, since a quantile-weighted CRPS needs the quantiles at all levels."""
        self._refuse("the CRPS at all levels")

    def quantiles(self, levels: Any) -> Any:
        """Raise TypeError, since this kind of forecast does not determine any quantile."""
        self._refuse("any quantile")

    def log_likelihood(self) -> NoReturn:
        """Raise TypeError, since this kind of forecast does not determine a density."""
        self._refuse("a density")

    def moments(self) -> NoReturn:
        """Raise TypeError, since this kind of forecast does not determine a mean and a variance."""
        self._refuse("the mean and the variance")

    def pit(self, region: Any) -> NoReturn:
        """Raise TypeError, since this kind of forecast has no probability integral transform."""
        raise TypeError(
            f"forecast is {self._is}, which does not determine a PIT. Pass an ensemble or a "
            "distribution; or, for the probability of an event, use reliability."
        )

    def apply(self, formula: Any) -> NoReturn:
        """Raise TypeError, since this kind of forecast has no members for a user's formula."""
        self._refuse("a score whose own formula takes members")

    def _refuse(self, what: str) -> NoReturn:
        """Raise a TypeError which says that the forecast does not determine `what`, with advice."""
        raise TypeError(f"forecast is {self._is}, which does not determine {what}. {self._cure}")
