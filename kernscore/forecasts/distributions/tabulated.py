"""A forecast distribution whose cdf is given at a few thresholds, and is linear between them."""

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

# The constructor checks about this many values of the cdf at a time, to limit its memory.
_CHECKED_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class TabulatedCDF(Forecast):
    """A distribution whose cdf is given at some thresholds, and is linear between them.

    Any mass below the first threshold is placed on that threshold, and any mass above the last is
    placed on the last. Every score that accepts a distribution accepts this forecast. Under
    ``nan_policy="omit"``, a threshold whose value is missing is left out.

    Parameters
    ----------
    values : array, xarray or pandas object
        The probabilities P(X ≤ t), with the thresholds t along the last axis. They are not copied.
    thresholds : list of float, or array
        The thresholds, which must be finite and distinct, but may come in any order. Give one list
        for all cases, or an array with the shape of `values`. For xarray, pass the coordinate of
        the thresholds, or name their dimension ``"threshold"``.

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
        """Check the thresholds and the cdf values, as far as possible before they are aligned."""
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
        _check_and_sort(points, np.zeros_like(points), given.digits)
        if is_xarray(table.values) or is_xarray(thresholds.values):
            return
        warn_if_labels_disagree(points[0], numbers_along(table.values, None), thresholds.name)
        if (
            numbers := numbers_if_available(table.values, "TabulatedCDF's values", UnitKind.NONE)
        ) is not None:
            step = max(1, _CHECKED_AT_ONCE // math.prod(numbers.values.shape[1:] or (1,)))
            for start in range(0, len(values := np.atleast_2d(numbers.values)), step):
                some = np.ma.filled(values[start : start + step].astype(np.float64), np.nan)
                _check_and_sort(points, some.reshape(-1, count), numbers.digits)

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        """Return the cdf values and the thresholds for alignment, with their block loader."""
        keywords.refuse_members("a TabulatedCDF")
        return ForecastInputs(self._inputs(keywords.name), _blocks, of_scalars=True)

    def _inputs(self, name: str) -> list[Input]:
        """Return two `Input` objects for alignment: the cdf values, and then the thresholds.

        They are aligned as an ensemble's members and member weights are. `name` is for messages.
        """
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


def _blocks(call: AlignedCall) -> BlockLoader:
    """Return the `BlockLoader` that scores the tabulated cdfs of an aligned call."""
    table, thresholds = call.forecast
    values, points = table.rows(call.cases), thresholds.rows_or_shared(call.cases)

    def law(cases: slice) -> Law:
        """Return the piecewise linear `Law` of a slice of cases, after checking and sorting it."""
        cdf = values(cases)[..., 0].astype(np.float64)
        x = points(cases)[..., 0] if len(cdf) else cdf
        return PolylineLaw.of(*_check_and_sort(x, cdf, table.digits), call.nan_policy == "omit")

    return DistributionLoader(LawSource(law, 16 * table.core[0]), call)


def _check_and_sort(points: Array, cdf: Array, digits: int) -> tuple[Array, Array]:
    """Check a tabulated cdf, and return (thresholds, cdf values) sorted by threshold.

    `points` holds the thresholds, (n, T) or (1, T), and `cdf` is (n, T), with a precision of
    `digits` bits. Rounding errors in the cdf are repaired. Raise ValueError if a threshold is
    repeated or not finite, or if the cdf decreases or leaves [0, 1] by more than rounding explains.
    """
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
