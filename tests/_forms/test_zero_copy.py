"""The loops that read members in place, against the formulas read literally."""

import itertools
import math

import numpy as np
import pytest
import xarray as xr

import kernscore as ks
from kernscore._ensembles.loading import EnsembleLoader

CRPS = ks.CRPS()


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", "always")


@pytest.fixture
def in_place(monkeypatch):
    """Fail if the call falls back on a copy of the members."""
    monkeypatch.setattr(EnsembleLoader, "__init__", lambda *_: pytest.fail("It took a copy."))


def literal(rho, y, xs, alpha=0.0):
    """Eρ(X, y) − ½Eρ(X, X′), over the members that are not NaN."""
    xs = [x for x in xs if not np.isnan(x).any()]
    if (m := len(xs)) < 1 + bool(alpha) or np.isnan(y).any():
        return math.nan
    pairs = math.fsum(rho(a, b) for a, b in itertools.combinations(xs, 2))
    share = (1 - alpha) / m**2 + (alpha and alpha / (m * (m - 1)))
    return math.fsum(rho(x, y) for x in xs) / m - share * pairs


def gap(a, b):
    return abs(a - b)


def hard(cases, members, *dim, offset=0.0):
    """With ties, missing members, a case without any, and one without an observation."""
    rng = np.random.default_rng(members)
    x, y = rng.normal(size=(cases, members, *dim)), rng.normal(size=(cases, *dim))
    x[::2], y[::2] = x[::2].round(), y[::2].round()
    x.reshape(cases, members, -1)[rng.random((cases, members)) < 0.15, -1] = np.nan
    x[1], y[2] = np.nan, np.nan
    return y + offset, x + offset


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("alpha", [0, 0.95, 1])
@pytest.mark.parametrize("members", [2, 3, 4, 9, 37])
def test_the_crps(members, alpha, offset, in_place):
    y, x = hard(19, members, offset=offset)
    expected = np.array([literal(gap, *case, alpha) for case in zip(y, x, strict=True)])
    for layout, axis in (x, 1), (x.T.copy(), 0), (x[:, ::-1], 1):
        options = {"member_axis": axis, "estimator": ks.AlmostFair(alpha)}
        np.testing.assert_allclose(
            CRPS(y, layout, nan_policy="omit", **options), expected, 1e-13, 1e-15
        )
        whole = np.where(np.isnan(x).any(axis=1), np.nan, expected)
        np.testing.assert_allclose(CRPS(y, layout, **options), whole, 1e-13, 1e-15)


def test_the_loop_that_is_unrolled_for_few_members(in_place):
    y, x = hard(20_000, 3)
    error = np.abs(x - y[:, None]).mean(axis=1)
    np.testing.assert_allclose(CRPS(y, x), error - np.ptp(x, axis=1) * 2 / 9, 1e-13, 1e-15)


def outcome_weighted(t, y, xs):
    if np.isnan(y) or np.isnan(xs).all():
        return math.nan
    return literal(gap, y, xs[xs >= t]) if y >= t else 0.0


def rescaled(t, y, xs):
    def rho(a, b):  # the zero-diagonal form of Definition 6 (ii), with the centre at 3
        def k(u, v):
            return (abs(u - v) - abs(u - 3) - abs(v - 3)) * (u > t) * (v > t)

        return k(a, b) - k(a, a) / 2 - k(b, b) / 2

    return literal(rho, y, xs, 1)


EDITS = {
    "tw": (
        lambda t: ks.ThresholdWeighted(CRPS, weight=ks.Interval(t, 1.5)),
        lambda t, y, xs: literal(gap, np.clip(y, t, 1.5), np.clip(xs, t, 1.5), 1),
    ),
    "two clips": (
        lambda t: CRPS @ ks.Antiderivative(ks.Below(t)) @ ks.Antiderivative(ks.Above(-0.5)),
        lambda t, y, xs: literal(gap, *(np.minimum(np.maximum(z, -0.5), t) for z in (y, xs)), 1),
    ),
    "ow": (lambda t: ks.OutcomeWeighted(CRPS, ks.Above(t)), outcome_weighted),
    "vr": (lambda t: ks.VerticallyRescaled(CRPS, ks.Above(t, strict=True), 3), rescaled),
    "Brier": (
        lambda t: ks.Brier(~ks.Above(t)),
        lambda t, y, xs: literal(lambda a, b: (a < t) != (b < t), y, xs, 1),
    ),
}


@pytest.mark.filterwarnings("ignore::kernscore.UndefinedScoreWarning")
@pytest.mark.parametrize("layout", ["one", "by case", "sweep first", "sweep last", "both"])
@pytest.mark.parametrize("name", EDITS)
def test_edits_by_intervals(name, layout, in_place):
    (y, x), (make, formula), t = hard(11, 7), EDITS[name], np.array([1.0, -1, 0, 0.3])
    t = {
        "one": 0.0,
        "by case": np.resize(t, 11),
        "sweep first": t[:, None],
        "sweep last": t,
        "both": np.resize(t, (3, 11)),
    }[layout]
    y, x = (y[:, None], x[:, None]) if layout == "sweep last" else (y, x)
    expected = np.vectorize(formula, signature="(),(),(m)->()")(t, y, x)
    found = make(t)(y, x, nan_policy="omit", estimator="empirical" if name == "ow" else "fair")
    np.testing.assert_allclose(found, expected, 1e-13, 1e-14)


