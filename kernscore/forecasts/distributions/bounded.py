"""Distributions that are censored or truncated at two bounds."""

import math
from dataclasses import dataclass
from typing import Any

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.censored import CensoredLaw, below, check_bounds
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.laws.truncated import TruncatedLaw
from kernscore.forecasts.distributions._parametric import Bounded


@dataclass(frozen=True, eq=False)
class Censored(Bounded):
    """The distribution of ``clip(X, lower, upper)``, which has an atom on each bound.

    For example, a rainfall forecast that is censored below at 0 has an atom for a dry day.

    Parameters
    ----------
    dist : distribution
        Any object with ``cdf`` and ``ppf``, such as a frozen SciPy distribution or a `Mixture`.
    lower, upper : float, array, xarray or pandas object
        The bounds, which may differ from case to case.

    Examples
    --------
    >>> import kernscore as ks
    >>> rain = ks.Censored(ks.Logistic(0, 2), lower=0)
    >>> rain.cdf([-1, 0])
    array([0. , 0.5])
    >>> round(ks.CRPS()(0, rain), 4)  # 2 log 2 − 1
    0.3863
    """

    dist: Any
    lower: Any = -math.inf
    upper: Any = math.inf

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        """Return the `Law` of a block of cases: ``parts[0]``, censored at `lower` and `upper`."""
        return CensoredLaw(places, parts[0], parameters["lower"], parameters["upper"])


@dataclass(frozen=True, eq=False)
class Truncated(Bounded):
    """The distribution of X, given that ``lower ≤ X ≤ upper``.

    An atom on a bound is kept. Results stay accurate even if the bounds lie far out in a tail. If
    there is no mass between the bounds, scoring or evaluating the distribution raises an error.

    Parameters
    ----------
    dist : distribution
        Any object with ``cdf`` and ``ppf``, such as a frozen SciPy distribution or a `Mixture`.
    lower, upper : float, array, xarray or pandas object
        The bounds, which may differ from case to case.

    Examples
    --------
    >>> import kernscore as ks
    >>> wind = ks.Truncated(ks.Normal(0, 1), lower=0)
    >>> round(wind.ppf(0.5), 4)
    0.6745
    >>> round(ks.CRPS()(0.01, ks.Truncated(ks.Normal(-40, 1), lower=0)), 6)
    0.006006
    """

    dist: Any
    lower: Any = -math.inf
    upper: Any = math.inf

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        """Check the bounds, and return the `Law` of a block: ``parts[0]`` truncated to them."""
        lower, upper = parameters["lower"], parameters["upper"]
        check_bounds("Truncated", lower, upper)
        return TruncatedLaw(places, parts[0], ((below(parts[0], lower), upper),))
