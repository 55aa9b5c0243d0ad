import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks
from kernscore.verification import rank_histogram
from kernscore.verification.diagnostics import ranks

NAMES = ["multivariate", "average", "band_depth"]


def literal(name, points):
    """One case's pre-ranks, from their definitions."""
    if name == "multivariate":
        return [sum(all(other <= z) for other in points) for z in points]
    if name == "average":
        return [((points < z).sum(0) + ((points == z).sum(0) + 1) / 2).sum() for z in points]
    bands = [np.sort(pair, axis=0) for pair in itertools.combinations(points, 2)]
    return [sum(((low <= z) & (z <= high)).sum() for low, high in bands) for z in points]


def test_ranks_by_hand():
    result = rank_histogram([0, 2, 2.5, 9], [[3, 1]] * 4)
    assert_array_equal(result.counts, [1, 2, 1])
    assert_array_equal(result.frequencies, [0.25, 0.5, 0.25])
    assert (result.cases, result.missing) == (4, 0)
    assert_array_equal(rank_histogram(2, [1, 3, 4]).counts, [0, 1, 0, 0])
    assert_array_equal(rank_histogram([0, 2, 2], [[1, 3]]).counts, [1, 2, 0])


def test_ties_fill_their_bins_equally():
    counts = rank_histogram(np.zeros(40_000), np.tile([0, 0, 0, 1, 2], (40_000, 1)), rng=0).counts
    assert counts.sum() == 40_000
    assert_allclose(counts, [10_000] * 4 + [0, 0], atol=350)  # four standard deviations


def test_a_seed_repeats():
    draws = [rank_histogram(np.zeros(99), np.zeros((99, 5)), rng=s).counts for s in (1, 1, 2)]
    assert_array_equal(draws[0], draws[1])
    assert (draws[0] != draws[2]).any()


@pytest.mark.parametrize("name", NAMES)
def test_preranks_follow_their_definitions_with_ties(name, monkeypatch):
    monkeypatch.setattr(ranks, "_PAIRS_AT_ONCE", 500)
    points = np.random.default_rng(0).integers(4, size=(30, 7, 3)).astype(float)
    expected = scipy.stats.rankdata([literal(name, case) for case in points], axis=1)
    assert_array_equal(scipy.stats.rankdata(ranks.PRERANKS[name](points), axis=1), expected)


@pytest.mark.parametrize("prerank", [*NAMES, lambda z: z.max(axis=-1)])
def test_calibrated_rain_is_flat_and_an_outlier_is_not(prerank):
    points = np.random.default_rng(1).normal(size=(6000, 6, 3)).clip(0).round(1)
    counts = rank_histogram(points[:, 0], points[:, 1:], prerank, rng=2).counts
    assert scipy.stats.chisquare(counts).pvalue > 0.001
    counts = rank_histogram(points[:, 0] + 50, points[:, 1:], prerank, rng=2).counts
    assert counts.argmax() == (0 if prerank == "band_depth" else 5)


def test_missing_cases_are_counted_apart():
    obs = np.ma.array([0, 0, 0, np.nan, 5], mask=[0, 1, 0, 0, 0])
    result = rank_histogram(obs, [[1, 2], [1, 2], [1, np.nan], [1, 2], [1, 2]])
    assert (result.counts.tolist(), result.missing, result.cases) == ([1, 0, 1], 3, 2)
    for name in NAMES:
        result = rank_histogram([[0, np.nan]], [[[1, 1], [2, 2]]], name)
        assert (result.cases, result.missing) == (0, 1)
        assert np.isnan(result.frequencies).all()


