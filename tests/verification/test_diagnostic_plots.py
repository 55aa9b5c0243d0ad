import numpy as np
import pint
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks

RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=300), RNG.normal(size=(300, 10))
AWKWARD = "_$\\frac$"


@pytest.fixture
def ax():
    """Whatever is put on it must also be drawn, as bad mathematics raises only then."""
    axes = Figure(dpi=20).subplots()
    yield axes
    axes.figure.draw_without_rendering()


def texts(labels):
    return [label.get_text() for label in labels]


def test_a_decomposition_steps_from_the_uncertainty_to_the_score(ax):
    parts = ks.decompose("crps", Y, X)
    bars = ks.plot_decomposition({AWKWARD: parts}, ax=ax).patches
    ends = [bar.get_x() + bar.get_width() for bar in bars]
    assert_allclose(ends, [parts.uncertainty, parts.potential, parts.score, parts.score])


def test_reliability_and_the_shares_of_its_probabilities(ax):
    curve = ks.reliability(np.arange(11) % 2, ks.Probability(np.arange(11) / 10), ks.Above(0.5))
    ks.plot_reliability({AWKWARD: curve}, ax=ax)
    assert_array_equal(ax.lines[0].get_data(), [curve.probabilities, curve.frequencies])
    assert_allclose(
        [bar.get_x() for bar in ax.patches if bar.get_height()][:10], np.arange(10) / 10
    )
    assert ax.get_title() == "Above(0.5)"
    assert not ks.plot_reliability(ks.reliability(Y, X, ks.Above(1)), ax=ax).get_title()


def test_pit_tails_and_spread(ax):
    histogram = ks.pit_histogram(Y, X, ks.Above(0), bins=4)
    bars = ks.plot_pit_histogram(histogram, ax=ax, confidence_level=None).patches
    assert_allclose([bar.get_center()[0] for bar in bars], [0.125, 0.375, 0.625, 0.875])
    assert_allclose([bar.get_height() for bar in bars], histogram.frequencies)
    tail = ks.tail_calibration(Y, X, 1)
    line = ks.plot_tail_calibration({AWKWARD: tail}, ax=ax).lines[1]
    assert line.get_ydata()[-1] == pytest.approx(tail.occurrence)
    wide = ks.spread_skill(9 * Y, 9 * X)
    ks.plot_spread_skill(ks.spread_skill(Y, X), ax=ks.plot_spread_skill(wide, ax=ax))
    assert [[wide.spread, wide.error]] in [line.get_xydata().tolist() for line in ax.lines]
    assert ax.get_xlim()[1] > wide.spread
    with pytest.raises(ValueError, match="no observation is in Above"):
        ks.plot_pit_histogram(ks.pit_histogram(Y, X, ks.Above(9)))
    with pytest.raises(TypeError, match="must be a SpreadSkill"):
        ks.plot_spread_skill({"a": tail})


def test_relative_skill_is_in_order(ax):
    ks.plot_relative_skill({"none": np.nan, AWKWARD: 2, "best": 0.5}, ax=ax)
    assert texts(ax.get_yticklabels())[::2] == ["best", "none"]
    assert_array_equal(ax.lines[0].get_xdata(), [0.5, 2, np.nan])


def test_thresholds_with_few_events_are_shaded(ax):
    ks.plot_threshold_curve(Y, [X], [0, 1, 3, 4], ax=ax)
    assert [(span.get_x(), span.get_width()) for span in ax.patches] == [(2, 2)]


def card_of(skill, by):
    """Errors with exactly that skill, in each of 20 steps."""
    error = xr.DataArray(1 + Y[:20] ** 2, dims="time") * xr.ones_like(skill)
    forecasts = {"old": ks.Point(error), AWKWARD: ks.Point(error * (1 - skill))}
    return ks.scorecard(0 * error, forecasts, {"a": "crps", "b": 2 * ks.CRPS()}, by=by)


def test_a_card_by_variable_and_lead(ax):
    leads = np.array([1, 2], "timedelta64[D]")
    skill = xr.DataArray([[0.2, 0], [-0.05, np.nan]], {"level": [500, 850], "lead": leads})
    card = card_of(xr.Dataset({"z": skill, "t": -skill}), ["level", "lead"])
    ks.plot_scorecard(card, score="b", ax=ax)
    assert texts(ax.get_yticklabels()) == [f"{v}, level {p}" for v in "zt" for p in (500, 850)]
    assert texts(ax.get_xticklabels()) == ["24 h", "48 h"]
    assert texts(ax.texts)[:4] == ["▲ +20", "+0.0", "▼ −5.0", ""]
    assert_allclose(ax.collections[0].get_array().filled(np.nan), 100 * np.r_[skill, -skill])
    one = ks.plot_scorecard(card, level=850, lead=leads[0], ax=Figure().subplots())
    assert texts(one.texts) == ["▼ −5.0", "▲ +5.0"] * 2
    with pytest.raises(ValueError, match="not on the card"):
        ks.plot_scorecard(card, level=1)


@pytest.mark.parametrize("curved", [False, True])
def test_a_map_across_the_meridian(ax, curved):
    coords = {"lon": [0, 5, 355], "lat": [50, 40]}
    skill = xr.DataArray([[0.1, 0], [0.2, 0], [-0.3, 0]], coords)
    if curved:
        skill = skill.roll(lon=1, roll_coords=True)
        lon, lat = xr.broadcast(skill.lon, skill.lat)
        coords = {"lon": (("i", "j"), lon.data), "lat": (("i", "j"), lat.data)}
        skill = xr.DataArray(skill.data, coords, ("i", "j"))
    mesh, dots = ks.plot_scorecard(card_of(skill, skill.dims), ax=ax).collections
    assert (ax.get_xlabel(), ax.get_xlim(), ax.get_ylim()) == ("lon", (-7.5, 7.5), (35, 55))
    assert dots.get_offsets().tolist() == [[-5, 50], [0, 50], [5, 50]]
    assert_allclose(mesh.get_array()[:, int(not curved)], [-30, 10, 20])


def test_a_kernel(ax):
    units = pint.UnitRegistry()
    heavy = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(3 * units.cm))
    image = ks.plot_kernel(heavy, (0 * units.mm, 60 * units.mm), ax=ax).images[0].get_array()
    v = np.maximum((np.arange(len(image)) + 0.5) * 60 / len(image), 30)
    assert_allclose(image, np.abs(v - v[:, None]), atol=1e-12)
    assert ks.plot_kernel(ks.Circular(), ax=Figure().subplots()).get_xlim() == (-180, 180)
    with pytest.raises(ValueError, match="2 components"):
        ks.plot_kernel(ks.Energy() @ ks.OrthantProjection([1, 2]))
    with pytest.raises(TypeError, match="kernel score"):
        ks.plot_kernel(ks.LogScore())
