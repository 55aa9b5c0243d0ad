"""Thresholds in float32, rounded and missing weights, and infinity that a chain removes."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import kernscore as ks
from tests._inputs.calls import CRPS, FORECAST, OBS, X, Y, same, tw

pytestmark = pytest.mark.filterwarnings("error")
inf, nan, single = np.inf, np.nan, np.float32


@pytest.mark.parametrize(
    "hold",
    [
        lambda y: single([y]),
        lambda y: np.float16([y]),
        lambda y: da.from_array(single([y])),
        lambda y: pd.Series([y], dtype="Float32"),
        lambda y: pl.Series([y], dtype=pl.Float32),
        lambda y: np.ma.array(single([y]), mask=[False]),
        lambda y: pytest.importorskip("torch").tensor([y]).bfloat16(),
    ],
)
def test_data_equal_a_threshold_if_they_do_in_their_own_precision(hold):
    same(ks.Brier(ks.Above(25.4))(hold(25.4), [[0, 0, 0, 100]]), [0.5625])
    same(ks.Brier(ks.Above(25.4, strict=True))(hold(25.4), [[0, 0, 0, 100]]), [0.0625])


@pytest.mark.parametrize("t", [25.4, 0.1, [25.4, 0.1]])  # float32 rounds one down, and one up
@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("dtypes", ["ff", "fd", "df"])
def test_every_jump_meets_float32_as_it_meets_float64(t, strict, dtypes):
    y = np.zeros(2) + t
    x = np.stack([y, y, 0 * y, 0 * y + 64], axis=1)
    above = ks.Above(t, strict=strict)
    per_case = np.reshape(t, (-1, 1)) if np.ndim(t) else t
    for score in (
        *(ks.Brier(w(t, strict=strict)) for w in (ks.Above, ks.Below, ks.Orthant, ks.HalfSpace)),
        ks.BinaryLog(~ks.Interval(-1, t, strict=strict) | above),
        ks.OutcomeWeighted(CRPS, above) + ks.VerticallyRescaled(CRPS, above),
        ks.ThresholdWeighted(CRPS, ks.Collapse(above, -5)),
        ks.ThresholdWeighted(CRPS, ks.StepChain([25.4, 0.1], [1, 2])),
    ):
        rounded = y.astype(dtypes[0]), x.astype(dtypes[1])
        same(score(*rounded, variable_axis=None), score(y, x, variable_axis=None))
    vectors = ks.Brier(ks.Box(per_case, 99, strict=strict))
    same(vectors(single(y[:, None]), single(x[..., None])), vectors(y[:, None], x[..., None]))
    same(above(single(y)), above(y))
    same(ks.Brier(above)(single(y), stats.norm(20, 9)), ks.Brier(above)(y, stats.norm(20, 9)))


def test_float64_is_not_rounded_and_the_input_is_kept():
    short = np.array([single(25.4)], np.float64)
    same(ks.Brier(ks.Above(25.4))(single([25.4]), short[:, None]), [1])
    assert short[0] == float(single(25.4))


def test_weights_that_rounding_has_made_negative_are_zero():
    weights = np.cos(np.deg2rad(single([0, 90])))
    assert -1e-7 < weights[1] < 0
    same(ks.compare(Y, [X], CRPS, case_weights=weights).mean, CRPS(Y, X)[:, 0].mean())
    same(
        ks.diebold_mariano([1, 3, 9], [0, 0, 0], case_weights=weights[[0, 0, 1]]).mean_difference, 2
    )
    assert CRPS(0, [1, 3], member_weights=weights) == 1
    assert ks.Variogram(1, [[0, 1], [weights[1], 0]])([0, 0], [0, 2]) == 4
    assert ks.CustomWeight(lambda z: weights[1] + 0 * z, scalar=True)(1) == 0
    with pytest.raises(ValueError, match="negative"):
        ks.compare(Y, [X], CRPS, case_weights=[1, -1e-5])


def test_a_missing_member_needs_no_weight():
    weights = [1, nan, 1]
    assert CRPS(0, [1, nan, 3], member_weights=weights, nan_policy="omit") == 1.5
    assert CRPS(0, [1, nan, 3], member_weights=weights, nan_policy="omit", estimator="fair") == 1
    assert np.isnan(CRPS(0, [1, nan, 3], member_weights=weights))
    with pytest.raises(ValueError, match="holds nan"):
        CRPS([0, 0], [[1, nan, 3], [1, 2, 3]], member_weights=weights, nan_policy="omit")


def test_a_missing_case_needs_no_weight():
    land = OBS.station == "a"
    result = ks.compare(OBS.where(land), [FORECAST], CRPS, case_weights=land.where(land))
    same([result.mean[0, 0], result.cases[0], result.omitted[0]], [CRPS(Y, X)[:, 0].mean(), 60, 60])


@pytest.mark.parametrize("numba", ["never", "always"])
def test_infinity_that_a_chain_removes(numba, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    assert tw(0)(2, [-inf, 2]) == 0.5
    y, x = np.tile([-inf, 2, 1], 20), np.tile([[-inf, 1, 3], [-inf, -inf, 3], [1, 2, nan]], (20, 1))
    for score in (
        tw(0),
        tw(0) + 2 * ks.Brier(ks.Above(0)),
        ks.BinaryLog(ks.Above(2.5)),
        ks.ThresholdWeighted(CRPS, weight=ks.GaussianCDF(0, 1)),
        ks.ThresholdWeighted(CRPS, ks.Collapse(ks.Above(0), 0)),
        ks.ThresholdWeighted(CRPS, ks.CustomChain(np.tanh)),
        ks.ThresholdWeighted(ks.OutcomeWeighted(CRPS, ks.Above(0)), ks.Clip(0)),
        ks.QuantileWeighted(tw(0), ks.Above(0.5)),
    ):
        far = [np.maximum(array, -99) for array in (y, x)]
        same(score(y, x, nan_policy="omit"), score(*far, nan_policy="omit"))
    same(tw(0)(y, x, estimator="fair"), tw(0)(*far, estimator="fair"))
    same(tw(0).components(y, x), tw(0).components(*far))
    same(tw(0).divergence(x, x + 1), tw(0).divergence(far[1], far[1] + 1))
    for score in (tw(0), tw([0, 1, 2]), ks.Brier(ks.Above(0))):
        same(score(y[:3], stats.norm()), score(far[0][:3], stats.norm()), rtol=1e-7)


@pytest.mark.parametrize(
    "score",
    [
        CRPS,
        tw(0) + CRPS,
        ks.ThresholdWeighted(CRPS, weight=ks.Below(0)),
        ks.ThresholdWeighted(CRPS, ks.CustomChain(np.cbrt)),
        ks.QuantileWeighted(CRPS, ks.Above(0.5)),
        ks.VerticallyRescaled(CRPS, ks.Below(0)),
    ],
    ids=str,
)
def test_infinity_that_reaches_a_kernel_raises(score):
    with pytest.raises(ValueError, match="forecast holds an infinite"):
        score(2, [-inf, 2])
    for forecast in ([1, 2], stats.norm()):
        with pytest.raises(ValueError, match="obs holds an infinite"):
            score(-inf, forecast)


def test_a_sum_of_opposite_infinities_raises():
    with pytest.raises(ValueError, match="infinite"):
        ks.Brier(ks.HalfSpace(0))([1, 1], [[inf, -inf]])


def raw(values, dtype="i2", **attributes):
    return xr.DataArray(np.array(values, dtype), dims="case", attrs=attributes)


def test_unpacking_keeps_ties_and_leaves_derived_values_alone():
    same(ks.Above(25.4)(raw([2540, 2539], scale_factor=single(0.01))), [1, 0])
    same(ks.Above(0.3, strict=True)(raw([3, 4], scale_factor=0.1)), [0, 1])
    same(
        CRPS(raw([-56, -1], "i1", _Unsigned="true", scale_factor=0.5, _FillValue=-1), ks.Point(0)),
        [100, nan],
    )
    for dtype in ("i8", "f4"):
        same(CRPS(raw([0, 1], dtype, scale_factor=0.1, add_offset=10), ks.Point(0)), [0, 1])
    same(CRPS(raw([0, 1], bool, _FillValue=0), ks.Point(0)), [0, 1])
    same(CRPS(raw([0, 1], scale_factor="none"), ks.Point(0)), [0, 1])


def test_the_pole_of_an_arctic_domain():
    weights = np.cos(np.deg2rad(single([88, 90])))
    same(ks.compare([1, 2], [ks.Point(0)], CRPS, case_weights=weights).mean, 1)
