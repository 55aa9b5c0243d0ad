"""The normal and the logistic distribution, which keep their parameters as they are given."""

from dataclasses import dataclass
from typing import Any

import scipy

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.laws.scipy_frozen import frozen_law
from kernscore.forecasts.distributions._parametric import Located


@dataclass(frozen=True, eq=False)
class Normal(Located):
    """The normal distribution with mean `loc` and standard deviation `scale`.

    It is the distribution of ``scipy.stats.norm(loc, scale)``, but it keeps its parameters as they
    are given, so labels and gradients are not lost.

    Parameters
    ----------
    loc, scale : float, array, tensor, xarray or pandas object
        The mean and the standard deviation. A scale of 0 gives a point mass.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()(2, ks.Normal(0, [1, 0])).round(4)
    array([1.4528, 2.    ])
    """

    loc: Any
    scale: Any

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        """Return the `Law` of a block of normal distributions, from their `loc` and `scale`."""
        return frozen_law(scipy.stats.norm, parameters, places)


@dataclass(frozen=True, eq=False)
class Logistic(Located):
    """The logistic distribution, whose cdf is F(z) = 1/(1 + exp(−(z − loc)/scale)).

    It is the distribution of ``scipy.stats.logistic(loc, scale)``, but it keeps its parameters as
    they are given, so labels and gradients are not lost.

    Parameters
    ----------
    loc, scale : float, array, tensor, xarray or pandas object
        The location and the scale. A scale of 0 gives a point mass.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.CRPS()(0, ks.Logistic(0, 1)), 4)  # 2 log 2 − 1
    0.3863
    """

    loc: Any
    scale: Any

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        """Return the `Law` of a block of logistic distributions, from their `loc` and `scale`."""
        return frozen_law(scipy.stats.logistic, parameters, places)
