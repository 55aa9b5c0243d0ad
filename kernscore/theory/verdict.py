"""The verdict on one property of a score, with the rules or the counterexample that support it."""

import enum
from collections.abc import Iterator
from typing import Any, Self

import attrs
import numpy as np

from kernscore._expression import hash_and_repr
from kernscore._inputs.containers.frozen import frozen_copy
from kernscore._typing import Array


class Status(enum.StrEnum):
    """Whether a property holds, fails or is unknown.

    Each member equals its name in lower case, so ``Status.HOLDS == "holds"``.
    """

    HOLDS = "holds"
    FAILS = "fails"
    UNKNOWN = "unknown"

    def __repr__(self) -> str:
        return repr(self.value)

    def __bool__(self) -> bool:
        """Return True for "holds" and False for "fails". Raise TypeError for "unknown"."""
        if self is Status.UNKNOWN:
            raise TypeError('"unknown" is neither true nor false. Compare the status with "holds".')
        return self is Status.HOLDS


@attrs.frozen
class Rule:
    """A mathematical result that verdicts cite.

    Attributes
    ----------
    name : str
        The short name of the result, such as ``"Proposition 3"``.
    citation : str
        Where the result comes from.
    statement : str
        What the result says.
    """

    name: str
    citation: str
    statement: str = attrs.field(repr=False)

    def __str__(self) -> str:
        return f"{self.name}: {self.citation}"


def _frozen_or_none(value: Any) -> Any:
    """Return a read-only array copy of `value`, or None if `value` is None."""
    return None if value is None else frozen_copy(value, "points")


@attrs.frozen
class DiscreteDistribution:
    """A distribution on finitely many points, as used in a counterexample.

    To score a distribution ``d``, call ``score(obs, d.points, member_weights=d.probabilities)``.

    Attributes
    ----------
    points : ndarray
        The K points, laid out as an ensemble: shape (K,) for scalars, or (K, d) for vectors.
    probabilities : ndarray
        The probability of each point, with shape (K,).
    """

    points: Array = attrs.field(converter=_frozen_or_none, eq=hash_and_repr.key)
    probabilities: Array = attrs.field(converter=_frozen_or_none, eq=hash_and_repr.key)

    @classmethod
    def _of(cls, points: Any, masses: Any, scalar: bool) -> Self:
        """Build a distribution from `points` (K, d) and their `masses` (K,).

        Repeated points are merged, points with no mass are dropped, and the rest are sorted.
        If `scalar` is true, the axis of components is dropped.
        """
        # A dict merges the repeated points, because np.unique is slow on long rows.
        total: dict[tuple[float, ...], float] = {}
        for point, mass in zip(np.asarray(points, np.float64).tolist(), masses, strict=True):
            total[tuple(point)] = total.get(tuple(point), 0) + float(mass)
        kept = sorted(point for point, mass in total.items() if mass > 0)
        return cls([point[0] for point in kept] if scalar else kept, list(map(total.get, kept)))

    def __str__(self) -> str:
        atoms = zip(self.points, self.probabilities, strict=True)
        return "{" + ", ".join(f"{point_text(point)}: {p:.4g}" for point, p in atoms) + "}"


@attrs.frozen
class Counterexample:
    """Two distributions that show that a score lacks a property.

    Attributes
    ----------
    p : DiscreteDistribution
        The forecast.
    q : DiscreteDistribution
        The true distribution or, if `obs` is given, a second forecast. In a verdict on an
        ensemble, `p` and `q` are the distributions that the members and the observation are
        drawn from.
    obs : float, array or None
        The observation at which the scores differ. It is None if the example compares expected
        scores, and so needs no observation.
    shows : str
        What you find when you evaluate the score on this example, in words.
    case : tuple of int or None
        If the score's parameters differ from case to case, the index of a case to which the
        example applies. Otherwise None.
    """

    p: DiscreteDistribution
    q: DiscreteDistribution
    shows: str
    obs: Any = attrs.field(default=None, converter=_frozen_or_none, eq=hash_and_repr.key)
    case: tuple[int, ...] | None = None

    def __str__(self) -> str:
        obs = "" if self.obs is None else f", obs = {point_text(self.obs)}"
        case = "" if self.case is None else f" (case {self.case})"
        return f"p = {self.p}, q = {self.q}{obs}{case}: {self.shows}"


