"""Time the scores of ensembles: beside their peers, in other forms, and over many shapes."""

import functools
import tempfile

import attrs
import numpy as np
import report
import scoringrules
from measuring import MODES, Floor, InMode, best_of, in_turns, peak_mib, seconds
from report import Multiple, Race, milliseconds, times
from workloads import (
    CRPS,
    FAMILIES,
    JAX,
    SCALARS,
    THRESHOLDS,
    Workload,
    above,
    bound,
    large_inputs,
    variants,
)

import kernscore as ks

MOST = {"fair": 1.2, "1% of members omitted": 2}
MEMBERS, DIMENSIONS = (2, 5, 10, 20, 50, 100, 300, 1000), (2, 3, 6, 7, 16, 17, 64, 65, 500)


def race(workload, rounds):
    """Check that everyone agrees on one workload, then time them in turns."""
    obs, forecast = workload.data()
    ours = functools.partial(workload.score, obs, forecast)
    expected, memory = ours(), 0.0
    for mode in MODES:
        with InMode(mode):
            np.testing.assert_allclose(ours(), expected, rtol=1e-10, atol=1e-14, err_msg=mode)
            memory = max(memory, peak_mib(ours))
    peers = {name: bound(peer, obs, forecast) for name, peer in workload.peers().items()}
    theirs, best = {}, dict.fromkeys(MODES, np.inf)
    for name, call in peers.items():
        values = []
        theirs[name] = seconds(lambda call=call, out=values: out.append(call()), budget=0)
        np.testing.assert_allclose(values[0], expected, rtol=1e-8, atol=1e-10, err_msg=name)
    for _ in range(rounds):
        for (_, mode), taken in in_turns({"": ours}, 1, MODES).items():
            best[mode] = min(best[mode], taken)
        rival = min(taken for name, taken in theirs.items() if name != JAX)
        for name, call in peers.items():
            if theirs[name] < 2 * rival:  # the others are out of both races
                theirs[name] = min(theirs[name], seconds(call))
    floor = workload.floor(obs, forecast)
    won = Race(workload.name, workload.size, theirs | {"": best["fast"]}, workload.aim, floor)
    return report.Result(workload, won, best, memory)


def one_case(rounds):
    obs, forecast = (workload := Workload("CRPS of one case", (1, 50), CRPS)).data()
    name = "scoringrules (NumPy)"
    peer = functools.partial(scoringrules.crps_ensemble, obs, forecast, backend="numpy")
    calls = {"": functools.partial(CRPS, obs, forecast), name: peer}
    np.testing.assert_allclose(calls[""](), peer(), rtol=1e-12)
    floor = Floor(seconds(functools.partial(np.sort, forecast)), "`np.sort`")
    return Race(workload.name, workload.size, best_of(calls, rounds), 0.5, floor)


def sweeps(rounds):
    obs, forecast = (plain := Workload("CRPS", SCALARS, CRPS)).data()
    for name, score in ("twCRPS", above(THRESHOLDS)), ("Brier", ks.Brier(ks.Above(THRESHOLDS))):
        calls = {key: functools.partial(s, obs, forecast) for key, s in (("", score), ("of", CRPS))}
        floor = Floor.of([obs, forecast, calls[""]()])
        work = f"{name} at 40 thresholds, {plain.size}"
        yield Multiple(work, "one CRPS", *best_of(calls, rounds).values(), 10, floor)


def variant_table(rounds, multiples):
    """Those that have an aim go into `multiples`."""
    rows = []
    for family in FAMILIES:
        calls, title = variants(family), f"{family.name}, {family.size}"
        best, floor = in_turns(calls, rounds), family.floor(*family.data())
        for name in calls:
            if name in MOST:
                pair = best[name, "fast"], best["as it is", "fast"]
                multiples.append(Multiple(f"{title}, {name}", "as it is", *pair, MOST[name], floor))
            pairs = ((best[name, mode], best["as it is", mode]) for mode in ("fast", "plain"))
            cells = [f"{milliseconds(own)} ({times(own / plain)})" for own, plain in pairs]
            rows.append([title * (name == "as it is"), name, *cells])
    return report.table(["Workload", "Variant", "With `fast`, ms", "Without, ms"], rows, text=2)


def shape_table():
    """The time over the floor, across the shapes at which one routine hands over to another."""

    def cell(family, members, *dim):
        pairs = {None: 16, "roots": members * (8 + sum(dim)) / 8, "features": 2 * sum(dim) ** 2}
        each = members * (pairs[family.needs] + 8 * sum(dim))
        workload = attrs.evolve(family, shape=(max(16, int(5e7 / each)), members, *dim))
        obs, forecast = workload.data()
        (call := functools.partial(workload.score, obs, forecast))()
        return times(seconds(call, 0.06) / workload.floor(obs, forecast).seconds)

    crps, *vectors = FAMILIES
    rows = [["CRPS", "1", *(cell(crps, members) for members in MEMBERS)]]
    for family in vectors:
        for dim in DIMENSIONS[: None if family.needs == "roots" else -1]:
            first = family.name * (dim == DIMENSIONS[0])
            rows.append([first, str(dim), *(cell(family, members, dim) for members in MEMBERS)])
    return report.table(["Score", "d", *(f"M = {members:,}" for members in MEMBERS)], rows)


def large_table(misses):
    rows = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, call in large_inputs(folder):
            rows.append([name])
            for mode in ("fast", "plain"):
                with InMode(mode):
                    mib = report.memory(f"{name}, {mode}", peak_mib(call), misses)
                    rows[-1] += [milliseconds(seconds(call, budget=0.5)), mib]
    return report.table(["Input", "With `fast`, ms", "MiB", "Without, ms", "MiB"], rows)
