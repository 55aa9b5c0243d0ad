import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks
from kernscore.verification.diagnostics import _brier_integral

RNG = np.random.default_rng(0)
# Rounded, and dry on many days, so that members and observations tie.
SIGNAL = RNG.normal(size=(14, 1))
Y = np.maximum(SIGNAL[:, 0] + RNG.normal(size=14), 0).round(1)
X = np.maximum(SIGNAL + 0.5 * RNG.normal(size=(14, 4)) + 0.3, 0).round(1)
WEIGHTS = RNG.integers(0, 4, 14)
EVENT, WET = ks.Above(0.5), ks.Above(0, strict=True)


def parts(result):
    return np.array(
        [result.score, result.miscalibration, result.discrimination, result.uncertainty]
    )


def literal_fit(p, o, w):
    """Isotonic regression, by its formula as the largest of the least means."""
    levels = np.unique(p)

    def mean(low, high):
        inside = (p >= low) & (p <= high)
        return np.average(o[inside], weights=w[inside])

    def fit(at):
        return max(min(mean(a, b) for b in levels[levels >= at]) for a in levels[levels <= at])

    return np.array(list(map(fit, levels)))[np.searchsorted(levels, p)]


def literal_brier(p, o, w):
    p, o, w = p.round(12)[w > 0], o[w > 0], w[w > 0]
    forecasts = p, literal_fit(p, o, w), np.average(o, weights=w)
    own, fitted, climate = (
        np.average(o * (1 - q) ** 2 + (1 - o) * q**2, weights=w) for q in forecasts
    )
    return np.array([own, own - fitted, climate - fitted, climate])


def literal_crps(y, x, masses, w, chain=lambda z: z):
    cuts, masses = np.unique([*y, *x[masses > 0]]), masses / masses.sum(axis=1, keepdims=True)
    each = [literal_brier(((x <= z) * masses).sum(axis=1), 1.0 * (y <= z), w) for z in cuts[:-1]]
    return np.diff(chain(cuts)) @ each


@pytest.mark.parametrize("weight", [EVENT, ks.GaussianCDF(0.5, 1)], ids=str)
def test_the_brier_score_and_its_curve(weight):
    outcomes, p = (weight(z, variable_axis=None) for z in (Y, X))
    options = {"case_weights": WEIGHTS, "variable_axis": None}
    expected = literal_brier(p := p.mean(axis=1), outcomes, WEIGHTS)
    for forecast in X, ks.Probability(p):
        assert_allclose(parts(ks.decompose(ks.Brier(weight), Y, forecast, **options)), expected)
    curve, used = ks.reliability(Y, X, weight, **options), WEIGHTS > 0
    assert_allclose(curve.probabilities, np.unique(p[used]))
    fit = literal_fit(p[used], outcomes[used], WEIGHTS[used])
    assert_allclose(np.interp(p[used], curve.probabilities, curve.frequencies), fit)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("order", [1, -1])
def test_probabilities_that_are_equal_to_rounding_are_pooled(dtype, order):
    p = np.array([0.3, np.nextafter(dtype(0.3), dtype(1))], dtype)
    result = ks.decompose(ks.Brier(EVENT), [0, 1][::order], ks.Probability(p))
    assert_allclose(parts(result), [0.29, 0.04, 0, 0.25], atol=1e-7 if dtype is np.float32 else 0)


def test_a_dense_run_of_probabilities_is_not_one():
    p = (0.5 + np.arange(2000) * 2.0**-24).astype(np.float32)
    result = ks.decompose(ks.Brier(EVENT), np.arange(2000) >= 1000, ks.Probability(p))
    assert result.discrimination == pytest.approx(0.25, abs=0.005)


@pytest.mark.parametrize("size", [2**18, 16])
@pytest.mark.parametrize("members", ["equal", "weighted", "omitted"])
def test_the_crps_is_the_integral_of_brier_scores(members, size, monkeypatch):
    monkeypatch.setattr(_brier_integral, "_TABLE_VALUES", size)
    masses, x, options = np.ones(X.shape), X, {}
    if members == "weighted":
        masses = np.random.default_rng(1).random(X.shape)
        options = {"member_weights": masses}
    elif members == "omitted":
        masses[::2, 0] = masses[::3, 1] = 0
        x, options = np.where(masses, X, np.nan), {"nan_policy": "omit"}
    result = ks.decompose("crps", Y, x, case_weights=WEIGHTS, **options)
    assert_allclose(parts(result), literal_crps(Y, X, masses, WEIGHTS))


