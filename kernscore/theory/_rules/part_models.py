"""What a weight or a chain tells the rules about itself, for one case and one dimension."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from kernscore._typing import Array
from kernscore.theory._geometry.maps import BlackBox, Map
from kernscore.theory._geometry.numbers import Point, Undecided, stand_in
from kernscore.theory._geometry.regions import EVERYWHERE, Opaque, Region, all_of
from kernscore.theory._rules import theorems
from kernscore.theory.verdict import Status, Verdict, holds, point_text, unknown


def under_weight(weight: Any, inner: list[Any]) -> list[Any]:
    """The weights of something that is weighted again. An unweighted base adds none."""
    return [weight, *(other for other in inner if other is not None)]


def stated(source: Any, claim: str, attribute: str = "") -> Verdict:
    """A local fact: proved for a built-in part, and an assumption for the user's own.

    It is an assumption too if it is an attribute that a subclass of a built-in part overrides.
    """
    owner = next((cls for cls in type(source).__mro__ if attribute in vars(cls)), Part)
    if source._custom or not owner.__module__.startswith("kernscore."):
        return Verdict(Status.HOLDS, f"{source} {claim}.", theorems.DECLARED, assumed=True)
    return holds(f"{source} {claim}.", theorems.FORMULA)


def undeclared(source: object, claim: str, keyword: str) -> Verdict:
    """A local fact that is missing, and how to supply it."""
    return unknown(f"{source} is not known to {claim}: if it is so, declare {keyword}=True.")


def exact_text(point: Point) -> str:
    """An exact point, briefly."""
    return point_text(float(point[0]) if len(point) == 1 else [*map(float, point)])


def at_point(function: Callable[[Array], Any]) -> Callable[[Point], Any]:
    """Evaluate a weight or a chain at one exact point."""

    def evaluate(point: Point) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(np.array([point], np.float64))[0].tolist()
        except Exception as error:  # the point may be outside the domain of a user's function
            raise Undecided from error

    return evaluate


@attrs.frozen(eq=False, slots=False)
class Part:
    """The user's object, with the declarations that it brings and those that it lacks."""

    source: Any
    assumed: tuple[Verdict, ...] = attrs.field(default=(), kw_only=True)
    missing_facts: tuple[Verdict, ...] = attrs.field(default=(), kw_only=True)
    #: Where a smooth part changes, and so where counterexamples are large enough to see.
    active: tuple[Region, ...] = attrs.field(default=(), kw_only=True)
    #: Whether its edges are parameters themselves, with no arithmetic done on them.
    plain: bool = attrs.field(default=True, kw_only=True)
    #: The points that it takes.
    domain: Region = attrs.field(default=EVERYWHERE, kw_only=True)

    def __str__(self) -> str:
        return str(self.source)

    @classmethod
    def of(cls, source: Any, *fields_and_parts: Any) -> Self:
        """A part with these fields, which inherits from the parts that follow them."""
        fields = [item for item in fields_and_parts if not isinstance(item, Part)]
        parts = fields_and_parts[len(fields) :]
        names = ("assumed", "missing_facts", "active")
        inherited = {name: sum((getattr(part, name) for part in parts), ()) for name in names}
        plain, domain = all(part.plain for part in parts), all_of(part.domain for part in parts)
        return cls(source, *fields, plain=plain, domain=domain, **inherited)


@attrs.frozen(eq=False, slots=False)
class WeightModel(Part):
    """A weight, by the sets where it is positive and where it is 1."""

    support: Region
    certain: Region

    @property
    def regions(self) -> list[Region]:
        """Sets on whose edges something happens."""
        return [self.support, self.certain, *self.active]

    @cached_property
    def _name(self) -> str:
        return repr(self.source)

    @classmethod
    def one(cls) -> Self:
        """w ≡ 1."""
        return cls("The weight", EVERYWHERE, EVERYWHERE)

    @classmethod
    def unseen(cls, source: Any) -> Self:
        """A user's weight. Its zeros count only if it is an indicator: others may be underflow."""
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
        """w at a point: exact where a rule gives it, and otherwise a stand-in."""
        if self.support.contains(point) is False:
            return Fraction(0)
        if self.certain.contains(point):
            return Fraction(1)
        return stand_in(at_point(self.source._evaluate_points)(point), self._name, point)


@attrs.frozen(eq=False, slots=False)
class ChainModel(Part):
    """One step of a chain."""

    map: Map

    def before(self, edges: Callable[[], Iterable[Region]]) -> Self:
        """The step, as far as it can be trusted to keep points on their sides of these sets."""
        if (blurred := self.map.before(edges)) is self.map:
            return self
        reason = (
            f"{self} sends points onto an edge of a part further in, and rounding decides on which "
            "side they land: move one threshold, or use Collapse with a centre off that edge."
        )
        doubt = Verdict(Status.UNKNOWN, reason, theorems.ROUNDING)
        return attrs.evolve(self, map=blurred, missing_facts=(doubt, *self.missing_facts))

    def domain_given(self, inner: Region) -> Region:
        """The points that it takes, and sends into a region."""
        return all_of([self.domain, self.map.domain, self.map.pull(inner)])

    @classmethod
    def unseen(cls, source: Any) -> Self:
        """A chain that we can only evaluate."""
        box = BlackBox(
            source, bool(source.injective), at_point(source._evaluate_points), source._components
        )
        if source.injective:
            return cls(source, box, plain=False, assumed=(stated(source, "is injective"),))
        doubt = unknown(
            f"What {source} merges is not known: declare injective=True if it merges nothing, or "
            "build it from the built-in chains, such as Collapse."
        )
        return cls(source, box, plain=False, missing_facts=(doubt,))
