"""Time, memory and floors, for the speed benchmark."""

import functools
import math
import os
import subprocess
import sys
import time
import tracemalloc
from unittest import mock

import attrs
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
    time.sleep(0.03)  # the threads of JAX and PyTorch spin for a moment after a call
    times, end = [], time.perf_counter() + budget
    while not times or time.perf_counter() < end:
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


def best_of(calls, rounds, budget=0.15):
    """The least time of each call, when they take turns: {name: seconds}.

    Ours has the name "". A peer that is twice as slow as another is timed only once.
    """
    best = dict.fromkeys(calls, math.inf)
    for _ in range(rounds):
        rival = min((taken for name, taken in best.items() if name), default=math.inf)
        for name, call in calls.items():
            if not name or best[name] <= 2 * rival:
                best[name] = min(best[name], seconds(call, budget))
    return best


@functools.cache
def _seconds_each():
    """One thread's time for a square root, and for a multiply-add at the peak that BLAS reaches."""
    import numba

    @numba.njit
    def roots(values, out):  # np.sqrt does not use the widest vectors, and so is no floor
        for at in range(len(values)):
            out[at] = np.sqrt(values[at])

    # OpenBLAS keeps products of this size on one thread.
    values, squares = np.linspace(0.1, 5, 2**15), np.ones((3, 8, 72, 72))
    call = functools.partial(roots, values, np.empty_like(values))
    call()
    return seconds(call) / len(values), seconds(lambda: np.matmul(*squares)) / (8 * 72**3)


@attrs.frozen
class Floor:
    """The least time for some work, if all threads shared it evenly, and what sets that time."""

    seconds: float
    cause: str

    @classmethod
    def of(cls, arrays, roots=0, steps=0):
        """The longest of one pass over the arrays, the square roots, and the other arithmetic."""
        root, step = _seconds_each()
        parts = {
            "reading": seconds(lambda: [array.max() for array in arrays], 0.03),
            "roots": roots * root,
            "arithmetic": steps * step,
        }
        cause = max(parts, key=parts.get)
        return cls(parts[cause] / ks.get_num_threads(), cause)


def sorting_steps(members):
    """A minimum and a maximum for each of the log₂ M! comparisons that a sort needs."""
    return 2 * math.lgamma(members + 1) / math.log(2)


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
