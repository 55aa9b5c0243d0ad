"""Time the scores of distributions, each case with its own parameters.

Run ``python tests/benchmarks/distributions.py [--cases 100000] [--memory] [word ...]``. Words pick
the rows whose names hold them. Where scoringrules has a closed form, it is timed in the same run,
and the largest relative difference from it is shown.
"""

import argparse
import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import scoringrules as sr
from scipy import stats

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma


def workloads(cases):
    """Name, score, observations, forecast and the peer's closed form, if any."""
    rng = np.random.default_rng(0)
    loc, scale, shape = rng.normal(size=cases), *rng.uniform(0.5, 4, (2, cases))
    real, rain = loc + scale * rng.normal(size=cases), rng.gamma(shape, scale)
    counts = rng.poisson(4 * shape)
    normal, gamma = stats.norm(loc, scale), stats.gamma(shape, scale=scale)
    crps, heavy, soft = ks.CRPS(), ks.Above(10), ks.GaussianCDF(2, 1)
    hidden = SimpleNamespace(cdf=gamma.cdf, ppf=gamma.ppf)

    def gamma_peer():
        return sr.crps_gamma(rain, shape, scale=scale)

    yield "CRPS, normal", crps, real, normal, lambda: sr.crps_normal(real, loc, scale)
    logistic = stats.logistic(loc, scale)
    yield "CRPS, logistic", crps, real, logistic, lambda: sr.crps_logistic(real, loc, scale)
    yield "CRPS, gamma", crps, rain, gamma, gamma_peer
    student = stats.t(shape + 1, loc, scale)
    yield "CRPS, Student's t", crps, real, student, lambda: sr.crps_t(real, shape + 1, loc, scale)
    poisson = stats.poisson(4 * shape)
    yield "CRPS, Poisson", crps, counts, poisson, lambda: sr.crps_poisson(counts, 4 * shape)
    censored = CensoredShiftedGamma(shape, scale, 1.0)
    yield "CRPS, censored gamma", crps, np.maximum(rain - 1, 0), censored, None
    yield "CRPS, gamma with only cdf and ppf", crps, rain, hidden, gamma_peer
    yield "twCRPS above 10, gamma", ks.ThresholdWeighted(crps, weight=heavy), rain, gamma, None
    yield "owCRPS above 10, gamma", ks.OutcomeWeighted(crps, heavy), rain, gamma, None
    yield "vrCRPS above 10, gamma", ks.VerticallyRescaled(crps, heavy), rain, gamma, None
    yield "Brier above 10, gamma", ks.Brier(heavy), rain, gamma, None
    smooth = ks.ThresholdWeighted(crps, weight=soft)
    yield "twCRPS, Gaussian weight, normal", smooth, real, normal, None
    yield "qwCRPS above 0.9, normal", ks.QuantileWeighted(crps, ks.Above(0.9)), real, normal, None


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def peak_mib(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--memory", action="store_true", help="run again, to trace peak memory")
    options = parser.parse_args()
    print(f"{options.cases:,} cases, {ks.get_num_threads()} threads")
    for name, score, obs, forecast, peer in workloads(options.cases):
        if options.words and not any(word in name for word in options.words):
            continue
        ours, seconds = timed(score, obs, forecast)
        line = f"{name:36}{seconds:7.2f} s"
        if options.memory:
            line += f"{peak_mib(score, obs, forecast):6.0f} MiB"
        if peer:
            theirs, seconds = timed(peer)
            line += f"   closed form {seconds:5.2f} s, within {np.abs(ours / theirs - 1).max():.0e}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
