"""A verdict on one property, with its grounds."""

import enum
from collections.abc import Iterator
from typing import Any, Self

import attrs
import numpy as np

from kernscore._expression import hash_and_repr
from kernscore._inputs.containers.frozen import frozen_copy
from kernscore._typing import Array


class Status(enum.StrEnum):
    """Whether a property holds. Each member equals its name in lower case."""

    HOLDS = "holds"
    FAILS = "fails"
    UNKNOWN = "unknown"

    def __repr__(self) -> str:
        return repr(self.value)

    def __bool__(self) -> bool:
        if self is Status.UNKNOWN:
            raise TypeError('"unknown" is neither true nor false. Compare the status with "holds".')
        return self is Status.HOLDS


@attrs.frozen
class Rule:
    """A result that verdicts rest on: its `name`, its `citation`, and its `statement`."""

    name: str
    citation: str
    statement: str = attrs.field(repr=False)

    def __str__(self) -> str:
        return f"{self.name}: {self.citation}"


def _locked(value: Any) -> Any:
    return None if value is None else frozen_copy(value, "points")


@attrs.frozen
class DiscreteDistribution:
    """A few `points`, laid out as an ensemble, and their `probabilities`.

    Score it with ``score(obs, d.points, member_weights=d.probabilities)``.
    """

    points: Array = attrs.field(converter=_locked, eq=hash_and_repr.key)
    probabilities: Array = attrs.field(converter=_locked, eq=hash_and_repr.key)

    @classmethod
    def _of(cls, points: Any, masses: Any, scalar: bool) -> Self:
        """From points (K, d), with repeats joined and empty points left out."""
        total: dict[tuple[float, ...], float] = {}  # np.unique is slow on long rows
        for point, mass in zip(np.asarray(points, np.float64).tolist(), masses, strict=True):
            total[tuple(point)] = total.get(tuple(point), 0) + float(mass)
        kept = sorted(point for point, mass in total.items() if mass > 0)
        return cls([point[0] for point in kept] if scalar else kept, list(map(total.get, kept)))

    def __str__(self) -> str:
        atoms = zip(self.points, self.probabilities, strict=True)
        return "{" + ", ".join(f"{point_text(point)}: {p:.4g}" for point, p in atoms) + "}"


@attrs.frozen
class Counterexample:
    """Distributions that refute a property.

    Attributes
    ----------
    p : DiscreteDistribution
        The forecast.
    q : DiscreteDistribution
        The truth; or, if `obs` is given, a second forecast. In a verdict on an ensemble, `p` and
        `q` are what the members and the observation are drawn from.
    obs : float, array or None
        The observation at which the two forecasts' scores differ, where one is needed.
    shows : str
        What one finds on evaluating it.
    case : tuple of int or None
        If the parameters differ from case to case, the index of a case to which it applies.
    """

    p: DiscreteDistribution
    q: DiscreteDistribution
    shows: str
    obs: Any = attrs.field(default=None, converter=_locked, eq=hash_and_repr.key)
    case: tuple[int, ...] | None = None

    def __str__(self) -> str:
        obs = "" if self.obs is None else f", obs = {point_text(self.obs)}"
        case = "" if self.case is None else f" (case {self.case})"
        return f"p = {self.p}, q = {self.q}{obs}{case}: {self.shows}"


@attrs.frozen(repr=False)
class Verdict:
    """Whether one property holds, and why. ``bool()`` of an unknown verdict raises.

    Attributes
    ----------
    status : Status
        ``"holds"``, ``"fails"`` or ``"unknown"``.
    reason : str
        One sentence. For a failure, it names a change that restores the property, if one is known;
        for an unknown, the premise that is missing.
    rule : Rule or None
        The result applied.
    premises : tuple of Verdict
        What it rests on.
    scope : str
        The distributions that it is about.
    excluded_atoms : tuple
        Points on which those distributions must put no mass.
    counterexample : Counterexample or None
        For a property of a score that fails.
    """

    status: Status
    reason: str
    rule: Rule | None = None
    premises: tuple["Verdict", ...] = ()
    scope: str = "all distributions"
    excluded_atoms: tuple[Any, ...] = ()
    counterexample: Counterexample | None = None
    _assumed: bool = False

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The user's declarations that it rests on."""
        return tuple(dict.fromkeys(step.reason for _, step in self._tree() if step._assumed))

    def explain(self) -> str:
        """Return the derivation as a tree."""
        lines = []
        for depth, step in self._tree():
            indent = "    " * depth
            label = "assumption" if step._assumed else step.status.value
            cited = "" if step.rule is None else f" [{step.rule}]"
            lines.append(f"{indent}{label}: {step.reason}{cited}")
            lines += [f"{indent}    | {note}" for note in step._notes(full=depth == 0)]
        return "\n".join(lines)

    def __bool__(self) -> bool:
        if self.status is Status.UNKNOWN:
            raise TypeError(
                f"This verdict is unknown, and so neither true nor false. {self.reason} "
                'To test it safely, use verdict.status == "holds".'
            )
        return self.status is Status.HOLDS

    def __repr__(self) -> str:
        return " ".join([f"{self.status}: {self.reason}", *self._provisos()])

    def _tree(self, depth: int = 0) -> Iterator[tuple[int, "Verdict"]]:
        yield depth, self
        for premise in self.premises:
            yield from premise._tree(depth + 1)

    def _provisos(self) -> list[str]:
        notes = [f"Assumption: {assumption}" for assumption in self.assumptions]
        return [*self._notes(full=False), *notes] if not self._assumed else []

    def _notes(self, full: bool) -> list[str]:
        notes = []
        if atoms := self.excluded_atoms:
            shown = " or ".join(map(point_text, atoms[:4]))
            more = f" (or {len(atoms) - 4} more points)" * (len(atoms) > 4)
            notes.append(f"Provided that there is no mass at {shown}{more}.")
        if full and self.status is Status.HOLDS:
            notes.append(f"Scope: {self.scope}.")
        if full and self.counterexample is not None:
            notes.append(f"Counterexample: {self.counterexample}.")
        return notes


def point_text(point: Any) -> str:
    """A scalar or a vector, briefly."""
    if np.ndim(point) == 0:
        return f"{point:.10g}"
    shown = [*map(point_text, point[:6]), *["…"] * (len(point) > 6)]
    return f"({', '.join(shown)})"


def holds(reason: str, rule: Rule, *premises: Verdict) -> Verdict:
    """A verdict that a rule has proved."""
    return Verdict(Status.HOLDS, reason, rule, premises)


def unknown(reason: str, *premises: Verdict) -> Verdict:
    """A verdict for which a premise is missing."""
    return Verdict(Status.UNKNOWN, reason, None, premises)


def fails(reason: str, rule: Rule, example: Counterexample | None, *premises: Verdict) -> Verdict:
    """A verdict that a counterexample shows."""
    return Verdict(Status.FAILS, reason, rule, premises, counterexample=example)
