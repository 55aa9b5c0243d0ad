"""One verdict for every case, where parameters vary. No case speaks for another that is unlike."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import attrs

from kernscore._expression.component_shapes import check_dimension
from kernscore._expression.parameters import printed_as, without_units
from kernscore._expression.recursion_guard import within_depth
from kernscore.theory._prover.base import Property, Prover, Suggestion
from kernscore.theory._prover.over_dimensions import NodeGroup, OverDimensions
from kernscore.theory._prover.parameter_cases import ParameterCases, as_dimension, dimension_of
from kernscore.theory.verdict import Status, Verdict, unknown

_MOST_CASES = 1_000
_MOST_CASES_IN_DOUBT = 20
_MOST_CASES_TO_CURE = 100


class OverParameters:
    """Some objects, and a way to judge them once their parameters and dimension are fixed."""

    def __init__(self, parts: Sequence[Any], dim: Any, judge: Callable[..., Prover]) -> None:
        given = NodeGroup(tuple(parts))
        self._root, self._make = printed_as(without_units(given), given), judge
        self.dim: int | None = as_dimension(dim) or dimension_of(self._root)
        for part in self._root._children() if self.dim else ():
            check_dimension(part, self.dim or 1)
        self._cases = ParameterCases.of(self._root, self.dim)
        self._by_row: dict[int, OverDimensions] = {}

    @property
    def first(self) -> Any:
        """The judge of one instance."""
        return self._case(0).first

    def in_any_case(self, test: Callable[[Any], bool]) -> bool:
        """Whether a test is true of the judge of some case, among those that a verdict tries."""
        groups = islice(self._telling_cases(), _MOST_CASES)
        return any(test(self._case(rows[0]).first) for rows in groups)

    def verdict(self, prop: Property) -> Verdict:
        """The verdict that is true of every instance."""
        with within_depth(self._root):
            first: Prover = self.first
            if first.holds_in_general(prop) and not first.is_void():
                return first.verdict(prop)
            verdict = self._over_cases(prop) if self._cases.shape else self._case(0).verdict(prop)
            inherited = verdict.premises and verdict.premises[0].status is Status.FAILS
            if verdict.status is Status.FAILS and not inherited and (cure := self._cure(prop)):
                return attrs.evolve(verdict, reason=f"{verdict.reason[:-1]}; {cure}.")
            return verdict

    def _over_cases(self, prop: Property) -> Verdict:
        atoms: set[Any] = set()
        proofs: dict[Verdict, int] = {}
        missing_facts = []
        for count, rows in enumerate(self._telling_cases()):
            if count == _MOST_CASES:
                reason = "Its parameters differ in too many cases: ask with one case's parameters."
                missing_facts.append(unknown(reason))
            if missing_facts and count >= _MOST_CASES_IN_DOUBT:
                break
            verdict = self._case(rows[0]).verdict(prop)
            if verdict.status is Status.FAILS:
                return self._of_case(verdict, rows[0])
            missing_facts += [verdict] * (verdict.status is Status.UNKNOWN)
            proofs.setdefault(attrs.evolve(verdict, excluded_atoms=()), rows[0])
            for atom in verdict.excluded_atoms:
                atoms.update(self._cases.counterparts(atom, rows))
        if missing_facts:
            return missing_facts[0]
        return attrs.evolve(self._joined(proofs), excluded_atoms=tuple(sorted(atoms)))

    def _of_case(self, verdict: Verdict, row: int) -> Verdict:
        """A verdict that says which case it is about."""
        example, case = verdict.counterexample, self._cases.index(row)
        reason = f"In case {case}: " * (len(self._cases.rows) > 1) + verdict.reason
        return attrs.evolve(
            verdict, reason=reason, counterexample=example and attrs.evolve(example, case=case)
        )

    def _joined(self, proofs: dict[Verdict, int]) -> Verdict:
        """One verdict that holds, from each distinct proof and a row that has it."""
        first, *others = proofs
        if not others:
            return first
        reason, scope = first.reason, first.scope
        if any(proof.reason != reason for proof in others):
            reason = "It holds in every case, though not always for the same reason."
        scopes = {proof.scope: row for proof, row in proofs.items()}
        if len(scopes) > 1:
            scope = min(scopes, key=len)
            scope += "".join(
                f"; but in case {self._cases.index(row)}, {own}"
                for own, row in scopes.items()
                if own != scope
            )
        premises = tuple(self._of_case(*proof) for proof in proofs.items())
        return attrs.evolve(first, reason=reason, scope=scope, premises=premises)

    def _cure(self, prop: Property) -> str | None:
        """The best change that restores a property in every case and every dimension."""
        cures: list[Suggestion] = self.first.cures(prop)
        for count, rows in enumerate(self._telling_cases()):
            if count == _MOST_CASES_TO_CURE:
                cures = [cure for cure in cures if cure.general]
            if not cures or cures[0].general:
                break
            for judge in self._case(rows[0]).judges():
                cures = [cure for cure in cures if cure in judge.cures(prop)]
        return cures[0].text if cures else None

    def _telling_cases(self) -> Iterator[Sequence[int]]:
        """Groups of rows in which the first stands for all."""
        for rows in self._cases.by_order if self._cases.shape else [[0]]:
            alike = len(rows) == 1 or self._case(rows[0]).first.is_plain()
            yield from [rows] if alike else ([row] for row in rows)

    def _case(self, row: int) -> OverDimensions:
        if row not in self._by_row:
            root = self._cases.fixed(row)
            self._by_row[row] = OverDimensions(root, self.dim, lambda d: self._make(d, *root.parts))
        return self._by_row[row]
