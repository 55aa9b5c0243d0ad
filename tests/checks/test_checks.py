import numpy as np
import pytest
from scipy.special import expit, ndtr

import kernscore as ks


def distance(x, y):
    return np.linalg.norm(x - y, axis=-1)


def cubic(x, y):
    return distance(x, y) ** 3


@pytest.mark.parametrize("dim", [None, 1, 3])
def test_the_cubed_distance_is_caught(dim):
    kernel = ks.CustomKernel(cubic, conditionally_negative_definite=True)
    found = ks.check_kernel(kernel, dim)
    assert "not conditionally negative definite" in found.shows
    points = np.vstack([found.p.points, found.q.points])
    c = np.concatenate([found.p.probabilities, -found.q.probabilities])
    assert c.sum() == pytest.approx(0, abs=1e-12)
    assert c @ cubic(points[:, None], points) @ c > 1e-3
    assert ks.check_kernel(kernel, dim) == found


@pytest.mark.parametrize(
    ("func", "facts", "shows"),
    [
        (lambda x, y: distance(x, 2 * y), {}, "not symmetric"),
        (lambda x, y: distance(x, y) + 1, {"zero_diagonal": True}, "no zero diagonal"),
        (distance, {"negative_definite": True}, "not negative definite"),
        (lambda x, y: distance(x, y) ** 2.05, {"characteristic": True}, "not conditionally"),
        (lambda x, y: distance(x, y) ** 2, {"characteristic": True}, "not characteristic"),
        (lambda x, y: distance(x * x, y * y), {"characteristic": True}, "not characteristic"),
        (lambda x, y: abs(x - y).sum(-1), {"characteristic": True}, "not characteristic"),
        (ks.Energy().centred(0), {"integrally_strict": True}, "not integrally strict"),
    ],
)
def test_each_false_fact_of_a_kernel_is_caught(func, facts, shows):
    assert shows in ks.check_kernel(ks.CustomKernel(func, **facts)).shows


@pytest.mark.parametrize(
    "kernel",
    [
        *(ks.Absolute(), ks.Energy(0.5), ks.Energy(1.99), ks.Energy(2), ks.Variogram()),
        *(
            kind(scale)
            for kind in (ks.GaussianKernel, ks.InverseMultiquadric)
            for scale in (0.01, 1, 1e4)
        ),
        ks.LaplaceKernel(),
        ks.Energy().centred(1).rescaled(ks.Orthant(0)),
        ks.CustomKernel(cubic),  # it declares nothing
    ],
    ids=str,
)
def test_true_facts_of_a_kernel_stand(kernel):
    assert ks.check_kernel(kernel) is None


@pytest.mark.parametrize(
    ("func", "scalar"),
    [
        (np.square, True),
        (np.square, False),
        (lambda z: (z - 0.3) ** 2, True),
        (np.sin, True),
        (lambda z: np.maximum(z, 1), False),
        (lambda z: np.minimum(z, 100), True),
        (lambda z: np.sort(z, axis=-1), False),
        (lambda z: z - z.mean(axis=-1, keepdims=True), False),
    ],
)
def test_a_chain_that_merges_is_caught(func, scalar):
    found = ks.check_chain(ks.CustomChain(func, scalar=scalar, injective=True))
    assert np.abs(found.p.points - found.q.points).max() > 1e-3
    np.testing.assert_allclose(func(found.p.points), func(found.q.points), atol=1e-10)


@pytest.mark.parametrize(
    "func", [np.cbrt, np.tanh, ndtr, expit, lambda z: np.logaddexp(0, z), lambda z: -(z**3)]
)
def test_a_tail_that_rounds_flat_is_not_a_refutation(func):
    assert ks.check_chain(ks.CustomChain(func, injective=True)) is None


def test_a_restricted_domain_needs_points():
    log = ks.CustomChain(np.log, scalar=True, injective=True)
    with pytest.raises(ValueError, match="finite") as info:
        ks.check_chain(log)
    assert "points=" in info.value.__notes__[0]
    assert ks.check_chain(log, points=[0.5, 1, 7]) is None
    assert ks.check_score(ks.ThresholdWeighted(ks.CRPS(), log), points=[0.5, 1, 7]) is None


@pytest.mark.parametrize(
    ("func", "facts", "wrong"),
    [
        (np.abs, {}, lambda w: w > 1),
        (expit, {"indicator": True}, lambda w: 0 < w < 1),
        (lambda z: np.clip(z, 0, 1), {"positive": True}, lambda w: w == 0),
    ],
)
def test_each_false_fact_of_a_weight_is_caught(func, facts, wrong):
    found = ks.check_weight(ks.CustomWeight(func, scalar=True, **facts))
    assert wrong(func(found.p.points[0]))


def test_true_facts_of_weights_and_chains_stand():
    for weight in (ks.CustomWeight(ndtr, scalar=True, positive=True), ks.GaussianBell(0, 0.1)):
        assert ks.check_weight(weight) is None
    assert ks.check_chain(ks.GaussianChain(30, 1)) is None


class AbsoluteError(ks.Score):
    scalar = True
    declared_properties = ("proper",)

    def formula(self, obs, members, probabilities):
        return (np.abs(members[..., 0] - obs) * probabilities).sum(axis=1)


class SquaredError(AbsoluteError):
    declared_properties = ("strictly_proper",)

    def formula(self, obs, members, probabilities):
        return ((members[..., 0] * probabilities).sum(axis=1) - obs[:, 0]) ** 2


def test_check_score():
    kernel = ks.CustomKernel(cubic, conditionally_negative_definite=True)
    assert "CustomKernel(cubic)" in ks.check_score(ks.OutcomeWeighted(kernel, ks.Orthant(0))).shows
    assert "not proper" in ks.check_score(AbsoluteError()).shows
    assert "not strictly proper" in ks.check_score(SquaredError()).shows
    assert ks.check_score(ks.VerticallyRescaled(ks.Energy(), ks.HalfSpace(1))) is None
    with pytest.raises(TypeError, match="must be a score"):
        ks.check_score(ks.Energy())


def test_parts_behind_views_are_checked_on_what_they_see():
    cubic = ks.RadialKernel(lambda r: r**3, scalar=True, conditionally_negative_definite=True)
    for score in (ks.Marginal(cubic), ks.Patched(cubic @ ks.Maximum(), 4, 2)):
        assert "not conditionally negative definite" in ks.check_score(score).shows
    summary = ks.CustomChain(lambda z: z.sum(axis=-1), components=1, injective=True)
    assert "not injective" in ks.check_chain(summary).shows
    assert (
        "not proper"
        in ks.check_score(ks.Marginal(ks.NaivelyWeighted(ks.CRPS(), ks.Above(1)))).shows
    )


@pytest.mark.parametrize(
    "part",
    [
        *(ks.Log(), ks.Log(-5), ks.Root() @ ks.Total(), ks.Select([4, 0]), ks.Linear(np.eye(4))),
        *(ks.Circular(), ks.Energy() @ ks.Log(), ks.Marginal(ks.GaussianKernel()).kernel),
        ks.RadialKernel(lambda r: np.log1p(r**2), zero_diagonal=True, characteristic=True),
        *(ks.Above(1) @ ks.Log(), ks.GaussianCDF(0, 1) @ ks.Minimum()),
        *(ks.Scaled(ks.CRPS() @ ks.Root()), ks.Patched(ks.Energy(), (2, 3), 2) @ ks.Log(1)),
    ],
    ids=str,
)
def test_the_transformations_pass_their_checks(part):
    assert getattr(ks, f"check_{part._kind}")(part) is None
