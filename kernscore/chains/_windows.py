"""Families of chains that each choose one window of the components, and means over them.

A kernel, a weight and a score are all averaged over windows in the same way, which is written here.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.component_shapes import for_any_component
from kernscore._expression.fields import Parameter, parameter, shares, some_weight
from kernscore._expression.latex import Formula, text
from kernscore._expression.node import OUTCOMES, ComponentShape, Node, node
from kernscore._expression.parameters import array_parameters, printed_as, with_values
from kernscore._expression.queries import jumps, split_summary
from kernscore._forms.windows import GridAxis, WindowChunk, Windows
from kernscore._inputs.align.grids import Grid, on_windows
from kernscore._inputs.containers.predicates import is_data_array
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._stored import pickled_as
from kernscore._threads import for_each_block
from kernscore._typing import Array, Mask
from kernscore.theory._rules.windows import WindowModels

_SINGLY = ComponentShape(singly=True)
_TENSOR_VALUES = 2**23
#: From a part, a chunk and what holds the points, a value for each of the chunk's rows.
Evaluate = Callable[[Any, WindowChunk, Any], Array]


class WindowSet(Node):
    """Windows, each with its share of a mean."""

    _kind: ClassVar[str] = "cover"
    #: For messages: the score that it belongs to, and what that is a mean over.
    _owner: ClassVar[str]
    _over: ClassVar[str]

    weights: Any
    #: For n cases, the components that were observed, (n, d), as 0 and 1 in a tensor; or None.
    observed: Mask | None

    def windows(self, dim: int) -> Windows:
        """Its windows, for points of so many components."""
        raise NotImplementedError

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        raise NotImplementedError

    def _weights(self) -> Array | float:
        """A weight for each window, perhaps in each case, or one for all."""
        raise NotImplementedError

    def _latex(self, formula: Formula, term: Callable[[Callable[[str], str]], str]) -> str:
        """The mean of a term, which is given the way to write a window of a point."""
        raise NotImplementedError

    def arguments(self, write: Callable[[Any], str]) -> str:
        """What follows the base in the text of its score."""
        return "" if self.weights is None else f", weights={write(self.weights)}"

    def shares(self, dim: int) -> Array:
        """Each window's share, as (1, windows) or (n, windows). A case with none left has NaN."""
        windows = self.windows(dim)
        weights = np.zeros((1, math.prod(windows.shape))) + self._weights()
        weights = shares(weights, f"{self._owner}'s weights")
        if self.observed is None:
            return weights
        complete = windows.whole(_all_of_them).take(self.observed[:, None])
        complete = complete.reshape(len(self.observed), weights.shape[1])
        weights = backend(complete).constant(weights) * complete
        with np.errstate(invalid="ignore"):
            return weights / weights.sum(axis=1, keepdims=True)

    def mean(self, part: Any, evaluate: Evaluate, whole: Any, *points: Array) -> Array:
        """The mean of ``evaluate(part, chunk, whole)``, which gives (rows, ...).

        The `whole` is whatever holds the points, which are (n, K, d) each.
        """
        (n, _, dim), atoms = points[0].shape, sum(array.shape[1] for array in points)
        windows, pool = self.windows(dim), None
        if windows.width > 1 and (pooled := split_summary(part)) is not None:
            part, pool = pooled
        cut = self._cutting(part, n, dim)
        if backend(*points).is_autodiff:
            chunks = windows.chunks(n, atoms, pool, _TENSOR_VALUES) or [windows.whole(pool)]
            return self._traced_mean(lambda c, w: evaluate(cut(c), c, w), whole, chunks, points[0])
        each = np.broadcast_to(own := self.shares(dim), (n, own.shape[1]))
        chunks = [c for c in windows.chunks(n, atoms, pool) if each[c.cases, c.windows].any()]
        sums = [np.empty(0)] * len(chunks)

        def work(at: int, _: int) -> None:
            share = each[chunks[at].cases, chunks[at].windows]
            values = evaluate(cut(chunks[at]), chunks[at], whole)
            values = values.reshape(*share.shape, *values.shape[1:]).T
            # A window without weight counts for nothing, even if its score is undefined.
            sums[at] = (np.where(share.T > 0, values, 0) * share.T).sum(axis=-2).T

        for_each_block(work, len(chunks), 1)
        total = np.zeros((n, *sums[0].shape[1:]) if sums else n)
        for chunk, values in zip(chunks, sums, strict=True):
            total[chunk.cases] += values
        return total

    def _traced_mean(
        self, evaluate: Any, whole: Any, chunks: list[WindowChunk], points: Any
    ) -> Any:
        """The same on tensors. The windows are copied anew for the gradient, and not kept."""
        xp, own = backend(points), self.shares(points.shape[2])
        all_count = self.observed is None and own.all()
        each, sums = xp.broadcast_to(own, (len(points), own.shape[1])), dict[int, Any]()

        def share_of_mean(chunk: WindowChunk, share: Any, whole: Any) -> Any:
            live = None if all_count else xp.reshape(share > 0, (-1,))
            values = evaluate(chunk._replace(live=live), whole)
            values = values.reshape(*share.shape, *values.shape[1:])
            share = share[(..., *(None,) * (values.ndim - 2))]
            values = values if all_count else xp.where(share > 0, values, 0.0)
            return xp.sum(values * share, axis=1)

        for chunk in chunks:
            given = each[chunk.cases, chunk.windows], whole
            term = partial(share_of_mean, chunk)
            copies = chunk.of.width > 1 and chunk.pool is None
            value = xp.checkpoint(term, *given) if copies else term(*given)
            sums[chunk.cases.start] = sums.get(chunk.cases.start, 0.0) + value
        return xp.concat(list(sums.values()))

    def mean_at(self, part: Any, formula: Callable[..., Array], *points: Array) -> Array:
        """The same for ``formula(part, *points)``, at points (..., d) that broadcast."""
        xp = backend(*points)
        slots = [*array_parameters(part, self._output_shape(OUTCOMES)), *array_parameters(self)]
        cases = [np.shape(slot.value)[: -1 if slot.has_components else None] for slot in slots]
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in points), *cases)
        if len(shape) == 2 and all(own in ((), (shape[0], 1)) for own in cases):  # as in a block
            cover, rows = self, [xp.broadcast_to(a, (shape[0], *a.shape[-2:])) for a in _3d(points)]
        else:  # each point is a case
            values = (
                np.reshape(
                    np.broadcast_to(slot.value, shape + (rest := slot.value.shape[len(own) :])),
                    (-1, 1, *rest),
                )
                if own
                else slot.value
                for slot, own in zip(slots, cases, strict=True)
            )
            part, cover = with_values(part, values), with_values(self, values)
            dim = points[0].shape[-1]
            rows = [xp.broadcast_to(a, (*shape, dim)).reshape(-1, 1, dim) for a in points]

        def evaluate(cut: Any, chunk: WindowChunk, arrays: tuple[Array, ...]) -> Array:
            taken = [chunk.take(array) for array in arrays]
            wanted = np.broadcast_shapes(*(array.shape[:-1] for array in taken))
            return xp.broadcast_to(xp.as_float(formula(cut, *taken)), wanted)

        return cover.mean(part, evaluate, tuple(rows), *rows).reshape(shape)

    def family(self, part: Any, dim: int) -> WindowModels:
        """What the theory needs: the windows, and a model of the part in each."""
        slots, windows = array_parameters(part, self._output_shape(OUTCOMES)), self.windows(dim)
        columns = [np.broadcast_to(slot.value, dim) for slot in slots if slot.sight == _SINGLY]
        rows, kinds = np.zeros((1, 0)), np.zeros(math.prod(windows.shape), np.intp)
        if columns:
            rows, kinds = np.unique(np.column_stack(columns), axis=0, return_inverse=True)

        def model(kind: int) -> Any:
            own = iter(rows[kind].tolist())
            values = (next(own) if s.sight == _SINGLY else s.value for s in slots)
            return printed_as(with_values(part, values), part)._traits.proof_term(windows.width)

        each = self.shares(dim)[0], kinds.ravel(), model
        return WindowModels(self._owner, (self, part), dim, windows, *each)

    def _cutting(self, part: Any, n: int, dim: int) -> Callable[[WindowChunk], Any]:
        """From a part with its parameters for n cases, the part for the rows of a chunk."""
        if not (slots := array_parameters(part)):
            return lambda chunk: part
        seen = array_parameters(part, self._output_shape(OUTCOMES))
        singly = [slot.sight == _SINGLY for slot in seen]

        def cut(chunk: WindowChunk) -> Any:
            values = []
            for slot, by_window in zip(slots, singly, strict=True):
                value = slot.value
                if by_window and value.shape != (1,):
                    value = np.broadcast_to(value, (n, 1, dim))[chunk.cases, 0, chunk.windows]
                    value = value.reshape(-1, 1, *(1,) * slot.has_components)
                elif value.ndim > 1:
                    value = chunk.repeat(value)
                values.append(value)
            return with_values(part, values)

        return cut

    def _jumps_of(self, part: Node) -> list[Any]:
        return for_any_component(jumps(part))

    def _masked(self, observed: Mask) -> Self:
        return self._replaced({"observed": observed})

    def _on_grid(self, grid: Grid) -> Self:
        """Return the windows, checked against the grid of a call's components and aligned with it."""
        return self

    def _has_observed(self) -> Mask | bool:
        return self.observed is None or self.shares(self.observed.shape[1])[:, 0] >= 0


