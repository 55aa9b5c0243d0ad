"""Each call takes the route that its plan has chosen, and all routes give the same values."""

import logging
import re

import dask.array as da
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kernscore as ks
from kernscore._forms.profiles import Profile

CRPS = ks.CRPS()
TW = ks.ThresholdWeighted(CRPS, weight=ks.Above(0.5))
RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=40_000), RNG.normal(size=(40_000, 30))


@pytest.fixture
def routes(caplog):
    """A function that gives the routes that have been logged."""
    caplog.set_level(logging.DEBUG, "kernscore")
    return lambda: [re.search(r"the (\S+) route", text)[1] for text in caplog.messages]


@pytest.mark.parametrize(
    ("route", "call"),
    [
        ("small-call", lambda: TW(Y[:3], X[:3])),
        ("general", lambda: TW(Y[:3].tolist(), X[:3])),
        ("general", lambda: CRPS(np.nan, X[0])),
        ("general", lambda: CRPS(Y, ks.Normal(0, 1))),
        ("general", lambda: CRPS(Y, X, member_weights=np.arange(30))),
        ("general", lambda: CRPS.components(Y, X)),
        ("general", lambda: (CRPS @ ks.GaussianChain(0, 1))(Y, X)),
        ("general", lambda: ks.Brier(ks.Below(0) | ks.Above(1))(Y, X)),
        ("general", lambda: (CRPS + ks.QuantileScore([0.5]))(Y, X)),
        ("zero-copy", lambda: CRPS(Y, X)),
        ("zero-copy", lambda: (TW + 2 * ks.Brier(ks.Above(Y)))(Y, X, estimator="fair")),
        ("zero-copy", lambda: ks.VerticallyRescaled(CRPS, ks.Above(1))(Y, X)),
        ("lazy", lambda: CRPS(da.from_array(Y), X)),
        ("autodiff", lambda: ks.Loss(CRPS)(jnp.array(Y[:3]), jnp.array(X[:3]))),
    ],
)
def test_a_call_logs_its_one_route(route, call, routes):
    call()
    assert routes() == [route]


def on_the_general_route(monkeypatch, call):
    with monkeypatch.context() as patch:
        patch.setenv("KERNSCORE_NUMBA", "never")
        return call()


@pytest.mark.parametrize(
    "threshold", [0.5, np.linspace(0, 1, len(Y)), np.array([[0.0], [0.5], [1.0]])], ids=np.ndim
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_only_the_block_with_an_awkward_value_takes_the_general_route(
    threshold, dtype, routes, monkeypatch
):
    y, x = Y.astype(dtype), X.astype(dtype)
    y[7], x[8, 0], x[-1, 1] = -np.inf, np.nan, np.nan
    score = ks.ThresholdWeighted(CRPS, weight=ks.Above(threshold))
    found = score(y, x, nan_policy="omit")
    assert routes() == ["zero-copy", "general"]
    expected = on_the_general_route(monkeypatch, lambda: score(y, x, nan_policy="omit"))
    assert np.isfinite(expected).all()
    assert_allclose(found, expected, 1e-12, 1e-14)


def test_a_missing_threshold_in_the_first_case_does_not_decide_the_route(routes):
    t = np.r_[np.nan, np.zeros(len(Y) - 1)]
    found = ks.Brier(ks.Above(t))(Y, X)
    assert routes() == ["zero-copy", "general"]
    assert_allclose(found, np.where(np.isnan(t), np.nan, ((X >= 0).mean(axis=1) - (Y >= 0)) ** 2))


def test_undefined_cases_are_counted_on_both_routes_of_one_call():
    t = np.r_[np.nan, np.full(len(Y) - 1, 2.0)]
    count = np.count_nonzero((t <= Y) & (X.max(axis=1) < t))
    with pytest.warns(ks.UndefinedScoreWarning, match=f"in {count} of {len(Y)} cases"):
        ks.OutcomeWeighted(CRPS, ks.Above(t))(Y, X)


@pytest.mark.parametrize("inner", [ks.OutcomeWeighted, ks.NaivelyWeighted])
@pytest.mark.parametrize("cases", [10, 300_000])
def test_a_second_outcome_weight_does_not_hide_an_undefined_case(inner, cases):
    score = ks.OutcomeWeighted(inner(CRPS, ks.Above(5)), ks.Above(1.5))
    with pytest.warns(ks.UndefinedScoreWarning):
        assert np.isnan(score(np.full(cases, 2.0), np.tile([-1, 0, 0.5, 1], (cases, 1)))).all()


def test_a_profile_without_a_compiled_formula_takes_the_general_route(routes, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", "always")

    class Cauchy(ks.LaplaceKernel):
        def formula(self, x, y):
            return -1 / (1 + self._scaled_squares(x, y))

        def _describe(self):
            return self._bounded_traits("", lambda s: Profile(lambda r2, s: r2 / (s * s + r2), s))

    score = ks.KernelScore(Cauchy(5))
    assert_allclose(score(np.zeros((50, 2)), np.tile([[3.0, 4.0]], (50, 1, 1))), 0.5)
    assert_allclose(ks.Patched(score, 200, 2)(np.zeros(200), np.tile([[3, 4]], 100)), 0.5)
    assert routes() == ["general"] * 2
