"""Directives that tabulate the scores, so that their pages cannot go out of date."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import kernscore as ks
from kernscore.theory._prover.properties import PROPERTIES

LEVELS = [0.25, 0.5, 0.75]
KINDS = {
    "Ensemble": [0, 1.5, 3],
    "Point": ks.Point(1.5),
    "Quantiles": ks.Quantiles([0, 1.5, 3], LEVELS),
    "Probability": ks.Probability(0.5),
    "Tabulated cdf": ks.TabulatedCDF(LEVELS, [0, 1.5, 3]),
    "Distribution": ks.Censored(ks.Normal(1, 1), lower=0),
}
SCORES = [
    "CRPS()",
    "ThresholdWeighted(CRPS(), weight=w)",
    "OutcomeWeighted(CRPS(), w)",
    "VerticallyRescaled(CRPS(), w)",
    "QuantileWeighted(CRPS(), Above(0.5))",
    "Scaled(CRPS())",
    "InverseMultiquadricScore()",
    "Brier(w)",
    "BinaryLog(w)",
    "QuantileScore(levels)",
    "QuantileScore(levels) @ Clip(lower=1)",
    "QuantileWeighted(QuantileScore(levels), Above(0.5))",
    "OutcomeWeighted(QuantileScore(levels), w)",
    "LogScore()",
    "OutcomeWeighted(LogScore(), w)",
    "DawidSebastiani()",
]


class ScoreCatalogue(SphinxDirective):
    """A row for each name: its verdicts, with the reasons as tooltips."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        catalogue = ks.catalogue()
        if catalogue.skipped:
            raise self.error(f"These scores could not be built: {catalogue.skipped}")
        verdicts = [
            [nodes.literal(text=name), *(_status(report[key]) for key in PROPERTIES)]
            for name, report in catalogue.items()
        ]
        headings = (name.replace("_", " ").capitalize() for name in PROPERTIES)
        return [_table(["Name", *headings], verdicts)]


class PropertyTable(SphinxDirective):
    """A row for each property: what it means, and what goes wrong without it."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        rows = [
            [nodes.literal(text=name), nodes.Text(prop.meaning), nodes.Text(prop.without_it)]
            for name, prop in PROPERTIES.items()
        ]
        return [_table(["Property", "Meaning", "Without it"], rows)]


class ScoreCompositions(SphinxDirective):
    """A row for each name: the composition that the catalogue judged."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        rows = [
            [nodes.literal(text=name), nodes.literal(text=str(report).splitlines()[0])]
            for name, report in ks.catalogue().items()
        ]
        return [_table(["Name", "Composition"], rows)]


class KindsOfForecast(SphinxDirective):
    """A row for each score: the kinds of forecast that it takes, found by calling it on each."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        rows = [
            [nodes.literal(text=text), *(_takes(text, kind) for kind in KINDS.values())]
            for text in SCORES
        ]
        return [_table(["Score", *KINDS], rows)]


def _takes(text: str, forecast: Any) -> nodes.Node:
    score = eval(text, vars(ks) | {"w": ks.Above(1), "levels": LEVELS})
    try:
        with warnings.catch_warnings(action="ignore", category=ks.UndefinedScoreWarning):
            value = score(2, forecast, variable_axis=None)
    except TypeError as error:
        return nodes.abbreviation(text="no", explanation=str(error), classes=["fails"])
    if math.isnan(value):
        return nodes.abbreviation(text="NaN", explanation="It has no spread.", classes=["unknown"])
    return nodes.inline(text="yes", classes=["holds"])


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
    app.add_directive("property-table", PropertyTable)
    app.add_directive("score-compositions", ScoreCompositions)
    app.add_directive("kinds-of-forecast", KindsOfForecast)
    return {"parallel_read_safe": True}
