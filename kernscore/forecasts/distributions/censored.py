"""A distribution whose mass beyond two bounds is moved onto those bounds."""

import math
from dataclasses import dataclass
from typing import Any

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.censored import CensoredLaw
from kernscore._distributions.laws.row_indexing import Rows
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
