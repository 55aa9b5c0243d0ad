"""One verdict for every case, where parameters vary, and every dimension, where it is not given."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs

from kernscore.expressions.depth import within_depth
from kernscore.expressions.node import Node, node
from kernscore.expressions.parameters import array_parameters, without_units
from kernscore.expressions.sights import check_dimension, facing, least_dimension, sights
from kernscore.theory.cases import Cases, as_dimension, dimension_of
from kernscore.theory.geometry.maps import ByComponent
from kernscore.theory.geometry.regions import (
    EVERYWHERE,
    NOWHERE,
    Oblique,
    Opaque,
    Ray,
    Region,
    only,
)
from kernscore.theory.verdict import Status, Verdict, unknown

_MOST_CASES = 1_000
_MOST_CASES_IN_DOUBT = 20
_MOST_DIMENSIONS = 24


class Judge:
    """Gives verdicts, by name, for one case and one dimension."""

    #: Whether its verdicts depend on the factors in a score, as properties do not.
    compares_values = False

    def verdict(self, name: str) -> Verdict:
        verdict: Verdict = getattr(self, name)
        return verdict

    def holds_in_general(self, name: str) -> bool:
        """Whether it holds by a proof that makes no use of the parameters or the dimension."""
        return False

    def is_plain(self) -> bool:
        """Whether the verdicts depend on the parameters only through their order."""
        return False

    def regions(self) -> list[Region]:
        """Every set that the proofs may compare."""
        return []


@node
class _Together(Node):
    parts: tuple[Any, ...]


class Instances:
    """Some objects, and a way to judge them once their parameters and dimension are fixed."""

    def __init__(self, parts: Sequence[Any], dim: Any, judge: Callable[..., Judge]) -> None:
        self._root, self._make = without_units(_Together(tuple(parts))), judge
        self.dim: int | None = as_dimension(dim) or dimension_of(self._root)
        for part in self._root._children() if self.dim else ():
            check_dimension(part, self.dim or 1)
        self._least = least_dimension(self._root)
        self._usual = self.dim or max(2, self._least)
        self._cases = Cases.of(self._root, self.dim)
        self._judges: dict[tuple[int, int], Judge] = {}

    @property
    def first(self) -> Any:
        """The judge of one instance."""
        return self._judge(self._usual, 0)

    def verdict(self, name: str) -> Verdict:
        """The verdict that is true of every instance."""
        with within_depth(self._root):
            return self._over_dimensions(name)

    def _over_dimensions(self, name: str) -> Verdict:
        if self.first.holds_in_general(name):
            return self._judge(self._usual, 0).verdict(name)
        if self.dim is not None:
            return self._over_cases(name, self.dim)
        verdicts = [
            self._over_cases(name, dim) for dim in self._telling_dimensions or [self._usual]
        ]
        statuses = {verdict.status for verdict in verdicts}
        if verdicts[0].status is Status.UNKNOWN and (len(statuses) == 1 or self._custom):
            return verdicts[0]
        # A total is d times a mean, so two such scores may be equal for one d that we did not try.
        may_meet = self.first.compares_values and self._root._has_view and Status.FAILS in statuses
        settled = len(statuses) == 1 and self._telling_dimensions and not may_meet
        atoms = [atom for verdict in verdicts for atom in verdict.excluded_atoms]
        if settled and all(len({*a}) == 1 for a in atoms):
            return attrs.evolve(verdicts[0], excluded_atoms=tuple(sorted({a[0] for a in atoms})))
        if self._custom and statuses == {Status.FAILS, Status.UNKNOWN}:
            doubt = next(verdict for verdict in verdicts if verdict.status is Status.UNKNOWN)
            return unknown(f"It fails for some numbers of components: pass dim=. {doubt.reason}")
        return unknown("The answer may depend on the number of components: pass dim=.")

    def _over_cases(self, name: str, dim: int) -> Verdict:
        if not self._cases.shape:
            return self._judge(dim, 0).verdict(name)
        atoms: set[Any] = set()
        doubts = []
        for count, rows in enumerate(self._telling_cases(dim)):
            if count == _MOST_CASES:
                reason = "Its parameters differ in too many cases: ask with one case's parameters."
                doubts.append(unknown(reason))
            if doubts and count >= _MOST_CASES_IN_DOUBT:
                break
            verdict = self._judge(dim, rows[0]).verdict(name)
            if verdict.status is Status.FAILS:
                example, case = verdict.counterexample, self._cases.index(rows[0])
                return attrs.evolve(
                    verdict, counterexample=example and attrs.evolve(example, case=case)
                )
            doubts += [verdict] * (verdict.status is Status.UNKNOWN)
            for atom in verdict.excluded_atoms:
                atoms.update(self._cases.counterparts(atom, rows))
        if doubts:
            return doubts[0]
        return attrs.evolve(self._judge(dim, 0).verdict(name), excluded_atoms=tuple(sorted(atoms)))

    def _telling_cases(self, dim: int) -> Iterator[Sequence[int]]:
        """Groups of rows in which the first stands for all."""
        for rows in self._cases.by_order:
            yield from [rows] if self._judge(dim, rows[0]).is_plain() else rows[:, None]

    @cached_property
    def _telling_dimensions(self) -> list[int]:
        """Dimensions whose verdicts settle all the others; none, if we know of no such list.

        The manual proves this under "Dimension". With d unknown, a box depends on the least and
        the greatest component alone. One half-space, against points whose components are 0 or a,
        stops changing sides once d has passed t/a.
        """
        most = max(3, 1 + len({*self.first.regions()} - {EVERYWHERE, NOWHERE}))
        chosen = sum(part._reach for part in {part for part in facing(self._root) if part._reach})
        most, two = most + chosen, (self._usual, self._usual + 1)
        each = [(d, a) for d in two for region in self._regions(d) for a in region.atoms()]
        atoms = {atom for _, atom in each}
        if (opaque := any(isinstance(atom, Opaque) for atom in atoms)) and not self._custom:
            return []
        if totals := {atom.bound for atom in atoms if isinstance(atom, Oblique)}:
            sizes = {atom.bound for atom in atoms if isinstance(atom, Ray)} - {0}
            sums = all(
                [b for _, b in atom.coefficients] == [1] * d
                for d, atom in each
                if isinstance(atom, Oblique)
            )
            if len(totals) > 1 or len(sizes) > 1 or self._cases.shape or opaque or not sums:
                return []
            most += math.ceil(max((abs(float(t / a)) for t in totals for a in sizes), default=0))
        every = dict.fromkeys([self._usual, *range(self._least, most + 1)])
        return list(every) if most <= _MOST_DIMENSIONS else []

    def _regions(self, dim: int) -> list[Region]:
        """The judge's regions, and what a `weight @ chain` or a constant chain hides from them."""
        regions = self._judge(dim, 0).regions()
        for part, sight in [*sights(self._cases.fixed(0))][1:]:  # all but the root
            if sight.singly and array_parameters(part):  # which tie it to one dimension
                continue
            seen, inside = sight.dim(dim), {child._kind: child for child in part._children()}
            if part._kind == "weight" and inside.keys() == {"weight", "chain"}:
                regions += inside["weight"]._model(inside["chain"]._components or seen).regions[:2]
                steps = inside["chain"]._model(seen)
                regions += [fold.merged for step in steps for fold in step.map.folds[:2]]
            if part._kind == "weight" and inside:
                regions.append(part._model(seen).domain)
            for step in part._model(seen) if part._kind == "chain" else ():
                regions.append(step.map.domain)
                if isinstance(step.map, ByComponent) and step.map.is_constant:
                    regions.append(only(step.map.push((0.0,) * len(step.map.curves))))
        return regions

    @cached_property
    def _custom(self) -> bool:
        return any(part._custom for part in self._root._walk())

    def _judge(self, dim: int, row: int) -> Judge:
        if (dim, row) not in self._judges:
            self._judges[dim, row] = self._make(dim, *self._cases.fixed(row).parts)
        return self._judges[dim, row]
