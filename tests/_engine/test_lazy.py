"""Calls on dask arrays compute nothing, and later give the NumPy result on any scheduler."""

import math
import os
import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import stats

import kernscore as ks

RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=4), RNG.normal(size=(4, 6))
OBS = xr.DataArray(Y, {"case": list("abcd")})
FORECAST = xr.DataArray(X, OBS.coords, ["case", "member"])
CRPS = ks.CRPS()


def nothing_computed():
    def refuse(*arguments, **options):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=refuse)


def tw(t):
    return ks.ThresholdWeighted(CRPS, weight=ks.Above(t))


def test_members_split_across_chunks():
    expected = abs(X - Y[:, None]).mean(1) - abs(X[:, None] - X[..., None]).mean((1, 2)) / 2
    assert_allclose(CRPS(OBS, FORECAST.chunk(member=2)), expected)
    assert_allclose(CRPS(Y, da.from_array(X, (4, 2))), expected)


def test_nothing_is_computed_until_asked():
    with nothing_computed():
        height = ("case", da.arange(4, chunks=2))
        obs = OBS.chunk(3).assign_coords(height=height)[::-1]
        forecast = FORECAST.chunk(2).assign_coords(height=("case", da.ones(4)))
        weight = ks.Interval(obs.min(), obs + 1)
        score = ks.VerticallyRescaled(CRPS, weight) + tw(obs.mean())
        assert repr(score)
        assert hash(score) == hash(pickle.loads(pickle.dumps(score)))
        results = [
            score(obs, forecast, member_weights=abs(forecast), nan_policy="raise"),
            score(OBS, FORECAST),
            *score.components(obs, forecast),
            score.divergence(forecast, forecast + 1),
            CRPS(obs.to_dataset(name="a").assign(b=obs), forecast).b,
            tw(obs.data)(Y, X),
        ]
    assert all(dask.is_dask_collection(result) for result in results)
    plain = ks.VerticallyRescaled(CRPS, ks.Interval(Y.min(), Y + 1)) + tw(Y.mean())
    assert_allclose(results[1], plain(Y, X))
    assert_allclose(results[-1], tw(Y[::-1])(Y, X))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CRPS(OBS, FORECAST.where(FORECAST < 0).chunk(2), nan_policy="raise"), "NaN"),
        (lambda: CRPS(OBS, (FORECAST * np.inf).chunk(2)), "infinite"),
        (lambda: CRPS(OBS, FORECAST, member_weights=FORECAST.chunk(2)), "non-negative"),
        (
            lambda: ks.OutcomeWeighted(CRPS, ks.GaussianCDF(0, OBS.chunk(2)))(OBS, FORECAST),
            "must be positive",
        ),
        (lambda: ks.Brier(ks.Interval(OBS.chunk(2), -9))(OBS, FORECAST), "lower exceeds"),
    ],
)
def test_checks_of_values_are_deferred(make, message):
    with nothing_computed():
        result = make()
    with pytest.raises(ValueError, match=message):
        result.compute()


def test_the_warning_is_deferred():
    result = ks.OutcomeWeighted(CRPS, ks.Above(50))(OBS + 99, FORECAST.chunk(member=2))
    with pytest.warns(ks.UndefinedScoreWarning, match="4 of 4"):
        assert result.compute().isnull().all()


def test_progress_points_to_dask(capsys):
    with pytest.warns(UserWarning, match="dask.diagnostics.ProgressBar"):
        result = CRPS(OBS, FORECAST.chunk(2), progress=True)
    assert_allclose(result, CRPS(Y, X))
    assert not capsys.readouterr().err


@pytest.mark.parametrize("member_axis", range(4))
@pytest.mark.parametrize("offset", [1, 2, 3])
def test_bare_arrays_take_axes(member_axis, offset):
    axes = {"member_axis": member_axis, "variable_axis": (member_axis + offset) % 4}
    y, x, weights = RNG.normal(size=(3, 3, 3)), RNG.normal(size=(3,) * 4), RNG.random((3, 3, 3))
    weight = ks.HalfSpace(RNG.normal(size=(3, 1)), [1, 2, 3]) | ks.Orthant(y[:1] - 1)
    score = ks.VerticallyRescaled(ks.Energy(), weight, centre=[1])
    result = score(da.from_array(y, 2), da.from_array(x, 2), member_weights=weights, **axes)
    assert isinstance(result, da.Array)
    assert_allclose(result, score(y, x, member_weights=weights, **axes))


