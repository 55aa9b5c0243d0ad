"""Time, memory and floors, for the speed benchmark."""

import functools
import math
import os
import subprocess
import sys
import time
import tracemalloc
from unittest import mock

import numpy as np

import kernscore as ks

#: kernscore's four ways to run: (KERNSCORE_NUMBA, threads).
MODES = {
    "fast": ("auto", None),
    "fast, 1 thread": ("auto", 1),
    "plain": ("never", None),
    "plain, 1 thread": ("never", 1),
}


class InMode:
    """Run kernscore in one of the MODES, inside a ``with`` block."""

    def __init__(self, mode):
        numba, self.threads = MODES[mode]
        self.environment = mock.patch.dict(os.environ, KERNSCORE_NUMBA=numba)

    def __enter__(self):
        self.environment.start()
        ks.set_num_threads(self.threads)

    def __exit__(self, *exception):
        self.environment.stop()
        ks.set_num_threads(None)


def seconds(function, budget=0.15):
    """The least time of as many calls as fit the budget, and at least one."""
    times = []
    while sum(times) < budget or not times:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(functions, rounds, modes=("fast", "plain")):
    """The least time of each of kernscore's calls in each mode: {(name, mode): seconds}."""
    best = {}
    for _ in range(rounds):
        for name, function in functions.items():
            for mode in modes:
                with InMode(mode):
                    best[name, mode] = min(seconds(function), best.get((name, mode), math.inf))
    return best


def peak_mib(function):
    """The most memory that a call holds beyond its input and output, NumPy's and numba's too."""
    tracemalloc.start()
    try:
        result = function()
        return (tracemalloc.get_traced_memory()[1] - np.asarray(result).nbytes) / 2**20
    finally:
        tracemalloc.stop()


@functools.cache
def _seconds_each(operation):
    import numba

    @numba.njit
    def roots(values, out):  # np.sqrt does not use the widest vectors, and so is no floor
        for at in range(len(values)):
            out[at] = np.sqrt(values[at])

    values = np.linspace(0.1, 5, 2**15)
    function = np.exp if operation == "exponentials" else roots
    call = functools.partial(function, values, np.empty_like(values))
    call()
    return seconds(call) / len(values)


def floor_seconds(workload, obs, forecast):
    """One thread's time to read the input once, and to take the roots or exponentials needed."""
    reading = seconds(lambda: (obs.max(), forecast.max()))
    if workload.needs is None:
        return reading
    cases, members, dim = workload.shape
    points = np.full(cases, members + 1)
    if workload.weight:  # and the centre
        points = workload.weight(forecast).sum(axis=1) + workload.weight(obs) + 1
    each = math.comb(dim, 2) if workload.needs == "features" else (points - 1) / 2
    return reading + (points * each).sum() * _seconds_each(workload.needs)


_START = """
import sys, time, numpy as np
x = np.random.default_rng(0).standard_normal(({cases}, 21, 3))
start = time.perf_counter()
import kernscore as ks
imported = time.perf_counter()
ks.EnergyScore()(x[:, 0], x)
print(imported - start, time.perf_counter() - imported)
"""


def start_up_seconds(cases, bytecode, compiled):
    """In a new process, the time to import kernscore after NumPy, and of the first call.

    The two folders keep Python's bytecode, which an installation has, and numba's compiled loops.
    """
    command = [sys.executable, "-c", _START.format(cases=cases)]
    environment = os.environ | {"PYTHONPYCACHEPREFIX": bytecode, "NUMBA_CACHE_DIR": compiled}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    output = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return tuple(map(float, output.stdout.split()))
