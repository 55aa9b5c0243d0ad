"""Every public function that takes data, as a function of observations and an ensemble of rain."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import kernscore as ks
import kernscore.postprocessing as pp
from tests.postprocessing.rainfall import simulate

CRPS = ks.CRPS()
Y, X = (array.round(1) for array in simulate((60, 2), members=5))
COORDS = {"time": pd.date_range("2020-01-01", periods=60), "station": ["a", "b"]}
OBS = xr.DataArray(Y, COORDS)
FORECAST = xr.DataArray(X, COORDS, [*COORDS, "member"])
EMOS = pp.CensoredGammaEMOS()


def tw(t):
    return ks.ThresholdWeighted(CRPS, weight=ks.Above(t))


def _curve(y, x):
    return ks.plot_threshold_curve(y, {"x": x}, [0, 2], ax=Figure().subplots()).lines[0].get_ydata()


#: Those that set observations against an ensemble. Each gives numbers.
PAIRED = {
    "score": lambda y, x: CRPS(y, x),
    "Ensemble": lambda y, x: CRPS(y, ks.Ensemble(x)),
    "components": lambda y, x: CRPS.components(y, x).error,
    "compare": lambda y, x: (
        ks.compare(y, {"a": x, "b": x}, [CRPS, tw(1) + CRPS], time_axis=None).mean
    ),
    "plot_threshold_curve": _curve,
    "rank_histogram": lambda y, x: ks.rank_histogram(y, x, rng=0).counts,
    "decompose": lambda y, x: ks.decompose(tw(1), y, x).miscalibration,
    "pit_histogram": lambda y, x: ks.pit_histogram(y, x).frequencies,
    "EMOS.fit": lambda y, x: EMOS.fit(y, x).negative_log_likelihood,
}
paired = pytest.mark.parametrize("call", PAIRED.values(), ids=list(PAIRED))


def once(call, cause):
    """The result of a call that gives exactly one MismatchWarning, at the caller's line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    assert [warning.category for warning in caught] == [ks.MismatchWarning]
    assert cause in str(caught[0].message)
    assert "/tests/" in caught[0].filename.replace("\\", "/")
    return result


def same(actual, expected, rtol=1e-12):
    np.testing.assert_allclose(np.asarray(actual), np.asarray(expected), rtol=rtol, atol=1e-13)
