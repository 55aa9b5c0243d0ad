"""Time the scores of whole fields and a `RadialKernel`, and measure the memory of a large field.

Run ``python tests/benchmarks/fields.py`` from the top of a clone, with the ``test`` extra. It stops
if any values disagree, and exits with status 1 if a ratio or the memory misses its aim.
"""

import functools
import math
import sys

import numpy as np
import report
from measuring import InMode, in_turns, peak_mib, seconds
from numpy.lib.stride_tricks import sliding_window_view
from report import milliseconds, times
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


def peer_table(rounds, misses):
    obs, forecast = fields(2, GRID)
    mean, largest = (ks.Patched(CRPS @ pool, GRID, 8) for pool in (ks.Mean(), ks.Maximum()))
    patched, filters = ks.Patched(ENERGY, GRID, 3), "`scipy.ndimage`, then properscoring"
    races = [
        ("Mean-pooled CRPS, 8 × 8", mean, filters, pooled_peer, ndimage.uniform_filter, 1.5),
        ("Max-pooled CRPS, 8 × 8", largest, filters, pooled_peer, ndimage.maximum_filter, 1.5),
        ("Patched energy, 3 × 3", patched, "JAX, on all windows at once", patched_peer, 1, 50),
        ("The same", patched, "JAX, on a row of windows at a time", patched_peer, 358, 50),
    ]
    rows = []
    for name, score, peer_name, make, option, aim in races:
        ours, peer = functools.partial(score, obs, forecast, **LAYOUT), make(option, obs, forecast)
        np.testing.assert_allclose(ours(), peer(), rtol=1e-9, err_msg=name)
        turns = [(seconds(peer), in_turns({"": ours}, 1)) for _ in range(rounds)]
        theirs = min(taken for taken, _ in turns)
        fast, plain = (min(best["", mode] for _, best in turns) for mode in ("fast", "plain"))
        if missed := theirs / fast < aim:
            misses.append(f"{name}, against {peer_name}: {theirs / fast:.3g}, short of {aim}")
        cells = f"**{times(theirs / fast)}**", f"{aim}×{' (missed)' * missed}"
        rows.append([name, peer_name, *map(milliseconds, (theirs, fast, plain)), *cells])
    columns = ["Peer, ms", "With `fast`, ms", "Without, ms", "Ratio", "Aim"]
    return report.table(["Score", "Peer", *columns], rows, text=2)


def radial_table(rounds, misses):
    obs, forecast = Workload("", VECTORS, ENERGY).data()
    r = np.linalg.norm(forecast[:, 0] - obs, axis=-1)
    pairs = VECTORS[0] * math.comb(VECTORS[1] + 1, 2)
    profiles = {"np.log(1 + r**2)": lambda r: np.log(1 + r**2)}
    profiles["np.log1p(r**2)"] = lambda r: np.log1p(r**2)
    rows = []
    for name, profile in profiles.items():
        kernels = {
            "energy": ks.Energy(),
            "radial": ks.RadialKernel(profile),
            "custom": ks.CustomKernel(lambda x, y, f=profile: f(np.linalg.norm(x - y, axis=-1))),
        }
        calls = {n: functools.partial(ks.KernelScore(k), obs, forecast) for n, k in kernels.items()}
        np.testing.assert_allclose(calls["radial"](), calls["custom"](), rtol=1e-9)
        best = in_turns(calls, rounds, ["fast"])
        energy, radial, custom = (best[key, "fast"] for key in kernels)
        alone = seconds(functools.partial(profile, r)) * pairs / len(r) / ks.get_num_threads()
        if missed := radial / energy > MOST_RADIAL:
            misses.append(f"RadialKernel, {name}: {radial / energy:.3g} times the energy score")
        ratios = (times(taken / energy) for taken in (radial, alone, custom))
        rows.append([f"`{name}`", *ratios, f"{MOST_RADIAL}×{' (missed)' * missed}"])
    return report.table(
        ["Profile", "`RadialKernel`", "Profile alone", "`CustomKernel`", "Aim"], rows
    )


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


def tables(rounds, misses):
    return {
        "fields": peer_table(rounds, misses),
        "fine field": memory_table(misses),
        "radial": radial_table(rounds, misses),
        "fields hardware": report.hardware("jax"),
    }


if __name__ == "__main__":
    sys.exit(report.main(__doc__, tables))
