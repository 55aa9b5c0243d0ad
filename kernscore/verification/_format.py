"""A comparison or a scorecard as text and as HTML."""

import html
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

from kernscore._typing import Array, Mask

LINE = 88
LEFT = "text-align:left;vertical-align:top;padding:0.3em 1em"
RIGHT = "text-align:right;vertical-align:top;padding:0.3em 1em;white-space:nowrap"
# Tints that leave the text readable on a light page and on a dark one.
_BETTER, _WORSE = ";background:rgba(33,102,172,0.25)", ";background:rgba(214,96,77,0.3)"
_SIGNIFICANT = 0.05


class Cell(NamedTuple):
    """One forecast under one score."""

    mean: str
    best: bool
    versus: str
    tint: str


class TableRow(NamedTuple):
    """A score, perhaps a group, and each forecast's cell."""

    labels: list[str]
    cells: list[Cell]


class ResultTable(NamedTuple):
    """A result, ready to be shown."""

    result: Any
    headings: list[str]  # of the rows' labels
    rows: list[TableRow]
    test: str  # what stands beside the skill
    notes: list[str]

    def text(self) -> str:
        """In columns, with two lines for each row."""
        lines = [[*self.headings, *map(str, self.result.forecasts)]]
        for labels, row in self.rows:
            lines.append([*labels, *(cell.mean + " *" * cell.best for cell in row)])
            if len(row) > 1:
                lines.append([""] * len(labels) + [cell.versus for cell in row])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["   ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        rule = "-" * max(map(len, text))
        notes = [textwrap.fill(note, LINE) for note in self._notes("*")]
        return "\n".join([text[0], rule, *text[1:], rule, *notes])

    def html(self) -> str:
        """For a notebook, with the best in bold."""
        head = headers(self.headings, LEFT) + headers(self.result.forecasts, RIGHT)
        rows = [headers(labels, LEFT) + "".join(map(_html, row)) for labels, row in self.rows]
        notes = self._notes("bold")
        if any(cell.tint for row in self.rows for cell in row.cells):
            notes.insert(2, f"Blue is better and red is worse, with q ≤ {_SIGNIFICANT}.")
        return as_html(head, rows, notes)

    def _notes(self, mark: str) -> list[str]:
        result, notes = self.result, ["Mean score (standard error); lower is better."]
        if len(result.forecasts) > 1:
            notes = [
                f"Mean score (standard error); {mark} marks the lowest.",
                f"Below it: skill and Diebold-Mariano {self.test} against {result.reference}.",
            ]
        return [*notes, *self.notes, result.method, *result.notes, *result.cautions]


def headers(names: Any, style: str) -> str:
    """Cells of HTML, in which each name stays text."""
    return "".join(f'<th style="{style}">{html.escape(str(name))}</th>' for name in names)


def as_html(head: str, rows: list[str], notes: list[str]) -> str:
    """A table of rows that are HTML, and notes that are text."""
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        '<div style="overflow-x:auto"><table class="dataframe">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        f"<p><small>{'<br>'.join(map(html.escape, notes))}</small></p></div>"
    )


def _html(cell: Cell) -> str:
    mean = f"<b>{cell.mean}</b>" if cell.best else cell.mean
    versus = f"<br><small>{html.escape(cell.versus)}</small>" if cell.versus else ""
    return f'<td style="{RIGHT}{cell.tint}">{mean}{versus}</td>'


def lowest(means: Array) -> Mask:
    """Mark the lowest mean in each row, with any that equal it to rounding."""
    least = np.fmin.reduce(means, axis=-1, keepdims=True)
    return np.isfinite(means) & np.isclose(means, least, rtol=1e-13, atol=0)


def label(value: Any) -> str:
    """One of the user's labels, without the idle digits of a date, a span or a float."""
    if isinstance(value, float | np.floating):
        return f"{float(str(value)):.10g}"  # by way of text, as a float32 has digits to spare
    if hasattr(value, "total_seconds") and value == value:
        return f"{value.total_seconds() / 3600:.6g} h"
    return str(value).removesuffix(" 00:00:00")


def score_label(result: Any, at: int) -> str:
    """The name of one of a result's scores."""
    return f"{result.scores[at]}{' (improper)' * (result.scores[at] in result.improper)}"


def cells(
    result: Any, means: Array, errors: Array, skills: Array, tests: Array, signs: Any = None
) -> list[Cell]:
    """One row. The tests are p-values; or q-values, if the signs of their statistics are given."""
    best, row = lowest(means) & (np.count_nonzero(~np.isnan(means)) > 1), []
    for at, (name, mean) in enumerate(zip(result.forecasts, _means(means, errors), strict=True)):
        letter, tint = "p" if signs is None else "q", ""
        if signs is not None and tests[at] <= _SIGNIFICANT:
            tint = _WORSE if signs[at] > 0 else _BETTER
        test = "<0.001" if tests[at] < 0.001 else f"={_number(tests[at], '.3f')}"
        versus = f"{_number(skills[at], '+.1%')}, {letter}{test}"
        idle = name == result.reference or np.isnan(means[at])
        row.append(Cell(mean, bool(best[at]), "" if idle else versus, tint))
    return row


def _means(means: Array, errors: Array) -> list[str]:
    """Round a row alike, to two digits of its smallest standard error."""
    sizes = [abs(mean) for mean in means if 0 < abs(mean) < np.inf] or [1.0]
    known = [error for error in errors if 0 < error < np.inf] or [min(sizes) / 100]
    magnitude = math.floor(math.log10(max(sizes)))
    last_digit = max(math.floor(math.log10(min(known))) - 1, magnitude - 7)
    if -5 <= magnitude <= 7:
        style = error_style = f".{max(0, -last_digit)}f"
    else:
        style, error_style = f".{max(1, magnitude - last_digit)}e", ".1e"
    return [
        _number(mean, style) + ("" if np.isnan(error) else f" ({error:{error_style}})")
        for mean, error in zip(means, errors, strict=True)
    ]


def _number(value: float, style: str) -> str:
    return "n/a" if np.isnan(value) else format(value, style)
