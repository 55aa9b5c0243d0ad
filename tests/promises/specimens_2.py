"""One of every kind of public object and result that the second release added.

`record.py` stores them with a release. The tests build them again, so this is also a program that
was written against the second release: change no line.
"""

import warnings

import attrs
import dask.array as da
import numpy as np
import pandas as pd
import pint
import scipy.sparse
import scipy.stats
import xarray as xr

import kernscore as ks
from tests.promises import specimens
from tests.promises.specimens import BY_STATION, OBS, RAW, LogDistance, X, Y, manhattan

LEVELS = [0.25, 0.5, 0.75]
MEAN, SD = RAW.mean("member"), RAW.std("member") + 0.5
ONE_THRESHOLD = xr.DataArray(2.0, {"lead": 24})


def logarithm(r):
    return np.log1p(r)


def extent(z):
    return np.ptp(z, axis=-1)


@attrs.frozen
class Exponential:
    rate: float

    def cdf(self, z):
        return -np.expm1(-self.rate * np.maximum(z, 0))

    def ppf(self, level):
        return -np.log1p(-level) / self.rate


class UnitExponential:
    def cdf(self, z):
        return Exponential(1.0).cdf(z)

    def ppf(self, level):
        return Exponential(1.0).ppf(level)


def parts():
    high = ks.Above(2)
    marginal = ks.Marginal(ks.ThresholdWeighted(ks.CRPS(), weight=high), [1, 3])
    patched = ks.Patched(ks.Brier(ks.Orthant(1)), 2, 2, periodic=True, weights=[1, 2])
    return [
        *specimens.parts(),
        *(ks.Total([1, 2]), ks.Mean(), ks.Maximum(), ks.Minimum(), ks.Select([1, 0])),
        *(ks.Linear([[1, 2], [0, 1]]), ks.Linear(scipy.sparse.csr_array([[1, 2]]))),
        *(ks.Log(1), ks.Root(3), ks.StepChain([1, 2], [1, 3], strict=True)),
        *(ks.CustomChain(extent, components=1), high @ ks.Total(), ks.Log(1) @ ks.Maximum()),
        *(ks.Circular(3), ks.RadialKernel(logarithm, zero_diagonal=True)),
        *(marginal.kernel, patched.kernel, marginal.properties(dim=2).weight),
    ]


def scores():
    crps, high = ks.CRPS(), ks.Above(2)
    return [
        *specimens.scores(),
        *(ks.QuantileScore(LEVELS), ks.DawidSebastiani(), ks.Scaled(ks.EnergyScore())),
        *(ks.Marginal(crps, BY_STATION), ks.Patched(crps @ ks.Maximum(), 2, 2, periodic=True)),
        *(crps @ ks.Total(), ks.QuantileWeighted(ks.QuantileScore(LEVELS), ks.Below(0.6))),
        *(ks.Brier(ks.Above(ONE_THRESHOLD)), ks.Marginal(LogDistance(2.0)) + ks.Marginal(crps)),
        ks.VerticallyRescaled(ks.CustomKernel(manhattan), ks.Orthant(1)),
        2 * (ks.Brier(high) + 3 * crps),
    ]


def forecasts():
    """Pairs of a score and a forecast that it takes."""
    crps, normal = ks.CRPS(), ks.Normal(MEAN, SD)
    quantiles = RAW.quantile(LEVELS, "member")
    cdf = (xr.DataArray([0, 2, 20], {"threshold": [0, 2, 20]}) >= RAW).mean("member")
    return [
        (crps, ks.Ensemble(RAW.rename(member="draw"), member_dim="draw", weights=[1, 2, 3, 4, 5])),
        (crps, ks.Point(MEAN)),
        (ks.QuantileScore(), ks.Quantiles(quantiles)),
        (ks.Brier(ks.Above(2)), ks.Probability((RAW >= 2).mean("member"))),
        (crps, ks.TabulatedCDF(cdf, cdf.threshold)),
        (ks.LogScore(), normal),
        (ks.DawidSebastiani(), ks.Logistic(MEAN, SD)),
        (crps, ks.Censored(ks.Logistic(MEAN, 2), lower=0)),
        (crps, ks.Truncated(normal, lower=0, upper=BY_STATION + 20)),
        (crps, ks.Mixture([normal, ks.Logistic(1, 2)], [BY_STATION, 1])),
    ]


