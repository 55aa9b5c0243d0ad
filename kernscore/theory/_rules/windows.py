"""The rules for a mean over windows, which is a sum of terms that each see some components."""

from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore._forms.windows import Windows
from kernscore._typing import Array
from kernscore.theory._geometry.linear_maps import Affine
from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, Undecided
from kernscore.theory._geometry.region_queries import is_within
from kernscore.theory._geometry.regions import (
    EVERYWHERE,
    NOWHERE,
    Oblique,
    Opaque,
    Ray,
    Region,
    all_of,
    half_space,
)
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.kernel_edits import Moved
from kernscore.theory._rules.outcome_edits import Naive
from kernscore.theory._rules.part_models import ChainModel, WeightModel
from kernscore.theory._rules.term import Embedding, Features, Masses, Sum, Term, combined, granted
from kernscore.theory.verdict import Verdict, holds

#: So many windows are reasoned about one by one. Of more, the first few speak where they can.
_FEW, _FIRST = 32, 2
#: No question visits more windows than this, unless nothing is worked out for each.
_MOST_VISITED = 4096
_ONE = Fraction(1)


@attrs.frozen
class _Choice:
    """One window, as the source of a chain."""

    positions: tuple[int, ...]
    _custom, _domain, _components = False, None, None

    def __str__(self) -> str:
        return f"Select({list(self.positions) if self.positions[1:] else self.positions[0]})"


@attrs.frozen(eq=False, slots=False)
class WindowModels:
    """The windows of a mean, and the model of its part, a term or a weight, in each."""

    name: str
    key: Hashable
    dim: int
    layout: Windows
    shares: Array
    #: For each window, a number that is the same for windows with the same parameters.
    kinds: NDArray[np.intp]
    build: Callable[[int], Any]
    _built: dict[int, Any] = attrs.field(init=False, factory=dict)

    @cached_property
    def counted(self) -> NDArray[np.intp]:
        """The windows that have weight."""
        return np.flatnonzero(self.shares)

    @cached_property
    def components(self) -> NDArray[np.intp]:
        """The positions of the components of every window."""
        return self.layout.components()

    @cached_property
    def one_of_each_kind(self) -> list[int]:
        """Windows whose models are those of all that have weight."""
        first = np.unique(self.kinds[self.counted], return_index=True)[1]
        return list(self.counted[np.sort(first)].tolist())

    def model(self, window: int) -> Any:
        """The part's model in a window, in that window's coordinates."""
        if (kind := int(self.kinds[window])) not in self._built:
            self._built[kind] = self.build(kind)
        return self._built[kind]

    def moved(self, window: int) -> Moved:
        """The term of one window, in the coordinates of the whole."""
        positions = self.components[window].tolist()
        choice = ChainModel(_Choice(tuple(positions)), Affine.choosing(positions, self.dim))
        return Moved(self.model(window), choice)

    def part_of(self, point: Point, window: int) -> Point:
        """What a window sees of a point."""
        return tuple(point[axis] for axis in self.components[window].tolist())

    def pull(self, window: int, region: Region) -> Region:
        """The points whose window lies in a region."""
        axes = self.components[window].tolist()

        def pulled(atom: Region) -> Region:
            if isinstance(atom, Ray):
                return Ray(axes[atom.axis], atom.bound, atom.strict)
            if isinstance(atom, Oblique):
                return half_space(
                    {axes[i]: b for i, b in atom.coefficients}, atom.bound, atom.strict
                )
            name = Affine.choosing(axes, self.dim), atom  # as its chain would name it
            return Opaque(name, lambda point: atom.contains(self.part_of(point, window)))

        return region.replace(pulled)

    def in_all(self, region_of: Callable[[int], Region]) -> Region:
        """The points each of whose windows lies in its own region."""
        if len(self.one_of_each_kind) == 1 and region_of(self.counted[0]) in (EVERYWHERE, NOWHERE):
            return region_of(self.counted[0])
        return all_of(self.pull(window, region_of(window)) for window in self.counted.tolist())

    @cached_property
    def unseen_together(self) -> list[int] | None:
        """A few components of which no window holds all, unless one holds the whole grid."""
        if self.layout.width == self.dim:
            return None
        chosen: list[int] = []
        holding = self.components[self.counted]
        while len(holding):
            counts = np.bincount(holding.ravel(), minlength=self.dim)
            chosen.append(int(counts.argmin()))
            holding = holding[(holding == chosen[-1]).any(axis=1)]
        return chosen

    def term(self) -> Term:
        """The mean of the terms."""
        if len(self.counted) > _FEW:
            return ManyWindows(self)
        terms = (Sum((self.moved(j),), float(self.shares[j])) for j in self.counted.tolist())
        return FewWindows(tuple(terms), family=self)

    def weight(self, source: Any) -> WeightModel:
        """The mean of the weights."""

        def everywhere(name: str, region_of: Callable[[Any], Region]) -> Region:
            if len(self.counted) <= _FEW:
                return self.in_all(lambda window: region_of(self.model(window)))
            own = [region_of(self.model(window)) for window in self.one_of_each_kind[:_FEW]]
            if len(own) < _FEW and all(region == EVERYWHERE for region in own):
                return EVERYWHERE

            def test(point: Point) -> bool | None:
                inside: bool | None = True
                for j in self.counted.tolist():
                    if (here := region_of(self.model(j)).contains(self.part_of(point, j))) is False:
                        return False
                    inside = inside and here
                return inside

            return self.pull(self.counted[0], own[0]) & Opaque((source, name), test)

        first = self.model(self.counted[0])
        regions = ~everywhere("0", lambda w: ~w.support), everywhere("1", lambda w: w.certain)
        return WeightModel(
            source,
            *regions,
            assumed=first.assumed,
            missing_facts=first.missing_facts,
            active=tuple(self.pull(self.counted[0], region) for region in first.active),
            plain=False,
            domain=EVERYWHERE
            if first.domain == EVERYWHERE
            else self.in_all(lambda window: self.model(window).domain),
        )


