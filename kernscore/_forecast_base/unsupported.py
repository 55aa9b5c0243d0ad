"""Forecasts that tell only part of a distribution, and so refuse most questions about it."""

from typing import Any, ClassVar, NoReturn

import numpy as np

from kernscore._typing import Array


class PartialBlock:
    """`Forecasts` that answer nothing. A subclass answers what it can."""

    #: What it is, and the scores that take it.
    _is: ClassVar[str]
    _cure: ClassVar[str]

    points: Array

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, d)."""
        return self.points[:, -1:]

    def sampling_variance(self, weight: Any) -> float:
        """0, as we know of no sampling."""
        return 0.0

    def concentration(self) -> float:
        """Likewise."""
        return 0.0

    def support_hash(self) -> Array | float:
        """NaN, which is set against no rival's."""
        return np.nan

    def pushforward(self, chain: Any) -> Any:
        self._refuse(f"the forecast behind {chain.source}")

    def windowed(self, chunk: Any) -> Any:
        self._refuse("a score of each component, as in Marginal or Patched")

    def conditioned(self, weight: Any) -> NoReturn:
        self._refuse("an outcome-weighted score")

    def event_probability(self, weight: Any) -> tuple[Array, Array]:
        self._refuse("the probability of an event")

    def log_event_probability(self, weight: Any) -> tuple[Array, Array]:
        chance, rest = self.event_probability(weight)
        with np.errstate(divide="ignore"):
            return np.log(chance), np.log(rest)

    def kernel_score(self, kernel: Any) -> NoReturn:
        self._refuse(f"a kernel score, such as the CRPS or that of {kernel}")

    def components(self, kernel: Any) -> NoReturn:
        self._refuse(f"the components of the score of {kernel}")

    def quantile_score(self, levels: Any) -> NoReturn:
        self._refuse("the CRPS at all levels")

    def quantiles(self, levels: Any) -> Any:
        self._refuse("any quantile")

    def log_likelihood(self) -> NoReturn:
        self._refuse("a density")

    def moments(self) -> NoReturn:
        self._refuse("the mean and the variance")

    def pit(self, region: Any) -> NoReturn:
        raise TypeError(
            f"forecast is {self._is}, which does not determine a PIT. Pass an ensemble or a "
            "distribution; or, for the probability of an event, use reliability."
        )

    def apply(self, formula: Any) -> NoReturn:
        self._refuse("a score whose own formula takes members")

    def _refuse(self, what: str) -> NoReturn:
        raise TypeError(f"forecast is {self._is}, which does not determine {what}. {self._cure}")
