"""Formulas in one compiled pass: their functions against 40 digits, and whole closed forms."""

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import kernscore as ks
from kernscore._forms.compiled import expression_vm
from kernscore._forms.expression_jit import RecordingNamespace, evaluate_deferred

pytestmark = pytest.mark.slow
RNG = np.random.default_rng(0)


def fused(name, x):
    xp = RecordingNamespace(len(x))
    return evaluate_deferred(
        [getattr(xp, name)(xp.lifted(np.array(x, float)[:, None]))], expression_vm
    )[0][:, 0]


@pytest.mark.parametrize(
    ("name", "x", "exact", "roundings"),
    [
        ("exp", RNG.uniform(-700, 700, 300), mpmath.exp, 2),
        (
            "log",
            np.r_[np.exp(RNG.uniform(-740, 700, 150)), RNG.uniform(0.5, 2, 150)],
            mpmath.log,
            3,
        ),
        ("erfcx", 10 ** RNG.uniform(-3, 4, 300), lambda x: mpmath.erfc(x) * mpmath.exp(x * x), 6),
        ("ndtr", RNG.uniform(-3, 9, 300), mpmath.ncdf, 10),
    ],
)
def test_the_functions(name, x, exact, roundings):
    with mpmath.workdps(40):
        expected = [float(exact(mpmath.mpf(value))) for value in x]
    np.testing.assert_allclose(fused(name, x), expected, rtol=roundings * 2.0**-52)


def test_the_ends_of_their_ranges():
    x, nan, inf = [-np.inf, 0, np.inf, np.nan], np.nan, np.inf
    np.testing.assert_array_equal(fused("exp", x), [0, 1, inf, nan])
    np.testing.assert_array_equal(fused("log", x), [nan, -inf, inf, nan])
    np.testing.assert_allclose(fused("ndtr", x), [0, 0.5, 1, nan], rtol=1e-15)


def test_a_formula_may_not_branch():
    with pytest.raises(TypeError, match="must not branch"):
        bool(RecordingNamespace(2).lifted(np.ones((2, 1))) > 0)


@pytest.mark.parametrize("family", [stats.norm, stats.logistic, stats.lognorm])
def test_a_closed_form_against_the_integral(family, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", "always")
    shapes = (0.7,) * family.numargs
    y, loc, scale, t = np.array([[0.3, 7, -2], [0, 1, -1], [1, 2, 0.5], [1, -1, 0]])

    def area(y, loc, scale, t):
        dist, y = family(*shapes, loc, scale), max(y, t)
        before = integrate.quad(lambda z: dist.cdf(z) ** 2, t, y, epsabs=1e-12)[0]
        return before + integrate.quad(lambda z: dist.sf(z) ** 2, y, np.inf, epsabs=1e-12)[0]

    for lower in t, np.full(3, -np.inf):
        found = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(lower))(
            y, family(*shapes, loc, scale)
        )
        np.testing.assert_allclose(found, np.vectorize(area)(y, loc, scale, lower), rtol=1e-8)


@pytest.mark.parametrize("family", [stats.norm, stats.logistic])
def test_every_edit_agrees_with_numpy(family, monkeypatch):
    y, loc, t = 1e6 + RNG.normal(size=(3, 300)) * [[8], [1], [3]]
    y[0], dist, crps = np.nan, family(loc, RNG.uniform(0.5, 2, 300)), ks.CRPS()
    weight = ks.Below(t - 2) | ks.Interval(t, t + 1) | ks.Above(t + 3)
    for score, forecast in [
        (crps, ks.Truncated(dist, t, t + 4)),
        (crps, ks.Censored(dist, t, t + 4)),
        (ks.ThresholdWeighted(crps, weight=weight), dist),
        (ks.OutcomeWeighted(crps, weight), dist),
        (ks.VerticallyRescaled(crps, weight, t), dist),
    ]:
        monkeypatch.setenv("KERNSCORE_NUMBA", "never")
        expected = score(y, forecast)
        monkeypatch.setenv("KERNSCORE_NUMBA", "always")
        np.testing.assert_allclose(score(y, forecast), expected, rtol=1e-9)
