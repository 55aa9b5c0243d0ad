"""Every path of every form, against the double sum in extended precision."""

import pickle

import mpmath
import numpy as np
import pytest
import scipy.sparse

import kernscore as ks
from kernscore._forms.compiled import compiling
from kernscore._forms.distance import distance_form
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pairwise import pairwise_form
from kernscore._forms.pointwise import powered_distances, squared_distances, variogram_distances
from kernscore._forms.profiles import DISTANCE, power_profile
from kernscore._forms.sorted import sorted_form
from kernscore._forms.variogram import variogram_form
from kernscore._forms.variogram_pairs import variogram_pairs

MASSES = ["equal", "shared", "per case", "mostly zero"]
PROFILES = {
    "root": DISTANCE,
    "power": power_profile(0.75),
    "gaussian": ks.GaussianKernel(10**0.5)._traits.profile,
}


@pytest.fixture(params=[False, True], ids=["numpy", "numba"], autouse=True)
def _path(request):
    if request.param:
        pytest.importorskip("numba")
    with compiling(request.param):
        yield


def measure(n, count, d, masses="equal", order="C"):
    rng = np.random.default_rng([n, count, d])
    p = rng.random((1 if masses in ("equal", "shared") else n, count - 1))
    if masses.startswith("equal"):
        p[:] = 1
    if masses.endswith("zero"):
        p[:, 1:] *= rng.random((n, count - 2)) < 0.2
    m = np.hstack([p / p.sum(axis=1, keepdims=True), -np.ones((len(p), 1))])
    points, m = (np.array(a, order=order) for a in (rng.normal(size=(n, count, d)), m))
    points.flags.writeable = m.flags.writeable = False
    return SignedMeasure(points, m)


def double_sum(mu, rho, cases=(0, -1)):
    """The definition, for the first and last cases."""
    masses = np.broadcast_to(mu.masses, mu.points.shape[:2]).astype(np.longdouble)
    return [
        float(-sum(mi * (rho(xi, x) @ m) for xi, mi in zip(x, m, strict=True)) / 2)
        for x, m in ((mu.points[c].astype(np.longdouble), masses[c]) for c in cases)
    ]


def r2(a, b):
    return ((a - b) ** 2).sum(axis=-1)


def variogram(order, h):
    def features(x):
        return np.abs(x[..., :, None] - x[..., None, :]) ** order

    return lambda a, b: (h * (features(a) - features(b)) ** 2).sum(axis=(-2, -1))


def close(actual, expected, rtol=1e-12):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=0, equal_nan=False)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("masses", [*MASSES, "equal or zero"])
@pytest.mark.parametrize(
    "shape", [(1, 2), (3, 7), (13, 12), (1500, 51), (9, 300), (4, 1030)], ids=str
)
def test_sorted_form(shape, masses, order):
    mu = measure(*shape, 1, masses, order)
    total = sorted_form(mu)
    close(total[[0, -1]], double_sum(mu, lambda a, b: np.abs(a - b)[:, 0]))
    close(total, pairwise_form(mu, lambda a, b: np.abs(a - b)[..., 0]), 1e-11)


@pytest.mark.parametrize("masses", ["equal", "per case"])
def test_the_network_sorts_every_length_with_ties(masses):
    for count in range(2, 70):
        mu = measure(11, count, 1, masses).pushforward(lambda x: np.round(3 * x))
        expected = pairwise_form(mu, lambda a, b: np.abs(a - b)[..., 0])
        np.testing.assert_allclose(sorted_form(mu), expected, rtol=1e-12, atol=1e-14)


def test_sorted_form_of_many_members():
    # Members 1, …, M against y = 0: E|X − y| = (M + 1)/2 and E|X − X′| = (M² − 1)/3M.
    size = 20_000
    points = np.append(np.random.default_rng(0).permutation(size) + 1.0, 0)[None, :, None]
    mu = SignedMeasure(points, np.append(np.full(size, 1 / size), -1)[None])
    close(sorted_form(mu), (size + 1) / 2 - (size**2 - 1) / (6 * size))