def test_chains_multiples_and_sums():
    smooth = ks.GaussianChain(1, 0.5)
    ones = np.ones(X.shape), np.ones(len(Y))
    above = literal_crps(Y, X, *ones, lambda z: np.maximum(z, 0.55))
    soft = literal_crps(Y, X, *ones, lambda z: smooth(z, variable_axis=None).ravel())
    brier = literal_brier((X >= 0.5).mean(axis=1), 1.0 * (Y >= 0.5), ones[1])
    score = ks.get_score("twcrps", weight=ks.Above(0.55)) + 2 * (
        ks.CRPS() @ smooth + ks.Brier(EVENT)
    )
    assert_allclose(parts(ks.decompose(score, Y, X)), above + 2 * (soft + brier))
    halves = np.stack([Y / 2] * 2, axis=-1), np.stack([X / 2] * 2, axis=-1)
    assert_allclose(parts(ks.decompose(ks.Brier(EVENT) @ ks.Total(), *halves)), brier)


def test_hersbach_by_his_own_equations():
    x, m = np.sort(X, axis=1), X.shape[1]
    y, mean = Y[:, None], lambda values: np.average(values, axis=0, weights=WEIGHTS)
    cut = np.clip(y, x[:, :-1], x[:, 1:])
    alpha, beta = mean(cut - x[:, :-1]), mean(x[:, 1:] - cut)
    o = np.r_[mean(x[:, 0] >= Y), beta / (alpha + beta), mean(x[:, -1] >= Y)]
    outside = mean(np.maximum(x[:, 0] - Y, 0)), mean(np.maximum(Y - x[:, -1], 0))
    g = np.r_[outside[0] / o[0], alpha + beta, outside[1] / (1 - o[-1])]
    result = ks.decompose(ks.CRPS(), Y, X, method="hersbach", case_weights=WEIGHTS)
    assert (x[:, 0] == Y).any()
    assert_allclose(result.miscalibration, g @ (o - np.arange(m + 1) / m) ** 2)
    assert_allclose(result.potential, g @ (o * (1 - o)))
    assert_allclose(result.uncertainty, mean(mean(np.abs(Y - y))) / 2)


@pytest.mark.parametrize("method", ["brier", "hersbach"])
def test_no_events_and_constant_data(method):
    never = ks.get_score("twcrps", weight=ks.Above(99))
    assert_array_equal(parts(ks.decompose(never, Y, X, method=method)), 0)
    assert_allclose(parts(ks.decompose("crps", [2], ks.Point([5]), method=method)), [3, 3, 0, 0])


def test_a_constant_forecast_discriminates_nothing():
    assert ks.decompose("crps", Y, ks.Ensemble([0, 1, 2])).discrimination == pytest.approx(0)
    curve = ks.reliability(np.zeros(100), ks.Probability(0.5), EVENT)
    assert (curve.probabilities, curve.frequencies, curve.events) == (0.5, 0, 0)
    assert_allclose([*curve.lower, *curve.upper], [0.4, 0.6], atol=0.011)  # of a binomial


def test_the_band_holds_the_curves_of_calibrated_forecasts():
    p = np.linspace(0, 1, 1500)
    draws = np.random.default_rng(1).random((200, len(p))) < p
    band = ks.reliability(draws[0], ks.Probability(p), EVENT, confidence_level=0.9)
    curves = np.array([scipy.optimize.isotonic_regression(each).x for each in draws])
    inside = (curves >= band.lower - 1e-9) & (curves <= band.upper + 1e-9)
    assert inside.mean() == pytest.approx(0.9, abs=0.02)


def calibrated(members, dry, n=60_000):
    rng = np.random.default_rng(3)
    mean, scale, floor = rng.normal(size=n), rng.uniform(0.5, 2, n), 0 if dry else -np.inf
    draws = np.maximum(floor, mean + scale * rng.normal(size=(1 + (members or 0), n))).T
    law = ks.Censored(ks.Normal(mean, scale), 0) if dry else ks.Normal(mean, scale)
    return draws[:, 0], draws[:, 1:] if members else law


