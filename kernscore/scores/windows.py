"""Scores that average another score over the components of a field, or over windows of a grid."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.component_shapes import Transformed
from kernscore._expression.fields import Parameter, check_mean_weights, parameter, whole_numbers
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
    """The base class of weighted means of a score over windows j of components, Σ aⱼ S(Pⱼ, yⱼ)."""

    _transform_field: ClassVar[str] = "_windows"
    _positional: ClassVar[int] = 1

    def __attrs_post_init__(self) -> None:
        """Raise unless the base can be composed, and can take the components of one window."""
        Weighting.__attrs_post_init__(self)
        Transformed.__attrs_post_init__(self)

    @cached_property
    def _windows(self) -> WindowSet:
        """The windows to average over, with their weights. Each subclass defines them."""
        raise NotImplementedError

    def _describe(self) -> ScoreTraits:
        """Return the record of a mean over windows, which can leave out unobserved components."""
        return ScoreTraits(
            self,
            kernel=self._kernel,
            inner_score=(self._windows, self._inner),
            with_mask=self._masked,
            on_grid=self._on_grid,
            suits_zero_copy=lambda block: False,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._own_weights,
            latex=self._latex,
        )

    def _kernel(self) -> Kernel | None:
        """Return the mean of the base's kernel over the windows, or None if it has no kernel."""
        return None if self._inner.kernel is None else WindowMean(self._inner.kernel, self._windows)

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return the weighted mean of the base score over the windows, for a block, (n,)."""
        can_slide = not backend(block.obs).is_autodiff
        if can_slide and isinstance(self.kernel, WindowMean) and self.kernel.base._traits.profile:
            # For a kernel of the distance, overlapping windows can share their partial sums.
            return block.kernel_score(self.kernel)

        def scores(inner: Score, chunk: WindowChunk, block: ForecastBlock) -> Array:
            return inner._traits.evaluate(block.windowed(chunk))

        return self._windows.mean(self._inner, scores, block, block.points)

    def _masked(self, observed: Mask) -> Self:
        """Return a copy that leaves out windows with unobserved components, given a mask (n, d)."""
        masked = self._replaced({})
        vars(masked)["_windows"] = self._windows._masked(observed)
        return masked

    def _on_grid(self, grid: Grid) -> Self:
        """Return the score with its windows checked against a call's grid, and aligned with it."""
        windows = self._windows._on_grid(grid)
        return self if windows is self._windows else self._replaced({"weights": windows.weights})

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source of the score: its class, its base and its windows' arguments."""
        return f"{type(self).__name__}({write(self.base)}{self._windows.arguments(write)})"

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the mean over windows, for a field of `dim` components."""
        return self._windows.family(self._inner, dim).term()

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return each of the base score's weight functions averaged over the windows.

        An entry is None for a term of the base score that has no weight.
        """
        return own_weights(self._windows, self._inner._traits.own_weights())

    def _latex(self, at: ScoreContext) -> str:
        """Return LaTeX for the mean of the base score's formula over the windows."""

        def term(window: Callable[[str], str]) -> str:
            return self._inner._traits.latex(at._replace(seen=lambda z: window(at.seen(z))))

        return self._windows._latex(at.formula, term)


@node
class Marginal(_WindowScore):
    """The weighted mean of a score over the components, taken one at a time.

    The score depends only on the marginal distributions, and ignores the dependence between the
    components. Under ``nan_policy="omit"``, it leaves out a component whose observation is missing,
    and renormalises the weights.

    Parameters
    ----------
    base : Kernel or Score
        The score for each component. Its array parameters broadcast against ``obs``, so each
        station may have its own threshold.
    weights : array, optional
        Non-negative weights for the components, such as areas. They broadcast against ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Marginal(ks.CRPS(), weights=[3, 1])([2, 0], [[1, 1], [3, 3]])
    0.75
    """

    weights: Parameter = parameter(check_mean_weights, measure=UnitKind.NONE, default=None)

    @cached_property
    def _windows(self) -> WindowSet:
        """The windows to average over: one for each component, with this score's `weights`."""
        return SingleComponents()._replaced({"weights": self.weights})


def _lengths(name: str) -> Callable[[Any], tuple[int, ...]]:
    """Return a converter that makes Patched's argument `name` a tuple of positive integers."""

    def convert(value: Any) -> tuple[int, ...]:
        cure = "Give a number of grid points, 1 or more, for each axis."
        lengths = whole_numbers(value, f"Patched's {name}", cure)
        if min(lengths) < 1:
            raise ValueError(f"Patched's {name} holds {min(lengths)}. {cure}")
        return lengths

    return convert


def _periodic_flags(value: Any) -> tuple[bool, ...]:
    """Return Patched's `periodic` argument as a tuple of bools, or raise TypeError."""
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

    The score depends on the joint distribution within each window, and ignores dependence at longer
    range. If the base reduces each window to one number, as in
    ``Patched(CRPS() @ Maximum(), ...)``, the result is a pooled score, which forgives a small
    displacement. Under ``nan_policy="omit"``, a window that holds a missing observation is left
    out, and the weights are renormalised.

    Parameters
    ----------
    base : Kernel or Score
        The score for each window. Its array parameters broadcast against one window.
    shape : int or tuple of int
        The shape of the grid that the components form, in the order of the call's variable axes.
    size, stride : int or tuple of int
        The extent of a window, and the step from one window to the next. Give one number for all
        axes, or one for each. The first window starts at the grid's first point.
    periodic : bool or tuple of bool
        Whether windows wrap round the end of an axis. If they do not, only windows that fit wholly
        inside the grid count.
    weights : array, optional
        Non-negative weights for the windows, such as areas. They broadcast against the grid of
        windows.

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
    periodic: Any = attrs.field(default=False, converter=_periodic_flags)
    weights: Any = attrs.field(
        default=None, converter=frozen_window_weights, validator=check_mean_weights
    )

    def __attrs_post_init__(self) -> None:
        """Expand `size`, `stride` and `periodic` to one value per axis, and validate them."""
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
        self._windows.check_weights()
        super().__attrs_post_init__()

    @cached_property
    def _windows(self) -> Patches:
        """The windows to average over: the rectangular patches of the grid, with their weights."""
        axes = map(GridAxis, self.shape, self.size, self.stride, self.periodic)
        return Patches(Windows(tuple(axes)), self.weights)

    @cached_property
    def _dimension(self) -> int:
        """The number of components that the score requires, which is the number of grid points."""
        return self._windows._dimension

    def _check_dimension(self, dim: int) -> None:
        """Raise ValueError unless `dim` equals the number of points in the grid."""
        self._windows._check_dimension(dim)
