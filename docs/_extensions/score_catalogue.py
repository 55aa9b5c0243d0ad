"""Directives that tabulate the registry, so that the catalogue page cannot go out of date."""

from collections.abc import Iterable
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import kernscore as ks

HEADINGS = {
    "proper": "Proper",
    "strictly_proper": "Strictly proper",
    "localising": "Localising",
    "strictly_locally_proper": "Strictly locally proper",
    "proportionally_locally_proper": "Proportionally locally proper",
}


class ScoreCatalogue(SphinxDirective):
    """A row for each name: its verdicts, with the reasons as tooltips."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        catalogue = ks.catalogue()
        if catalogue.skipped:
            raise self.error(f"These scores could not be built: {catalogue.skipped}")
        verdicts = [
            [nodes.literal(text=name), *(_status(report[key]) for key in HEADINGS)]
            for name, report in catalogue.items()
        ]
        return [_table(["Name", *HEADINGS.values()], verdicts)]


class ScoreCompositions(SphinxDirective):
    """A row for each name: the composition that the catalogue judged."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        rows = [
            [nodes.literal(text=name), nodes.literal(text=str(report).splitlines()[0])]
            for name, report in ks.catalogue().items()
        ]
        return [_table(["Name", "Composition"], rows)]


def _status(verdict: ks.Verdict) -> nodes.Node:
    text = verdict.status.value + "*" * bool(verdict.excluded_atoms)
    return nodes.abbreviation(text=text, explanation=repr(verdict), classes=[verdict.status.value])


def _table(headings: list[str], rows: list[list[nodes.Node]]) -> nodes.table:
    def row(cells: Iterable[nodes.Node]) -> nodes.row:
        return nodes.row("", *(nodes.entry("", nodes.paragraph("", "", cell)) for cell in cells))

    group = nodes.tgroup(cols=len(headings))
    group += [nodes.colspec(colwidth=1) for _ in headings]
    group += [nodes.thead("", row(map(nodes.Text, headings))), nodes.tbody("", *map(row, rows))]
    return nodes.table("", group, classes=["catalogue", "colwidths-auto"])


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("score-catalogue", ScoreCatalogue)
    app.add_directive("score-compositions", ScoreCompositions)
    return {"parallel_read_safe": True}
