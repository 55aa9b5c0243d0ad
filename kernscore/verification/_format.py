"""Format a comparison or a scorecard as a text table or an HTML table."""

import html
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

from kernscore._typing import Array, Mask

# The width, in characters, to which the notes below a text table are wrapped.
LINE = 88
# The CSS styles of left-aligned and right-aligned cells.
LEFT = "text-align:left;vertical-align:top;padding:0.3em 1em"
RIGHT = "text-align:right;vertical-align:top;padding:0.3em 1em;white-space:nowrap"
# Tints that leave the text readable on a light page and on a dark one.
_BETTER, _WORSE = ";background:rgba(33,102,172,0.25)", ";background:rgba(214,96,77,0.3)"
# A cell of a scorecard is tinted if its q-value is at most this.
_SIGNIFICANT = 0.05


class Cell(NamedTuple):
    """The formatted table cell for one forecast under one score."""

    # The mean score, followed by its standard error in brackets.
    mean: str
    # Whether the mean is the lowest in its row.
    best: bool
    # The skill and the p-value or q-value against the reference. It is empty if there are none.
    versus: str
    # The CSS for the background colour. It is empty unless the difference is significant.
    tint: str


class TableRow(NamedTuple):
    """One row of a table: its labels (the score and any group), and a cell for each forecast."""

    labels: list[str]
    cells: list[Cell]


class ResultTable(NamedTuple):
    """The formatted rows and notes of a `Comparison` or `Scorecard`, to render as text or HTML."""

    result: Any
    headings: list[str]  # The headings of the columns that hold the row labels.
    rows: list[TableRow]
    test: str  # What the notes call the number beside the skill: "p-value" or "q-value".
    notes: list[str]

    def text(self) -> str:
        """Return the table as aligned plain text, followed by its notes.

        With several forecasts, each row has a line of means and a line of skills and tests.
        """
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
        """Return the table and its notes as HTML for a notebook, with the lowest means in bold."""
        head = headers(self.headings, LEFT) + headers(self.result.forecasts, RIGHT)
        rows = [headers(labels, LEFT) + "".join(map(_cell_html, row)) for labels, row in self.rows]
        notes = self._notes("bold")
        if any(cell.tint for row in self.rows for cell in row.cells):
            notes.insert(2, f"Blue is better and red is worse, with q ≤ {_SIGNIFICANT}.")
        return as_html(head, rows, notes)

    def _notes(self, mark: str) -> list[str]:
        """Return the notes to print below the table: the legend, the method and any warnings.

        `mark` is what the legend says marks the lowest mean, such as "*" or "bold".
        """
        result, notes = self.result, ["Mean score (standard error); lower is better."]
        if len(result.forecasts) > 1:
            notes = [
                f"Mean score (standard error); {mark} marks the lowest.",
                f"Below it: skill and Diebold-Mariano {self.test} against {result.reference}.",
            ]
        return [*notes, *self.notes, result.method, *result.notes, *result.cautions]


def headers(names: Any, style: str) -> str:
    """Return a string of HTML ``<th>`` cells with this CSS style, one for each escaped name."""
    return "".join(f'<th style="{style}">{html.escape(str(name))}</th>' for name in names)


def as_html(head: str, rows: list[str], notes: list[str]) -> str:
    """Return an HTML table with notes below it.

    `head` and each of `rows` are strings of HTML cells. `notes` are plain text, and are escaped.
    """
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        '<div style="overflow-x:auto"><table class="dataframe">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        f"<p><small>{'<br>'.join(map(html.escape, notes))}</small></p></div>"
    )


def _cell_html(cell: Cell) -> str:
    """Return one forecast's cell as an HTML ``<td>``, with the skill and test below the mean."""
    mean = f"<b>{cell.mean}</b>" if cell.best else cell.mean
    versus = f"<br><small>{html.escape(cell.versus)}</small>" if cell.versus else ""
    return f'<td style="{RIGHT}{cell.tint}">{mean}{versus}</td>'


def lowest(means: Array) -> Mask:
    """Return a mask of the lowest finite mean along the last axis, and any ties to rounding."""
    least = np.fmin.reduce(means, axis=-1, keepdims=True)
    return np.isfinite(means) & np.isclose(means, least, rtol=1e-13, atol=0)


def label(value: Any) -> str:
    """Return a group's label as short text.

    A float keeps 10 significant digits, a duration is given in hours, and a date at midnight loses
    its time of day.
    """
    if isinstance(value, float | np.floating):
        # Convert through text, or a float32 such as 0.1 would print as 0.1000000015.
        return f"{float(str(value)):.10g}"
    if hasattr(value, "total_seconds") and value == value:
        return f"{value.total_seconds() / 3600:.6g} h"
    return str(value).removesuffix(" 00:00:00")


def score_label(result: Any, at: int) -> str:
    """Return the name of a result's score number `at`, marked "(improper)" if it is improper."""
    return f"{result.scores[at]}{' (improper)' * (result.scores[at] in result.improper)}"


def cells(
    result: Any, means: Array, errors: Array, skills: Array, tests: Array, signs: Any = None
) -> list[Cell]:
    """Return the formatted cells of one table row, from arrays with one value per forecast.

    `tests` holds p-values if `signs` is None. Otherwise it holds q-values, and `signs` holds the
    test statistics, whose signs choose the colour of the significant cells.
    """
    best, row = lowest(means) & (np.count_nonzero(~np.isnan(means)) > 1), []
    for at, (name, mean) in enumerate(
        zip(result.forecasts, _format_means(means, errors), strict=True)
    ):
        letter, tint = "p" if signs is None else "q", ""
        if signs is not None and tests[at] <= _SIGNIFICANT:
            tint = _WORSE if signs[at] > 0 else _BETTER
        test = "<0.001" if tests[at] < 0.001 else f"={_format_number(tests[at], '.3f')}"
        versus = f"{_format_number(skills[at], '+.1%')}, {letter}{test}"
        idle = name == result.reference or np.isnan(means[at])
        row.append(Cell(mean, bool(best[at]), "" if idle else versus, tint))
    return row


def _format_means(means: Array, errors: Array) -> list[str]:
    """Return the text "mean (standard error)" for each forecast in a table row.

    All are rounded at one decimal place: the second significant digit of the smallest error.
    """
    sizes = [abs(mean) for mean in means if 0 < abs(mean) < np.inf] or [1.0]
    known = [error for error in errors if 0 < error < np.inf] or [min(sizes) / 100]
    magnitude = math.floor(math.log10(max(sizes)))
    last_digit = max(math.floor(math.log10(min(known))) - 1, magnitude - 7)
    if -5 <= magnitude <= 7:
        style = error_style = f".{max(0, -last_digit)}f"
    else:
        style, error_style = f".{max(1, magnitude - last_digit)}e", ".1e"
    return [
        _format_number(mean, style) + ("" if np.isnan(error) else f" ({error:{error_style}})")
        for mean, error in zip(means, errors, strict=True)
    ]


def _format_number(value: float, style: str) -> str:
    """Return `value` formatted with the format specification `style`, or "n/a" if it is NaN."""
    return "n/a" if np.isnan(value) else format(value, style)
