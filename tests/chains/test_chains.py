import numpy as np
import pytest

import kernscore as ks
from tests import literal
from tests.catalogue import assert_close, chains, named, sample, weights


@pytest.mark.parametrize(("dim", "part"), [(d, v) for d in (1, 3) for v in chains(d)], ids=named)
def test_values(dim, part):
    points = sample(dim, 1, 60).members[0]
    expected = np.array([part.literal(z) for z in points.tolist()], float)
    assert_close(part.ours(points, variable_axis=-1), expected)
    assert_close(part.ours(points.T, variable_axis=0), expected.T)
    points[0, 0] = expected[0] = np.nan
    assert_close(part.ours(points, variable_axis=-1), expected)


@pytest.mark.parametrize("part", weights(1), ids=named)
def test_antiderivatives(part):
    points, breaks = [-30, -2.2, -0.25, 0.5, 0.7, 1.2, 4, 50], [-1, -0.25, 0, 0.5, 1, 1.5]
    values = ks.Antiderivative(part.ours)(points, variable_axis=None)
    expected = [literal.integral(lambda z: part.literal([z]), -30, at, breaks) for at in points]
    assert_close(values - values[0], expected)
    assert_close([ks.Antiderivative(part.ours)(at) for at in points], values)


@pytest.mark.parametrize(
    "build",
    [
        lambda t: ks.Below(t) | ks.Above(1),
        lambda t: ~ks.Interval(t, 3) & ks.Above(-1),
        lambda t: ks.Above(t) & ks.LogisticCDF(t, 2),
    ],
)
def test_antiderivatives_with_a_parameter_per_case(build):
    t, points = np.array([-2, 0, 2.5]), np.linspace(-4, 5, 12).reshape(4, 3)
    expected = [ks.Antiderivative(build(at))(z) for at, z in zip(t, points.T, strict=True)]
    assert_close(ks.Antiderivative(build(t))(points).T, expected)


def test_a_jump_in_ones_own_weight_is_found():
    chain = ks.Antiderivative(ks.CustomWeight(lambda z: z > np.pi, scalar=True))
    assert_close(chain([1, 7, 100]), [0, 7 - np.pi, 100 - np.pi])


@pytest.mark.parametrize("lower", [-7.3, 283.1, 290.3])
def test_a_narrow_band_between_the_data_is_found(lower):
    band = ks.CustomWeight(lambda z: (lower < z) & (z < lower + 0.25), scalar=True)
    assert np.ptp(ks.Antiderivative(band)([-20, 300])) == pytest.approx(0.25, abs=1e-10)


def test_integrating_ones_own_weight_from_zero_is_quiet():
    weight = ks.CustomWeight(lambda z: np.exp(-np.abs(np.log(z))), scalar=True)
    assert_close(ks.Antiderivative(weight)([1, 3]), [0.5, 0.5 + np.log(3)])


@pytest.mark.parametrize(
    ("chain", "weight"),
    [
        (ks.OrthantProjection([1, 2]), ks.Orthant([1, 2])),
        (ks.HalfSpaceProjection(1, [1, 2]), ks.HalfSpace(1, [1, 2])),
        (ks.Clip(0, 1), ks.Box(0, 1)),
        (ks.GaussianChain(1, 2), ks.GaussianCDF(1, 2)),
        (ks.Collapse(ks.Above(1), 0), ks.Above(1)),
        (ks.Antiderivative(ks.Below(1)), ks.Below(1)),
    ],
)
def test_a_chain_knows_its_weight(chain, weight):
    assert chain.weight == weight


def test_a_projection_lands_inside_its_half_space():
    chain = ks.HalfSpaceProjection(0.7, [0.1, -2, 0.3])
    assert chain.weight(chain(sample(3, 100, 20).members)).all()


def test_collapse_leaves_a_weight_that_underflows():
    assert ks.Collapse(ks.GaussianCDF(0, 1) & ks.Below(0), 5)([-100, 1]).tolist() == [-100, 5]


def test_gaussian_parts_are_quiet_far_out():
    assert ks.GaussianChain(0, 1)([-np.inf, -1e200, 1e200]).tolist() == [0, 0, 1e200]
    assert ks.GaussianBell(0, 1)(1e200) == 0


RAMP = ks.Antiderivative(ks.CustomWeight(lambda z: (z - 270) / 50, scalar=True))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ks.Clip(2, 1), "lower exceeds"),
        (lambda: ks.Standardise(0, -1), "positive"),
        (lambda: ks.StepChain([1, 2], [1]), "one mass for each"),
        (lambda: ks.StepChain([1], [-1]), "negative"),
        (lambda: ks.Collapse(ks.Clip(0), 0), "is a chain"),
        (lambda: ks.Clip(0) @ ks.Above(0), "is a weight"),
        (lambda: ks.CustomChain(lambda z: z.sum(axis=-1))([[1, 2]]), "one point for each"),
        (lambda: RAMP(280), "from 0 to the data"),
        (lambda: RAMP(np.inf), "finite points"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


@pytest.mark.parametrize("t", [75, 25.3, 0.7])
def test_a_projection_keeps_ties_between_components(t):
    rain = np.maximum(np.random.default_rng(0).normal(size=(2000, 8, 3)), 0).round(1) / 5
    chain, score = ks.HalfSpaceProjection(t), ks.VariogramScore(0.25)
    assert chain.weight(chain(rain)).all()
    # The projection shifts all components alike, which a variogram cannot see.
    weighted = ks.ThresholdWeighted(score, chain)(rain[:, 0], rain[:, 1:])
    np.testing.assert_allclose(weighted, score(rain[:, 0], rain[:, 1:]), rtol=1e-10)
