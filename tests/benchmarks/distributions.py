"""Time the scores of distributions, each case with its own parameters.

Run ``python tests/benchmarks/distributions.py [--cases 1000000] [word ...]``. Words pick the rows
whose names hold them. Each row is timed in turn with what it is set against, and the best of five
runs counts. The rows that need the quadrature take a twentieth of the cases, once.
"""

import argparse
import time
import tracemalloc
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import scoringrules as sr
from scipy import stats

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma

CRPS = ks.CRPS()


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


def peers(formula, *arrays):
    """The closed form on NumPy, and compiled by JAX with its arrays already on the device."""
    compiled, placed = jax.jit(partial(formula, backend="jax")), jax.device_put(arrays)
    return {
        "NumPy": partial(formula, *arrays, backend="numpy"),
        "JAX": lambda: compiled(*placed).block_until_ready(),
    }


def closed_rows(cases):
    """Name, our call, and the calls that it is set against."""
    data = families(cases)
    for name, (obs, dist, formula, *parameters) in data.items():
        yield f"CRPS, {name}", partial(CRPS, obs, dist), peers(formula, obs, *parameters)
    for name, (obs, dist, *_) in list(data.items())[:4]:
        heavy = ks.Above(t := np.quantile(obs, 0.9))
        weighted = ks.ThresholdWeighted(CRPS, weight=heavy)
        plain = {"its CRPS": partial(CRPS, obs, dist)}
        yield f"twCRPS, {name}", partial(weighted, obs, dist), plain
        yield f"Brier, {name}", partial(ks.Brier(heavy), obs, dist), {"its sf": partial(dist.sf, t)}
    obs, dist, _, loc, scale = data["normal"]
    heavy = ks.Above(np.quantile(obs, 0.9))
    for name, kind, formula, y in (
        ("censored", ks.Censored, sr.crps_cnormal, np.maximum(obs, 0)),
        ("truncated", ks.Truncated, sr.crps_tnormal, np.abs(obs)),
    ):
        peer = {"NumPy": partial(formula, y, loc, scale, 0.0, backend="numpy")}
        yield f"CRPS, {name} normal", partial(CRPS, y, kind(dist, lower=0)), peer
    yield "owCRPS, normal", partial(ks.OutcomeWeighted(CRPS, heavy), obs, dist), {}
    yield "vrCRPS, normal", partial(ks.VerticallyRescaled(CRPS, heavy), obs, dist), {}
    yield "Log score, normal", partial(ks.LogScore(), obs, dist), {}
    levels = np.arange(1, 24) / 24
    quantiles = ks.Quantiles(dist.ppf(levels[:, None]).T.copy(), levels)
    yield "WIS, 23 quantiles", partial(ks.QuantileScore(), obs, quantiles), {}
    obs, _, _, shape, scale = data["gamma"]
    rain = CensoredShiftedGamma(shape, scale, 1.0)
    yield "CRPS, censored gamma", partial(CRPS, np.maximum(obs - 1, 0), rain), {}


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


def seconds(call):
    time.sleep(0.05)  # JAX's threads keep both cores busy for a moment after its call
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def peak_mib(call):
    """Beyond the input and the result."""
    tracemalloc.start()
    size = np.asarray(call()).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - size) / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--cases", type=int, default=1_000_000)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    def wanted(name):
        return not options.words or any(word in name for word in options.words)

    print(f"{options.cases:,} cases, {ks.get_num_threads()} threads")
    for name, ours, others in closed_rows(options.cases):
        if not wanted(name):
            continue
        if "NumPy" in others:
            apart = ~np.isclose(ours(), others["NumPy"](), rtol=1e-7, atol=0)
            name += f" ({apart.sum()} differ)"
        calls = [ours, *others.values()]
        own, *rest = np.min([[seconds(call) for call in calls] for _ in range(5)], axis=0)
        against = (
            f"{k} {1e3 * t:.1f} ms, {t / own:.2f} of ours"
            for k, t in zip(others, rest, strict=True)
        )
        print(
            f"{name:42}{1e3 * own:8.1f} ms{peak_mib(ours):4.0f} MiB  {'; '.join(against)}",
            flush=True,
        )
    print(f"{options.cases // 20:,} cases, by quadrature")
    for name, ours in quadrature_rows(options.cases // 20):
        if wanted(name):
            print(f"{name:42}{seconds(ours):8.2f} s {peak_mib(ours):4.0f} MiB", flush=True)


if __name__ == "__main__":
    main()