def _all_of_them(reduce: Callable[[np.ufunc], Mask], count: int) -> Mask:
    return reduce(np.minimum)


def _3d(points: tuple[Array, ...]) -> list[Array]:
    return [array[(None,) * (3 - array.ndim)] for array in points]


@pickled_as("single components")
@node
class SingleComponents(WindowSet):
    """Each component alone. The part behind it may have a parameter for each."""

    _owner: ClassVar[str] = "Marginal"
    _over: ClassVar[str] = "the components"
    weights: Parameter = parameter(some_weight, measure=UnitKind.NONE, default=None)
    observed: Mask | None = None

    def windows(self, dim: int) -> Windows:
        return Windows((GridAxis(dim),))

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        return outer._replace(singly=True)

    def _weights(self) -> Array | float:
        if self.weights is None or isinstance(self.weights, float):
            return 1.0
        weights = self.weights.reshape(-1, self.weights.shape[-1])
        if isinstance(self.observed, np.ndarray):  # its gaps may have been filled with zeros
            weights = np.where(self.observed | weights.any(axis=1, keepdims=True), weights, 1)
        return np.asarray(weights)

    def _jumps_of(self, part: Node) -> list[Any]:
        slots = array_parameters(part, self._output_shape(OUTCOMES))
        n = max((len(slot.value) for slot in slots if slot.value.ndim > 1), default=1)
        dim = max((slot.value.shape[-1] for slot in slots if slot.sight == _SINGLY), default=1)
        found = for_any_component(jumps(self._cutting(part, n, dim)(self.windows(dim).whole())))
        return [j.reshape(n, 1, dim) if np.size(j) == n * dim > 1 else j for j in found]

    def _latex(self, formula: Formula, term: Callable[[Callable[[str], str]], str]) -> str:
        i = formula.fresh("i")
        body = rf"\left({term(lambda z: f'{{{z}}}_{{{i}}}')}\right)"
        if self.weights is None:
            return rf"\frac{{1}}{{d}} \sum_{{{i}=1}}^d {body}"
        a = formula.fresh("a")
        formula.define(a, f"{a} = {formula.value('weights', self.weights)}")
        return rf"\sum_{{{i}}} {a}({i}) {body} / \sum_{{{i}}} {a}({i})"


