"""The rules for the mean of a score over windows of a grid of components.

Such a mean is a sum of terms, each of which depends only on the components in one window.
"""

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
from kernscore.theory._rules.kernel_edits import ChainedTerm
from kernscore.theory._rules.outcome_edits import NaivelyWeightedTerm
from kernscore.theory._rules.part_models import ChainModel, WeightModel
from kernscore.theory._rules.term import (
    Embedding,
    Features,
    Masses,
    Sum,
    Term,
    combined,
    holds_if_premises_hold,
)
from kernscore.theory.verdict import Verdict, holds

#: Up to _FEW windows are reasoned about one by one. If there are more, the first _FIRST of them
#: represent the rest wherever that is sound.
_FEW, _FIRST = 32, 2
#: The most windows for which `alike` or the features of a point are worked out.
_MOST_VISITED = 4096
_ONE = Fraction(1)


@attrs.frozen
class _WindowSelection:
    """A stand-in for the chain that selects one window's components, printed as `Select`."""

    positions: tuple[int, ...]
    # The rules read these attributes from the source of every chain.
    _custom, _domain, _components = False, None, None

    def __str__(self) -> str:
        return f"Select({list(self.positions) if self.positions[1:] else self.positions[0]})"


@attrs.frozen(eq=False, slots=False)
class WindowModels:
    """The windows of a mean, and the description of the averaged score or weight in each.

    The description, or model, is a `Term` for a score or kernel, and a `WeightModel` for a weight.
    """

    #: The name of the mean, for messages.
    name: str
    #: A value that is equal for equal means, for comparing two scores.
    key: Hashable
    dim: int
    layout: Windows
    #: The weight of each window in the mean.
    shares: Array
    #: The kind of each window: a number that is the same for windows with the same parameters.
    kinds: NDArray[np.intp]
    #: A function that builds the model for a kind of window.
    build: Callable[[int], Any]
    _built: dict[int, Any] = attrs.field(init=False, factory=dict)

    @cached_property
    def counted(self) -> NDArray[np.intp]:
        """The indices of the windows that have non-zero weight in the mean."""
        return np.flatnonzero(self.shares)

    @cached_property
    def components(self) -> NDArray[np.intp]:
        """The indices of the components in each window, with shape (windows, width)."""
        return self.layout.components()

    @cached_property
    def one_of_each_kind(self) -> list[int]:
        """The index of one window with non-zero weight for each distinct set of parameters."""
        first = np.unique(self.kinds[self.counted], return_index=True)[1]
        return list(self.counted[np.sort(first)].tolist())

    def model(self, window: int) -> Any:
        """Return the term or weight model of one window, in that window's own coordinates.

        It is built on first use, and shared by windows with the same parameters.
        """
        if (kind := int(self.kinds[window])) not in self._built:
            self._built[kind] = self.build(kind)
        return self._built[kind]

    def moved(self, window: int) -> ChainedTerm:
        """Return the term that selects one window's components from the grid and scores them."""
        positions = self.components[window].tolist()
        choice = ChainModel(
            _WindowSelection(tuple(positions)), Affine.choosing(positions, self.dim)
        )
        return ChainedTerm(self.model(window), choice)

    def part_of(self, point: Point, window: int) -> Point:
        """Return the components of `point` that lie in one window."""
        return tuple(point[axis] for axis in self.components[window].tolist())

    def pull(self, window: int, region: Region) -> Region:
        """Return the region of points of the whole grid whose part in `window` lies in `region`."""
        axes = self.components[window].tolist()

        def pulled(atom: Region) -> Region:
            if isinstance(atom, Ray):
                return Ray(axes[atom.axis], atom.bound, atom.strict)
            if isinstance(atom, Oblique):
                return half_space(
                    {axes[i]: b for i, b in atom.coefficients}, atom.bound, atom.strict
                )
            # Use the name that the window's chain would give this set, so that the two compare
            # equal.
            name = Affine.choosing(axes, self.dim), atom
            return Opaque(name, lambda point: atom.contains(self.part_of(point, window)))

        return region.replace(pulled)

    def in_all(self, region_of: Callable[[int], Region]) -> Region:
        """Return the points whose part in each window j with weight lies in `region_of(j)`."""
        if len(self.one_of_each_kind) == 1 and region_of(self.counted[0]) in (EVERYWHERE, NOWHERE):
            return region_of(self.counted[0])
        return all_of(self.pull(window, region_of(window)) for window in self.counted.tolist())

    @cached_property
    def unseen_together(self) -> list[int] | None:
        """The indices of a few components that no one window with weight contains all of.

        This is None if a window covers the whole grid.
        """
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
        """Return the term of the mean over windows: an explicit sum, unless there are too many."""
        if len(self.counted) > _FEW:
            return ManyWindows(self)
        terms = (Sum((self.moved(j),), float(self.shares[j])) for j in self.counted.tolist())
        return FewWindows(tuple(terms), family=self)

    def weight(self, source: Any) -> WeightModel:
        """Return the description of `source`, which is the mean of a weight over the windows.

        The mean is 0 where the weight is 0 in every window, and 1 where it is 1 in every window.
        """

        def everywhere(name: str, region_of: Callable[[Any], Region]) -> Region:
            """Return the points whose part in every window lies in `region_of(window's model)`."""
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
    """The base class with the rules that hold for a mean over any number of windows."""

    family: WindowModels

    def moves(self, point: Point) -> list[Move]:
        """Return unit shifts along a few components that no one window contains together.

        If a window covers the whole grid, return the shifts of the windows' own terms instead.
        """
        if (axes := self.family.unseen_together) is None:
            return super().moves(point)
        return [{axis: 1.0} for axis in axes]

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reason for a tie: the mean depends only on the distribution of each window.

        If a window covers the whole grid, return the reasons of the windows' own terms instead.
        """
        if self.family.unseen_together is None:
            return super().blind_spots(points)
        seen = "the margins" if self.family.layout.width == 1 else "the law of each window"
        return (holds(f"{self.family.name} sees only {seen}.", theorems.WINDOWS),)

    def scope(self) -> list[str]:
        """Return the conditions on distributions, in words, taken from the first window's term.

        All but the simple moment conditions get the ending "in each window" or "in each component".
        """
        where = "component" if self.family.layout.width == 1 else "window"
        needs = self.family.model(self.family.counted[0]).scope()
        moments = [need for need in needs if need.startswith("a finite") and "after" not in need]
        return [need if need in moments else f"{need} in each {where}" for need in needs]


@attrs.frozen(eq=False, slots=False)
class FewWindows(_WindowTerm, Sum):
    """A mean over few enough windows to be written as an explicit sum of their terms."""

    family: WindowModels = attrs.field(kw_only=True)


@attrs.frozen(eq=False, slots=False)
class ManyWindows(_WindowTerm):
    """A mean over too many windows to be written as an explicit sum of their terms.

    Its rules may prove less than those of the explicit sum, but never more.
    """

    family: WindowModels

    @property
    def key(self) -> Hashable:
        """A value that is equal for equal means over windows, used to compare two scores."""
        return self.family.key

    @cached_property
    def _first(self) -> tuple[Term, ...]:
        """The terms of the first two windows that have weight, in the whole grid's coordinates."""
        return tuple(map(self.family.moved, self.family.counted[:_FIRST].tolist()))

    def parts(self) -> tuple[Term, ...]:
        """Return the terms of the first two windows with weight, which represent all the rest."""
        return self._first

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the mean is proper if the term of every window is."""
        # Only the rule for naive weighting depends on parameter values or on where the mass lies.
        # Without it, checking one window is enough.
        naive = any(isinstance(part, NaivelyWeightedTerm) for part in self.walk())
        windows = self.family.one_of_each_kind[: None if naive else 1]
        each = (
            self.family.model(window).proper(self._window_measure(measure)) for window in windows
        )
        return holds_if_premises_hold(
            "The term of every window is proper.", theorems.SUMS, *dict.fromkeys(each)
        )

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the mean identifies: in general, what its first two windows identify.

        Under a power below 1, it identifies the whole distribution if the windows include every
        component and the term of each is strictly proper.
        """
        family = self.family
        if measure.powered and len(np.unique(family.components[family.counted])) == family.dim:
            inside = self._window_measure(measure)
            each = [family.model(j).knowledge(inside) for j in family.one_of_each_kind]
            if all(is_within(EVERYWHERE, known.points) for known in each):
                reason = "The windows cover the grid, and the term of each is strict."
                return attrs.evolve(
                    each[0], points=EVERYWHERE, laws=(), shapes=(), masses=()
                ).because(reason, theorems.ROOTS)
        return Identified.joined(part.knowledge(measure) for part in self._first)

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that no window's term can tell from `point`.

        Return the empty region if there are too many windows to check.
        """
        family = self.family
        if len(family.counted) > _MOST_VISITED:
            return NOWHERE
        each = (
            family.pull(j, family.model(j).alike(point and family.part_of(point, j)))
            for j in family.counted.tolist()
        )
        return all_of(each)

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to its features in each window, less a reference point's.

        The reference is the first point passed to the map. The map raises `Undecided` for a point
        that differs from the reference in too many windows.
        """
        # Subtracting the reference's features preserves ties, and leaves zeros in most windows.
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
        """Return regions in which a forecast needs mass to have an outcome-weighted score.

        With `enough`, mass in each region suffices for all windows at once. Otherwise the regions
        are the necessary ones of the first two windows.
        """
        if not enough:
            return super().domains(enough)
        # For each region that a window's term needs, intersect its versions in all the windows.
        family = self.family
        return [
            family.in_all(lambda window, at=at: family.model(window).domains(True)[at])  # type: ignore[misc]
            for at in range(len(family.model(family.counted[0]).domains(True)))
        ]

    def defined_on(self) -> Region:
        """Return the outcomes whose part in every window lies in the domain of its term."""
        return self.family.in_all(lambda window: self.family.model(window).defined_on())

    def is_plain(self) -> bool:
        """Return whether all windows share their parameters, and only their order matters."""
        return len(self.family.one_of_each_kind) == 1 and super().is_plain()

    def with_squares(self) -> Term:
        """Return a copy in which each window's features are extended by their pairwise products."""
        build = self.family.build
        return ManyWindows(attrs.evolve(self.family, build=lambda kind: build(kind).with_squares()))

    def _window_measure(self, measure: MeasureAssumptions) -> MeasureAssumptions:
        """Return the assumptions for one window's term, with mass allowed anywhere in the window.

        The flags `balanced` and `powered` are copied from `measure`.
        """
        return MeasureAssumptions(
            self.family.layout.width, balanced=measure.balanced, powered=measure.powered
        )
