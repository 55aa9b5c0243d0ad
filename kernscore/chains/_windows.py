"""Sets of windows over the components, and weighted means over those windows.

A window is a subset of the components: a single one for `Marginal`, or a patch of a grid for
`Patched`. Kernels, weights and scores all use the code here to average over windows.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.component_shapes import for_any_component
from kernscore._expression.fields import Parameter, check_mean_weights, parameter, shares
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

# The component shape of a part inside `Marginal`, which gets one component at a time.
_SINGLY = ComponentShape(singly=True)
# The approximate number of values in one chunk of windows, when the points are tensors.
_TENSOR_VALUES = 2**23
#: A function of a part, a chunk of windows and an object that holds the points. It returns a value
#: for each row of the chunk, where a row is one window of one case.
Evaluate = Callable[[Any, WindowChunk, Any], Array]


class WindowSet(Node):
    """The base class for a set of windows over the components, each with a weight in a mean."""

    _kind: ClassVar[str] = "windows"
    #: For messages: the name of the score that uses these windows, and a phrase that names them.
    _owner: ClassVar[str]
    _over: ClassVar[str]

    # The user's weights for the windows, or None if all the windows count equally.
    weights: Any
    #: The mask (n, d) of the components observed in each case, or None to use every component. For
    #: tensors, the mask holds 0 and 1.
    observed: Mask | None

    def windows(self, dim: int) -> Windows:
        """Return the layout of the windows, for points with `dim` components."""
        raise NotImplementedError

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        """Return the component shape of one window, given the shape `outer` of the whole point."""
        raise NotImplementedError

    def _weights(self) -> Array | float:
        """Return the windows' unnormalised weights: a float, (windows,) or (n or 1, windows)."""
        raise NotImplementedError

    def _latex(self, formula: Formula, term: Callable[[Callable[[str], str]], str]) -> str:
        """Return the mean of a term over the windows, in LaTeX.

        ``term(window)`` returns the LaTeX of the term, where ``window(z)`` writes one window of z.
        """
        raise NotImplementedError

    def arguments(self, write: Callable[[Any], str]) -> str:
        """Return the windows' arguments as the score's repr shows them, such as ", weights=..."."""
        return "" if self.weights is None else f", weights={write(self.weights)}"

    def shares(self, dim: int) -> Array:
        """Return the windows' weights, normalised to sum to 1, as (1, windows) or (n, windows).

        A window with an unobserved component gets 0. A case with no weight left gets NaN.
        """
        windows = self.windows(dim)
        weights = np.zeros((1, math.prod(windows.shape))) + self._weights()
        weights = shares(weights, f"{self._owner}'s weights")
        if self.observed is None:
            return weights
        complete = windows.whole(_all_observed).take(self.observed[:, None])
        complete = complete.reshape(len(self.observed), weights.shape[1])
        weights = backend(complete).constant(weights) * complete
        with np.errstate(invalid="ignore"):
            return weights / weights.sum(axis=1, keepdims=True)

    def mean(self, part: Any, evaluate: Evaluate, data: Any, *points: Array) -> Array:
        """Return the weighted mean over windows of ``evaluate(part, chunk, data)``, as (n, ...).

        `evaluate` returns (rows, ...), with a row for each window of each case in the chunk. `data`
        holds the points in any form. `points`, each (n, K, d), give only the sizes and the backend.
        """
        (n, _, dim), atoms = points[0].shape, sum(array.shape[1] for array in points)
        windows, pool = self.windows(dim), None
        if windows.width > 1 and (pooled := split_summary(part)) is not None:
            part, pool = pooled
        cut = self._part_slicer(part, n, dim)
        if backend(*points).is_autodiff:
            chunks = windows.chunks(n, atoms, pool, _TENSOR_VALUES) or [windows.whole(pool)]
            return self._autodiff_mean(lambda c, w: evaluate(cut(c), c, w), data, chunks, points[0])
        each = np.broadcast_to(own := self.shares(dim), (n, own.shape[1]))
        chunks = [c for c in windows.chunks(n, atoms, pool) if each[c.cases, c.windows].any()]
        sums = [np.empty(0)] * len(chunks)

        def work(at: int, _: int) -> None:
            """Store in ``sums[at]`` the weighted sum over the windows of chunk number `at`."""
            share = each[chunks[at].cases, chunks[at].windows]
            values = evaluate(cut(chunks[at]), chunks[at], data)
            values = values.reshape(*share.shape, *values.shape[1:]).T
            # A window without weight counts for nothing, even if its score is undefined.
            sums[at] = (np.where(share.T > 0, values, 0) * share.T).sum(axis=-2).T

        for_each_block(work, len(chunks), 1)
        total = np.zeros((n, *sums[0].shape[1:]) if sums else n)
        for chunk, values in zip(chunks, sums, strict=True):
            total[chunk.cases] += values
        return total

    def _autodiff_mean(
        self, evaluate: Any, data: Any, chunks: list[WindowChunk], points: Any
    ) -> Any:
        """Return the weighted mean over windows of ``evaluate(chunk, data)`` on tensors, (n, ...).

        Chunks that copy their windows are checkpointed: the backward pass makes the copies again,
        which saves memory. `points`, (n, K, d), gives the sizes and the backend.
        """
        xp, own = backend(points), self.shares(points.shape[2])
        all_count = self.observed is None and own.all()
        each, sums = xp.broadcast_to(own, (len(points), own.shape[1])), dict[int, Any]()

        def share_of_mean(chunk: WindowChunk, share: Any, data: Any) -> Any:
            """Return one chunk's weighted sum over its windows, as (cases, ...)."""
            live = None if all_count else xp.reshape(share > 0, (-1,))
            values = evaluate(chunk._replace(live=live), data)
            values = values.reshape(*share.shape, *values.shape[1:])
            share = share[(..., *(None,) * (values.ndim - 2))]
            values = values if all_count else xp.where(share > 0, values, 0.0)
            return xp.sum(values * share, axis=1)

        for chunk in chunks:
            given = each[chunk.cases, chunk.windows], data
            term = partial(share_of_mean, chunk)
            copies = chunk.of.width > 1 and chunk.pool is None
            value = xp.checkpoint(term, *given) if copies else term(*given)
            sums[chunk.cases.start] = sums.get(chunk.cases.start, 0.0) + value
        return xp.concat(list(sums.values()))

    def mean_at(self, part: Any, formula: Callable[..., Array], *points: Array) -> Array:
        """Return the weighted mean over windows of ``formula(part, *points)``, as (...).

        The points are (..., d). They broadcast against each other and against array parameters.
        """
        xp = backend(*points)
        slots = [*array_parameters(part, self._output_shape(OUTCOMES)), *array_parameters(self)]
        cases = [np.shape(slot.value)[: -1 if slot.has_components else None] for slot in slots]
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in points), *cases)
        # The points and parameters already have the layout of a block, with the cases first.
        if len(shape) == 2 and all(own in ((), (shape[0], 1)) for own in cases):
            bound, rows = self, [xp.broadcast_to(a, (shape[0], *a.shape[-2:])) for a in _3d(points)]
        else:  # Treat each point as a case, with its own row of every parameter.
            values = (
                np.reshape(
                    np.broadcast_to(slot.value, shape + (rest := slot.value.shape[len(own) :])),
                    (-1, 1, *rest),
                )
                if own
                else slot.value
                for slot, own in zip(slots, cases, strict=True)
            )
            part, bound = with_values(part, values), with_values(self, values)
            dim = points[0].shape[-1]
            rows = [xp.broadcast_to(a, (*shape, dim)).reshape(-1, 1, dim) for a in points]

        def evaluate(cut: Any, chunk: WindowChunk, arrays: tuple[Array, ...]) -> Array:
            taken = [chunk.take(array) for array in arrays]
            wanted = np.broadcast_shapes(*(array.shape[:-1] for array in taken))
            return xp.broadcast_to(xp.as_float(formula(cut, *taken)), wanted)

        return bound.mean(part, evaluate, tuple(rows), *rows).reshape(shape)

    def family(self, part: Any, dim: int) -> WindowModels:
        """Return the prover's description of the windows and of `part` in each of them.

        Windows in which `part` has the same parameters share one model.
        """
        slots, windows = array_parameters(part, self._output_shape(OUTCOMES)), self.windows(dim)
        columns = [
            np.broadcast_to(slot.value, dim) for slot in slots if slot.owner_shape == _SINGLY
        ]
        rows, kinds = np.zeros((1, 0)), np.zeros(math.prod(windows.shape), np.intp)
        if columns:
            rows, kinds = np.unique(np.column_stack(columns), axis=0, return_inverse=True)

        def model(kind: int) -> Any:
            """Return the model of `part` with the distinct set of parameters numbered `kind`."""
            own = iter(rows[kind].tolist())
            values = (next(own) if s.owner_shape == _SINGLY else s.value for s in slots)
            return printed_as(with_values(part, values), part)._traits.proof_term(windows.width)

        each = self.shares(dim)[0], kinds.ravel(), model
        return WindowModels(self._owner, (self, part), dim, windows, *each)

    def _part_slicer(self, part: Any, n: int, dim: int) -> Callable[[WindowChunk], Any]:
        """Return a function that takes a chunk, and returns `part` with that chunk's parameters.

        `part` has array parameters for `n` cases and `dim` components. In the copy, they are sliced
        or repeated to match the chunk's rows, of which there is one for each window of each case.
        """
        if not (slots := array_parameters(part)):
            return lambda chunk: part
        windowed = array_parameters(part, self._output_shape(OUTCOMES))
        singly = [slot.owner_shape == _SINGLY for slot in windowed]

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
        """Return the values at which `part`, applied to each window, jumps in any component."""
        return for_any_component(jumps(part))

    def _masked(self, observed: Mask) -> Self:
        """Return a copy that leaves out windows with a component not in `observed`, (n, d)."""
        return self._replaced({"observed": observed})

    def _on_grid(self, grid: Grid) -> Self:
        """Return the windows, checked against and aligned with the grid of a call's components.

        By default there is nothing to check, so return self.
        """
        return self

    def _has_observed(self) -> Mask | bool:
        """Return which cases, (n,), have a fully observed window with weight; True if unmasked."""
        return self.observed is None or self.shares(self.observed.shape[1])[:, 0] >= 0


