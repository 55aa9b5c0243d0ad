"""A deterministic forecast."""

from dataclasses import dataclass
from typing import Any

from kernscore.forecasts.base import Forecast, Keywords, Opened
from kernscore.forecasts.ensembles.loading import EnsembleBlocks
from kernscore.forecasts.ensembles.traced import TracedEnsembles
from kernscore.inputs.reading import Input, Role


@dataclass(frozen=True, eq=False)
class Point(Forecast):
    """A single-valued forecast. It is a point mass, so every estimator gives the same score.

    Its CRPS is its absolute error, and so it compares with ensembles and distributions.

    Parameters
    ----------
    values : array, xarray or pandas object
        Shaped as ``obs`` is, or broadcasting to it. A call's `variable_axis` counts on ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()([2, 5], ks.Point([3, 3]))
    array([1., 2.])
    """

    values: Any

    def _open(self, keywords: Keywords) -> Opened:
        keywords.refuse_members("a Point")
        item = Input(keywords.name, self.values, Role.POINT, keywords.name)
        return Opened([item], EnsembleBlocks, traced=TracedEnsembles.of)
