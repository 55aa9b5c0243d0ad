"""The size and the power of the Diebold–Mariano test on simulated series; the time of `decompose`.

python tests/benchmarks/inference.py [--write-docs]
"""

import argparse
import time
import warnings

import numpy as np
import report
from scipy.signal import lfilter

import kernscore as ks

SERIES, SINGLY = 20_000, 2_000
HORIZONS = (1, 3, "auto")
rng = np.random.default_rng(0)


def filtered(b, a, steps=500):
    """Normal differences, whose mean has a standard error of about 1."""
    white = rng.normal(size=(SERIES, steps + 100))
    return lfilter(b, a, white)[:, 100:] * sum(a) / sum(b) * np.sqrt(steps)


def rare(events, steps=500):
    """Brier differences of two forecasts that are equally wrong: half and 1.5 times the chance."""
    chance = events / steps
    outcomes = rng.random((SERIES, steps)) < chance
    differences = (0.5 * chance - outcomes) ** 2 - (1.5 * chance - outcomes) ** 2
    return differences / (2 * chance * np.sqrt(chance * (1 - chance) / steps))


def rejected(differences, horizon):
    with warnings.catch_warnings(action="ignore", category=ks.InferenceWarning):
        test = ks.diebold_mariano(differences, 0 * differences, horizon, axis=1)
    return np.mean(test.pvalue < 0.05)


def warned(differences):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for series in differences[:SINGLY]:
            ks.diebold_mariano(series, 0 * series)
    return len(caught) / SINGLY


def size_and_power():
    rows = []
    for name, make in {
        "Independent": lambda: filtered([1], [1]),
        "Sums of three steps": lambda: filtered([1, 1, 1], [1]),
        "AR(0.6)": lambda: filtered([1], [1, -0.6]),
        "AR(0.6), 50 steps": lambda: filtered([1], [1, -0.6], 50),
        "AR(0.9)": lambda: filtered([1], [1, -0.9]),
        "1 event expected": lambda: rare(1),
        "10 events expected": lambda: rare(10),
        "50 events expected": lambda: rare(50),
    }.items():
        d = make()
        shares = [
            *(rejected(d, horizon) for horizon in HORIZONS),
            rejected(d + 3, "auto"),
            warned(d),
        ]
        rows.append([name, *(f"{100 * share:.1f}" for share in shares)])
    sizes = (f"Size, `{horizon!r}`".replace("'", '"') for horizon in HORIZONS)
    return report.table(["Differences", *sizes, 'Power, `"auto"`', "Dependence warned of"], rows)


def decompositions():
    rows = []
    for cases, members in (5_000, 50), (20_000, 50), (5_000, 100):
        obs, forecast = rng.normal(size=cases), rng.normal(size=(cases, members))
        rows.append([f"{cases:,} × {members}"])
        for options in {}, {"method": "hersbach"}, {"member_weights": rng.random(members)}:
            start = time.perf_counter()
            ks.decompose(ks.CRPS(), obs, forecast, **options)
            rows[-1].append(f"{time.perf_counter() - start:.2g}")
    return report.table(
        ["Cases × members", '`"brier"`, s', '`"hersbach"`, s', "Unequal member weights, s"], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write-docs", action="store_true", help="update the manual's tables")
    write = parser.parse_args().write_docs
    for page, measure in ("comparing", size_and_power), ("diagnosing", decompositions):
        print(table := measure(), end="\n\n")
        if write:
            report.fill(report.DOCS / f"{page}.md", {measure.__name__.replace("_", " "): table})
