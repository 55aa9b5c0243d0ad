"""A cdf that is given at a few thresholds."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.piecewise_linear import PolylineLaw
from kernscore._distributions.loading import DistributionLoader, LawSource
from kernscore._forecast_base.protocol import (
    AlignedCall,
    BlockLoader,
    Forecast,
    ForecastInputs,
    ForecastKeywords,
)
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.align.levels import (
    length_along,
    numbers_along,
    threshold_dim,
    warn_if_labels_disagree,
    with_dimension,
)
from kernscore._inputs.containers.frozen import numbers_if_available
from kernscore._inputs.containers.precision import probability_tolerance
from kernscore._inputs.containers.predicates import is_xarray
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.forecasts.probability import check_probabilities

_CHECKED_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class TabulatedCDF(Forecast):
    """A distribution whose cdf is linear between thresholds.

    What mass is left sits on the first threshold and on the last. Every score of a distribution
    takes it. Under ``nan_policy="omit"``, a threshold whose value is missing is left out.

    Parameters
    ----------
    values : array, xarray or pandas object
        P(X ≤ t), with the thresholds along the last axis. They are not copied.
    thresholds : list of float, or array
        Finite and distinct, in any order: the same for all cases, or shaped as `values` is. For
        xarray, pass the coordinate, or call its dimension ``"threshold"``.

    Examples
    --------
    >>> import kernscore as ks
    >>> rain = ks.TabulatedCDF([0.5, 0.75, 1], thresholds=[0, 10, 30])
    >>> round(ks.Brier(ks.Above(20))(0, rain), 6)
    0.015625
    >>> round(ks.CRPS()(0, rain), 4)
    1.875
    """

    _has_size: ClassVar[bool] = True

    _holds: ClassVar[str] = "distribution"

    values: Any
    thresholds: Any

    def __post_init__(self) -> None:
        table, thresholds = self._inputs("TabulatedCDF")
        count = length_along(table.values, table.member_dim, "TabulatedCDF's values")
        given = numbers_if_available(thresholds.values, thresholds.name, UnitKind.VALUE)
        if given is None or given.values.ndim > 1:
            return
        if given.values.shape != (count,):
            raise ValueError(
                f"TabulatedCDF has thresholds of shape {given.values.shape}, but its values have "
                f"length {count} along their last axis. Give one threshold for each."
            )
        points = np.ma.filled(given.values.astype(np.float64), np.nan)[None]
        _in_order(points, np.zeros_like(points), given.digits)
        if is_xarray(table.values) or is_xarray(thresholds.values):
            return
        warn_if_labels_disagree(points[0], numbers_along(table.values, None), thresholds.name)
        if (
            numbers := numbers_if_available(table.values, "TabulatedCDF's values", UnitKind.NONE)
        ) is not None:
            step = max(1, _CHECKED_AT_ONCE // math.prod(numbers.values.shape[1:] or (1,)))
            for start in range(0, len(values := np.atleast_2d(numbers.values)), step):
                some = np.ma.filled(values[start : start + step].astype(np.float64), np.nan)
                _in_order(points, some.reshape(-1, count), numbers.digits)

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        keywords.refuse_members("a TabulatedCDF")
        return ForecastInputs(self._inputs(keywords.name), _blocks, of_scalars=True)

    def _inputs(self, name: str) -> list[Input]:
        values, thresholds, where = self.values, self.thresholds, {"member_axis": -1}
        if is_xarray(values):
            dim = threshold_dim(values, thresholds)
            values = with_dimension(values, dim, "TabulatedCDF's values", "thresholds")
            thresholds = values[dim] if isinstance(thresholds, str) else thresholds
            where = {"member_dim": dim}  # type: ignore[dict-item]
        return [
            Input(name, values, Role.ENSEMBLE, name, UnitKind.NONE, declared=True, **where),  # type: ignore[arg-type]
            Input(f"{name}'s thresholds", thresholds, Role.WEIGHTS, name),
        ]


def _blocks(batch: AlignedCall) -> BlockLoader:
    table, thresholds = batch.forecast
    values, points = table.rows(batch.cases), thresholds.rows_or_shared(batch.cases)

    def law(run: slice) -> Law:
        cdf = values(run)[..., 0].astype(np.float64)
        x = points(run)[..., 0] if len(cdf) else cdf
        return PolylineLaw.of(*_in_order(x, cdf, table.digits), batch.nan_policy == "omit")

    return DistributionLoader(LawSource(law, 16 * table.core[0]), batch)


def _in_order(points: Array, cdf: Array, digits: int) -> tuple[Array, Array]:
    """Thresholds, (n or 1, T), and the cdf there, (n, T), checked and from the lowest."""
    check_probabilities(cdf, digits, "TabulatedCDF's values")
    if (wrong := np.isinf(points) | (np.isnan(points) & ~np.isnan(cdf))).any():
        raise ValueError(
            f"TabulatedCDF's thresholds hold {np.broadcast_to(points, wrong.shape)[wrong][0]}, but "
            "must be finite. Drop that one: the mass beyond the others is put on the outermost."
        )
    if not (points[:, 1:] > points[:, :-1]).all():
        order = np.argsort(points, axis=1)
        points, cdf = (np.take_along_axis(array, order, axis=1) for array in (points, cdf))
        if (twice := points[:, 1:] == points[:, :-1]).any():
            raise ValueError(
                f"TabulatedCDF's thresholds hold {points[:, 1:][twice][0]:g} twice, but may not be "
                "repeated. Give each once; for a jump, use two that are close together."
            )
    if (cdf[:, 1:] >= cdf[:, :-1]).all():
        return points, np.clip(cdf, 0, 1)
    highest = np.fmax.accumulate(cdf, axis=1)
    if (falls := cdf < highest - probability_tolerance(digits)).any():
        at = np.broadcast_to(points, cdf.shape)[falls][0]
        raise ValueError(
            f"TabulatedCDF's values fall from {highest[falls][0]:g} to {cdf[falls][0]:g} at the "
            f"threshold {at:g}, but a cdf never decreases. For probabilities of exceedance, pass "
            "1 - values; for noisy ones, np.maximum.accumulate(values, axis=-1)."
        )
    return points, np.where(np.isnan(cdf), np.nan, np.clip(highest, 0, 1))
