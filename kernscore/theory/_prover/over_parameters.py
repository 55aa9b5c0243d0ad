"""Combine the verdicts for the cases of a score whose parameters are arrays.

Each distinct set of parameters is checked. A property holds only if it holds for all of them.
"""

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

# The most groups of cases that are checked. With more, a verdict is unknown unless one of those
# fails.
_MOST_CASES = 1_000
# Once a case is unknown, the search for a case that fails stops after this many groups in all.
_MOST_CASES_IF_UNKNOWN = 20
# With more groups than this, only a suggestion that works for any parameters is offered.
_MOST_CASES_FOR_SUGGESTIONS = 100


class OverParameters:
    """The source of verdicts on some objects, over all their parameters' cases and dimensions."""

    def __init__(self, parts: Sequence[Any], dim: Any, make: Callable[..., Prover]) -> None:
        """Check `dim` against the `parts`, and tabulate the distinct cases of their parameters.

        ``make(d, *parts)`` builds a prover for d components, from parts with one case's parameters.
        If `dim` is None, it is inferred from the parameters, or else every dimension is covered.
        """
        given = NodeGroup(tuple(parts))
        self._root, self._make = printed_as(without_units(given), given), make
        self.dim: int | None = as_dimension(dim) or dimension_of(self._root)
        for part in self._root._children() if self.dim else ():
            check_dimension(part, self.dim or 1)
        self._cases = ParameterCases.of(self._root, self.dim)
        self._by_row: dict[int, OverDimensions] = {}

    @property
    def first(self) -> Any:
        """The prover for the first case of the parameters, in the first dimension that is tried."""
        return self._case(0).first

    def in_any_case(self, test: Callable[[Any], bool]) -> bool:
        """Return whether ``test(prover)`` is true for some case, of those that a verdict checks."""
        groups = islice(self._case_groups(), _MOST_CASES)
        return any(test(self._case(rows[0]).first) for rows in groups)

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property over all cases of the parameters and all dimensions.

        If the property fails, the reason ends with a suggested fix, when one is known. There is no
        suggestion if the failure merely follows from that of another property.
        """
        with within_depth(self._root):
            first: Prover = self.first
            if first.holds_in_general(prop) and not first.is_void():
                return first.verdict(prop)
            verdict = self._over_cases(prop) if self._cases.shape else self._case(0).verdict(prop)
            inherited = verdict.premises and verdict.premises[0].status is Status.FAILS
            if verdict.status is Status.FAILS and not inherited and (fix := self._suggestion(prop)):
                return attrs.evolve(verdict, reason=f"{verdict.reason[:-1]}; {fix}.")
            return verdict

    def _over_cases(self, prop: Property) -> Verdict:
        """Return the combined verdict on a property, checking each distinct group of cases.

        The first case that fails decides it, and otherwise the first that is unknown. If all hold,
        the verdict joins their proofs, and excludes every point that any case excludes.
        """
        atoms: set[Any] = set()
        proofs: dict[Verdict, int] = {}
        unknowns = []
        for count, rows in enumerate(self._case_groups()):
            if count == _MOST_CASES:
                reason = "Its parameters differ in too many cases: ask with one case's parameters."
                unknowns.append(unknown(reason))
            if unknowns and count >= _MOST_CASES_IF_UNKNOWN:
                break
            verdict = self._case(rows[0]).verdict(prop)
            if verdict.status is Status.FAILS:
                return self._of_case(verdict, rows[0])
            unknowns += [verdict] * (verdict.status is Status.UNKNOWN)
            proofs.setdefault(attrs.evolve(verdict, excluded_atoms=()), rows[0])
            for atom in verdict.excluded_atoms:
                atoms.update(self._cases.counterparts(atom, rows))
        if unknowns:
            return unknowns[0]
        return attrs.evolve(self._joined(proofs), excluded_atoms=tuple(sorted(atoms)))

    def _of_case(self, verdict: Verdict, row: int) -> Verdict:
        """Return a copy of a verdict whose reason and counterexample name the case in `row`."""
        example, case = verdict.counterexample, self._cases.index(row)
        reason = f"In case {case}: " * (len(self._cases.rows) > 1) + verdict.reason
        return attrs.evolve(
            verdict, reason=reason, counterexample=example and attrs.evolve(example, case=case)
        )

    def _joined(self, proofs: dict[Verdict, int]) -> Verdict:
        """Merge verdicts that hold for different cases into one verdict that holds for them all.

        `proofs` maps each distinct verdict to a row of the table of cases to which it applies.
        """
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

    def _suggestion(self, prop: Property) -> str | None:
        """Return the text of the best fix for a property in every case and dimension, or None."""
        fixes: list[Suggestion] = self.first.suggestions(prop)
        for count, rows in enumerate(self._case_groups()):
            if count == _MOST_CASES_FOR_SUGGESTIONS:
                fixes = [fix for fix in fixes if fix.general]
            if not fixes or fixes[0].general:
                break
            for prover in self._case(rows[0]).provers():
                fixes = [fix for fix in fixes if fix in prover.suggestions(prop)]
        return fixes[0].text if fixes else None

    def _case_groups(self) -> Iterator[Sequence[int]]:
        """Yield groups of rows in the table of cases, such that one proof serves a whole group.

        Rows share a group if their parameters are in the same order, and only the order matters.
        """
        for rows in self._cases.by_order if self._cases.shape else [[0]]:
            alike = len(rows) == 1 or self._case(rows[0]).first.is_plain()
            yield from [rows] if alike else ([row] for row in rows)

    def _case(self, row: int) -> OverDimensions:
        """Return the cached `OverDimensions` for the parameters in a row of the table of cases."""
        if row not in self._by_row:
            root = self._cases.fixed(row)
            self._by_row[row] = OverDimensions(root, self.dim, lambda d: self._make(d, *root.parts))
        return self._by_row[row]