def test_axes_and_labels():
    rng = np.random.default_rng(3)
    obs, forecast = rng.normal(size=(5, 5)), rng.normal(size=(5, 5, 5))

    def first(z):
        return z[..., 0]

    vector = rank_histogram(obs[:, 0], forecast[:, :, 0]).counts
    turned = rank_histogram(
        obs.T, forecast.transpose(2, 0, 1), first, member_axis=2, variable_axis=0
    )
    assert_array_equal(turned.counts, vector)
    scalar = np.bincount((forecast < obs[:, None]).sum(axis=1).ravel(), minlength=6)
    assert_array_equal(rank_histogram(obs, forecast, member_axis=1).counts, scalar)

    coords = {"time": range(5), "lead": list("abcde")}
    y = xr.DataArray(obs, coords)
    x = xr.DataArray(forecast, coords, ("time", "member", "lead")).isel(time=[3, 1, 0, 4, 2]).T
    assert_array_equal(rank_histogram(y, x.chunk(member=2)).counts, scalar)
    assert_array_equal(rank_histogram(y, x[::-1], first, variable_dim="lead").counts, vector)
    frame = pd.DataFrame(forecast[:, :, 0]).iloc[::-1]
    assert_array_equal(rank_histogram(pd.Series(obs[:, 0]), frame).counts, vector)
    with pytest.raises(ValueError, match="label"):
        rank_histogram(y, x.isel(time=slice(1, None)))


@pytest.mark.parametrize(
    ("shapes", "prerank", "message"),
    [
        (((3, 3), (3, 3)), None, r"\(3, 3\)"),
        (((4, 2), (4, 5, 2)), None, "prerank"),
        (((4,), (4, 0)), None, "member"),
        (((4, 2), (4, 5, 2)), "depth", "band_depth"),
        (((4, 2), (4, 5, 2)), np.max, "axis=-1"),
        (((4, 2), (4, 5, 2)), lambda z: z[..., 0] * np.nan, "NaN"),
    ],
)
def test_bad_arguments(shapes, prerank, message):
    with pytest.raises(ValueError, match=message):
        rank_histogram(*map(np.zeros, shapes), prerank)


def test_a_distribution_has_no_members():
    with pytest.raises(TypeError, match="quantiles"):
        rank_histogram([0.0, 1.0], scipy.stats.norm())


def test_what_cannot_be_matched_is_named():
    forecast = xr.DataArray(np.zeros((3, 2)), dims=["time", "member"])
    with pytest.raises(ValueError, match="length 3 along 'time', but obs has length 1"):
        rank_histogram(xr.DataArray([0], dims="time"), forecast)
    with pytest.raises(TypeError, match="obs has no named dimensions"):
        rank_histogram(pd.Series([0, 0, 0]), forecast)


def test_a_member_that_is_never_there():
    obs, forecast = [0, 2, 4], [[1, 3, np.nan]] * 3
    with pytest.warns(ks.MismatchWarning, match='positions 2.*nan_policy="omit"'):
        assert rank_histogram(obs, forecast).missing == 3
    assert_array_equal(rank_histogram(obs, forecast, nan_policy="omit").counts, [1, 1, 1])
    vectors = np.array(obs)[:, None], np.array(forecast)[..., None]
    assert_array_equal(rank_histogram(*vectors, "average", nan_policy="omit").counts, [1, 1, 1])
    with pytest.raises(ValueError, match="forecast holds NaN"):
        rank_histogram(obs, [[1, 3], [1, 3], [1, np.nan]], nan_policy="raise")


def test_cases_with_fewer_members_leave_a_calibrated_histogram_flat():
    rng = np.random.default_rng(4)
    obs, forecast = rng.normal(size=30_000), rng.normal(size=(30_000, 4))
    forecast[rng.random(forecast.shape) < 0.4] = np.nan
    result = rank_histogram(obs, forecast, rng=0, nan_policy="omit")
    assert result.missing == np.isnan(forecast).all(axis=1).sum()
    assert scipy.stats.chisquare(result.counts).pvalue > 0.001
    assert rank_histogram(obs + 99, forecast, rng=0, nan_policy="omit").counts[:2].sum() == 0


def test_data_tie_if_they_do_in_the_lesser_precision():
    assert ks.rank_histogram(
        np.full(99, 0.1), np.full((99, 2), 0.1, np.float32), rng=0
    ).counts.all()