@pytest.mark.parametrize("dry", [False, True])
@pytest.mark.parametrize("members", [2, 50, None])
def test_calibrated_forecasts_are_flat_and_have_ratios_of_one(members, dry):
    obs, forecast = calibrated(members, dry)
    for weight in None, EVENT, ks.Interval(0, 1):
        shares = ks.pit_histogram(obs, forecast, weight).frequencies
        assert shares.sum() == pytest.approx(1, abs=1e-12)
        assert_allclose(shares, 0.1, atol=0.008)
    tail = ks.tail_calibration(obs, forecast, 1)
    assert tail.occurrence == pytest.approx(1, abs=0.02)
    assert_allclose(tail.severity, tail.levels, atol=0.015)
    if members or not dry:  # the moments of a censored forecast take seconds
        assert ks.spread_skill(obs, forecast).ratio == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize(
    ("obs", "forecast", "weight", "expected"),
    [
        (2, [1, 2, 3], None, [0, 0.5, 0.5, 0]),
        (0, [0, 0, 5], None, [1 / 3, 1 / 3, 1 / 3, 0]),
        (2, [0, 0, 3], WET, [0.5, 0.5, 0, 0]),
        (2, [0, 0, 0], WET, [0.25] * 4),
        (0.1, np.float32([0.1] * 3), None, [0.25] * 4),
        (np.float32(0.1), [0.1] * 3, None, [0.25] * 4),
        (np.float32(1.1), scipy.stats.binom(2, 0.5, loc=0.1), None, [0, 0.5, 0.5, 0]),
        (3, ks.Point(2), None, [0, 0, 0.5, 0.5]),
        (0, ks.Censored(ks.Normal(0, 1), 0), None, [0.5, 0.5, 0, 0]),
        (1, scipy.stats.binom(2, 0.5), None, [0, 0.5, 0.5, 0]),
        (1.3, scipy.stats.binom(2, 0.5, loc=0.3), None, [0, 0.5, 0.5, 0]),
        (1, scipy.stats.binom(2, 0.5), ks.Above(1), [3 / 8, 3 / 8, 1 / 4, 0]),
        (np.float32(0.1), ks.Censored(ks.Normal(0.1, 1), 0.1), None, [0.5, 0.5, 0, 0]),
        (40.01, ks.Normal(0, 1), ks.Above(40), [0, 1, 0, 0]),  # 1 − exp(−0.4)
        (9, scipy.stats.uniform(), ks.Above(5), [0, 0, 0, 1]),
        (np.inf, ks.Normal(0, 1), None, [0, 0, 0, 1]),
        (0, ks.TabulatedCDF([0.75, 1], [0, 9]), None, [1 / 3, 1 / 3, 1 / 3, 0]),
        (-1, [1, 2], WET, [np.nan] * 4),
    ],
)
def test_the_pit_of_one_case(obs, forecast, weight, expected):
    assert_allclose(
        ks.pit_histogram(obs, forecast, weight, bins=4).frequencies, expected, atol=1e-12
    )


def test_tail_calibration_is_the_literal_formula():
    law, t = scipy.stats.logistic(SIGNAL[:, 0]), np.where(np.arange(14) % 2, 0, 0.6)
    result = ks.tail_calibration(Y, law, t)
    z = ((law.cdf(Y) - law.cdf(t)) / law.sf(t))[t < Y]
    assert_allclose(result.occurrence, len(z) / law.sf(t).sum())
    assert_allclose(result.combined, (z <= result.levels[:, None]).sum(axis=1) / law.sf(t).sum())
    assert ks.tail_calibration([1, 2], [[1, 1], [1, 3]], 1).occurrence == 2


def test_tails_that_nobody_reaches():
    results = [ks.tail_calibration([y], [[x]], 5) for y, x in [(0, 9), (9, 0), (0, 0)]]
    assert_array_equal([each.occurrence for each in results], [0, np.inf, np.nan])
    assert np.isnan(results[0].severity).all()
    assert not results[0].combined.any()
    assert [each.unforeseen for each in results] == [0, 1, 0]


def test_a_tail_that_has_no_digits_is_missing_and_warns():
    coarse = SimpleNamespace(cdf=scipy.stats.norm.cdf, ppf=scipy.stats.norm.ppf)
    with pytest.warns(RuntimeWarning, match="1 of 2"):
        assert ks.pit_histogram([0, 10.1], coarse, ks.Above(10)).missing == 1


def test_spread_and_skill():
    result = ks.spread_skill(Y, X)
    spread, error = np.sqrt([1.25 * X.var(axis=1, ddof=1).mean(), np.mean((X.mean(1) - Y) ** 2)])
    assert_allclose([result.spread, result.error, result.ratio], [spread, error, spread / error])
    assert_allclose(ks.spread_skill(1e200 * Y, 1e200 * X).ratio, spread / error)
    short = [[0, 2, np.nan], [0, 2, 4], [1, np.nan, np.nan]]
    result = ks.spread_skill([3, 4, 0], short, nan_policy="omit")
    assert (round(result.ratio, 4), result.cases, result.missing) == (1.0206, 2, 1)
    assert ks.spread_skill([1, -1], ks.Normal(0, [1, 7])).ratio == pytest.approx(5)
    assert ks.spread_skill([1, 2], [[3, 3], [3, 3]]).ratio == 0
    assert np.isnan(ks.spread_skill([3], [[3, 3]]).ratio)


