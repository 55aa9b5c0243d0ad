"""Time kernscore beside scoringrules, properscoring and scores.

Run ``python tests/benchmarks/speed.py`` from the top of a clone, with the ``test`` extra. It stops
if any values disagree, and exits with status 1 if a ratio, the memory or the import misses its aim.
"""

import argparse
import functools
import math
import sys
import tempfile
import warnings

import attrs
import numpy as np
import report
from measuring import (
    MODES,
    InMode,
    floor_seconds,
    in_turns,
    peak_mib,
    seconds,
    start_up_seconds,
)
from report import milliseconds, times
from workloads import AGAINST_PEERS, FAMILIES, bound, large_inputs, variants

SECTIONS = ("ratios", "variants", "growth", "large", "start")
MOST_MIB, MOST_IMPORT_SECONDS = 64, 0.3


def race(workload, rounds, with_peers):
    """Check that everyone agrees on one workload, then time them in turns."""
    obs, forecast = workload.data()
    ours = functools.partial(workload.score, obs, forecast)
    expected, memory = ours(), 0.0
    for mode in MODES:
        with InMode(mode):
            np.testing.assert_allclose(ours(), expected, rtol=1e-10, atol=1e-14, err_msg=mode)
            memory = max(memory, peak_mib(ours))

    peers, theirs = {}, {}
    for name, function in (workload.peers() if with_peers else {}).items():
        peers[name], values = bound(function, obs, forecast), []
        theirs[name] = seconds(lambda call=peers[name], out=values: out.append(call()), budget=0)
        np.testing.assert_allclose(values[0], expected, rtol=1e-8, atol=1e-10, err_msg=name)

    best = dict.fromkeys(MODES, math.inf)
    for _ in range(rounds):
        for (_, mode), taken in in_turns({"ours": ours}, 1, MODES).items():
            best[mode] = min(best[mode], taken)
        for name, call in peers.items():
            if theirs[name] < 2 * min(theirs.values()):  # the others are out of the race
                theirs[name] = min(theirs[name], seconds(call))
    fastest = min(theirs, key=theirs.get, default=None)
    return report.Result(
        workload,
        best,
        memory,
        floor_seconds(workload, obs, forecast),
        fastest,
        theirs.get(fastest, math.nan),
        peak_mib(peers[fastest]) if fastest else math.nan,
    )


def variant_table(rounds):
    rows = []
    for family in FAMILIES:
        calls = variants(family)
        best = in_turns(calls, rounds)
        for name in calls:
            cells = [
                f"{milliseconds(best[name, mode])} ({times(best[name, mode] / best[plain, mode])})"
                for plain, mode in (("as it is", "fast"), ("as it is", "plain"))
            ]
            rows.append([f"{family.name}, {family.size}" * (name == "as it is"), name, *cells])
    return report.table(["Workload", "Variant", "With `fast`, ms", "Without, ms"], rows, text=2)


def growth_table(rounds):
    rows = []
    for family in FAMILIES:
        calls = {}
        for axis in (None, *range(len(family.shape))):
            shape = tuple(n * 10 if at == axis else n for at, n in enumerate(family.shape))
            calls[axis] = functools.partial(family.score, *attrs.evolve(family, shape=shape).data())
        best = in_turns(calls, min(rounds, 2))
        cells = [
            " / ".join(times(best[axis, mode] / best[None, mode]) for mode in ("fast", "plain"))
            if axis in calls
            else ""
            for axis in range(3)
        ]
        rows.append([f"{family.name}, {family.size}", *cells])
    return report.table(["From", "10 × cases", "10 × members", "10 × dimensions"], rows)


def large_table(misses):
    rows = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, call in large_inputs(folder):
            rows.append([name])
            for mode in ("fast", "plain"):
                with InMode(mode):
                    memory = peak_mib(call)
                    rows[-1] += [milliseconds(seconds(call, budget=0.5)), f"{memory:.0f}"]
                if memory >= MOST_MIB:
                    misses.append(f"{name}, {mode}: {memory:.0f} MiB")
    return report.table(["Input", "With `fast`, ms", "MiB", "Without, ms", "MiB"], rows)


def start_table(misses):
    with tempfile.TemporaryDirectory() as bytecode, tempfile.TemporaryDirectory() as compiled:
        start_up_seconds(20_000, bytecode, bytecode)  # which writes the bytecode
        start = functools.partial(start_up_seconds, bytecode=bytecode, compiled=compiled)
        imports, small = zip(*(start(100) for _ in range(5)), strict=True)
        cold, warm = (start(20_000)[1] for _ in range(2))
    if min(imports) >= MOST_IMPORT_SECONDS:
        misses.append(f"import: {min(imports):.2f} s")
    steps = {
        "`import kernscore`, after NumPy": min(imports),
        "First small call (energy, 100 × 21 × 3)": min(small),
        "First large call (20,000 × 21 × 3), which compiles": cold,
        "The same in any later process, from the cache": warm,
    }
    return report.table(["Step", "ms"], [[step, milliseconds(s)] for step, s in steps.items()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=SECTIONS)
    numbers = range(1, len(AGAINST_PEERS) + 1)
    parser.add_argument(
        "--rows", nargs="+", type=int, choices=numbers, help="run only these rows of the ratios"
    )
    parser.add_argument("--no-peers", action="store_true", help="time kernscore alone")
    parser.add_argument("--rounds", type=int, default=3, help="turns that each contender gets")
    parser.add_argument("--write-docs", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.write_docs and (options.rows or options.no_peers):
        parser.error("--write-docs needs every row, and the peers")
    sections = ["ratios"] if options.rows else options.sections
    warnings.filterwarnings("ignore", module="scoringrules")

    parts, misses, results = {}, [], []
    if "ratios" in sections:
        for number in options.rows or numbers:
            workload = AGAINST_PEERS[number - 1]
            print(f"{number}. {workload.name}, {workload.size}", file=sys.stderr, flush=True)
            results.append(race(workload, options.rounds, not options.no_peers))
        misses += [miss for result in results for miss in result.misses()]
        parts["hardware"] = report.hardware("jax")
        if not options.no_peers:
            parts |= {"headline": report.headline(results), "ratios": report.ratios(results)}
        parts["times"] = report.details(results)
    tables = {
        "variants": lambda: variant_table(options.rounds),
        "growth": lambda: growth_table(options.rounds),
        "large": lambda: large_table(misses),
        "start": lambda: start_table(misses),
    }
    parts |= {name: make() for name, make in tables.items() if name in sections}

    print(*parts.values(), *(f"Missed: {miss}" for miss in misses), sep="\n\n")
    if options.write_docs:
        report.write_docs(parts, results)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
