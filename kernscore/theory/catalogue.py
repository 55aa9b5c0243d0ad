"""The table of the properties of many named scores, which `kernscore.catalogue` returns."""

import html
from collections.abc import Iterator, Mapping

from kernscore.theory._prover.properties import PROPERTIES
from kernscore.theory.report import FOR_DISTRIBUTIONS, Report

# The footnotes. The first character of the first two is the mark that a cell of the table gets.
_PROVISO = "* provided that there is no mass at the verdict's excluded atoms"
_ASSUMED = "† assuming what the user declared"
_SCOPE = "Scope: the distributions that have a finite score. Each entry's own report says which."


class Catalogue(Mapping[str, Report]):
    """A mapping from each score's name to its `Report`, as `catalogue` returns it.

    It prints as a table, with a row for each score and a column for each property.

    Attributes
    ----------
    skipped : dict
        The reason, by name, for each score that could not be built with this weight and dimension.
    """

    def __init__(self, reports: dict[str, Report], skipped: dict[str, str]) -> None:
        self._reports, self.skipped = reports, skipped

    def __getitem__(self, name: str) -> Report:
        return self._reports[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._reports)

    def __len__(self) -> int:
        return len(self._reports)

    def _table(self) -> tuple[list[tuple[str, ...]], list[str]]:
        """Return the table's rows of text, with the headings first, and the notes to go below."""
        headings = (prop.heading for prop in PROPERTIES.values())
        rows: list[tuple[str, ...]] = [("name", *headings, "d", "composition")]
        for name, report in self.items():
            verdicts = (report[key] for key in PROPERTIES)
            cells = (
                v.status + "*" * bool(v.excluded_atoms) + "†" * bool(v.assumptions)
                for v in verdicts
            )
            rows.append((name, *cells, str(report.dim), report._title))
        marks = "".join(cell for row in rows for cell in row[1:-1])
        notes = [note for note in (_PROVISO, _ASSUMED) if note[0] in marks]
        notes += [f"Not built in this setting: {', '.join(self.skipped)}"] * bool(self.skipped)
        return rows, [*notes, _SCOPE, FOR_DISTRIBUTIONS]

    def __repr__(self) -> str:
        rows, notes = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(lines + notes)

    def _repr_html_(self) -> str:
        """Return the table and its notes as HTML, for display in a notebook."""
        rows, notes = self._table()
        lines = (
            "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
            for tag, row in zip(["th", *["td"] * len(self)], rows, strict=True)
        )
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        footer = "<br>".join(map(html.escape, notes))
        return f'<table class="table tex2jax_ignore mathjax_ignore">{table}</table><p>{footer}</p>'
