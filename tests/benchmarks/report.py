"""The speed benchmark's tables and chart, and their places in docs/performance.md."""

import os
import platform
import re
import statistics
from importlib.metadata import version
from pathlib import Path

import attrs
from measuring import Floor
from workloads import JAX, Workload

import kernscore as ks

DOCS = Path(__file__).parents[2] / "docs"
MOST_MIB = 64


@attrs.frozen
class Race:
    """A call of ours beside its fastest peer."""

    name: str
    size: str
    seconds: dict[str, float]  # by contender, where "" is ours
    aim: float | None  # the least ratio
    floor: Floor

    @property
    def peer(self):
        return min(filter(None, self.seconds), key=self.seconds.get)

    @property
    def ratio(self):
        return self.seconds[self.peer] / self.seconds[""]

    def cells(self, misses):
        spent = [milliseconds(self.seconds[name]) for name in (self.peer, "")]
        aim = judged(f"{self.name}, {self.size}", self.ratio, self.aim, misses)
        ratio, floor = f"**{times(self.ratio)}**", over(self.seconds[""], self.floor)
        return [self.name, self.size, self.peer, *spent, ratio, aim, floor]


@attrs.frozen
class Multiple:
    """A call of ours beside a simpler one."""

    name: str
    of: str
    seconds: float
    other: float
    most: float
    floor: Floor

    def cells(self, misses):
        ratio = self.seconds / self.other
        aim = judged(self.name, ratio, self.most, misses, least=False)
        spent = milliseconds(self.other), milliseconds(self.seconds)
        return [
            self.name,
            self.of,
            *spent,
            f"**{times(ratio)}**",
            aim,
            over(self.seconds, self.floor),
        ]


@attrs.frozen
class Result:
    """A race on ensembles, with our times in every mode."""

    workload: Workload
    race: Race
    seconds: dict[str, float]
    mib: float

    def ratio(self, mode, jax=True):
        peers = (
            taken for name, taken in self.race.seconds.items() if name and (jax or name != JAX)
        )
        return min(peers) / self.seconds[mode]

    def cells(self, misses):
        cells, name = [self.race.name, self.race.size], f"{self.race.name}, {self.race.size}"
        for mode, aim in zip(("fast", "plain"), self.workload.targets or (None, None), strict=True):
            ratio, alone = (self.ratio(each, jax=False) for each in (mode, f"{mode}, 1 thread"))
            aimed = judged(f"{name}, {mode}, without JAX", ratio, aim, misses)
            cells += [f"**{times(ratio)}**", times(alone), aimed]
        return [*cells, memory(name, self.mib, misses)]


def judged(name, ratio, aim, misses, least=True):
    """An aim as a table shows it. A miss is noted too."""
    if aim is None:
        return ""
    if missed := bool(ratio < aim if least else ratio > aim):
        misses.append(f"{name}: {ratio:.3g} times, against {aim}")
    return f"{aim}×{' (missed)' * missed}"


def memory(name, mib, misses):
    if mib >= MOST_MIB:
        misses.append(f"{name}: {mib:.0f} MiB")
    return f"{mib:.0f}"


def over(seconds, floor):
    return f"{times(seconds / floor.seconds)} {floor.cause}"


def _figure(value):
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.1f}" if value >= 1.45 else f"{value:.2f}"


def milliseconds(seconds):
    return _figure(seconds * 1000) if seconds >= 1e-3 else f"{seconds * 1000:.2g}"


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
        f"Over {len(results)} workloads on ensembles, kernscore with the `fast` extra is "
        f"{span('fast')} as fast as the fastest peer, on {ks.get_num_threads()} threads. JAX uses "
        f"as many, and the other peers one. Without the extra it is {span('plain')} as fast."
    )


def races(rows, misses):
    columns = ["Peer, ms", "Ours, ms", "Ratio", "Aim", "Over floor"]
    cells = [row.cells(misses) for row in rows]
    return table(["Score", "Cases × members × d", "Fastest peer", *columns], cells, text=3)


def multiples(rows, misses):
    header = ["Work", "Beside", "That, ms", "This, ms", "Multiple", "At most", "Over floor"]
    return table(header, [row.cells(misses) for row in rows], text=2)


def modes(results, misses):
    columns = ["With `fast`", "1 thread", "Aim", "Without", "1 thread", "Aim", "MiB"]
    cells = [result.cells(misses) for result in results]
    return table(["Score", "Cases × members × d", *columns], cells, text=2)


def hardware():
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    notes = {"avx512f": " with AVX-512", "hypervisor": ", in a virtual machine"}
    packages = ("numpy", "numba", "scoringrules", "properscoring", "scores", "jax", "torch")
    return (
        f"{os.cpu_count()} cores of {name[1] if name else platform.processor()}"
        f"{''.join(note for flag, note in notes.items() if flag in info)}; {platform.system()}, "
        f"Python {platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


def chart(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6.4), layout="constrained")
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
            ax.text(1.08 * max(ratio, other, 1), y, times(ratio), va="center", fontsize=7.5)
    ax.set_yticks(places, [f"{r.workload.name}, {r.workload.size}" for r in results], fontsize=9)
    ax.set(xscale="log", ylim=(len(results) - 0.4, -0.6), xlabel="Speed, over the fastest peer's")
    ax.set_xlim(0.25, 1.3 * ax.get_xlim()[1])
    ax.axvline(1, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter("{x:,.0f}×")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper right")
    figure.savefig(path, dpi=110)


def write_docs(parts, results):
    """Update the performance page, its chart and the README's headline."""
    fill(DOCS / "performance.md", parts)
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