CALLS = {
    "decompose": lambda *a, **k: parts(ks.decompose("crps", *a, **k)),
    "hersbach": lambda *a, **k: parts(ks.decompose("crps", *a, method="hersbach", **k)),
    "reliability": lambda *a, **k: ks.reliability(*a, EVENT, **k).frequencies,
    "pit": lambda *a, **k: ks.pit_histogram(*a, WET, **k).frequencies,
    "tail": lambda *a, **k: ks.tail_calibration(*a, 0, **k).combined,
    "spread": lambda *a, **k: ks.spread_skill(*a, **k).ratio,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_labels_masks_and_case_weights(call):
    expected = call(np.repeat(Y, WEIGHTS), np.repeat(X, WEIGHTS, axis=0))
    assert_allclose(call(Y, X.T, case_weights=WEIGHTS, member_axis=0), expected)
    masked = np.ma.masked_array([*Y, 99], [0] * 14 + [1])
    assert_allclose(call(masked, [*X, X[0]], case_weights=[*WEIGHTS, np.nan]), expected)
    y, x, w = pd.Series(Y)[::-1], pd.DataFrame(X), pd.Series(WEIGHTS).sample(frac=1, random_state=0)
    assert_allclose(call(y, x, case_weights=w), expected)
    y, x, w = (xr.DataArray(each, dims=["day", "member"][: each.ndim]) for each in (y, x, w))
    assert_allclose(call(y.expand_dims(site=2), x.T.chunk(day=5), case_weights=w), expected)
    with pytest.raises(ValueError, match="No case has"):
        call(Y * np.nan, X)
    with pytest.raises(ValueError, match="case_weights"):
        call(Y, X, case_weights=-WEIGHTS)


def test_results_show_themselves_with_names_as_text():
    def weight(z):
        return 1.0 * (z[..., 0] > 0)

    weight.__name__ = weight.__qualname__ = "<i>"
    custom = ks.CustomWeight(weight, indicator=True)
    named = [
        ks.decompose(ks.Brier(custom), Y, X, variable_axis=None),
        ks.reliability(Y, X, custom, variable_axis=None),
        ks.pit_histogram(Y, X, custom),
    ]
    for result in named:
        assert "&lt;i&gt;" in result._repr_html_()
    for result in *named, ks.tail_calibration(Y, X, 1), ks.spread_skill(Y, X):
        assert "<i>" not in result._repr_html_()
        assert f"{result.cases} cases; none missing" in str(pickle.loads(pickle.dumps(result)))


NORMAL, CHANCE = ks.Normal(0, 1), ks.Probability(0.5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ks.decompose("es", Y, X), TypeError, "cannot split"),
        (lambda: ks.decompose(ks.BinaryLog(EVENT) + ks.CRPS(), Y, X), TypeError, "cannot split"),
        (lambda: ks.decompose(Y, X, ks.CRPS()), TypeError, "score must be"),
        (lambda: ks.decompose("crps", Y, NORMAL), TypeError, "ensemble instead"),
        (lambda: ks.decompose("crps", Y, X, method="murphy"), ValueError, "method="),
        (lambda: ks.decompose("crps", Y, X, estimator="fair"), ValueError, "estimator"),
        (lambda: ks.decompose(ks.Brier(WET), Y, X, method="hersbach"), ValueError, "for the CRPS"),
        (lambda: ks.decompose(ks.Brier(WET) + ks.Brier(EVENT), Y, CHANCE), ValueError, "one event"),
        (lambda: CALLS["hersbach"](Y, X, member_weights=[1, 2, 3, 4]), ValueError, "equally"),
        (lambda: ks.reliability(Y, X, 30), TypeError, "weight"),
        (lambda: ks.pit_histogram(Y, X, bins=0), ValueError, "bins=0"),
        (lambda: ks.pit_histogram(Y, X, ks.GaussianCDF(0, 1)), ValueError, "indicator"),
        (lambda: ks.pit_histogram(Y, X, member_weights=[1, 2, 3, 4]), ValueError, "equally"),
        (lambda: ks.pit_histogram(Y, CHANCE), TypeError, "does not determine"),
        (lambda: ks.pit_histogram(Y, X, variable_axis=0), TypeError, "takes scalars"),
        (lambda: ks.tail_calibration(Y, X, [[1], [2]]), ValueError, "once for each"),
        (lambda: ks.tail_calibration(Y, X, "high"), ValueError, "threshold"),
        (lambda: ks.spread_skill(Y, scipy.stats.cauchy()), ValueError, "finite variance"),
        (lambda: ks.spread_skill(Y, ks.Point(Y)), ValueError, "single member"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
