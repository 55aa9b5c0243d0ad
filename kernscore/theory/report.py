"""The tables of verdicts on a score, kernel, weight or chain, which print as text or HTML."""

import html
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from kernscore.theory._prover.base import prover_attribute
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.properties import PROPERTIES
from kernscore.theory._prover.score import MIXED_WEIGHTS
from kernscore.theory.verdict import Verdict

# The default note on estimators, which is printed below a table.
FOR_DISTRIBUTIONS = (
    'Estimator: the verdicts are for a distribution, not for "empirical" on members.'
)
_WIDTH = 100
_COLOURS = {"holds": "#1a8a4a", "fails": "#d1453b", "unknown": "#b07d00"}


class PropertyError(ValueError):
    """Raised if a score lacks a required property, or cannot be shown to have it.

    The attribute `verdict` holds the verdict on that property.
    """

    def __init__(self, message: str, verdict: Verdict | None = None) -> None:
        super().__init__(message)
        self.verdict = verdict


def status_html(status: str) -> str:
    """Return HTML that shows "holds", "fails" or "unknown" in bold, in that status's colour."""
    return f'<b style="color:{_COLOURS[status]}">{status}</b>'


def _wrapped(head: str, text: str) -> list[str]:
    """Return `text` as wrapped lines, the first prefixed by `head` and the rest aligned below."""
    indents: dict[str, Any] = {"initial_indent": head, "subsequent_indent": " " * len(head)}
    return textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)


class Facts(Mapping[str, Verdict]):
    """The verdicts on one object, which print as a table.

    Each verdict can be read as an attribute, or by its name as from a dictionary.

    Attributes
    ----------
    dim : int or None
        The number of components that the verdicts are for, or None if they are for every number.
    """

    def __init__(self, title: str, names: tuple[str, ...], instances: OverParameters) -> None:
        """Store the `names` of the verdicts, which `instances` derives when each is first read."""
        self._title, self._names, self._instances = title, names, instances
        self._verdicts: dict[str, Verdict] = {}
        self.dim = instances.dim

    def __getitem__(self, name: str) -> Verdict:
        if name not in self._names:
            raise KeyError(f"{name!r} is not among {', '.join(self._names)}.")
        if name not in self._verdicts:
            self._verdicts[name] = self._derive(name)
        return self._verdicts[name]

    def __getattr__(self, name: str) -> Verdict:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._names:
            raise AttributeError(f"{name!r} is not among {', '.join(self._names)}.")
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._names]

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, with every verdict derived, and without the provers."""
        return vars(self) | {"_verdicts": dict(self), "_instances": None}

    def explain(self) -> str:
        """Return the derivations of all the verdicts as text, each as an indented tree."""
        trees = (
            f"{name.replace('_', ' ')}\n{textwrap.indent(verdict.explain(), '    ')}"
            for name, verdict in self.items()
        )
        return "\n\n".join(["\n".join([self._title, self._setting(), *self._notes()]), *trees])

    def _derive(self, name: str) -> Verdict:
        """Derive and return the verdict on the fact `name`, over all cases and dimensions."""
        return self._instances.verdict(prover_attribute(name))

    def _setting(self) -> str:
        """Return the line below the title, which says what dimension the verdicts are for."""
        return "for any d" if self.dim is None else f"for d = {self.dim}"

    def _notes(self) -> list[str]:
        """Return the notes to print below the table. By default there are none."""
        return []

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        """Yield a table row for each verdict: its name, status, and reason with any provisos."""
        for name, verdict in self.items():
            remark = " ".join([verdict.reason, *verdict._provisos()])
            yield name.replace("_", " "), verdict.status.value, remark

    def __repr__(self) -> str:
        lines, width = [self._title, self._setting()], max(map(len, self._names)) + 2
        for name, status, remark in self._rows():
            lines += _wrapped(f"{name:<{width}}{status:<9}", remark)
        return "\n".join(lines + [line for note in self._notes() for line in _wrapped("", note)])

    def _repr_html_(self) -> str:
        """Return the table as HTML for a notebook, with a collapsible section of derivations."""
        cell = '<td style="text-align:left">{}</td>'.format
        rows = "".join(
            f"<tr>{cell(name)}{cell(status_html(status))}{cell(html.escape(remark))}</tr>"
            for name, status, remark in self._rows()
        )
        return (
            f"<div><p><code>{html.escape(self._title)}</code><br>{html.escape(self._setting())}</p>"
            f'<table class="table tex2jax_ignore mathjax_ignore">{rows}</table>'
            f"{''.join(f'<p>{html.escape(note)}</p>' for note in self._notes())}"
            f"<details><summary>Derivation</summary><pre>{html.escape(self.explain())}</pre>"
            "</details></div>"
        )


class Report(Facts):
    """The verdicts on a score's five properties, as `Score.properties` returns them.

    A report prints as a table. Each verdict can be read as an attribute, or by its name.

    Attributes
    ----------
    proper : Verdict
        No forecast has a better expected score than the truth.
    strictly_proper : Verdict
        Every forecast other than the truth has a worse expected score.
    localising : Verdict
        The score depends on a forecast only where the weight is positive.
    strictly_locally_proper : Verdict
        The score is proper and localising, and a forecast with the same expected score as the truth
        equals the truth where the weight is positive.
    proportionally_locally_proper : Verdict
        The score is proper and localising, and the forecasts with the same expected score as the
        truth are exactly those that are proportional to it where the weight is positive.
    weight : WeightFunction or None
        The weight to which the three local properties refer. It is None if the weight is 1
        everywhere, or if the score's parts have different weights.
    dim : int or None
        The number of components that the verdicts are for, or None if they are for every number.
    members : int or None
        The size of the ensemble that the verdicts are for, or None if they are for a distribution.
    """

    # These defaults serve reports that were pickled by the first release, which lack both.
    members: int | None = None
    _on_estimators: tuple[str, ...] = (FOR_DISTRIBUTIONS,)

    def __init__(
        self,
        title: str,
        instances: OverParameters,
        weight: Any,
        mixed: bool,
        members: int | None = members,
        on_estimators: tuple[str, ...] = _on_estimators,
    ) -> None:
        """Store the setting. `mixed` says whether the score's weights have different regions.

        `on_estimators` holds the notes about estimators that are printed below the table.
        """
        super().__init__(title, tuple(PROPERTIES), instances)
        self.weight, self._mixed = weight, mixed
        self.members, self._on_estimators = members, on_estimators

    def _derive(self, name: str) -> Verdict:
        """Derive and return the verdict on the property `name`, over all cases and dimensions.

        A local property is unknown if the score's weights have different regions.
        """
        prop = PROPERTIES[name]
        return MIXED_WEIGHTS if self._mixed and prop.local else self._instances.verdict(prop)

    def _notes(self) -> list[str]:
        """Return the notes to print below the table: the scope, then the notes on estimators."""
        # The scopes differ only if a verdict is unknown or covers more cases, so show the longest.
        scope = max((verdict.scope for verdict in self.values()), key=len)
        return [f"Scope: {scope}.", *self._on_estimators]

    def _setting(self) -> str:
        """Return the line below the title, which gives the dimension and the weight."""
        weight = "w ≡ 1" if self.weight is None else f"the weight {self.weight}"
        return f"{super()._setting()}, with {'several weights' if self._mixed else weight}"
