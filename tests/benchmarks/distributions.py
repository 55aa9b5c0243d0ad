"""Time the scores of a million distributions, each with its own parameters."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import report
import scoringrules as sr
from measuring import Floor, best_of, peak_mib, seconds
from report import Multiple, Race, milliseconds
from scipy import special, stats
from workloads import CRPS, EXP, JAX, Jitted, above

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma

CASES = 1_000_000
#: The series, each about as long as the exponential's, that a CRPS needs. Others wait on SciPy.
SERIES = {"normal": 3, "logistic": 2, "lognormal": 11}


def families(cases):
    """By name: observations, the forecast, and scoringrules' closed form with its parameters."""
    rng = np.random.default_rng(0)
    loc, scale, shape = rng.normal(size=cases), *rng.uniform(0.5, 4, (2, cases))

    def gamma(obs, shape, scale, backend):
        return sr.crps_gamma(obs, shape, scale=scale, backend=backend)

    each = {
        "normal": (stats.norm(loc, scale), sr.crps_normal, loc, scale),
        "logistic": (stats.logistic(loc, scale), sr.crps_logistic, loc, scale),
        "gamma": (stats.gamma(shape, scale=scale), gamma, shape, scale),
        "t": (stats.t(shape + 1, loc, scale), sr.crps_t, shape + 1, loc, scale),
        "lognormal": (
            stats.lognorm(scale / 4, scale=np.exp(loc)),
            sr.crps_lognormal,
            loc,
            scale / 4,
        ),
    }
    return {name: (row[0].rvs(random_state=rng), *row) for name, row in each.items()}


def floor_of(name, obs, dist):
    if name in SERIES:
        return Floor.of([obs, *dist.args, *dist.kwds.values()], steps=len(obs) * EXP * SERIES[name])
    z = (obs - dist.args[1]) / dist.args[2] if name == "t" else obs / dist.kwds["scale"]
    cdf = partial(special.stdtr if name == "t" else special.gammainc, dist.args[0], z)
    return Floor(seconds(cdf) / ks.get_num_threads(), "SciPy's cdf")


def other_rows(data):
    """Those that have no aim: a name, and our call."""
    obs, dist, *_ = data["normal"]
    heavy, levels = ks.Above(np.quantile(obs, 0.9)), np.arange(1, 24) / 24
    yield "CRPS, censored normal", partial(CRPS, np.maximum(obs, 0), ks.Censored(dist, lower=0))
    yield "CRPS, truncated normal", partial(CRPS, np.abs(obs), ks.Truncated(dist, lower=0))
    yield "owCRPS, normal", partial(ks.OutcomeWeighted(CRPS, heavy), obs, dist)
    yield "vrCRPS, normal", partial(ks.VerticallyRescaled(CRPS, heavy), obs, dist)
    yield "Log score, normal", partial(ks.LogScore(), obs, dist)
    quantiles = ks.Quantiles(dist.ppf(levels[:, None]).T.copy(), levels)
    yield "WIS, 23 quantiles", partial(ks.QuantileScore(), obs, quantiles)
    obs, _, _, shape, scale = data["gamma"]
    rain = CensoredShiftedGamma(shape, scale, 1.0)
    yield "CRPS, censored gamma", partial(CRPS, np.maximum(obs - 1, 0), rain)


def quadrature_rows(cases):
    data = families(cases)
    (real, normal, *_), (rain, gamma, _, shape, scale) = data["normal"], data["gamma"]
    smooth = ks.ThresholdWeighted(CRPS, weight=ks.GaussianCDF(2, 1))
    upper = ks.QuantileWeighted(CRPS, ks.Above(0.9))
    hidden = SimpleNamespace(cdf=gamma.cdf, ppf=gamma.ppf)
    yield "CRPS, Weibull", partial(CRPS, rain, stats.weibull_min(shape, scale=scale))
    yield "twCRPS, Gaussian weight, normal", partial(smooth, real, normal)
    yield "qwCRPS above 0.9, normal", partial(upper, real, normal)
    yield "CRPS, gamma with only cdf and ppf", partial(CRPS, rain, hidden)


def measure(rounds, races, multiples, misses):
    data = families(CASES)
    for name, (obs, dist, formula, *parameters) in data.items():
        ours, floor = partial(CRPS, obs, dist), floor_of(name, obs, dist)
        calls = {
            "": ours,
            "scoringrules (NumPy)": partial(formula, obs, *parameters, backend="numpy"),
            JAX: Jitted(formula).on(obs, *parameters),
        }
        expected = ours()
        for peer, call in calls.items():
            np.testing.assert_allclose(call(), expected, rtol=1e-6, err_msg=f"{name}, {peer}")
        races.append(Race(f"CRPS, {name}", f"{CASES:,}", best_of(calls, rounds), 1, floor))
        if name == "lognormal":  # whose twCRPS has no closed form here
            continue
        t = np.quantile(obs, 0.9)
        for kind, score, other, call, most in (
            ("twCRPS", above(t), "its CRPS", ours, 2.5),
            ("Brier", ks.Brier(ks.Above(t)), "its `sf`", partial(dist.sf, t), 3),
        ):
            best = best_of({"": partial(score, obs, dist), other: call}, rounds)
            multiples.append(Multiple(f"{kind}, {name}", other, *best.values(), most, floor))
    rows = []
    for cases, calls in (CASES, other_rows(data)), (CASES // 100, quadrature_rows(CASES // 100)):
        for name, call in calls:
            mib = report.memory(name, peak_mib(call), misses)
            rows.append([name, f"{cases:,}", milliseconds(seconds(call)), mib])
    return {"distributions": report.table(["Score", "Cases", "ms", "MiB"], rows)}
