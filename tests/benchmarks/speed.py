"""Time kernscore beside its peers and its aims, and measure its memory.

Run ``python tests/benchmarks/speed.py`` from the top of a clone, with the ``dev`` extra. It stops
if any values disagree, and exits with status 1 if a figure misses its aim.
"""

import argparse
import functools
import importlib
import sys
import tempfile
import warnings

import report
from measuring import start_up_seconds
from report import milliseconds
from workloads import AGAINST_PEERS

SECTIONS = [
    "archive",
    "ensembles",
    "distributions",
    "fields",
    "training",
    "variants",
    "shapes",
    "large",
    "start",
]
MOST_IMPORT_SECONDS = 0.3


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


def measure(sections, rows, rounds, misses):
    """The parts of the manual's page, and the results on ensembles."""
    parts, results, races, multiples = {"hardware": report.hardware()}, [], [], []
    # Each worker of the archive's cluster imports this file, and must not load the peers with it.
    module = importlib.import_module
    for section in (section for section in SECTIONS if section in sections):
        print(section, file=sys.stderr, flush=True)
        if section == "archive":
            multiples += module("archive").multiples(rounds)
        elif section == "ensembles":
            ensembles = module("ensembles")
            results = [ensembles.race(AGAINST_PEERS[row - 1], rounds) for row in rows]
            races += [*(result.race for result in results), ensembles.one_case(rounds)]
            multiples += ensembles.sweeps(rounds)
            parts |= {"headline": report.headline(results), "modes": report.modes(results, misses)}
        elif section in ("distributions", "fields", "training"):
            parts |= module(section).measure(rounds, races, multiples, misses)
        elif section == "variants":
            parts[section] = module("ensembles").variant_table(rounds, multiples)
        elif section == "shapes":
            parts[section] = module("ensembles").shape_table()
        else:
            make = start_table if section == "start" else module("ensembles").large_table
            parts[section] = make(misses)
    parts |= {"races": report.races(races, misses)} if races else {}
    return parts | (
        {"multiples": report.multiples(multiples, misses)} if multiples else {}
    ), results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=SECTIONS)
    numbers = range(1, len(AGAINST_PEERS) + 1)
    parser.add_argument("--rows", nargs="+", type=int, choices=numbers, help="only these ensembles")
    parser.add_argument("--rounds", type=int, default=3, help="turns that each contender gets")
    parser.add_argument("--write-docs", action="store_true", help="update docs/performance.md")
    options, misses = parser.parse_args(), []
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.write_docs and (options.rows or set(options.sections) != set(SECTIONS)):
        parser.error("--write-docs needs a whole run")
    warnings.filterwarnings("ignore", module="scoringrules")
    sections = ["ensembles"] if options.rows else options.sections
    parts, results = measure(sections, options.rows or numbers, options.rounds, misses)
    print(*parts.values(), *(f"Missed: {miss}" for miss in misses), sep="\n\n")
    if options.write_docs:
        report.write_docs(parts, results)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
