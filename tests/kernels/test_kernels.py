import itertools

import numpy as np
import pytest
import scipy

import kernscore as ks
from tests import catalogue, literal
from tests.catalogue import assert_close, assert_scores, kernels, named, sample

KERNELS = [(dim, part) for dim in (1, 3) for part in itertools.chain(*kernels(dim))]


@pytest.mark.parametrize(("dim", "part"), KERNELS, ids=named)
def test_values_and_algebra(dim, part):
    (kernel, rho), data = part, sample(dim, 1, 6)
    points, w = data.members[0], literal.smooth("LogisticCDF", 0, 1)
    at_centre = rho([1] * dim, [1] * dim)
    star = literal.added(literal.centred(rho, 1), lambda x, y: at_centre)
    for ours, formula in [
        (kernel, rho),
        (3 * kernel + ks.Energy(), literal.added(literal.times(3, rho), literal.energy())),
        (kernel @ ks.Clip(0), literal.chained(rho, literal.clip(0))),
        (kernel.centred(1), star),
        (kernel.centred(1).rescaled(ks.LogisticCDF(0, 1)), literal.rescaled(star, w)),
    ]:
        expected = [[formula(x, y) for y in points.tolist()] for x in points.tolist()]
        assert_close(ours(points[:, None], points, variable_axis=-1), expected, ours)
        assert_scores(ks.KernelScore(ours), literal.kernel_score(formula), data)


def test_a_power_of_a_chained_multiple():
    rho = literal.chained(literal.times(3, literal.energy(2)), literal.clip(0))
    score = ks.KernelScore((((3 * ks.Energy(2)) @ ks.Clip(0)) ** 0.8) ** 0.5)
    assert_scores(score, literal.kernel_score(lambda x, y: rho(x, y) ** 0.4), sample(3))


def test_sparse_pair_weights():
    h = [[0, 1, 0], [2, 5, 0.5], [0, 0, 0]]
    score = ks.VariogramScore(1, scipy.sparse.coo_array(h))
    assert_scores(score, literal.kernel_score(literal.variogram(1, h)), sample(3))


def test_a_scale_for_each_component():
    rho = literal.chained(literal.laplace(), literal.standardise(0, [1, 2, 3]))
    assert_scores(ks.KernelScore(ks.LaplaceKernel([1, 2, 3])), literal.kernel_score(rho), sample(3))


def test_undeclared_kernels_are_rescaled_term_by_term():
    (flat, rho), (definite, k) = kernels(3)[0][3], kernels(3)[1][3]
    w = literal.smooth("LogisticCDF", 0, 1)
    formula = literal.added(
        literal.vertically_rescaled(rho, w, 0), literal.vertically_rescaled(k, w)
    )
    assert_scores(ks.VerticallyRescaled(flat + definite, ks.LogisticCDF(0, 1)), formula, sample(3))


def test_a_missing_parameter_never_reaches_ones_own_function():
    kernel = kernels(1)[0][3].ours @ ks.Clip([[0], [np.nan]])
    assert_close(kernel([[-1], [1]], [[2], [2]]), [2, np.nan])


POOLED = ks.KernelScore(ks.CustomKernel(lambda x, y: np.linalg.norm(x - y)))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ks.Energy(2.5), r"\(0, 2\]"),
        (lambda: ks.Energy(0), r"\(0, 2\]"),
        (lambda: ks.Variogram(0), "positive"),
        (lambda: ks.Variogram(1, [[0, -1], [1, 0]]), "negative"),
        (lambda: ks.Variogram(1, [1, 2]), "square"),
        (lambda: ks.Variogram(1, np.ones((2, 2)))([0, 0, 0], [1, 2, 3]), "2 components"),
        (lambda: ks.GaussianKernel(0), "positive"),
        (lambda: -1 * ks.Energy(), "positive"),
        (lambda: ks.Energy() * ks.Energy(), "cannot be multiplied"),
        (lambda: ks.Energy() ** 2, r"\(0, 1\]"),
        (lambda: ks.GaussianKernel() ** 0.5, "zero diagonal"),
        (lambda: ks.Energy().rescaled(ks.Above(0)), "centred"),
        (lambda: ks.Energy() @ ks.Above(0), "is a weight"),
        (lambda: ks.Energy()(np.zeros((4, 3)), np.zeros((4, 5, 3))), "KernelScore"),
        (lambda: POOLED([0, 0], [[1, 1], [3, 4]]), "vectorised"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


def test_every_kernel_has_a_literal_formula():
    listed = {
        type(part.ours) for dim in (1, 3) for parts in catalogue.kernels(dim) for part in parts
    }
    assert {getattr(ks, name) for name in ks.kernels.__all__} - listed == {ks.Kernel}


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize("part", catalogue.bounded_kernels(), ids=catalogue.named)
def test_each_bounded_kernel_on_each_routine_for_distances(part, numba, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    score, formula = ks.KernelScore(part.ours), literal.kernel_score(part.literal)
    assert_scores(score, formula, sample(3, cases=9))  # a case in each lane
    assert_scores(score, formula, sample(3, cases=1, members=9))  # a member in each lane
    assert_scores(score, formula, sample(3, cases=9, awkward=True))


@pytest.mark.parametrize(("nu", "value"), [(1.5, -0.3631677654), (2.5, -0.3910562295)])
def test_matern_is_scaled_as_in_scikit_learn(nu, value):
    assert ks.Matern(nu, 4)([0, 0], [3, 4]) == pytest.approx(value, abs=1e-10)
    assert ks.Matern(nu, [3, 4])([0, 0], [2.25, 4]) == pytest.approx(value, abs=1e-10)
    assert ks.Matern(nu)(0, 1e300) == 0


@pytest.mark.parametrize("nu", [1, 3.5, np.inf, np.nan])
def test_matern_refuses_another_smoothness(nu):
    with pytest.raises(ValueError, match=r"nu must be 0\.5, 1\.5 or 2\.5"):
        ks.Matern(nu)