class _WindowTerm(Term):
    """What is true of a mean over windows, however many."""

    family: WindowModels

    def moves(self, point: Point) -> list[Move]:
        if (axes := self.family.unseen_together) is None:
            return super().moves(point)
        return [{axis: 1.0} for axis in axes]

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        if self.family.unseen_together is None:
            return super().blind_spots(points)
        seen = "the margins" if self.family.layout.width == 1 else "the law of each window"
        return (holds(f"{self.family.name} sees only {seen}.", theorems.WINDOWS),)

    def scope(self) -> list[str]:
        where = "component" if self.family.layout.width == 1 else "window"
        needs = self.family.model(self.family.counted[0]).scope()
        moments = [need for need in needs if need.startswith("a finite") and "after" not in need]
        return [need if need in moments else f"{need} in each {where}" for need in needs]


@attrs.frozen(eq=False, slots=False)
class FewWindows(_WindowTerm, Sum):
    """The sum itself."""

    family: WindowModels = attrs.field(kw_only=True)


@attrs.frozen(eq=False, slots=False)
class ManyWindows(_WindowTerm):
    """A sum of too many terms to write down. It claims less, and nothing that the sum would not."""

    family: WindowModels

    @property
    def key(self) -> Hashable:
        return self.family.key

    @cached_property
    def _first(self) -> tuple[Term, ...]:
        return tuple(map(self.family.moved, self.family.counted[:_FIRST].tolist()))

    def parts(self) -> tuple[Term, ...]:
        return self._first

    def proper(self, view: MeasureAssumptions) -> Verdict:
        # Only the rule for naive weighting looks at a parameter, or at the mass that reaches it.
        naive = any(isinstance(part, Naive) for part in self.walk())
        windows = self.family.one_of_each_kind[: None if naive else 1]
        each = (self.family.model(window).proper(self._any_mass(view)) for window in windows)
        return granted("The term of every window is proper.", theorems.SUMS, *dict.fromkeys(each))

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        family = self.family
        if view.powered and len(np.unique(family.components[family.counted])) == family.dim:
            inside = self._any_mass(view)
            each = [family.model(j).knowledge(inside) for j in family.one_of_each_kind]
            if all(is_within(EVERYWHERE, known.points) for known in each):
                reason = "The windows cover the grid, and the term of each is strict."
                return attrs.evolve(
                    each[0], points=EVERYWHERE, laws=(), shapes=(), masses=()
                ).because(reason, theorems.ROOTS)
        return Identified.joined(part.knowledge(view) for part in self._first)

    def alike(self, point: Point | None) -> Region:
        family = self.family
        if len(family.counted) > _MOST_VISITED:
            return NOWHERE
        each = (
            family.pull(j, family.model(j).alike(point and family.part_of(point, j)))
            for j in family.counted.tolist()
        )
        return all_of(each)

    def embedding(self, truth: Masses | None) -> Embedding:
        # Features less those of the first point are as exact, and vanish on most windows.
        family, origin = self.family, list[Point]()
        inner: dict[int, Embedding] = {}

        def features(point: Point, window: int) -> Features:
            if window not in inner:
                inner[window] = family.model(window).embedding(None)
            own = inner[window](family.part_of(point, window))
            return {(window, key): value for key, value in own.items()}

        def embed(point: Point) -> Features:
            origin[:] = origin or [point]
            changed = np.array([x != y for x, y in zip(point, origin[0], strict=True)])
            windows = family.counted[changed[family.components[family.counted]].any(axis=1)]
            if len(windows) > _MOST_VISITED:
                raise Undecided
            terms = [(_ONE, features(point, window)) for window in windows.tolist()]
            terms += [(-_ONE, features(origin[0], window)) for window in windows.tolist()]
            return combined((_ONE, {"origin": _ONE}), *terms)

        return embed

    def domains(self, enough: bool) -> list[Region]:
        if not enough:
            return super().domains(enough)
        # One set for each that the term has, on which mass serves every window at once.
        family = self.family
        return [
            family.in_all(lambda window, at=at: family.model(window).domains(True)[at])  # type: ignore[misc]
            for at in range(len(family.model(family.counted[0]).domains(True)))
        ]

    def defined_on(self) -> Region:
        return self.family.in_all(lambda window: self.family.model(window).defined_on())

    def is_plain(self) -> bool:
        return len(self.family.one_of_each_kind) == 1 and super().is_plain()

    def with_squares(self) -> Term:
        build = self.family.build
        return ManyWindows(attrs.evolve(self.family, build=lambda kind: build(kind).with_squares()))

    def _any_mass(self, view: MeasureAssumptions) -> MeasureAssumptions:
        return MeasureAssumptions(
            self.family.layout.width, balanced=view.balanced, powered=view.powered
        )
