"""Three rates of the simulation study, from many repetitions and with none of the tutorial's code.

Run ``python tests/benchmarks/simulation.py [repetitions]``. It samples by rejection, collapses the
points by hand, and tests with SciPy: at horizon 1, the Diebold–Mariano test is Student's.
"""

import sys

import numpy as np
from scipy import special, stats

import kernscore as ks

CASES, MEMBERS, BATCH = 100, 100, 100
#: By name: the dimension, the region, and the point to which all others go.
SETTINGS = {
    "twCRPS, t = 2": (1, lambda z: z[..., 0] >= 2, 2.0),
    "twES, orthant, t = 1": (2, lambda z: (z >= 1).all(axis=-1), 1.0),
    "twES, half-space, t = 2": (2, lambda z: z[..., 0] + z[..., 1] >= 2, 1.0),
}


def members(rng, dim, sign):
    """From a g + (1 − a) h, with a = Φ(2 sign Σz): keep a draw from g with the chance a."""
    count = 21 * BATCH * CASES * MEMBERS // 10  # of which half are kept
    z, heavy = rng.standard_normal((count, dim)), rng.random(count) < 0.5
    z /= np.where(heavy, np.sqrt(rng.chisquare(4, count) / 4), 1)[:, None]
    a = special.ndtr(2 * sign * z @ np.ones(dim))
    kept = z[rng.random(count) < np.where(heavy, 1 - a, a)]
    return kept[: BATCH * CASES * MEMBERS].reshape(BATCH, CASES, MEMBERS, dim)


def main(repetitions=10_000):
    rng, wins = np.random.default_rng(1), {name: [] for name in SETTINGS}
    for _ in range(repetitions // BATCH):
        data = {
            dim: [
                rng.standard_normal((BATCH, CASES, dim)),
                *(members(rng, dim, s) for s in (1, -1)),
            ]
            for dim in (1, 2)
        }
        for name, (dim, inside, centre) in SETTINGS.items():
            obs, *forecasts = (np.where(inside(z)[..., None], z, centre) for z in data[dim])
            test = stats.ttest_rel(*(ks.EnergyScore()(obs, x) for x in forecasts), axis=1)
            wins[name] += list((test.pvalue < 0.05) & (test.statistic < 0))
    for name, each in wins.items():
        print(f"{name}: {np.mean(each):.3f}, with a standard error of {stats.sem(each):.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
