"""Combine the verdicts for a few numbers of components into a verdict for every number.

The parameters are fixed at one case's values. The manual's theory page proves that a few
dimensions suffice, under "Dimension".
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

# The largest dimension that is tried. If a proof needs more, the user is asked to pass dim.
_MOST_DIMENSIONS = 24
#: A large field is represented by at least this many components. It is more than the text of a
#: point shows, so messages read the same as they would for the whole field.
_MIN_FIELD_DIM = 8


@node
class NodeGroup(Node):
    """A node that holds several objects, such as a score and its weights, to analyse together."""

    parts: tuple[Any, ...]


def representative_dim(root: NodeGroup, dim: int, make: Callable[[int], Prover]) -> int:
    """Return a small number of components that gives the same verdicts as a large field of `dim`.

    Return `dim` itself if it is already small, or if no smaller number is known to serve. `root`
    holds a score and then its weights, and `make(d)` builds their prover for d components.
    Counterexamples extend to the whole field by repeating each point's last component.
    """
    if dim <= 2 * _MOST_DIMENSIONS or dimension_of(root) is not None:
        return dim
    # Only the score's own parts must ignore repeated components. For the weights that define the
    # local properties, only the regions matter.
    if not all(map(_ignores_repeats, nodes_on_outcomes(root.parts[0]))) or any(
        p._indexed_components for p in nodes_on_outcomes(root)
    ):
        return dim
    every = OverDimensions(root, None, make)
    if every.custom or any(isinstance(atom, Oblique) for _, atom in every.atoms):
        return dim
    return max(_MIN_FIELD_DIM, *every.sufficient_dims) if every.sufficient_dims else dim


def _ignores_repeats(part: Any) -> bool:
    """Return whether a part acts the same way on points whose last component is repeated.

    This is so for any kernel, an indicator weight, a score that needs no covariance of full rank,
    and a chain that acts by component, collapses to a point, or takes a maximum or minimum.
    """
    if part._kind == "chain":
        steps = part._traits.proof_term(_MIN_FIELD_DIM)
        return all(
            isinstance(step.map, ByComponent | OntoPoint | ExtremeComponent) for step in steps
        )
    if part._kind == "score":
        return not part._traits.needs_full_rank
    return part._kind != "weight" or bool(part.indicator)


def _span(part: Node) -> int:
    """Return how many leading and trailing components it takes to include all that a part indexes.

    For example, the indices 2 and -1 need three leading components and one trailing, so 4.
    """
    return max(0, max(part._indexed_components) + 1) + max(0, -min(part._indexed_components))


class OverDimensions:
    """The provers for an expression with fixed parameters, in one given dimension or in all."""

    def __init__(self, root: Node, dim: int | None, make: Callable[[int], Prover]) -> None:
        """Store the expression. `make(d)` builds its prover, and a `dim` of None means every d."""
        self._root, self._dim, self._make = root, dim, make
        self._first_dim = dim or max(2, least_dimension(root))
        self._provers: dict[int, Prover] = {}

    @property
    def first(self) -> Prover:
        """The prover for the given dimension, or else for the smallest valid one from 2 up."""
        return self._prover(self._first_dim)

    def provers(self) -> list[Prover]:
        """Return a prover for each dimension that has to be checked, starting with `first`."""
        return list(map(self._prover, self.sufficient_dims or [self._first_dim]))

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property for the given dimension, or else for every dimension.

        The verdict is unknown, and asks for ``dim=``, if the answer may depend on the dimension.
        """
        if self.first.holds_in_general(prop):
            return self.first.verdict(prop)
        verdicts = [prover.verdict(prop) for prover in self.provers()]
        statuses = {verdict.status for verdict in verdicts}
        undecided = verdicts[0].status is Status.UNKNOWN and (len(statuses) == 1 or self.custom)
        if self._dim is not None or undecided:
            return verdicts[0]
        # A total is d times a mean, so two scores that differ in every dimension that was tried may
        # still be equal for some other d.
        may_meet = (
            self.first.compares_values
            and reshapes_components(self._root)
            and Status.FAILS in statuses
        )
        settled = len(statuses) == 1 and self.sufficient_dims and not may_meet
        atoms = [atom for verdict in verdicts for atom in verdict.excluded_atoms]
        # An excluded point can be stated for every d only if its components are all equal.
        if settled and all(len({*a}) == 1 for a in atoms):
            return attrs.evolve(verdicts[0], excluded_atoms=tuple(sorted({a[0] for a in atoms})))
        if self.custom and statuses == {Status.FAILS, Status.UNKNOWN}:
            other = next(verdict for verdict in verdicts if verdict.status is Status.UNKNOWN)
            return unknown(f"It fails for some numbers of components: pass dim=. {other.reason}")
        return unknown("The answer may depend on the number of components: pass dim=.")

    @cached_property
    def sufficient_dims(self) -> list[int]:
        """The dimensions whose verdicts settle all others, or an empty list if none are known to.

        If d is given, the list is just [d]. Otherwise a few suffice, for three reasons. Whether a
        point is in a box depends only on its least and greatest components. A set on the margins
        depends only on which intervals between thresholds hold a component. And points whose
        components are 0 or a stop changing sides of a half-space Σz ≥ t once d exceeds t/a.
        """
        if self._dim is not None:
            return [self._dim]
        most = max(3, 1 + len({*self.first.regions()} - {EVERYWHERE, NOWHERE}))
        chosen = sum(
            map(_span, {p for p in nodes_on_outcomes(self._root) if p._indexed_components})
        )
        atoms = {atom for _, atom in self.atoms}
        bounds = {atom.bound for atom in atoms if isinstance(atom, Ray)}
        if any(shape.singly for _, shape in component_shapes(self._root)):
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
        return list(dict.fromkeys([self._first_dim, *range(least_dimension(self._root), most + 1)]))

    @cached_property
    def atoms(self) -> list[tuple[int, Region]]:
        """Pairs (d, region) of the elementary regions in the proofs, for two consecutive d.

        The elementary regions are those, such as half-spaces, from which the others are built.
        """
        two = self._first_dim, self._first_dim + 1
        return [(d, atom) for d in two for region in self._regions(d) for atom in region.atoms()]

    def _regions(self, dim: int) -> list[Region]:
        """Return all the regions that may affect a verdict in `dim` dimensions.

        These are the prover's own, and those hidden inside a chain or a ``weight @ chain``: the
        inner weight's regions, the domains, and the sets of points that a chain merges.
        """
        regions = self._prover(dim).regions()
        for part, shape in [*component_shapes(self._root)][1:]:  # The root is skipped.
            if shape.singly and array_parameters(part):  # Such parameters fit only one dimension.
                continue
            size, inside = shape.dim(dim), {child._kind: child for child in part._children()}
            if part._kind == "weight" and inside.keys() == {"weight", "chain"}:
                regions += (
                    inside["weight"]
                    ._traits.proof_term(inside["chain"]._components or size)
                    .regions[:2]
                )
                steps = inside["chain"]._traits.proof_term(size)
                regions += [fold.merged for step in steps for fold in step.map.folds[:2]]
            if part._kind == "weight" and inside:
                regions.append(part._traits.proof_term(size).domain)
            for step in part._traits.proof_term(size) if part._kind == "chain" else ():
                regions.append(step.map.domain)
                regions += [fold.merged for fold in step.map.folds] if shape.singly else []
        return regions

    @property
    def _sums_a_constant(self) -> bool:
        """Whether some chain is constant, while some chain or weight adds up the components.

        The total of the constant point then depends on d, in a way that no region reveals.
        """
        parts = [
            part for part in nodes_on_outcomes(self._root)[1:] if part._kind in ("chain", "weight")
        ]
        models = [(part._kind, part._traits.proof_term(self._first_dim)) for part in parts]
        maps = [step.map for kind, steps in models if kind == "chain" for step in steps]
        regions = (weight.support for kind, weight in models if kind == "weight")
        sums = any(isinstance(atom, Oblique) for region in regions for atom in region.atoms())
        return any(v.is_constant for v in maps) and (sums or any(v.sums for v in maps))

    @cached_property
    def custom(self) -> bool:
        """Whether the expression contains a function or a class that the user wrote."""
        return has_user_code(self._root)

    def _prover(self, dim: int) -> Prover:
        """Return the prover for `dim` components, which is built on first use and then cached."""
        if dim not in self._provers:
            self._provers[dim] = self._make(dim)
        return self._provers[dim]
