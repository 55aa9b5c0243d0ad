"""Whole calls on data that cancel, against 50-digit arithmetic."""

import functools
import itertools

import mpmath
import numpy as np
import pytest

import kernscore as ks


def norm(a, b):
    return mpmath.sqrt(sum((u - v) ** 2 for u, v in zip(a, b, strict=True)))


def variogram(p):
    @functools.cache
    def features(x):
        return [abs(u - v) ** p for u, v in itertools.combinations(x, 2)]

    return lambda a, b: 2 * norm(features(a), features(b)) ** 2


SCORES = {
    "crps": (ks.KernelScore(ks.Absolute()), 1, norm),
    "energy": (ks.EnergyScore(), 3, norm),
    "energy by products": (ks.EnergyScore(), 40, norm),
    "beta": (ks.EnergyScore(0.6), 40, lambda a, b: norm(a, b) ** 0.6),
    "gaussian": (
        ks.KernelScore(ks.GaussianKernel()),
        3,
        lambda *x: -mpmath.exp(-(norm(*x) ** 2) / 2),
    ),
    "multiquadric": (ks.InverseMultiquadricScore(), 40, lambda *x: -((1 + norm(*x) ** 2) ** -0.5)),
    "variogram": (ks.VariogramScore(), 3, variogram(0.5)),
    "variogram of order 1.3": (ks.VariogramScore(1.3), 3, variogram(1.3)),
}
DATA = {
    "offset by 1e9": lambda z: 1e9 + z,
    "all within 1e-9": lambda z: z[0] + 1e-9 * z,
    "members within 1e-9": lambda z: np.vstack([z[0] + 1e-9 * z[:-1], z[-1]]),
    "two tight clusters": lambda z: z[np.arange(len(z)) % 2] + 1e-9 * z,
    "ties": lambda z: z[np.arange(len(z)) % 3],
}


@functools.cache
def case(name, data):
    """Points with the observation last, member weights, and the kernel between all points."""
    _, d, rho = SCORES[name]
    rng = np.random.default_rng(0)
    points = DATA[data](rng.normal(size=(9, d)))
    with mpmath.workdps(50):
        exact = [tuple(map(mpmath.mpf, point)) for point in points]
        return points, rng.random(8), np.array([[rho(a, b) for b in exact] for a in exact])


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize("how", ["empirical", "weighted", "fair"])
@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("name", SCORES)
def test_the_error_stays_near_rounding(name, data, how, numba, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    points, weights, rho = case(name, data)
    with mpmath.workdps(50):
        p = np.array([mpmath.mpf(w if how == "weighted" else 1) for w in weights])
        p, gaps = p / p.sum(), rho - rho[0, 0]
        error, spread = p @ gaps[:-1, -1], p @ gaps[:-1, :-1] @ p / 2
        expected = float(error - spread / (1 - p @ p if how == "fair" else 1))
    options = {"weighted": {"member_weights": weights}, "fair": {"estimator": "fair"}}.get(how, {})
    cases = np.tile(points, (5, 1, 1))
    actual = SCORES[name][0](cases[:, -1], cases[:, :-1], variable_axis=-1, **options)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-14 * float(error))


@pytest.mark.parametrize("beta", [1, 1.5, 2])
def test_rounding_in_the_masses_puts_nothing_at_a_distant_centre(beta):
    rng = np.random.default_rng(0)
    forecast, obs = 1e9 + rng.normal(size=(50, 7, 2)), 1e9 + rng.normal(size=(50, 2))
    plain, weights = ks.EnergyScore(beta), rng.random((50, 7))
    rescaled = ks.VerticallyRescaled(plain, ks.Orthant(0))
    expected = plain(obs, forecast, member_weights=weights)
    np.testing.assert_allclose(rescaled(obs, forecast, member_weights=weights), expected, 1e-12)


def test_a_member_without_weight_cannot_overflow_the_fair_estimator():
    score = ks.EnergyScore(2)
    assert score([2], [[1e200], [1], [3]], member_weights=[0, 1, 1], estimator="fair") == -1
