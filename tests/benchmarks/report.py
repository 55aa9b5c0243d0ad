"""The speed benchmark's tables and chart, and their places in docs/performance.md."""

import argparse
import os
import platform
import re
import statistics
from importlib.metadata import version
from pathlib import Path

import attrs
from measuring import MODES
from workloads import Workload

import kernscore as ks

DOCS = Path(__file__).parents[2] / "docs"


@attrs.frozen
class Result:
    workload: Workload
    seconds: dict[str, float]  # by mode
    mib: float
    floor: float
    peer: str | None  # the fastest
    peer_seconds: float
    peer_mib: float

    def ratio(self, mode):
        return self.peer_seconds / self.seconds[mode]

    def aims(self):
        return dict(zip(("fast", "plain"), self.workload.targets, strict=True))

    def misses(self):
        name = f"{self.workload.name}, {self.workload.size}"
        for mode, aim in self.aims().items():
            if self.ratio(mode) < aim:
                yield f"{name}, {mode}: {self.ratio(mode):.3g} times the peer, short of {aim}"
        if self.mib >= 64:
            yield f"{name}: {self.mib:.0f} MiB"


def _figure(value):
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.1f}"


def milliseconds(seconds):
    return _figure(seconds * 1000)


def times(ratio):
    return f"{_figure(ratio)}×"


def table(header, rows, text=1):
    """A Markdown table that lines up in a terminal too. The first `text` columns hold words."""
    widths = [max(4, *map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = [
        "-" * width if at < text else "-" * (width - 1) + ":" for at, width in enumerate(widths)
    ]

    def line(cells):
        pad = [str.ljust] * text + [str.rjust] * (len(cells) - text)
        return f"| {' | '.join(f(*both) for f, *both in zip(pad, cells, widths, strict=True))} |"

    return "\n".join(map(line, [header, rule, *rows]))


def headline(results):
    def span(mode):
        found = [result.ratio(mode) for result in results]
        low, middle, high = map(_figure, (min(found), statistics.median(found), max(found)))
        return f"{low} to {high} times (median {middle})"

    return (
        f"Over {len(results)} workloads, kernscore with the `fast` extra is {span('fast')} as fast "
        f"as the fastest peer, on {ks.get_num_threads()} threads. JAX uses as many, and the other peers one; on one "
        f"thread kernscore is {span('fast, 1 thread')} as fast. Without the extra the figures are "
        f"{span('plain')}, and {span('plain, 1 thread')} on one thread."
    )


def ratios(results):
    rows = []
    for result in results:
        rows.append([result.workload.name, result.workload.size])
        for mode, aim in result.aims().items():
            missed = " (missed)" if result.ratio(mode) < aim else ""
            alone = result.ratio(f"{mode}, 1 thread")
            rows[-1] += [f"**{times(result.ratio(mode))}**", times(alone), f"{aim}×{missed}"]
    columns = ["With `fast`", "1 thread", "Aim", "Without", "1 thread", "Aim"]
    return table(["Score", "Cases × members × d", *columns], rows, text=2)


def details(results):
    rows = [
        [
            f"{result.workload.name}, {result.workload.size}",
            result.peer or "",
            milliseconds(result.peer_seconds) if result.peer else "",
            " / ".join(milliseconds(result.seconds[mode]) for mode in list(MODES)[:2]),
            " / ".join(milliseconds(result.seconds[mode]) for mode in list(MODES)[2:]),
            milliseconds(result.floor),
            times(result.seconds["fast, 1 thread"] / result.floor),
            _figure(result.peer_mib) if result.peer else "",
            _figure(result.mib),
        ]
        for result in results
    ]
    columns = ["Peer, ms", "With `fast`, ms", "Without, ms", "Floor, ms", "Over floor"]
    return table(["Workload", "Fastest peer", *columns, "Peer, MiB", "Ours, MiB"], rows, text=2)


def hardware(*others):
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    notes = {"avx512f": " with AVX-512", "hypervisor": ", in a virtual machine"}
    packages = ("numpy", "numba", "scoringrules", "properscoring", "scores", *others)
    return (
        f"{os.cpu_count()} cores of {name[1] if name else platform.processor()}"
        f"{''.join(note for flag, note in notes.items() if flag in info)}; {platform.system()}, "
        f"Python {platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


def chart(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.6), layout="constrained")
    ax, places = figure.subplots(), range(len(results))
    for mode, label, colour, shift in (
        ("fast", "with the fast extra", "#0b5fa5", -0.2),
        ("plain", "NumPy alone", "#e69f00", 0.2),
    ):
        found, at = [result.ratio(mode) for result in results], [y + shift for y in places]
        alone = [result.ratio(f"{mode}, 1 thread") for result in results]
        ax.barh(at, [ratio - 1 for ratio in found], 0.38, left=1, color=colour, label=label)
        label = "on one thread" if mode == "plain" else None
        ax.plot(alone, at, "o", ms=4, mfc="white", mec="black", mew=0.7, label=label)
        for y, ratio, other in zip(at, found, alone, strict=True):
            ax.text(1.08 * max(ratio, other), y, times(ratio), va="center", fontsize=7.5)
    ax.set_yticks(places, [f"{r.workload.name}, {r.workload.size}" for r in results], fontsize=9)
    ax.set(xscale="log", ylim=(len(results) - 0.4, -0.6), xlabel="Speed, over the fastest peer's")
    ax.set_xlim(1, 1.3 * ax.get_xlim()[1])
    ax.xaxis.set_major_formatter("{x:,.0f}×")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper right")
    figure.savefig(path, dpi=110)


def write_docs(parts, results):
    """Update the performance page, its chart and the README's headline."""
    fill(DOCS / "performance.md", parts)
    if results:
        fill(DOCS.parent / "README.md", {"headline": parts["headline"]})
        chart(results, DOCS / "figures" / "performance.png")


def fill(page, parts):
    """Replace what stands between each part's markers."""
    text = page.read_text(encoding="utf-8")
    for name, content in parts.items():
        opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, after = text[: text.index(opening)], text[text.index(closing) :]
        text = f"{before}{opening}\n\n{content}\n\n{after}"
    page.write_text(text, encoding="utf-8")


def main(description, tables):
    """Print ``tables(rounds, misses)``, perhaps write them into the manual, and give a status."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--rounds", type=int, default=3, help="turns that each contender gets")
    parser.add_argument("--write-docs", action="store_true", help="update docs/performance.md")
    options, misses = parser.parse_args(), []
    parts = tables(options.rounds, misses)
    print(*parts.values(), *(f"Missed: {miss}" for miss in misses), sep="\n\n")
    if options.write_docs:
        write_docs(parts, [])
    return 1 if misses else 0