@pickled_as("patches")
@node
class Patches(WindowSet):
    """The windows of a grid."""

    _owner: ClassVar[str] = "Patched"
    _over: ClassVar[str] = "the windows"
    layout: Windows
    weights: Any = None
    observed: Mask | None = None

    @cached_property
    def _dimension(self) -> int:
        return math.prod(self._shape)

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in self.layout.axes)

    def check_weights(self) -> None:
        """Raise unless the weights suit the windows. Labelled ones wait for the data's names."""
        if not is_data_array(self.weights):
            self._weights()

    def windows(self, dim: int) -> Windows:
        return self.layout

    def arguments(self, write: Callable[[Any], str]) -> str:
        shape, size, stride, periodic = zip(*self.layout.axes, strict=True)
        given = {"shape": shape, "size": size}
        given |= {"stride": stride} if max(stride) > 1 else {}
        given |= {"periodic": periodic} if any(periodic) else {}
        texts = (f", {name}={each if each[1:] else each[0]}" for name, each in given.items())
        return "".join(texts) + super().arguments(write)

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        return ComponentShape(tuple(axis.size for axis in self.layout.axes))

    def _weights(self, grid: Grid | None = None) -> Array | float:
        if self.weights is None:
            return 1.0
        shape = self.layout.shape
        weights = on_windows(self.weights, "Patched's weights", shape, grid)
        return np.broadcast_to(weights, shape).ravel()

    def _check_dimension(self, dim: int) -> None:
        if self._dimension != dim:
            raise ValueError(
                f"Patched's shape={self._shape} is for {self._dimension} components, but the "
                f"points have {dim}. Give the shape of the grid, and name all its axes in "
                "variable_axis or variable_dim."
            )

    def _on_grid(self, grid: Grid) -> Self:
        shape = self._shape
        if not grid.is_reshape_of(shape):
            raise ValueError(
                f"Patched's shape={shape} does not match the components, whose axes have the "
                f"lengths {tuple(grid.sizes.values())}. Give shape in the order of variable_axis "
                "or variable_dim."
            )
        named = tuple(grid.sizes.values()) == shape and all(isinstance(d, str) for d in grid.sizes)
        for dim, axis in zip(grid.sizes, self.layout.axes, strict=True) if named else ():
            if 1 < axis.size < axis.length:
                grid.warn_if_unsorted(dim)
        if self.weights is None or not named:
            return self
        weights = np.reshape(self._weights(grid), self.layout.shape)
        return self._replaced({"weights": weights})

    def _latex(self, formula: Formula, term: Callable[[Callable[[str], str]], str]) -> str:
        w, every = formula.fresh("W"), formula.fresh(r"\mathcal{W}")
        formula.define(every, f"{every} = {text(f'windows({self.arguments(_nothing)[2:]})')}")
        body = rf"\left({term(lambda z: f'{{{z}}}_{{{w}}}')}\right)"
        over = rf"\sum_{{{w} \in {every}}}"
        if self.weights is None:
            return rf"\frac{{1}}{{|{every}|}} {over} {body}"
        return rf"{over} a({w}) {body} / {over} a({w})"


def _nothing(value: Any) -> str:
    return "a"
