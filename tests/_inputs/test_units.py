"""Quantities are converted, and units that are only named are compared."""

import pickle
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from scipy import stats

import kernscore as ks
from kernscore._inputs.containers.unit_parsing import differ
from tests._inputs.calls import CRPS, EMOS, FORECAST, OBS, X, Y, once, same, tw

pytestmark = pytest.mark.filterwarnings("error")
Q = pint.Quantity
CELSIUS, KELVIN = Q(1, "degC"), Q(np.array([273.15, 275.15]), "K")


def test_the_score_is_in_the_unit_of_obs():
    same(CRPS(CELSIUS, KELVIN), 0.5)
    same(CRPS(CELSIUS, list(KELVIN)), 0.5)
    same(CRPS(CELSIUS.to("degF"), KELVIN), 0.9)
    same(CRPS(Q(2, "m"), [Q(100, "cm"), Q(3, "m")]), 0.5)
    same(CRPS(CELSIUS, ks.Point(KELVIN[0])), 1)
    same(CRPS.divergence(KELVIN, Q([1], "degC")), 0.5)
    same(CRPS(pint.UnitRegistry().Quantity(1, "degC"), KELVIN), 0.5)
    same(CRPS(xr.DataArray(1, attrs={"units": "degC"}), xr.DataArray(KELVIN, dims="member")), 0.5)


@pytest.mark.parametrize(
    "make",
    [
        lambda t, s: tw(t),
        lambda t, s: ks.Brier(ks.Interval(t, 40) | ks.Below(-9)),
        lambda t, s: ks.OutcomeWeighted(CRPS, ks.GaussianCDF(t, s)),
        lambda t, s: ks.VerticallyRescaled(CRPS, ks.LogisticCDF(t, s), centre=t),
        lambda t, s: ks.ThresholdWeighted(tw(0.1), ks.Standardise(t, s)),
        lambda t, s: ks.ThresholdWeighted(CRPS, ks.StepChain(t, 2)),
        lambda t, s: ks.ThresholdWeighted(ks.GaussianKernel(s), ks.Collapse(ks.Above(t), t)),
    ],
)
def test_thresholds_and_scales_are_converted(make):
    # 34.7 °F is 1.5 °C, and a scale of 3.6 °F is one of 2 °C.
    score, plain = make(Q(34.7, "degF"), Q(3.6, "degF")), make(1.5, 2)
    same(score(Q(Y + 0.01, "degC"), Q(X + 273.16, "K")), plain(Y + 0.01, X + 0.01), rtol=1e-9)
    assert score.properties().proper
    assert score.latex()
    assert (
        pickle.loads(pickle.dumps(score)) == score == eval(repr(score), vars(ks) | {"pint": pint})
    )
    assert score != plain


def test_thresholds_for_each_case_and_in_direct_calls():
    t = xr.DataArray(Q([0.1, 0.3], "cm"), {"station": ["b", "a"]})
    for obs in (OBS.copy(data=Q(Y, "mm")), OBS.assign_attrs(units="mm")):
        same(tw(t)(obs, FORECAST), tw([3, 1])(Y, X))
    same(tw(t.chunk())(obs, FORECAST), tw([3, 1])(Y, X))
    same(ks.Above(Q(1, "cm"))(Q([5, 15], "mm")), [0, 1])
    same(ks.Absolute()(Q(5, "mm"), Q(1, "cm")), 5)
    assert ks.equivalent(tw(Q(1, "cm")), tw(Q(10, "mm")))


def test_a_threshold_that_cannot_be_converted():
    same(once(lambda: tw(Q(1, "cm"))(Y, X), "no unit to convert"), tw(1)(Y, X))
    once(lambda: tw(Q(1, "K"))(OBS.assign_attrs(units="mm"), FORECAST), "'kelvin'")
    with pytest.raises(ValueError, match="lower exceeds"):
        ks.Brier(ks.Interval(Q(1, "cm"), Q(5, "mm")))(Q(Y, "mm"), X)
    with pytest.raises(ValueError, match="HalfSpace's t counts from the zero"):
        ks.Brier(ks.HalfSpace(Q(3, "degC")))(Q([1, 2], "K"), [[1, 2]])


def test_a_distribution_of_quantities():
    same(CRPS(CELSIUS, stats.norm(Q(274.15, "K"), Q(2, "K"))), 2 * (2**0.5 - 1) / np.pi**0.5)
    same(CRPS(Q(0, "mm"), stats.expon(scale=Q(1, "cm"))), 5, rtol=1e-7)


