"""The descriptions of weights and chains that proofs use, for fixed parameters and dimension.

A weight is described by the regions where it is positive and where it is 1. A step of a chain is
described by an exact map. Each description also records the facts that are assumed or missing.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from kernscore._expression.traits import is_declared
from kernscore._typing import Array
from kernscore.theory._geometry.maps import BlackBox, Map
from kernscore.theory._geometry.numbers import Point, Undecided, stand_in
from kernscore.theory._geometry.regions import EVERYWHERE, Opaque, Region, all_of
from kernscore.theory._rules import theorems
from kernscore.theory.verdict import Status, Verdict, holds, point_text, unknown


def under_weight(weight: Any, inner: list[Any]) -> list[Any]:
    """Return the list of a weighted object's weights: `weight`, then those of its base, `inner`.

    Entries of None in `inner` stand for unweighted parts, and are dropped.
    """
    return [weight, *(other for other in inner if other is not None)]


def stated(source: Any, claim: str, attribute: str = "") -> Verdict:
    """Return a verdict that `claim` holds of the kernel, weight, chain or score `source`.

    The claim counts as proved for a built-in part. It counts as an assumption if the part is the
    user's own, or if the user's subclass of a built-in part overrides `attribute`.
    """
    if source._traits.user_defined or (attribute and is_declared(source, attribute)):
        return Verdict(Status.HOLDS, f"{source} {claim}.", theorems.DECLARED, assumed=True)
    return holds(f"{source} {claim}.", theorems.FORMULA)


def undeclared(source: object, claim: str, keyword: str) -> Verdict:
    """Return an "unknown" verdict on `claim` that tells the user to declare ``keyword=True``."""
    return unknown(f"{source} is not known to {claim}: if it is so, declare {keyword}=True.")


def exact_text(point: Point) -> str:
    """Format an exact point for a message, as a scalar if it has only one component."""
    return point_text(float(point[0]) if len(point) == 1 else [*map(float, point)])


def at_point(function: Callable[[Array], Any]) -> Callable[[Point], Any]:
    """Wrap a weight or chain that takes an (n, d) array, so that it takes one exact point.

    The wrapper returns a float or a list, and raises `Undecided` if `function` raises any error.
    """

    def evaluate(point: Point) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(np.array([point], np.float64))[0].tolist()
        except Exception as error:  # The point may be outside the domain of a user's function.
            raise Undecided from error

    return evaluate


@attrs.frozen(eq=False, slots=False)
class Part:
    """The base class for the description of a weight or a chain in a proof."""

    #: The weight or chain that is described.
    source: Any
    #: The facts that the user has declared about the part.
    assumed: tuple[Verdict, ...] = attrs.field(default=(), kw_only=True)
    #: An "unknown" verdict for each fact that a proof may need but does not have.
    missing_facts: tuple[Verdict, ...] = attrs.field(default=(), kw_only=True)
    #: The regions where a smooth part varies appreciably. A counterexample placed there is large
    #: enough to survive rounding.
    active: tuple[Region, ...] = attrs.field(default=(), kw_only=True)
    #: Whether the part's boundaries are its parameters themselves, with no arithmetic done on them.
    plain: bool = attrs.field(default=True, kw_only=True)
    #: The points on which the part is defined.
    domain: Region = attrs.field(default=EVERYWHERE, kw_only=True)

    def __str__(self) -> str:
        return str(self.source)

    @classmethod
    def of(cls, source: Any, *fields_and_parts: Any) -> Self:
        """Build the description of a composite `source` from its own fields and then its parts.

        The result collects the parts' assumptions, missing facts and active regions. Its domain is
        the intersection of theirs, and it is plain if they all are.
        """
        fields = [item for item in fields_and_parts if not isinstance(item, Part)]
        parts = fields_and_parts[len(fields) :]
        names = ("assumed", "missing_facts", "active")
        inherited = {name: sum((getattr(part, name) for part in parts), ()) for name in names}
        plain, domain = all(part.plain for part in parts), all_of(part.domain for part in parts)
        return cls(source, *fields, plain=plain, domain=domain, **inherited)


@attrs.frozen(eq=False, slots=False)
class WeightModel(Part):
    """The description of a weight, by the regions where it is positive and where it is 1."""

    #: The region where the weight is positive.
    support: Region
    #: The region where the weight is 1.
    certain: Region

    @property
    def regions(self) -> list[Region]:
        """The regions where the weight is positive, where it is 1, and where it varies smoothly."""
        return [self.support, self.certain, *self.active]

    @cached_property
    def _name(self) -> str:
        """The repr of the weight, which tells its approximated values from other weights'."""
        return repr(self.source)

    @classmethod
    def one(cls) -> Self:
        """Return the description of the weight that is 1 everywhere."""
        return cls("The weight", EVERYWHERE, EVERYWHERE)

    @classmethod
    def from_black_box(cls, source: Any) -> Self:
        """Describe a user's weight, which can only be evaluated, using the facts declared of it.

        A computed 0 counts as a true zero only for an indicator, as otherwise it may be underflow.
        """
        value, indicator = at_point(source._evaluate_points), source.indicator
        support: Region = Opaque(source, lambda z: value(z) > 0 or (False if indicator else None))
        certain = support & Opaque((source, 1), lambda z: None if value(z) == 1 else False)
        assumed, missing_facts = [], []
        if indicator:
            certain = support
            assumed.append(stated(source, "takes only the values 0 and 1"))
        if source.positive:
            certain, support = EVERYWHERE if indicator else certain, EVERYWHERE
            assumed.append(stated(source, "is positive everywhere"))
        else:
            missing_facts.append(
                unknown(
                    f"The region of {source} cannot be seen into: declare positive=True or "
                    "indicator=True if it is so, or build it from the built-in weights."
                )
            )
        return cls(
            source,
            support,
            certain,
            plain=False,
            assumed=(*assumed,),
            missing_facts=(*missing_facts,),
        )

    def value(self, point: Point) -> Fraction:
        """Return the weight at a point as a fraction: exact if known to be 0 or 1.

        Any other value is approximated, in a way that keeps the values at distinct points apart.
        """
        if self.support.contains(point) is False:
            return Fraction(0)
        if self.certain.contains(point):
            return Fraction(1)
        return stand_in(at_point(self.source._evaluate_points)(point), self._name, point)