def test_a_sweep_counts_each_undefined_score(in_place):
    score = ks.OutcomeWeighted(CRPS, ks.Above([[0], [3], [4], [9]]))
    with pytest.warns(ks.UndefinedScoreWarning, match="in 2 of 8 cases"):
        score([5, 1], [[1, 2], [1, 2]])


def test_a_labelled_sweep(in_place):
    y, x = xr.DataArray([0.0, 3], dims="day"), xr.DataArray([[1.0, 3]] * 2, dims=["day", "member"])
    t = xr.DataArray([0.0, 2, 4], {"t": [0, 2, 4]})
    found = ks.ThresholdWeighted(CRPS, weight=ks.Above(t))(y, x)
    np.testing.assert_array_equal(found.transpose("t", "day"), [[1.5, 0.5], [0.25, 0.25], [0, 0]])


@pytest.mark.slow
def test_float32_values_tie_with_the_thresholds_that_they_stand_for(in_place):
    t = np.array([[25.4], [25.1]])  # which float32 rounds down, and up
    x = np.float32([[25.4, 25.1, 0, 0]])
    np.testing.assert_array_equal(ks.Brier(ks.Above(t))([0], x), [[1 / 16], [1 / 4]])
    np.testing.assert_array_equal(ks.Brier(ks.Above(t, strict=True))([0], x), [[0], [1 / 16]])
    rescaled = ks.VerticallyRescaled(CRPS, ks.Above(t))  # the first member is at 25.4 exactly
    assert rescaled([0], x[:, ::2])[0, 0] == pytest.approx(25.4 / 4, rel=1e-15)


def test_a_region_with_a_single_point_besides():
    weight = ks.Above(2) | ks.Interval(0, 0)
    assert ks.Brier(weight)([1], [[0, 0, 1, 3]]) == 9 / 16


def test_a_region_that_is_empty_in_one_case():
    score = ks.ThresholdWeighted(CRPS, weight=~ks.Below([0, np.inf]))
    np.testing.assert_array_equal(score([1, 2], [[0, 1], [2, 3]]), [0.25, 0])


def test_a_sweep_of_rounded_observations_under_another_kernel():
    score = ks.NaivelyWeighted(ks.EnergyScore(0.5), ks.Above([[0.1], [0.3]]))
    np.testing.assert_allclose(score(np.float32([0.1]), [[4.1]]), [[2], [0]], rtol=1e-15)


def variogram(a, b):
    features = (np.sqrt(np.abs(z[:, None] - z)) for z in (a, b))
    return (np.subtract(*features) ** 2).sum()


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize(
    ("score", "rho", "shape"),
    [
        *((ks.EnergyScore(), math.dist, shape) for shape in [(35, 5, 3), (35, 8, 9)]),
        *((ks.EnergyScore(), math.dist, (4, *rest)) for rest in [(24, 21), (23, 150), (70, 2)]),
        *((ks.VariogramScore(), variogram, shape) for shape in [(11, 5, 3), (11, 4, 6)]),
    ],
)
def test_scores_on_vectors(score, rho, shape, alpha, offset, in_place):
    y, x = hard(*shape, offset=offset)
    x[0, 0, 0] = np.nan  # the member about which products would be taken
    expected = [literal(rho, *case, alpha) for case in zip(y, x, strict=True)]
    for layout, axis in (x, 1), (x.swapaxes(0, 1).copy(), 0), (np.asfortranarray(x), 1):
        options = {"member_axis": axis, "nan_policy": "omit", "estimator": ks.AlmostFair(alpha)}
        np.testing.assert_allclose(score(y, layout, **options), expected, 1e-12, 1e-13)


@pytest.mark.parametrize("far", [1, 1e4, 1e12])
def test_products_keep_the_digits_of_tight_clusters(far, in_place):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(31, 40)) * 1e-9 + rng.normal(size=40)
    x[0] += far  # so that the centre is far from the rest
    score = ks.KernelScore(ks.LaplaceKernel(scale=1e-8))
    expected = literal(lambda a, b: -math.expm1(-math.dist(a, b) / 1e-8), x[-1], x[:-1])
    assert score(x[-1], x[:-1]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("dim", [(), (3,), (40,)])
@pytest.mark.parametrize("score", [ks.EnergyScore(), ks.Brier(ks.Orthant(0)) + ks.VariogramScore()])
def test_infinity_and_a_refused_nan_still_raise(score, dim):
    y, x = np.zeros((9, *dim)), np.ones((9, 24, *dim))
    axis = {"variable_axis": -1 if dim else None}
    x[8, 0] = np.inf
    with pytest.raises(ValueError, match="forecast holds an infinite value"):
        score(y, x, nan_policy="omit", **axis)
    x[8, 0] = np.nan
    with pytest.raises(ValueError, match="forecast holds NaN"):
        score(y, x, nan_policy="raise", **axis)


@pytest.mark.parametrize("unit", [1e-200, 1e200, 1e305])
@pytest.mark.parametrize("dim", [1, 3, 40])
def test_extreme_units(dim, unit):
    x = np.random.default_rng(0).normal(size=(5, 25, dim))
    expected = [literal(math.dist, case[-1], case[:-1]) for case in x]
    found = ks.EnergyScore()(unit * x[:, -1], unit * x[:, :-1])
    np.testing.assert_allclose(found / unit, expected, rtol=1e-13)
