"""Time the scores of whole fields and a `RadialKernel`, and measure the memory of a large field."""

import functools
import math

import numpy as np
import report
from measuring import Floor, InMode, best_of, peak_mib, seconds, sorting_steps
from numpy.lib.stride_tricks import sliding_window_view
from report import Multiple, Race, milliseconds
from scipy import ndimage
from workloads import CRPS, ENERGY, VECTORS, Workload

import kernscore as ks

GRID, FINE, MEMBERS = (181, 360), (721, 1440), 50
LAYOUT = {"member_axis": 1, "variable_axis": (2, 3)}
MOST_COPIES, MOST_RADIAL = 4, 8


def fields(cases, shape, dtype=np.float64):
    rng = np.random.default_rng(0)
    return (rng.standard_normal((cases, *some, *shape), dtype) for some in ((), (MEMBERS,)))


def pooled_peer(pool, obs, forecast):
    import properscoring

    def call():
        y, x = (pool(z, 8, axes=(-2, -1))[..., 4:-3, 4:-3] for z in (obs, forecast))
        return properscoring.crps_ensemble(y, x, axis=1).mean(axis=(1, 2))

    return call


def patched_peer(parts, obs, forecast):
    """The windows are gathered and put on the device beforehand, which is not timed."""
    import jax
    import scoringrules

    jax.config.update("jax_enable_x64", True)
    energy = jax.jit(functools.partial(scoringrules.es_ensemble, backend="jax"))
    y, x = (sliding_window_view(z, (3, 3), axis=(-2, -1)) for z in (obs, forecast))
    y, x = y.reshape(parts, -1, 9), np.moveaxis(x, 1, 3).reshape(parts, -1, MEMBERS, 9)
    given = [jax.device_put(pair) for pair in zip(y, x, strict=True)]
    return lambda: np.reshape([energy(*pair) for pair in given], (len(obs), -1)).mean(axis=1)


def peer_races(rounds):
    obs, forecast = fields(2, GRID)
    mean, largest = (ks.Patched(CRPS @ pool, GRID, 8) for pool in (ks.Mean(), ks.Maximum()))
    patched, filters = ks.Patched(ENERGY, GRID, 3), "`scipy.ndimage`, then properscoring"
    pooled = Floor.of([obs, forecast], steps=obs.size * sorting_steps(MEMBERS))
    roots = Floor.of([obs, forecast], roots=2 * 179 * 358 * math.comb(MEMBERS + 1, 2))
    for name, score, peer, make, option, aim in (
        ("Mean-pooled CRPS, 8 × 8", mean, filters, pooled_peer, ndimage.uniform_filter, 1.5),
        ("Max-pooled CRPS, 8 × 8", largest, filters, pooled_peer, ndimage.maximum_filter, 1.5),
        ("Patched energy, 3 × 3", patched, "JAX, on all windows at once", patched_peer, 1, 50),
        (
            "Patched energy, 3 × 3",
            patched,
            "JAX, on a row of windows at a time",
            patched_peer,
            358,
            50,
        ),
    ):
        ours = functools.partial(score, obs, forecast, **LAYOUT)
        calls = {"": ours, peer: make(option, obs, forecast)}
        np.testing.assert_allclose(ours(), calls[peer](), rtol=1e-9, err_msg=name)
        floor = roots if score is patched else pooled
        yield Race(name, "2 × 50 × (181 × 360)", best_of(calls, rounds), aim, floor)


def radial_multiples(rounds):
    obs, forecast = Workload("", VECTORS, ENERGY).data()
    r = np.linalg.norm(forecast[:, 0] - obs, axis=-1)
    pairs = VECTORS[0] * math.comb(VECTORS[1] + 1, 2)
    profiles = {"np.log(1 + r**2)": lambda r: np.log(1 + r**2)}
    profiles["np.log1p(r**2)"] = lambda r: np.log1p(r**2)
    for name, profile in profiles.items():
        radial = functools.partial(ks.KernelScore(ks.RadialKernel(profile)), obs, forecast)
        custom = ks.CustomKernel(lambda x, y, f=profile: f(np.linalg.norm(x - y, axis=-1)))
        np.testing.assert_allclose(radial(), ks.KernelScore(custom)(obs, forecast), rtol=1e-9)
        best = best_of({"": radial, "of": functools.partial(ENERGY, obs, forecast)}, rounds)
        alone = seconds(functools.partial(profile, r)) * pairs / len(r) / ks.get_num_threads()
        work, floor = f"`RadialKernel` of `{name}`", Floor(alone, "the profile")
        yield Multiple(work, "the energy score", *best.values(), MOST_RADIAL, floor)


def memory_table(misses):
    obs, forecast = fields(1, FINE)
    heavy = ks.ThresholdWeighted(CRPS, weight=ks.Above(1))
    scores = {
        "Marginal twCRPS": ks.Marginal(heavy),
        "Max-pooled CRPS, 8 × 8": ks.Patched(CRPS @ ks.Maximum(), FINE, 8),
        "Patched energy, 3 × 3": ks.Patched(ENERGY, FINE, 3),
        "Patched energy, 3 × 3, of the roots": ks.Patched(ENERGY, FINE, 3) @ ks.Root() @ ks.Clip(0),
    }
    masked = np.where(obs > 2, np.nan, obs)
    options = {"estimator": "fair", "nan_policy": "omit"}
    rows = []
    for name, score in scores.items():
        calls = [
            functools.partial(score, obs, forecast, **LAYOUT),
            functools.partial(score, masked, forecast, **LAYOUT, **options),
        ]
        with InMode("fast"):
            copies = [peak_mib(call) * 2**20 / forecast.nbytes for call in calls]
            rows.append([name, milliseconds(seconds(calls[0])), *(f"{c:.1f}" for c in copies)])
        if max(copies) >= MOST_COPIES:
            misses.append(f"{name}: {max(copies):.1f} copies of a case")
    return report.table(["Score", "ms", "Copies of the case", "Fair, with a mask"], rows)


def measure(rounds, races, multiples, misses):
    races += peer_races(rounds)
    multiples += radial_multiples(rounds)
    return {"fine field": memory_table(misses)}