def _all_observed(reduce: Callable[[np.ufunc], Mask], count: int) -> Mask:
    """Return whether each window is fully observed, by taking the minimum of the mask over it."""
    return reduce(np.minimum)


def _3d(points: tuple[Array, ...]) -> list[Array]:
    """Return the arrays with leading axes of length 1 added, so that each has three axes."""
    return [array[(None,) * (3 - array.ndim)] for array in points]


@pickled_as("single components")
@node
class SingleComponents(WindowSet):
    """The windows of `Marginal`, each of which is one component.

    The averaged part may have a different parameter value for each component.
    """

    _owner: ClassVar[str] = "Marginal"
    _over: ClassVar[str] = "the components"
    weights: Parameter = parameter(check_mean_weights, measure=UnitKind.NONE, default=None)
    observed: Mask | None = None

    def windows(self, dim: int) -> Windows:
        """Return a layout of `dim` windows with one component each."""
        return Windows((GridAxis(dim),))

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        """Return `outer`, marked to say that the components are passed one at a time."""
        return outer._replace(singly=True)

    def _weights(self) -> Array | float:
        """Return the components' unnormalised weights, (n or 1, d), or 1.0 if not an array."""
        if self.weights is None or isinstance(self.weights, float):
            return 1.0
        weights = self.weights.reshape(-1, self.weights.shape[-1])
        # The weights of unobserved components may have been filled with zeros. If a case has only
        # zeros, give those components weight 1, so that it is not rejected.
        if isinstance(self.observed, np.ndarray):
            weights = np.where(self.observed | weights.any(axis=1, keepdims=True), weights, 1)
        return np.asarray(weights)

    def _jumps_of(self, part: Node) -> list[Any]:
        """Return the values at which `part` jumps, allowing for parameters that vary by component.

        Each value broadcasts against points (n, K, d).
        """
        slots = array_parameters(part, self._output_shape(OUTCOMES))
        n = max((len(slot.value) for slot in slots if slot.value.ndim > 1), default=1)
        dim = max(
            (slot.value.shape[-1] for slot in slots if slot.owner_shape == _SINGLY), default=1
        )
        found = for_any_component(jumps(self._part_slicer(part, n, dim)(self.windows(dim).whole())))
        return [j.reshape(n, 1, dim) if np.size(j) == n * dim > 1 else j for j in found]

    def _latex(self, formula: Formula, term: Callable[[Callable[[str], str]], str]) -> str:
        """Return the mean of `term` over the components, weighted if need be, in LaTeX."""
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
    """The windows of `Patched`: rectangular patches that slide over a grid of components."""

    _owner: ClassVar[str] = "Patched"
    _over: ClassVar[str] = "the windows"
    layout: Windows
    weights: Any = None
    observed: Mask | None = None

    @cached_property
    def _dimension(self) -> int:
        """The number of components in the whole grid."""
        return math.prod(self._shape)

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape of the whole grid of components."""
        return tuple(axis.length for axis in self.layout.axes)

    def check_weights(self) -> None:
        """Raise ValueError unless the weights broadcast against the grid of windows.

        A DataArray is not checked until a call gives the names of the data's dimensions.
        """
        if not is_data_array(self.weights):
            self._weights()

    def windows(self, dim: int) -> Windows:
        """Return the layout of the patches, which does not depend on `dim`."""
        return self.layout

    def arguments(self, write: Callable[[Any], str]) -> str:
        """Return the patches' arguments as the score's repr shows them: ", shape=..., size=..."."""
        shape, size, stride, periodic = zip(*self.layout.axes, strict=True)
        given = {"shape": shape, "size": size}
        given |= {"stride": stride} if max(stride) > 1 else {}
        given |= {"periodic": periodic} if any(periodic) else {}
        texts = (f", {name}={each if each[1:] else each[0]}" for name, each in given.items())
        return "".join(texts) + super().arguments(write)

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        """Return the component shape of one patch."""
        return ComponentShape(tuple(axis.size for axis in self.layout.axes))

    def _weights(self, grid: Grid | None = None) -> Array | float:
        """Return the patches' unnormalised weights as (windows,), or 1.0 if none were given.

        The dimensions of a DataArray are matched by name to `grid`, or by length if that is None.
        """
        if self.weights is None:
            return 1.0
        shape = self.layout.shape
        weights = on_windows(self.weights, "Patched's weights", shape, grid)
        return np.broadcast_to(weights, shape).ravel()

    def _check_dimension(self, dim: int) -> None:
        """Raise ValueError unless the grid has exactly `dim` components."""
        if self._dimension != dim:
            raise ValueError(
                f"Patched's shape={self._shape} is for {self._dimension} components, but the "
                f"points have {dim}. Give the shape of the grid, and name all its axes in "
                "variable_axis or variable_dim."
            )

    def _on_grid(self, grid: Grid) -> Self:
        """Return the patches with their weights aligned with the named dimensions of `grid`.

        Raise ValueError if the grid has the wrong shape. Warn if the patches slide along a
        dimension whose coordinates are not sorted.
        """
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
        """Return the mean of `term` over the patches in LaTeX, defining their set in `formula`."""
        w, every = formula.fresh("W"), formula.fresh(r"\mathcal{W}")
        formula.define(every, f"{every} = {text(f'windows({self.arguments(_a_symbol)[2:]})')}")
        body = rf"\left({term(lambda z: f'{{{z}}}_{{{w}}}')}\right)"
        over = rf"\sum_{{{w} \in {every}}}"
        if self.weights is None:
            return rf"\frac{{1}}{{|{every}|}} {over} {body}"
        return rf"{over} a({w}) {body} / {over} a({w})"


def _a_symbol(value: Any) -> str:
    """Return "a", the symbol that stands for the patches' weights in LaTeX, whatever the value."""
    return "a"