def losses():
    return [ks.Loss(ks.CRPS() @ ks.Clip(1), ks.AlmostFair(0.9), reduction="sum")]


def results():
    crps, high = ks.CRPS(), ks.Above(2)
    rivals = {"raw": RAW, "wet": RAW + 1}
    both = {"crps": crps, "tw": ks.ThresholdWeighted(crps, weight=high)}
    stored = {name: crps(OBS, forecast) for name, forecast in rivals.items()}
    table = pd.DataFrame(
        {"day": [0, 0, 1, 1], "level": [0.25, 0.75] * 2, "y": [1, 1, 2, 2], "q": [0, 2, 1, 4]}
    )
    with warnings.catch_warnings(action="ignore"):
        return [
            *specimens.results(),
            ks.QuantileScore(LEVELS).parts(Y, X, member_axis=1),
            ks.compare(OBS, rivals, both, horizon="auto", estimator=ks.AlmostFair(0.5)),
            ks.compare_scores(stored),
            ks.scorecard(OBS, rivals, both, by="station"),
            ks.relative_skill(stored),
            ks.decompose(crps, OBS, RAW),
            ks.pit_histogram(OBS, RAW, high, bins=3),
            ks.reliability(OBS, RAW, high),
            ks.spread_skill(OBS, RAW),
            ks.tail_calibration(OBS, RAW, 2),
            ks.rank_histogram(OBS + 0.001, RAW, "average", rng=0, variable_dim="station"),
            crps.properties(members=5),
            ks.Marginal(both["tw"]).properties(dim=2),
            *(ks.Clip(1).facts(), high.facts(), ks.equivalent(crps, both["tw"])),
            ks.from_table(table, observed="y", predicted="q", level="level")[1].levels,
            *(ks.MismatchWarning("m"), ks.InferenceWarning("i"), ks.GradientWarning("g")),
        ]


def lazy_results():
    """Results that are not yet computed, for every kind of forecast and every quantity."""
    crps, obs, raw = ks.CRPS(), OBS.chunk(time=20), RAW.chunk(time=20)
    y, mean = xr.DataArray(da.from_array(Y[:, 0], 20), dims="time"), X[:, :, 0].mean(axis=1)
    others = [
        scipy.stats.gamma(2, scale=mean),
        scipy.stats.Normal(mu=mean, sigma=2),
        Exponential(mean),
        Exponential(2.0),
        UnitExponential(),
        ks.Censored(scipy.stats.t(5, mean), lower=0),
    ]
    return [
        *specimens.lazy_results(),
        *(score(obs, forecast) for score, forecast in forecasts()),
        *(crps(y.data, forecast) for forecast in others),
        crps(obs, raw, estimator=ks.AlmostFair(0.5), nan_policy="omit"),
        (ks.QuantileScore(LEVELS) @ ks.Log(1)).parts(obs, raw).dispersion,
        crps.divergence(raw, ks.Point(MEAN), member_weights_a=[1, 2, 3, 4, 5]),
        ks.Marginal(crps, BY_STATION)(obs, raw, variable_dim="station"),
        ks.Patched(ks.Energy(), 2, 2, weights=[2])(obs, raw, variable_dim="station"),
        (crps + 2 * ks.Brier(ks.Above(BY_STATION) | ks.Below(0.5)))(obs, raw),
    ]


def lazy_readings():
    """Results whose graphs also decode, convert or check the input."""
    crps, obs, raw = ks.CRPS(), OBS.chunk(time=20), RAW.chunk(time=20)
    packed = (100 * raw).round().astype("int16").assign_attrs(scale_factor=0.01, _FillValue=-1)
    units, height = pint.get_application_registry(), BY_STATION.sel(station=OBS.station).chunk()
    return [
        crps(obs, packed),
        crps(obs.copy(data=units.Quantity(obs.data, "cm")), raw.copy(data=raw.data * units.mm)),
        crps(obs.assign_coords(height=height), raw.assign_coords(height=height + 0)),
        ks.compare_scores({"a": crps(obs, raw), "b": crps(obs, raw + 1)}).mean,
    ]
