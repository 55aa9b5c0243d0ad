"""A deterministic forecast."""

from dataclasses import dataclass
from typing import Any

from kernscore._ensembles.autodiff import TensorEnsembleBlock
from kernscore._ensembles.loading import EnsembleLoader
from kernscore._forecast_base.protocol import Forecast, ForecastInputs, ForecastKeywords
from kernscore._inputs.align.input import Input, Role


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

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        keywords.refuse_members("a Point")
        item = Input(keywords.name, self.values, Role.POINT, keywords.name)
        return ForecastInputs([item], EnsembleLoader, traced=TensorEnsembleBlock.of)
