"""What is pickled today names only public classes and the one module that never moves."""

import io
import pickle
from unittest import mock

import cloudpickle
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kernscore as ks
from tests.promises import specimens, specimens_2
from tests.promises.test_promises import assert_same

ALLOWED = {*specimens.public_names(), "kernscore._stored.call"}
#: The names that stored objects hold. Add to them, but never change one.
STABLE_NAMES = {
    *("kernel + kernel", "number * kernel", "kernel @ chain", "kernel ** number", "kernel.centred"),
    *("kernel.rescaled", "kernel, centred if need be", "kernel over windows", "Brier.kernel"),
    *("weight & weight", "weight | weight", "~weight", "weight @ chain", "weight over windows"),
    *("chain @ chain", "score + score", "number * score", "score.parts"),
    *("single components", "patches", "windows", "grid axis", "labelled scalar"),
    *("score chunk", "chunk task", "score", "components", "parts", "divergence"),
    *("as real numbers", "fill mask", "decode", "restore decimals"),
    *("compare coordinates", "wait for checks"),
}


class StrictUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("kernscore") or f"{module}.{name}" in ALLOWED
        return super().find_class(module, name)


class WideNormal(ks.Normal):
    def __init__(self, mean):
        super().__init__(mean, 5.0)


def loads(data):
    return StrictUnpickler(io.BytesIO(data)).load()


def round_trip(value):
    with mock.patch("kernscore._engine.dask_task.pickle", mock.Mock(loads=loads)):
        return loads(cloudpickle.dumps(value))


def test_the_stable_names_are_all_there():
    assert set(ks._stored._FUNCTIONS) == STABLE_NAMES


def test_parts_and_scores():
    for thing in [*specimens_2.parts(), *specimens_2.scores()]:
        assert round_trip(thing) == thing
        for protocol in (2, pickle.HIGHEST_PROTOCOL):
            assert loads(pickle.dumps(thing, protocol)) == thing


def test_forecasts_models_results_and_names():
    for thing in [*specimens.models(), *specimens_2.results()]:
        assert_same(round_trip(thing), thing, {})
    for score, forecast in specimens_2.forecasts():
        assert_allclose(score(specimens.OBS, round_trip(forecast)), score(specimens.OBS, forecast))
    assert repr(round_trip(specimens_2.losses())) == repr(specimens_2.losses())
    assert round_trip(specimens.public_names()) == specimens.public_names()


@pytest.mark.parametrize("make", [specimens_2.lazy_results, specimens_2.lazy_readings])
def test_results_that_are_not_yet_computed(make):
    for result in make():
        assert_allclose(round_trip(result), result, rtol=1e-12)


def test_lazy_results_of_other_distributions_are_stored_without_a_second_copy_of_the_parameters():
    y, a = da.from_array(np.arange(1.0, 7), 3), np.linspace(3, 4, 6)
    for forecast in [
        stats.zipf(a),
        WideNormal(a),
        stats.Uniform(a=-1, b=a),
        stats.Normal(mu=1, sigma=2),
        stats.rv_histogram(([1, 2], [0, 1, 3]), density=False),
        ks.Mixture([stats.Normal(mu=a, sigma=2), specimens_2.Exponential(a)], [a, 1]),
    ]:
        assert_allclose(round_trip(ks.CRPS()(y, forecast)), ks.CRPS()(y.compute(), forecast))
    many = da.zeros(10**6, chunks=10**5)
    lazy = ks.CRPS()(many, ks.Normal(np.random.default_rng(0).random(10**6), 1))
    assert len(cloudpickle.dumps(lazy)) < 3.5 * many.nbytes