@attrs.frozen(repr=False)
class Verdict:
    """Whether one property holds, and why.

    ``bool(verdict)`` is True if the property holds and False if it fails. It raises TypeError if
    the status is unknown.

    Attributes
    ----------
    status : Status
        ``"holds"``, ``"fails"`` or ``"unknown"``.
    reason : str
        The explanation, in one sentence. If the property fails, the sentence also names a change
        that restores it, when one is known. If the status is unknown, it names the missing premise.
    rule : Rule or None
        The mathematical result that was applied, if any.
    premises : tuple of Verdict
        The verdicts from which this verdict was derived.
    scope : str
        The distributions that the verdict is about, in words.
    excluded_atoms : tuple
        Points on which those distributions must put no mass for the verdict to apply.
    counterexample : Counterexample or None
        For a property of a score that fails, the distributions that show the failure.
    """

    status: Status
    reason: str
    rule: Rule | None = None
    premises: tuple["Verdict", ...] = ()
    scope: str = "all distributions"
    excluded_atoms: tuple[Any, ...] = ()
    counterexample: Counterexample | None = None
    #: Whether this is a fact that the user declared, and that has not been proved.
    _assumed: bool = False

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The unproved facts, declared by the user, that this verdict rests on, as sentences."""
        return tuple(dict.fromkeys(step.reason for _, step in self._tree() if step._assumed))

    def explain(self) -> str:
        """Return the derivation as text, with each premise indented below its conclusion."""
        lines = []
        for depth, step in self._tree():
            indent = "    " * depth
            label = "assumption" if step._assumed else step.status.value
            cited = "" if step.rule is None else f" [{step.rule}]"
            lines.append(f"{indent}{label}: {step.reason}{cited}")
            lines += [f"{indent}    | {note}" for note in step._notes(full=depth == 0)]
        return "\n".join(lines)

    def __bool__(self) -> bool:
        """Return whether the property holds. Raise TypeError if the status is unknown."""
        if self.status is Status.UNKNOWN:
            raise TypeError(
                f"This verdict is unknown, and so neither true nor false. {self.reason} "
                'To test it safely, use verdict.status == "holds".'
            )
        return self.status is Status.HOLDS

    def __repr__(self) -> str:
        return " ".join([f"{self.status}: {self.reason}", *self._provisos()])

    def _tree(self, depth: int = 0) -> Iterator[tuple[int, "Verdict"]]:
        """Yield (depth, verdict) for this verdict and then all its premises, depth first."""
        yield depth, self
        for premise in self.premises:
            yield from premise._tree(depth + 1)

    def _provisos(self) -> list[str]:
        """Return the sentences that the repr adds about excluded atoms and user assumptions.

        The list is empty if this verdict is itself an assumption.
        """
        notes = [f"Assumption: {assumption}" for assumption in self.assumptions]
        return [*self._notes(full=False), *notes] if not self._assumed else []

    def _notes(self, full: bool) -> list[str]:
        """Return the sentences to print below this verdict's reason.

        They name the excluded atoms, if any. With `full`, they also give the scope of a verdict
        that holds, and the counterexample if there is one.
        """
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
    """Format a scalar or a vector for a message, showing at most six components."""
    if np.ndim(point) == 0:
        return f"{point:.10g}"
    shown = [*map(point_text, point[:6]), *["…"] * (len(point) > 6)]
    return f"({', '.join(shown)})"


def holds(reason: str, rule: Rule, *premises: Verdict) -> Verdict:
    """Return a verdict that a property holds, proved by `rule` from the `premises`."""
    return Verdict(Status.HOLDS, reason, rule, premises)


def unknown(reason: str, *premises: Verdict) -> Verdict:
    """Return a verdict with unknown status, whose `reason` says what is missing for a proof."""
    return Verdict(Status.UNKNOWN, reason, None, premises)


def fails(reason: str, rule: Rule, example: Counterexample | None, *premises: Verdict) -> Verdict:
    """Return a verdict that a property fails, with `example` as its counterexample."""
    return Verdict(Status.FAILS, reason, rule, premises, counterexample=example)
