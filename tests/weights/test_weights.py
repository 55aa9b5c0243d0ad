import numpy as np
import pandas as pd
import pytest
import scipy

import kernscore as ks
from tests import literal
from tests.catalogue import assert_close, named, sample, weights


@pytest.mark.parametrize(("dim", "part"), [(d, w) for d in (1, 3) for w in weights(d)], ids=named)
def test_values(dim, part):
    points = sample(dim, 1, 60).members[0]
    expected = [part.literal(z) for z in points.tolist()]
    assert_close(part.ours(points, variable_axis=-1), expected)
    assert_close(part.ours(points.T, variable_axis=0), expected)
    points[0, 0] = np.nan
    assert_close(part.ours(points, variable_axis=-1), [np.nan, *expected[1:]])


def test_the_lower_tail_in_two_dimensions_is_not_the_complement():
    assert ks.GaussianSurvival([1, 2], 3)([1, 2]) == 0.25
    assert (~ks.GaussianCDF([1, 2], 3))([1, 2]) == pytest.approx(0.75)


def test_far_tails_keep_their_digits():
    for weight in (~ks.GaussianCDF(0, 1), ks.GaussianSurvival(0, 1) | ks.Below(0)):
        assert_close(weight(20) / literal.normal_cdf(-20), 1)


def test_a_parameter_is_laid_out_as_the_points_are():
    t, points = np.array([[1, 1], [5, 5]]), np.array([[2, 2], [6, 4]])
    assert_close(ks.Orthant(t)(points), [1, 0])
    assert_close(ks.Orthant(t.T)(points.T, variable_axis=0), [1, 0])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ks.Above(np.nan), "Above's t is nan"),
        (lambda: ks.Interval(2, 1), "lower exceeds"),
        (lambda: ks.Box([0, 0], [1, 1, 1]), "lower and upper"),
        (lambda: ks.GaussianCDF([0, 0], [1, 1, 1]), "mean and scale have 2 and 3"),
        (lambda: ks.GaussianBell(0, 0), "positive"),
        (lambda: ks.HalfSpace(0, [0, 0]), "all zero"),
        (lambda: ks.GaussianCDF(0, 1, cov=[[1]]), "exactly one"),
        (lambda: ks.GaussianCDF(0, cov=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: ks.GaussianCDF(0, cov=np.eye(2))([0, 0, 0]), "2 components"),
        (lambda: ks.Above(0, strict="yes"), "True or False"),
        (lambda: ks.Above(0) and ks.Below(1), "&"),
        (lambda: ks.Above(0) & ks.Clip(0), "is a chain"),
        (lambda: ks.Above([1, 2, 3])([1, 2]), r"Above's t has shape \(3,\)"),
        (lambda: ks.Above(pd.Series([1, 2]))([1, 2]), "has labels"),
        (lambda: ks.Orthant([1, 2, 3])([1, 2]), "3 values"),
        (lambda: ks.Orthant(1)([[1, 2]], variable_axis=2), "variable_axis=2"),
        (lambda: ks.CustomWeight(np.exp, scalar=True)(1), r"\[0, 1\]"),
        (lambda: ks.CustomWeight(lambda z: z * np.nan, scalar=True)(1), "finite"),
        (lambda: ks.CustomWeight(lambda z: z > 0)([[1, 2]]), "scalar=True"),
        (lambda: ks.CustomWeight(lambda z: z.max() > 1)([[0, 1], [1, 2]]), "vectorised"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


def one_factor_cdf(u, loadings):
    """P(U ≤ u) where Uᵢ = λᵢ F + √(1 − λᵢ²) εᵢ, by integrating over the common factor F."""
    rest = np.sqrt((1 - loadings) * (1 + loadings))

    def integrand(f):
        return literal.normal_pdf(f) * scipy.special.ndtr((u - loadings * f) / rest).prod()

    breaks = (u + np.multiply.outer([-8, 0, 8], rest)) / loadings
    return literal.integral(integrand, -9, 9, breaks.ravel())


@pytest.mark.parametrize(
    ("loadings", "tolerance"),
    [
        ([0.7, -0.6], 1e-12),
        ([0.999, 0.999], 1e-12),
        ([0.9999995, -0.9999995], 1e-12),
        ([0.9, -0.5, 0.7], 1e-12),
        ([0.9999, 0.9999, -0.9999], 1e-12),
        ([0.99, 0.95, -0.9, 0.3], 1e-12),
        ([0.95, 0.9, 0.7, 0.8, -0.5], 1e-12),
        ([0.5, 0.6, 0.7, -0.4, 0.3, 0.8], 1e-5),
    ],
)
def test_correlated_gaussian_is_as_accurate_as_it_claims(loadings, tolerance):
    loadings, dim = np.array(loadings), len(loadings)
    correlation = np.where(np.eye(dim), 1, np.outer(loadings, loadings))
    mean, scale = np.arange(dim), np.linspace(0.5, 3, dim)
    u = np.random.default_rng(0).normal(0.5, 1, (4, dim))
    u[0] = 0.3 * np.sign(loadings) + 1e-3 * np.arange(dim)  # close to the ridge
    actual = ks.GaussianCDF(mean, cov=correlation * np.outer(scale, scale))(mean + scale * u)
    np.testing.assert_allclose(actual, [one_factor_cdf(at, loadings) for at in u], 0, tolerance)


def test_correlated_gaussian_at_its_mean():
    cov = np.array([[1, 0.5, -0.3], [0.5, 1, 0.6], [-0.3, 0.6, 1]])
    sheppard = 1 / 8 + np.arcsin([0.5, -0.3, 0.6]).sum() / (4 * np.pi)
    assert_close(ks.GaussianCDF(0, cov=cov)([0, 0, 0]), sheppard)


@pytest.mark.parametrize("r", [-0.95, -0.8, -0.3, 0.5])
@pytest.mark.parametrize("point", [(-1, -1), (-3, -3), (-5, 1), (-2, -6)])
def test_the_lower_tail_of_a_correlated_pair_keeps_its_digits(r, point):
    def integrand(x):
        return literal.normal_pdf(x) * literal.normal_cdf((point[1] - r * x) / np.sqrt(1 - r * r))

    expected = scipy.integrate.quad(integrand, point[0] - 8, point[0], epsabs=0, epsrel=1e-12)[0]
    assert ks.GaussianCDF(0, cov=[[1, r], [r, 1]])(point) / expected == pytest.approx(1, abs=1e-9)