def test_bare_arrays_broadcast_and_may_be_masked():
    x = np.ma.masked_greater(RNG.normal(size=(2, 1, 6)), 1)
    result = CRPS(da.from_array(Y, 3), da.from_array(x, (1, 1, 4)), nan_policy="omit")
    assert result.shape == (2, 4)
    assert_allclose(result, CRPS(Y, x, nan_policy="omit"))
    assert CRPS(2, da.from_array(np.uint8([1, 3]), 1)).compute() == 0.5


@pytest.mark.parametrize(
    ("score", "obs", "options", "message"),
    [
        (CRPS, da.ones(6), {}, "member_axis=0"),
        (CRPS, da.ones((4, 6)), {}, "one more axis"),
        (CRPS, da.ones(4)[da.ones(4) > 0], {}, "compute_chunk_sizes"),
        (CRPS, Y, {"member_weights": [1, 2]}, "length 2 along the members"),
        (CRPS, Y, {"member_weights": 1}, "lacks the member axis"),
        (tw([1, 2]), Y, {}, "Above's t has length 2"),
        (ks.VariogramScore(pair_weights=np.ones((2, 2))), da.ones(6), {}, "for 2 components"),
    ],
)
def test_shapes_are_checked_at_once(score, obs, options, message):
    with nothing_computed(), pytest.raises(ValueError, match=message):
        score(obs, da.from_array(X, 2), **options)


def test_gathering_members_does_not_enlarge_chunks():
    forecast = da.zeros((100, 500, 500, 50), chunks=(10, 500, 500, 1))
    result = CRPS(da.zeros(forecast.shape[:-1], chunks=-1), forecast[..., :50])
    assert math.prod(result.chunksize) * 50 <= 100 * 500 * 500
    result = CRPS(0, forecast)
    assert 0.5 < math.prod(result.chunksize) * 50 / math.prod(forecast.chunksize) <= 1
    whole = da.zeros((100, 9, 50), chunks=(30, 4, 50))
    assert CRPS(da.zeros((100, 9), chunks=7), whole).chunks == whole.chunks[:2]


def test_graphs_are_named_by_what_they_compute():
    def name(t=OBS, forecast=FORECAST, **options):
        return tw(t)(OBS, forecast.chunk(2), **options).data.name

    assert name() == name(OBS.copy())
    others = [name(OBS + 1), name(0), name(1), name(forecast=-FORECAST), name(estimator="fair")]
    assert len({name(), *others}) == 6
    custom = [ks.Brier(ks.CustomWeight(lambda z, t=t: z > t, scalar=True)) for t in (0, 1)]
    assert len({score(Y, da.from_array(X)).name for score in custom}) == 2
    result = tw(OBS)(OBS, FORECAST.chunk(2))
    assert_allclose(pickle.loads(pickle.dumps(result)), tw(Y)(Y, X))


@pytest.mark.slow
def test_on_a_cluster_of_processes():
    here = os.getpid()

    def on_one_thread_of_a_worker(z):
        return np.full(z.shape, os.getpid() != here and ks.get_num_threads() == 1)

    def graph_name():
        return ks.Brier(ks.Above([1, 2]))(da.ones(2), da.ones((2, 3), chunks=1)).name

    probe = ks.NaivelyWeighted(CRPS, ks.CustomWeight(on_one_thread_of_a_worker, scalar=True))
    forecast = FORECAST[::-1].chunk(2)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        env={"KERNSCORE_NUM_THREADS": "4"},
    )
    with cluster, Client(cluster) as client:
        assert client.submit(graph_name).result() == graph_name()
        assert_allclose(probe(OBS, forecast), CRPS(Y, X))
        assert_allclose(tw(OBS.chunk(1) - 1)(OBS, forecast), tw(Y - 1)(Y, X))
        assert_allclose(
            CRPS(OBS, stats.norm(forecast.mean("member"))), CRPS(Y, stats.norm(X.mean(1)))
        )
        card = ks.scorecard(OBS, [forecast, forecast + 1], CRPS, by="case")
        assert_allclose(card.mean[0], [CRPS(Y, X + shift) for shift in (0, 1)])
        with pytest.raises(ValueError, match="infinite"):
            CRPS(OBS * np.inf, forecast).compute()
        with pytest.warns(ks.UndefinedScoreWarning, match="2 of 2"):
            ks.OutcomeWeighted(CRPS, ks.Above(50))(OBS + 99, forecast).compute()
        for category, message, result in (
            (RuntimeWarning, "NaN in 1 of 1", CRPS(da.ones(1), stats.pareto(0.505))),
            (
                ks.MismatchWarning,
                "'lat'",
                CRPS(
                    *(
                        a.assign_coords(lat=a.isel(member=0, drop=True, missing_dims="ignore"))
                        for a in (OBS.chunk(), forecast)
                    )
                ),
            ),
        ):
            with pytest.warns(category, match=message):
                result.compute()