# Few and many cases; odd and even rings; one tile and several; each way to cut the components.
SHAPES = [(1, 2, 2), (3, 8, 1), (901, 22, 3), (13, 9, 4), (70, 31, 7), (5, 140, 2), (2, 301, 9)]
SHAPES += [(5, 20, 70), (3, 6, 30), (2, 110, 130), (2, 30, 5000)]


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(("masses", "order"), list(zip(MASSES, "CFFC", strict=True)))
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_distance_form(shape, masses, order, profile):
    mu, profile = measure(*shape, masses, order), PROFILES[profile]
    total = distance_form(mu, profile)
    close(total, pairwise_form(mu, lambda a, b: profile(r2(a, b))))
    if shape[1] ** 2 * shape[2] < 10**5:
        close(total[[0, -1]], double_sum(mu, lambda a, b: profile(r2(a, b))))


@pytest.mark.parametrize(
    ("kernel", "formula"),
    [
        (ks.GaussianKernel(1.3), lambda r: -mpmath.expm1(-0.5 / 1.3**2 * r * r)),
        (ks.LaplaceKernel(3.3), lambda r: -mpmath.expm1(-1 / 3.3 * r)),
        (
            ks.InverseMultiquadric(1.8),
            lambda r: -mpmath.expm1(-mpmath.log1p(1 / 1.8**2 * r * r) / 2),
        ),
    ],
)
def test_profiles_are_right_to_the_last_digits(kernel, formula):
    profile = kernel._traits.profile
    distances = np.concatenate([np.logspace(-140, 300, 300), np.linspace(0, 15, 700)])
    points = np.stack([0 * distances, distances], axis=1)[..., None]
    with mpmath.workdps(30):
        expected = [float(formula(mpmath.mpf(r))) for r in distances]
    close(distance_form(SignedMeasure(points, np.array([[1.0, -1]])), profile), expected, 7e-16)


@pytest.mark.parametrize("nu", [1.5, 2.5])
def test_the_matern_profile_keeps_its_digits_near_zero(nu):
    distances = np.concatenate([np.logspace(-100, 300, 200), np.linspace(0, 4, 800)])
    points = np.stack([0 * distances, distances], axis=1)[..., None]
    with mpmath.workdps(250):
        each = (mpmath.sqrt(2 * nu) * mpmath.mpf(r) for r in distances)
        expected = [float(1 - (1 + t + (nu > 2) * t * t / 3) * mpmath.exp(-t)) for t in each]
    mu = SignedMeasure(points, np.array([[1.0, -1]]))
    close(distance_form(mu, ks.Matern(nu)._traits.profile), expected, 5e-14)


@pytest.mark.parametrize("exponent", [0.005, 0.25, 0.35, 0.65, 0.9999])
def test_powers_are_right_to_the_last_digits(exponent):
    distances = np.concatenate([np.logspace(-110, 150, 500), np.linspace(0, 3, 500)])
    points = np.stack([0 * distances, distances], axis=1)[..., None]
    with mpmath.workdps(30):
        expected = [float(mpmath.mpf(r * r) ** exponent) for r in distances]
    mu = SignedMeasure(points, np.array([[1.0, -1]]))
    close(distance_form(mu, power_profile(exponent)), expected, 5e-16)


@pytest.mark.parametrize("shape", [(1, 2600, 2), (1, 1100, 6), (8, 1500, 4)], ids=str)
def test_distance_form_of_many_members(shape):
    mu = measure(*shape)
    expected = pairwise_form(mu.cases(slice(1)), lambda a, b: np.sqrt(squared_distances(a, b)))
    close(distance_form(mu, DISTANCE)[:1], expected)


@pytest.mark.parametrize("shape", [(9, 12, 3), (2, 12, 80)], ids=str)
def test_the_total_mass_and_the_diagonal_may_be_anything(shape):
    mu = measure(*shape).reweighted(lambda x: 1 / (1 + x[..., 0] ** 2))
    gaussian = PROFILES["gaussian"]
    close(distance_form(mu, gaussian)[[0, -1]], double_sum(mu, lambda a, b: gaussian(r2(a, b))))

    def rho(a, b):
        return -(1 + (a * b).sum(axis=-1))

    close(pairwise_form(mu, rho)[[0, -1]], double_sum(mu, rho))


@pytest.mark.parametrize("power", [0.25, 0.5, 0.7, 1.0, 1.5, 2.0])
@pytest.mark.parametrize(("masses", "order"), list(zip(MASSES, "CFFC", strict=True)))
@pytest.mark.parametrize("shape", [(1, 2, 2), (3000, 12, 3), (2, 19, 6), (21, 9, 11)], ids=str)
def test_feature_form(shape, masses, order, power):
    mu = measure(*shape, masses, order)
    close(variogram_form(mu, power, None)[[0, -1]], double_sum(mu, variogram(power, 1)))