def test_a_model_fitted_to_quantities():
    model, plain = EMOS.fit(Q(Y, "byte"), Q(X * 8, "bit")), EMOS.fit(Y, X)
    margins = model.predict(Q(X * 8, "bit"))
    same(margins.mean(), plain.predict(X).mean())
    same(margins.cdf(Q(16, "bit")), plain.predict(X).cdf(2))
    same(CRPS(Q(Y * 8, "bit"), margins), 8 * CRPS(Y, plain.predict(X)), rtol=1e-6)


def test_scores_with_units_in_a_test_and_rivals_in_a_comparison():
    a, b = Y.T
    same(ks.diebold_mariano(Q(a, "m"), Q(100 * b, "cm")).pvalue, ks.diebold_mariano(a, b).pvalue)
    once(lambda: ks.compare(Y, {"a": Q(X, "m"), "b": Q(X, "mm")}, CRPS), "forecast 'b' has")


def test_attributes_are_compared_wherever_they_are():
    obs = OBS.assign_attrs(units="degC")
    once(lambda: tw(OBS.mean("time").assign_attrs(units="K"))(obs, FORECAST), "Above's t has")
    once(lambda: tw(xr.DataArray(1, attrs={"units": "K"}))(obs, FORECAST), "Above's t has")
    once(lambda: CRPS(obs, stats.norm(OBS.assign_attrs(units="K"))), "loc")
    once(lambda: CRPS(OBS.copy(data=Q(Y, "degC")), FORECAST.assign_attrs(units="K")), "'K'")
    CRPS(obs, stats.norm(obs, (OBS + 1).assign_attrs(units="K")))  # a scale has no offset
    CRPS(obs, FORECAST, member_weights=(FORECAST + 1).assign_attrs(units="K"))
    series, frame = pd.Series(Y[:, 0]), pd.DataFrame(X[:, 0])
    series.attrs["units"], frame.attrs["units"] = "m", "mm"
    once(lambda: CRPS(series, frame), "'mm'")


SAME = [
    "K|kelvin|Kelvin|degK|deg_K",
    "degC|°C|℃|C|Celsius|degrees_Celsius|degree_Celsius|deg C|degrees C",
    "degF|°F|fahrenheit",
    "m s-1|m/s|m s**-1|m s^-1|m.s-1|m s⁻¹|meter / second|metres per second|ms-1|ms**-1|M/S",
    "km/h|km h-1|km hr-1",
    "kt|knots|knot",
    "m|metres|gpm|m of water equivalent",
    "mm|millimeters|MM|kg m-2|kg/m2|kg m**-2|kg/m^2|l/m2",
    "cm",
    "in|inches",
    "mm/day|mm d-1|mm day-1|kg m-2 d-1",
    "kg m-2 s-1|mm/s|kg/m2/s",
    "hPa|mb|mbar|millibars|hectopascal",
    "Pa|pascal",
    "%|percent",
    "1|(0 - 1)|fraction|kg/kg|kg kg-1",
    "m**2 s**-2|m2/s2|J/kg",
    "W m-2|W/m²",
    "J m-2",
    "MJ m-2",
    "m3/s|cms|m³ s⁻¹",
]


@pytest.mark.parametrize("has_pint", [True, False])
def test_each_unit_differs_from_all_but_its_own_spellings(has_pint, monkeypatch):
    if not has_pint:
        monkeypatch.setitem(sys.modules, "pint", None)
    names = [(group, name) for group in SAME for name in group.split("|")]
    wrong = [(a, b) for g, a in names for h, b in names if differ.__wrapped__(a, b) == (g == h)]
    assert wrong == []
    assert differ.__wrapped__("furlong", "m") == has_pint
    assert not any(differ(name, "m") for name in ("unknown", "-", "(", "degrees true", "1/0"))


def test_a_conversion_keeps_ties():
    celsius = np.arange(-40.0, 45, 5)
    fahrenheit = Q(celsius * 9 / 5 + 32, "degF")
    for data, t in ((Q(celsius, "degC"), fahrenheit), (fahrenheit, Q(celsius + 273.15, "K"))):
        assert ks.Above(t)(data).all()
        assert not ks.Above(t, strict=True)(data).any()
    inch = Q(np.float32([0.0254, 0.0254]), "m")
    for members in (inch, Q(da.from_array(inch.m), "m")):
        same(ks.Brier(ks.Above(25.4))(Q(30, "mm"), members), 0)
    values = np.random.default_rng(0).normal(size=9999)
    same(CRPS(Q(0, "cm"), ks.Point(Q(values, "inch"))), 2.54 * abs(values), rtol=1e-14)


def test_a_mass_of_water_is_a_depth():
    same(CRPS(Q(0.002, "m"), Q([1, 3], "kg/m**2")), 0.0005)
