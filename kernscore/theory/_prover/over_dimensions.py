"""One case's verdict for every number of components, from those for a few.

The manual proves that a few suffice, under "Dimension".
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs

from kernscore._expression.component_shapes import (
    component_shapes,
    least_dimension,
    nodes_on_outcomes,
    reshapes_components,
)
from kernscore._expression.node import Node, node
from kernscore._expression.parameters import array_parameters
from kernscore._expression.queries import has_user_code
from kernscore.theory._geometry.linear_maps import ExtremeComponent
from kernscore.theory._geometry.maps import ByComponent, OntoPoint
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Oblique, Opaque, Ray, Region
from kernscore.theory._prover.base import Property, Prover
from kernscore.theory._prover.parameter_cases import dimension_of
from kernscore.theory.verdict import Status, Verdict, unknown

_MOST_DIMENSIONS = 24
#: A field is judged by at least so many of its components: more than a point's text shows.
_FEWEST_OF_A_FIELD = 8


@node
class NodeGroup(Node):
    """Several objects that are judged at once."""

    parts: tuple[Any, ...]


def fewest_alike(root: NodeGroup, dim: int, judge: Callable[[int], Prover]) -> int:
    """A number of components with the same verdicts as `dim`, which is `dim` at worst.

    A tie among the points of that space stays one when their last component is repeated.
    """
    if dim <= 2 * _MOST_DIMENSIONS or dimension_of(root) is not None:
        return dim
    # Of the weights that the score is judged by, only the regions matter.
    if not all(map(_ignores_repeats, nodes_on_outcomes(root.parts[0]))) or any(
        p._indexed_components for p in nodes_on_outcomes(root)
    ):
        return dim
    every = OverDimensions(root, None, judge)
    if every.custom or any(isinstance(atom, Oblique) for _, atom in every.atoms):
        return dim
    return max(_FEWEST_OF_A_FIELD, *every.sufficient_dims) if every.sufficient_dims else dim


def _ignores_repeats(part: Any) -> bool:
    if part._kind == "chain":
        steps = part._traits.proof_term(_FEWEST_OF_A_FIELD)
        return all(
            isinstance(step.map, ByComponent | OntoPoint | ExtremeComponent) for step in steps
        )
    if part._kind == "score":
        return not part._traits.needs_full_rank
    return part._kind != "weight" or bool(part.indicator)


def _span(part: Node) -> int:
    """Return how many components, counted from both ends, reach those that a part picks out."""
    return max(0, max(part._indexed_components) + 1) + max(0, -min(part._indexed_components))


class OverDimensions:
    """An expression with one case's parameters, in a given dimension or in all."""

    def __init__(self, root: Node, dim: int | None, judge: Callable[[int], Prover]) -> None:
        self._root, self._dim, self._make = root, dim, judge
        self._usual = dim or max(2, least_dimension(root))
        self._judges: dict[int, Prover] = {}

    @property
    def first(self) -> Prover:
        """The judge of one dimension."""
        return self._judge(self._usual)

    def judges(self) -> list[Prover]:
        """Those of all the dimensions that are tried."""
        return list(map(self._judge, self.sufficient_dims or [self._usual]))

    def verdict(self, prop: Property) -> Verdict:
        """The verdict that is true of every dimension."""
        if self.first.holds_in_general(prop):
            return self.first.verdict(prop)
        verdicts = [judge.verdict(prop) for judge in self.judges()]
        statuses = {verdict.status for verdict in verdicts}
        in_doubt = verdicts[0].status is Status.UNKNOWN and (len(statuses) == 1 or self.custom)
        if self._dim is not None or in_doubt:
            return verdicts[0]
        # A total is d times a mean, so two such scores may be equal for one d that we did not try.
        may_meet = (
            self.first.compares_values
            and reshapes_components(self._root)
            and Status.FAILS in statuses
        )
        settled = len(statuses) == 1 and self.sufficient_dims and not may_meet
        atoms = [atom for verdict in verdicts for atom in verdict.excluded_atoms]
        if settled and all(len({*a}) == 1 for a in atoms):
            return attrs.evolve(verdicts[0], excluded_atoms=tuple(sorted({a[0] for a in atoms})))
        if self.custom and statuses == {Status.FAILS, Status.UNKNOWN}:
            doubt = next(verdict for verdict in verdicts if verdict.status is Status.UNKNOWN)
            return unknown(f"It fails for some numbers of components: pass dim=. {doubt.reason}")
        return unknown("The answer may depend on the number of components: pass dim=.")

    @cached_property
    def sufficient_dims(self) -> list[int]:
        """Dimensions whose verdicts settle all the others; none, if we know of no such list.

        With d unknown, a box depends on the least and the greatest component alone, and a set from
        the margins on which of the thresholds' cells hold a component. One half-space, against
        points whose components are 0 or a, stops changing sides once d has passed t/a.
        """
        if self._dim is not None:
            return [self._dim]
        most = max(3, 1 + len({*self.first.regions()} - {EVERYWHERE, NOWHERE}))
        chosen = sum(
            map(_span, {p for p in nodes_on_outcomes(self._root) if p._indexed_components})
        )
        atoms = {atom for _, atom in self.atoms}
        bounds = {atom.bound for atom in atoms if isinstance(atom, Ray)}
        if any(sight.singly for _, sight in component_shapes(self._root)):
            most = max(most, 2 * len(bounds) + 1)
        most += chosen
        if (opaque := any(isinstance(atom, Opaque) for atom in atoms)) and not self.custom:
            return []
        if self._sums_a_constant:
            return []
        if totals := {atom.bound for atom in atoms if isinstance(atom, Oblique)}:
            sizes = bounds - {0}
            sums = all(
                [b for _, b in atom.coefficients] == [1] * d
                for d, atom in self.atoms
                if isinstance(atom, Oblique)
            )
            if len(totals) > 1 or len(sizes) > 1 or opaque or not sums:
                return []
            most += math.ceil(max((abs(float(t / a)) for t in totals for a in sizes), default=0))
        if most > _MOST_DIMENSIONS:
            return []
        return list(dict.fromkeys([self._usual, *range(least_dimension(self._root), most + 1)]))

    @cached_property
    def atoms(self) -> list[tuple[int, Region]]:
        """The simplest sets that the proofs may compare, in each of two dimensions."""
        two = self._usual, self._usual + 1
        return [(d, atom) for d in two for region in self._regions(d) for atom in region.atoms()]

    def _regions(self, dim: int) -> list[Region]:
        """The judge's regions, and what a `weight @ chain` or a chain hides from them."""
        regions = self._judge(dim).regions()
        for part, sight in [*component_shapes(self._root)][1:]:  # all but the root
            if sight.singly and array_parameters(part):  # which tie it to one dimension
                continue
            seen, inside = sight.dim(dim), {child._kind: child for child in part._children()}
            if part._kind == "weight" and inside.keys() == {"weight", "chain"}:
                regions += (
                    inside["weight"]
                    ._traits.proof_term(inside["chain"]._components or seen)
                    .regions[:2]
                )
                steps = inside["chain"]._traits.proof_term(seen)
                regions += [fold.merged for step in steps for fold in step.map.folds[:2]]
            if part._kind == "weight" and inside:
                regions.append(part._traits.proof_term(seen).domain)
            for step in part._traits.proof_term(seen) if part._kind == "chain" else ():
                regions.append(step.map.domain)
                regions += [fold.merged for fold in step.map.folds] if sight.singly else []
        return regions

    @property
    def _sums_a_constant(self) -> bool:
        """Whether a chain may send all points to one, whose total no region then shows."""
        parts = [
            part for part in nodes_on_outcomes(self._root)[1:] if part._kind in ("chain", "weight")
        ]
        models = [(part._kind, part._traits.proof_term(self._usual)) for part in parts]
        maps = [step.map for kind, steps in models if kind == "chain" for step in steps]
        regions = (weight.support for kind, weight in models if kind == "weight")
        sums = any(isinstance(atom, Oblique) for region in regions for atom in region.atoms())
        return any(v.is_constant for v in maps) and (sums or any(v.sums for v in maps))

    @cached_property
    def custom(self) -> bool:
        """Whether some part is the user's own."""
        return has_user_code(self._root)

    def _judge(self, dim: int) -> Prover:
        if dim not in self._judges:
            self._judges[dim] = self._make(dim)
        return self._judges[dim]
