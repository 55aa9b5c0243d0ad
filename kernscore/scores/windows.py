"""Means of a score over the components of a field, or over windows of them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.component_shapes import Transformed
from kernscore._expression.fields import Parameter, parameter, some_weight, whole_numbers
from kernscore._expression.latex import ScoreContext
from kernscore._expression.node import node
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._forms.windows import GridAxis, WindowChunk, Windows
from kernscore._inputs.align.grids import Grid, frozen_window_weights
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array, Mask
from kernscore.chains._window_weight import own_weights
from kernscore.chains._windows import Patches, SingleComponents, WindowSet
from kernscore.kernels import Kernel
from kernscore.kernels.windows import WindowMean
from kernscore.scores._traits import ScoreTraits
from kernscore.scores.base import Score
from kernscore.scores.weighted import Weighting
from kernscore.theory._rules.term import Term
from kernscore.weights import WeightFunction


@node
class _WindowScore(Transformed, Weighting):
    """Σ aⱼ S(Pⱼ, yⱼ), over the windows j of the components."""

    _transform_field: ClassVar[str] = "_cover"
    _positional: ClassVar[int] = 1

    def __attrs_post_init__(self) -> None:
        Weighting.__attrs_post_init__(self)
        Transformed.__attrs_post_init__(self)

    @cached_property
    def _cover(self) -> WindowSet:
        raise NotImplementedError

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(
            self,
            kernel=self._kernel,
            inner_score=(self._cover, self._inner),
            with_mask=self._masked,
            on_grid=self._on_grid,
            suits_zero_copy=lambda block: False,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _kernel(self) -> Kernel | None:
        return None if self._inner.kernel is None else WindowMean(self._inner.kernel, self._cover)

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        slides = not backend(forecasts.obs).is_autodiff
        if slides and isinstance(self.kernel, WindowMean) and self.kernel.base._traits.profile:
            return forecasts.kernel_score(self.kernel)  # whose windows share their sums

        def scores(inner: Score, chunk: WindowChunk, forecasts: ForecastBlock) -> Array:
            return inner._traits.evaluate(forecasts.windowed(chunk))

        return self._cover.mean(self._inner, scores, forecasts, forecasts.points)

    def _masked(self, observed: Mask) -> Self:
        masked = self._replaced({})
        vars(masked)["_cover"] = self._cover._masked(observed)
        return masked

    def _on_grid(self, grid: Grid) -> Self:
        """Return the score with its windows checked against a call's grid, and aligned with it."""
        windows = self._cover._on_grid(grid)
        return self if windows is self._cover else self._replaced({"weights": windows.weights})

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"{type(self).__name__}({write(self.base)}{self._cover.arguments(write)})"

    def _proof_term(self, dim: int) -> Term:
        return self._cover.family(self._inner, dim).term()

    def _own_weights(self) -> list[WeightFunction | None]:
        return own_weights(self._cover, self._inner._traits.own_weights())

    def _latex(self, at: ScoreContext) -> str:
        def term(window: Callable[[str], str]) -> str:
            return self._inner._traits.latex(at._replace(seen=lambda z: window(at.seen(z))))

        return self._cover._traits.latex(at.formula, term)


@node
class Marginal(_WindowScore):
    """The weighted mean of a score over the components, one at a time.

    It sees the margins, and nothing of the dependence between them. Under ``nan_policy="omit"`` it
    leaves out a component whose observation is missing, and renormalises the weights.

    Parameters
    ----------
    base : Kernel or Score
        Its array parameters broadcast against ``obs``, so each station may have its own threshold.
    weights : array, optional
        Non-negative, such as areas. It broadcasts against ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Marginal(ks.CRPS(), weights=[3, 1])([2, 0], [[1, 1], [3, 3]])
    0.75
    """

    weights: Parameter = parameter(some_weight, measure=UnitKind.NONE, default=None)

    @cached_property
    def _cover(self) -> WindowSet:
        return SingleComponents()._replaced({"weights": self.weights})


def _lengths(name: str) -> Callable[[Any], tuple[int, ...]]:
    def convert(value: Any) -> tuple[int, ...]:
        cure = "Give a number of grid points, 1 or more, for each axis."
        lengths = whole_numbers(value, f"Patched's {name}", cure)
        if min(lengths) < 1:
            raise ValueError(f"Patched's {name} holds {min(lengths)}. {cure}")
        return lengths

    return convert


def _flags(value: Any) -> tuple[bool, ...]:
    flags = np.atleast_1d(value)
    if flags.dtype != bool or flags.ndim > 1:
        raise TypeError(
            f"Patched's periodic must be True or False, not {value!r}. Give one for all axes, or "
            "one for each, as in (False, True) for latitude and longitude."
        )
    return tuple(flags.tolist())


@node
class Patched(_WindowScore):
    """The weighted mean of a score over windows of a grid (Pic, Dombry, Naveau and Taillardat).

    It sees the dependence within a window, and none beyond. With a summary behind it, as in
    ``Patched(CRPS() @ Maximum(), ...)``, it is a pooled score, which forgives a small displacement.
    Under ``nan_policy="omit"`` it leaves out a window that holds a missing observation, and
    renormalises the weights.

    Parameters
    ----------
    base : Kernel or Score
        It sees one window, against which its array parameters broadcast.
    shape : int or tuple of int
        The grid that the components form, in the order of the call's variable axes.
    size, stride : int or tuple of int
        A window's extent, and the step from one to the next: for all axes, or for each. The first
        window starts at the grid's first point.
    periodic : bool or tuple of bool
        Whether windows wrap round the end of an axis. Where they do not, only whole ones count.
    weights : array, optional
        Non-negative, such as areas. It broadcasts against the grid of windows.

    Examples
    --------
    >>> import kernscore as ks
    >>> pooled = ks.Patched(ks.CRPS() @ ks.Maximum(), shape=4, size=2, stride=2)
    >>> pooled([9, 0, 0, 0], [[0, 9, 0, 0]]), pooled([9, 0, 0, 0], [[0, 0, 9, 0]])
    (0.0, 9.0)
    """

    shape: Any = attrs.field(converter=_lengths("shape"))
    size: Any = attrs.field(converter=_lengths("size"))
    stride: Any = attrs.field(default=1, converter=_lengths("stride"))
    periodic: Any = attrs.field(default=False, converter=_flags)
    weights: Any = attrs.field(default=None, converter=frozen_window_weights, validator=some_weight)

    def __attrs_post_init__(self) -> None:
        for name in ("size", "stride", "periodic"):
            if len(each := getattr(self, name)) not in (1, len(self.shape)):
                raise ValueError(
                    f"Patched's {name}={each} has {len(each)} values, but shape={self.shape} has "
                    f"{len(self.shape)}. Give one for each axis, or one for all."
                )
            object.__setattr__(self, name, each * (len(self.shape) // len(each)))
        if np.greater(self.size, self.shape).any():
            raise ValueError(
                f"Patched's size={self.size} is larger than the grid, shape={self.shape}. Give a "
                "window that fits along every axis."
            )
        self._cover.check_weights()
        super().__attrs_post_init__()

    @cached_property
    def _cover(self) -> Patches:
        axes = map(GridAxis, self.shape, self.size, self.stride, self.periodic)
        return Patches(Windows(tuple(axes)), self.weights)

    @cached_property
    def _dimension(self) -> int:
        return self._cover._dimension

    def _check_dimension(self, dim: int) -> None:
        self._cover._check_dimension(dim)
