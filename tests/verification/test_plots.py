from types import MappingProxyType

import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return rng.normal(size=50), {"a": rng.normal(1, size=(50, 5)), "b": rng.normal(size=(50, 7))}


def band_at(collection, x):
    vertices = collection.get_paths()[0].vertices
    heights = vertices[vertices[:, 0] == x, 1]
    return heights.min(), heights.max()


def test_rank_histogram(ax):
    assert ks.plot_rank_histogram(ks.RankHistogram(np.array([70, 30]), missing=4), ax=ax) is ax
    *bars, band = ax.patches
    assert_allclose([bar.get_center() for bar in bars], [(1, 0.35), (2, 0.15)])
    assert ax.lines[0].get_ydata()[0] == 0.5
    assert_allclose(band.get_bbox().intervaly, [0.4, 0.6])  # of 100 tosses of a coin
    assert "4 of 104" in ax.get_xlabel()


def test_threshold_curve(ax, data):
    obs, forecasts = data
    ks.plot_threshold_curve(obs, forecasts, [0.5, -1], ax=ax, confidence_level=0.9)
    for line, band, forecast in zip(ax.lines, ax.collections, forecasts.values(), strict=True):
        scores = [ks.CRPS()(obs.clip(t), forecast.clip(t)) for t in (-1, 0.5)]
        assert_allclose(line.get_ydata(), np.mean(scores, axis=1))
        interval = scipy.stats.ttest_1samp(scores[0], 0).confidence_interval(0.9)
        assert_allclose(band_at(band, -1), interval)


def test_skill_curve_of_the_users_score(ax, data):
    obs, forecasts = data
    ks.plot_threshold_curve(*data, [0], lambda t: ks.Brier(ks.Below(t)), skill=True, ax=ax)
    a, b = (np.mean(((x <= 0).mean(1) - (obs <= 0)) ** 2) for x in forecasts.values())
    assert_allclose([line.get_ydata() for line in ax.lines], [[0], [1 - b / a]])


@pytest.mark.filterwarnings("ignore::kernscore.InferenceWarning")  # of so few events
def test_trade_off_joins_the_unbeaten(ax):
    forecasts = {"low": [[0], [0]], "mid": [[2], [2]], r"$\bad$": [[9], [9]]}
    result = ks.compare([0, 0], forecasts, {"x": "crps", "y": ks.Brier(ks.Above(5))})
    ks.plot_trade_off(result, "y", ax=ax)
    points = [line.get_xydata()[0] for line in ax.get_legend_handles_labels()[0]]
    assert_array_equal(points, [[0, 0], [0, 2], [1, 9]])
    assert_array_equal(ax.lines[-1].get_xydata(), [[0, 0]])
    ax.figure.draw_without_rendering()  # the name is not parsed as mathematics


def test_curves_show_their_thresholds(ax):
    ks.plot_weight(ks.Below(270) | ks.Above(300), ax=ax)
    z, w = ax.lines[0].get_data()
    assert z[0] < 270 < 300 < z[-1]
    assert_array_equal(w, (z <= 270) | (z >= 300))
    ks.plot_chain(ks.Clip(lower=1), (-2, 5), ax=ax)
    z, v = ax.lines[1].get_data()
    assert ax.get_xlim() == (-2, 5)
    assert_array_equal(v, np.maximum(z, 1))


def test_a_weight_in_two_dimensions_is_not_transposed(ax):
    image = ks.plot_weight(ks.Orthant([1, 30]), (0, 4), (0, 40), ax=ax).images[0]
    assert (image.origin, list(image.get_extent())) == ("lower", [0, 4, 0, 40])
    assert image.get_array()[-1].mean() == 0.75
    assert image.get_array()[:, -1].mean() == 0.25


