"""Time EMOS on simulated rainfall at the paper's 245 stations and 3 lead times.

Run ``python tests/benchmarks/emos.py``. It exits with status 1 if a fit takes over a minute.
"""

import sys
import time

import numpy as np

from kernscore.postprocessing import CensoredGammaEMOS

STATIONS, LEAD_TIMES, MEMBERS, MOST_SECONDS = 245, 3, 21, 60

# The paper trains on two autumns, which is 182 days. Few wet days make the hardest searches.
WORKLOADS = [("two autumns", 182, 0.0), ("five years", 1826, 0.0), ("two arid autumns", 182, 1.5)]


def simulate(days, dryness, rng):
    """An under-dispersed ensemble, from a law that EMOS can only approximate."""
    shape = (days, STATIONS, LEAD_TIMES)
    signal = 0.9 * rng.standard_normal(shape) - dryness
    obs = signal + 0.45 * rng.standard_normal(shape)
    raw = signal[..., None] + 0.25 * rng.standard_normal((*shape, MEMBERS))
    return 9 * np.maximum(obs, 0) ** 2, 9 * np.maximum(raw, 0) ** 2


def main():
    slowest = 0.0
    for name, days, dryness in WORKLOADS:
        obs, raw = simulate(days, dryness, np.random.default_rng(0))
        start, cpu_start = time.perf_counter(), time.process_time()
        model = CensoredGammaEMOS().fit(obs, raw, progress=sys.stderr.isatty())
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
        times = f"{seconds:.1f} s ({cpu:.1f} s of CPU)"
        print(f"{name}: {days} days, {(obs > 0).mean():.0%} wet, {times}, {model}")
        slowest = max(slowest, seconds)
    return int(slowest > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
