"""Axes are never misread, even when all have the same length."""

import itertools

import numpy as np
import pytest

import kernscore as ks
from tests.catalogue import assert_close

rng = np.random.default_rng(0)
crps, es = ks.CRPS(), ks.EnergyScore()
FORECAST, OBS = rng.normal(size=(3, 3, 3)), rng.normal(size=(3, 3))
MASSES, T = rng.uniform(size=(3, 3)), rng.normal(size=(3, 3))


def laid_out(array, axes, order):
    return array.transpose([axes.index(name) for name in order if name in axes])


@pytest.mark.parametrize("order", ["".join(axes) for axes in itertools.permutations("nmd")])
@pytest.mark.parametrize("from_end", [0, 3])
def test_vectors_in_any_order(order, from_end):
    def score(t, total):
        weight = ks.GaussianCDF(t, [1, 2, 3]) | ks.HalfSpace(total, [1, 0, -1])
        return ks.VerticallyRescaled(es + ks.VariogramScore(), weight, centre=t)

    expected = [
        score(T[n], T[n, 0])(OBS[n], FORECAST[n], member_weights=MASSES[n]) for n in range(3)
    ]
    actual = score(laid_out(T, "nd", order), T[:, 0])(
        laid_out(OBS, "nd", order),
        laid_out(FORECAST, "nmd", order),
        member_weights=laid_out(MASSES, "nm", order),
        member_axis=order.index("m") - from_end,
        variable_axis=order.index("d") - from_end,
    )
    assert_close(actual, expected)


@pytest.mark.parametrize("axis", range(-3, 3))
@pytest.mark.parametrize("base", [crps, es])
def test_scalars_with_members_on_any_axis(axis, base):
    masses = np.abs(FORECAST.T)
    expected = [
        ks.ThresholdWeighted(crps, ks.Clip(T[at]))(OBS[at], FORECAST[at], member_weights=masses[at])
        for at in np.ndindex(3, 3)
    ]
    actual = ks.ThresholdWeighted(base, ks.Clip(T))(
        OBS,
        np.moveaxis(FORECAST, -1, axis),
        member_weights=np.moveaxis(masses, -1, axis),
        member_axis=axis,
        variable_axis=None,
    )
    assert_close(actual.ravel(), expected)


def test_leading_axes_broadcast():
    forecast = rng.normal(size=(2, 3, 5))
    expected = np.array([crps(OBS[0], each) for each in forecast])
    assert expected.shape == (2, 3)
    assert_close(crps(OBS[0], forecast), expected)
    assert_close(crps(OBS[0], forecast.transpose(0, 2, 1), member_axis=1), expected)
    assert_close(crps(OBS[0], forecast.transpose(2, 0, 1), member_axis=0), expected)
    assert_close(es(OBS, FORECAST[:1]), [es(y, FORECAST[0]) for y in OBS])
    assert crps(np.zeros(0), np.zeros((0, 5))).shape == (0,)


def test_a_parameter_may_add_an_axis():
    def scores(t):
        return ks.ThresholdWeighted(crps, weight=ks.Above(t))(OBS[0], FORECAST[0])

    assert_close(scores([[0], [1]]), [scores(0), scores(1)])


@pytest.mark.parametrize(
    ("score", "obs", "forecast", "options", "message"),
    [
        (crps, (3, 3), (3, 3), {}, r"\(3, 3\).*\(3, 3\).*member"),
        (crps, (4, 5), (4,), {}, "swapped"),
        (crps, (4, 1), (4, 5), {}, "squeeze"),
        (crps, (4,), (5, 4), {}, "member_axis=0"),
        (crps, (4, 3), (4, 5, 3), {}, "EnergyScore"),
        (crps, (4, 3), (4, 5, 3), {"variable_axis": -1}, "scalars only"),
        (crps, (4,), (4, 0), {}, "no members"),
        (crps, (4,), (4, 5), {"member_axis": 2}, "out of range"),
        (crps, (4,), (4, 5), {"member_axis": "member"}, "member_dim"),
        (crps, (4,), (4, 5), {"member_weights": np.ones(4)}, "5 members"),
        (es, (4,), (4, 5), {}, "variable_axis=None"),
        (es, (4, 1), (4, 5, 3), {}, r"\(4, 1\).*\(4, 5, 3\)"),
        (es, (4, 3), (4, 5, 3), {"member_axis": 2, "variable_axis": -1}, "same axis"),
        (ks.Brier(ks.Above([1, 2])), (4,), (4, 5), {}, r"Above's t has shape \(2,\)"),
        (ks.Brier(ks.Orthant([1, 2])), (4, 3), (4, 5, 3), {}, "Orthant's t has 2 values"),
    ],
)
def test_a_wrong_shape_names_its_cure(score, obs, forecast, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        score(np.zeros(obs), np.zeros(forecast), **options)


def test_the_members_are_next_to_last_unless_the_components_are():
    for axis, members in ((0, 1), (1, 2), (2, 1)):
        expected = es(OBS, FORECAST, member_axis=members, variable_axis=axis)
        assert_close(es(OBS, FORECAST, variable_axis=axis), expected)