def test_a_chain_in_two_dimensions(ax):
    ks.plot_chain(ks.HalfSpaceProjection(75), ax=ax)
    arrows, _, images = ax.collections
    assert_allclose(arrows.X + arrows.U + arrows.Y + arrows.V, 75)
    assert_allclose(arrows.U, arrows.V)
    assert images.get_offsets().sum(axis=1).min() == pytest.approx(75)


@pytest.mark.parametrize(
    "function",
    [
        ks.Identity(),
        ks.StepChain([1, 2], [1, 1]),
        ks.Antiderivative(ks.LogisticCDF(0, 1)),
        ks.Collapse(ks.Box([0, -np.inf], [1, 2]), 0) @ ks.Standardise(1, [2, 3]),
        ks.CustomChain(lambda z: z[..., ::-1]),
        ks.CustomWeight(lambda z: z[..., 0] > z[..., 1]),
        ks.CustomWeight(lambda z: z > 0, scalar=True),
        ks.HalfSpace(1, [1, 0]),
    ],
    ids=str,
)
def test_any_weight_or_chain_finds_its_own_limits(function, ax):
    plot = ks.plot_weight if isinstance(function, ks.WeightFunction) else ks.plot_chain
    plot(function, ax=ax)
    drawn = [line.get_ydata() for line in ax.lines] + [image.get_array() for image in ax.images]
    assert np.ptp(drawn[0] if drawn else ax.collections[-1].get_offsets()) > 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ks.plot_weight(ks.Clip(0)), TypeError, "is a chain"),
        (lambda: ks.plot_chain(ks.Above(0)), TypeError, "is a weight"),
        (lambda: ks.plot_weight(ks.Above([1, 2])), ValueError, "between cases"),
        (lambda: ks.plot_weight(ks.Orthant([1, 2, 3])), ValueError, "3 component"),
        (lambda: ks.plot_weight(ks.Above(1), dim=2), ValueError, "1 component"),
        (lambda: ks.plot_weight(ks.Above(1), (3, 1)), ValueError, "xlim"),
        (lambda: ks.plot_weight(ks.Above(1), ax=[]), TypeError, "Axes"),
        (lambda: ks.plot_rank_histogram([1, 2]), TypeError, "rank_histogram"),
        (lambda: ks.plot_trade_off(ks.compare([1], [[[1]]], "crps")), ValueError, "two"),
        (lambda: ks.plot_threshold_curve([1], [[[1]]], [0], ks.CRPS()), TypeError, "lambda t"),
        (lambda: ks.plot_threshold_curve([1], [[[1]]], [0], skill=True), ValueError, "reference"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_legends_show_every_name_as_it_is(data):
    obs, forecasts = data
    forecasts = MappingProxyType({"_old": forecasts["a"], "$b^$": forecasts["b"]})
    left, right = Figure().subplots(1, 2)
    ks.plot_threshold_curve(obs, forecasts, [0, 1], ax=left)
    ks.plot_trade_off(ks.compare(obs, forecasts, ["crps", "gks"]), ax=right)
    for ax in left, right:
        assert [text.get_text().strip() for text in ax.get_legend().texts] == ["_old", r"\$b^\$"]


def test_a_summary_is_drawn_as_its_level_lines(ax):
    ks.plot_chain(ks.Total([1, 2]), ax=ax)
    (lines,) = ax.collections
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        assert_allclose(path.vertices[path.codes != 79] @ [1, 2], level, atol=1e-9)
    with pytest.raises(ValueError, match=r"gives 3 components.*Select"):
        ks.plot_chain(ks.Select([0, 1, 0]))


@pytest.mark.parametrize(("chain", "start"), [(ks.Log(1), -1), (ks.Root(), 0)])
def test_a_chain_is_drawn_on_its_domain(ax, chain, start):
    assert ks.plot_chain(chain, ax=ax).get_xlim()[0] == start


def test_a_weight_of_a_summary_is_drawn_in_two_dimensions(ax):
    values = ks.plot_weight(ks.Above(20) @ ks.Maximum(), ax=ax).images[0].get_array()
    assert values.mean() == pytest.approx(0.75)