@attrs.frozen(eq=False, slots=False)
class ChainModel(Part):
    """The description of one step of a chain, as an exact `map` of points and regions."""

    map: Map

    def before(self, edges: Callable[[], Iterable[Region]]) -> Self:
        """Return this step, weakened if it maps points onto the boundary of a later region.

        `edges()` gives the regions of the terms that follow. If rounding would decide on which side
        points land, return a copy that claims less and records why. Otherwise return self.
        """
        if (blurred := self.map.before(edges)) is self.map:
            return self
        reason = (
            f"{self} sends points onto an edge of a part further in, and rounding decides on which "
            "side they land: move one threshold, or use Collapse with a centre off that edge."
        )
        missing = Verdict(Status.UNKNOWN, reason, theorems.ROUNDING)
        return attrs.evolve(self, map=blurred, missing_facts=(missing, *self.missing_facts))

    def domain_given(self, inner: Region) -> Region:
        """Return the points on which this step is defined and that it maps into `inner`."""
        return all_of([self.domain, self.map.domain, self.map.pull(inner)])

    @classmethod
    def from_black_box(cls, source: Any) -> Self:
        """Describe a chain that can only be evaluated, and that may be declared injective."""
        box = BlackBox(
            source, bool(source.injective), at_point(source._evaluate_points), source._components
        )
        if source.injective:
            return cls(source, box, plain=False, assumed=(stated(source, "is injective"),))
        missing = unknown(
            f"What {source} merges is not known: declare injective=True if it merges nothing, or "
            "build it from the built-in chains, such as Collapse."
        )
        return cls(source, box, plain=False, missing_facts=(missing,))
