"""The normal distribution, with parameters that may be arrays, tensors or labelled data."""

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