@pytest.mark.parametrize("d", [1, 5, 600])
@pytest.mark.parametrize("kind", ["none", "dense", "mostly zero", "sparse", "zero"])
def test_pair_weights(kind, d):
    mu, rng = measure(2, 9, d, "per case"), np.random.default_rng(0)
    share = {"dense": 0.9, "zero": 0}.get(kind, 0.5)
    h = np.ones((d, d)) if kind == "none" else rng.random((d, d)) * (rng.random((d, d)) < share)
    pairs = variogram_pairs(scipy.sparse.csr_array(h) if kind == "sparse" else h)
    pairs = None if kind == "none" else pickle.loads(pickle.dumps(pairs))
    features = np.sqrt(np.abs(mu.points[..., None] - mu.points[..., None, :]))
    expected = (h * np.einsum("nkij,nk->nij", features, mu.masses) ** 2).sum(axis=(1, 2))
    close(variogram_form(mu, 0.5, pairs), expected)


@pytest.mark.parametrize(
    "shapes",
    [((3,), (3,)), ((5, 7, 3), (5, 1, 3)), ((300, 1, 2), (1, 400, 2)), ((0, 2), (2,))],
    ids=str,
)
def test_distances_between_points(shapes):
    x, y = map(np.random.default_rng(0).standard_normal, shapes)
    wide = x.astype(np.longdouble), y.astype(np.longdouble)
    close(squared_distances(x, y), r2(x, y))
    close(powered_distances(x, y, 1.5), r2(x, y) ** 0.75)
    close(variogram_distances(x, y, 0.5, None), variogram(0.5, 1)(*wide).astype(float), 1e-11)


FORMS = {
    "sorted": ((9, 12, 1), 1, sorted_form),
    "direct": ((9, 12, 3), 1, lambda mu: distance_form(mu, DISTANCE)),
    "gram": ((3, 12, 80), 1, lambda mu: distance_form(mu, DISTANCE)),
    "power": ((9, 12, 3), 1.5, lambda mu: distance_form(mu, PROFILES["power"], 1.5)),
    "generic": ((9, 12, 3), 1, lambda mu: pairwise_form(mu, lambda *x: powered_distances(*x, 1))),
    "feature": ((9, 12, 3), 1, lambda mu: variogram_form(mu, 0.5, None)),
}


@pytest.mark.parametrize("exponent", [-660, 660])
@pytest.mark.parametrize("name", FORMS)
def test_data_near_the_ends_of_the_range(name, exponent):
    shape, degree, form = FORMS[name]
    mu = measure(*shape)
    close(
        form(mu.pushforward(lambda x: np.ldexp(x, exponent))), form(mu) * 2.0 ** (exponent * degree)
    )


@pytest.mark.parametrize("far", [1e30, -1e200, 1.7e308])
@pytest.mark.parametrize("name", FORMS)
def test_a_point_without_mass_counts_for_nothing_however_far(name, far):
    (n, count, d), _, form = FORMS[name]
    mu = measure(n, count, d, "shared")
    outlier = np.full((n, 1, d), far) * (-1) ** np.arange(d)
    more = SignedMeasure(np.hstack([outlier, mu.points]), np.hstack([[[0]], mu.masses]))
    with np.errstate(over="ignore"):
        close(form(more), form(mu))


@pytest.mark.parametrize("name", FORMS)
def test_identical_points_give_exactly_zero(name):
    shape, _, form = FORMS[name]
    assert not form(measure(*shape, "per case").pushforward(lambda x: x[:, :1] + 0 * x)).any()


@pytest.mark.parametrize("order", "CF")
def test_trimming_keeps_every_point_that_has_mass(order):
    mu = measure(40, 60, 2, "mostly zero", order)
    trimmed = mu.trimmed()
    assert trimmed.points.shape[1] == np.count_nonzero(mu.masses, axis=1).max() < 45
    np.testing.assert_array_equal(trimmed.masses[trimmed.masses != 0], mu.masses[mu.masses != 0])
    np.testing.assert_array_equal(trimmed.points[trimmed.masses != 0], mu.points[mu.masses != 0])
