"""Tables of verdicts, as text and as HTML."""

import html
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from kernscore.theory._prover.base import prover_attribute
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.properties import PROPERTIES
from kernscore.theory._prover.score import MIXED
from kernscore.theory.verdict import Verdict

FOR_DISTRIBUTIONS = (
    'Estimator: the verdicts are for a distribution, not for "empirical" on members.'
)
_WIDTH = 100
_COLOURS = {"holds": "#1a8a4a", "fails": "#d1453b", "unknown": "#b07d00"}


class PropertyError(ValueError):
    """A score lacks a required property, or cannot be shown to have it. See its `verdict`."""

    def __init__(self, message: str, verdict: Verdict | None = None) -> None:
        super().__init__(message)
        self.verdict = verdict


def status_html(status: str) -> str:
    """A status, in its colour."""
    return f'<b style="color:{_COLOURS[status]}">{status}</b>'


def _wrapped(head: str, text: str) -> list[str]:
    indents: dict[str, Any] = {"initial_indent": head, "subsequent_indent": " " * len(head)}
    return textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)


class Facts(Mapping[str, Verdict]):
    """Verdicts on one object, as attributes and by name. Printed, it is a table.

    Attributes
    ----------
    dim : int or None
        The number of components used; None if the verdicts are for every number.
    """

    def __init__(self, title: str, names: tuple[str, ...], instances: OverParameters) -> None:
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
        return vars(self) | {"_verdicts": dict(self), "_instances": None}

    def explain(self) -> str:
        """Return the derivation of each verdict as a tree."""
        trees = (
            f"{name.replace('_', ' ')}\n{textwrap.indent(verdict.explain(), '    ')}"
            for name, verdict in self.items()
        )
        return "\n\n".join(["\n".join([self._title, self._setting(), *self._notes()]), *trees])

    def _derive(self, name: str) -> Verdict:
        return self._instances.verdict(prover_attribute(name))

    def _setting(self) -> str:
        return "for any d" if self.dim is None else f"for d = {self.dim}"

    def _notes(self) -> list[str]:
        """What goes under the table."""
        return []

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        for name, verdict in self.items():
            remark = " ".join([verdict.reason, *verdict._provisos()])
            yield name.replace("_", " "), verdict.status.value, remark

    def __repr__(self) -> str:
        lines, width = [self._title, self._setting()], max(map(len, self._names)) + 2
        for name, status, remark in self._rows():
            lines += _wrapped(f"{name:<{width}}{status:<9}", remark)
        return "\n".join(lines + [line for note in self._notes() for line in _wrapped("", note)])

    def _repr_html_(self) -> str:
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
    """A score's five verdicts, from `Score.properties`. Printed, it is a table.

    Attributes
    ----------
    proper : Verdict
        No forecast has a better expected score than the truth.
    strictly_proper : Verdict
        Every other forecast has a worse one.
    localising : Verdict
        The score depends on a forecast only where the weight is positive.
    strictly_locally_proper : Verdict
        It is proper and localising, and a forecast that ties the truth equals it there.
    proportionally_locally_proper : Verdict
        Likewise, but the forecasts that tie are exactly those proportional to the truth there.
    weight : WeightFunction or None
        The weight for the last three; None if it is 1 everywhere, or if the parts' weights differ.
    dim : int or None
        The number of components used; None if the verdicts are for every number.
    members : int or None
        The size of the ensemble that is judged; None if the verdicts are for a distribution.
    """

    # A report that the first release stored has neither of its own.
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
        super().__init__(title, tuple(PROPERTIES), instances)
        self.weight, self._mixed = weight, mixed
        self.members, self._on_estimators = members, on_estimators

    def _derive(self, name: str) -> Verdict:
        prop = PROPERTIES[name]
        return MIXED if self._mixed and prop.local else self._instances.verdict(prop)

    def _notes(self) -> list[str]:
        # They differ only where one is unknown, or speaks for more cases.
        scope = max((verdict.scope for verdict in self.values()), key=len)
        return [f"Scope: {scope}.", *self._on_estimators]

    def _setting(self) -> str:
        weight = "w ≡ 1" if self.weight is None else f"the weight {self.weight}"
        return f"{super()._setting()}, with {'several weights' if self._mixed else weight}"
