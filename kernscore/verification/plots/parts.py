"""Pictures of a weight, a chain or a kernel."""

from typing import Any

import numpy as np

from kernscore._expression.component_shapes import component_shapes, nodes_on_outcomes
from kernscore._expression.node import Node, check_kind
from kernscore._expression.parameters import array_parameters, without_units
from kernscore._inputs.containers.arrays import as_float, numbers_in
from kernscore._inputs.containers.unit_conversion import UnitKind, converted, is_pint
from kernscore._typing import Array
from kernscore.chains import ChainingFunction, HalfSpaceProjection, OrthantProjection
from kernscore.kernels import Kernel
from kernscore.registry import get_score
from kernscore.scores import Score
from kernscore.verification.plots.axes import axes_or_new, plain
from kernscore.weights import HalfSpace, Orthant, WeightFunction

_CURVE_POINTS, _IMAGE_POINTS, _ARROWS = 2001, 400, 12
_PLACES = ("t", "lower", "upper", "mean", "location", "centre")
_MEANT_FOR_VECTORS = (Orthant, OrthantProjection, HalfSpace, HalfSpaceProjection)
_TITLE_LENGTH = 60

Limits = tuple[float, float]


def plot_weight(
    weight: WeightFunction,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    *,
    dim: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw a weight: as a curve in one dimension, and in shades of blue in two.

    Parameters
    ----------
    weight : WeightFunction
        With the same parameters for every case.
    xlim, ylim : (float, float), optional
        The range of the first and second components; by default, around its parameters.
    dim : {1, 2}, optional
        By default 2 if `ylim` is given, a parameter has two components, or it is an orthant, a
        half-space or your own function of vectors; otherwise 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.plot_weight(ks.Below(0) | ks.Above(9)).get_ylabel()
    '$w(z)$'
    """
    check_kind(weight, "weight", WeightFunction)
    weight, xlim, ylim = _in_one_unit(weight, xlim, ylim)
    limits = _limits(weight, xlim, ylim, dim)
    ax = axes_or_new(ax)
    if len(limits) == 1:
        z = _centres(limits[0], _CURVE_POINTS)
        values = weight(z, variable_axis=None)
        (line,) = ax.plot(z, values, label=plain(weight))
        ax.fill_between(z, values, color=line.get_color(), alpha=0.15, linewidth=0)
        ax.set(xlabel="$z$", ylabel="$w(z)$", xlim=limits[0], ylim=(-0.04, 1.04))
    else:
        ax.figure.colorbar(_shade(ax, weight, limits, 1.0), ax=ax, label="$w(z)$")
        ax.set(xlabel="$z_1$", ylabel="$z_2$")
    return _titled(ax, weight)


def plot_chain(
    chain: ChainingFunction,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    *,
    dim: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw a chain: as a curve in one dimension, and in two as arrows from z to v(z).

    In two dimensions the dots are the images of a grid, and the shade is the chain's weight. A
    chain that makes one number of two is drawn as the lines along which it is constant.

    Parameters
    ----------
    chain : ChainingFunction
        With the same parameters for every case.
    xlim, ylim, dim, ax
        As for :func:`plot_weight`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.plot_chain(ks.OrthantProjection([25, 25])).get_ylabel()
    '$z_2$'
    """
    check_kind(chain, "chain", ChainingFunction)
    chain, xlim, ylim = _in_one_unit(chain, xlim, ylim)
    limits = _limits(chain, xlim, ylim, dim)
    if (chain._components or 0) > len(limits):
        raise ValueError(
            f"{chain} gives {chain._components} components, which a picture in {len(limits)} "
            "cannot show. Draw one at a time, as Select(i) @ chain."
        )
    ax = axes_or_new(ax)
    if len(limits) == 1:
        z = _centres(limits[0], _CURVE_POINTS)
        ax.plot(z, chain(z, variable_axis=None).ravel(), label=plain(chain))
        ax.set(xlabel="$z$", ylabel="$v(z)$", xlim=limits[0])
        return _titled(ax, chain)
    if chain._components == 1:
        grid = _grid(limits, _IMAGE_POINTS)
        ax.clabel(ax.contour(grid[..., 0], grid[..., 1], chain(grid)[..., 0], colors="C0"))
        ax.set(xlabel="$z_1$", ylabel="$z_2$", xlim=limits[0], ylim=limits[1])
        return _titled(ax, chain)

    points = _grid(limits, _ARROWS).reshape(-1, 2)
    images = chain(points)
    half_cell = np.ptp(limits, axis=1) / _ARROWS / 2
    reach = np.concatenate([limits.T, images - half_cell, images + half_cell])
    limits = np.column_stack([reach.min(axis=0), reach.max(axis=0)])
    if chain.weight is not None:
        _shade(ax, chain.weight, limits, 0.3)
    moved = (np.abs(images - points) > half_cell / 10).any(axis=1)
    if moved.any():
        arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003, "headwidth": 5}
        ax.quiver(*points[moved].T, *(images - points)[moved].T, color="0.4", alpha=0.4, **arrows)
        ax.scatter(*points[moved].T, s=5, color="0.55", linewidths=0)
    ax.scatter(*images.T, s=14, color="C0", linewidths=0, zorder=3)
    ax.set(xlabel="$z_1$", ylabel="$z_2$", xlim=limits[0], ylim=limits[1])
    return _titled(ax, chain)


def plot_kernel(
    kernel: Kernel | Score | str,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Draw ρ(x, x′) for scalars: the redder, the larger; and blue where it is negative.

    These are the pictures of transformed kernels in the first figure of Allen, Ginsbourger and
    Ziegel.

    Parameters
    ----------
    kernel : Kernel, kernel score or its name
        With the same parameters for every case. One on vectors is given a single component.
    xlim, ylim : (float, float), optional
        The range of x, by default around its parameters; and that of x′, by default the same.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.plot_kernel(ks.Absolute() @ ks.GaussianChain(30, 5)).get_xlabel()
    '$x$'
    """
    kernel = get_score(kernel) if isinstance(kernel, str) else kernel
    check_kind(kernel, "kernel", Kernel, Score)
    given, xlim, ylim = _in_one_unit(kernel, xlim, ylim)
    kernel = given._require_kernel("plot_kernel") if isinstance(given, Score) else given
    if (count := max(_lengths(kernel))) > 1:
        raise ValueError(
            f"{given} is for {count} components, and plot_kernel draws a kernel on scalars. Build "
            "it for one, or draw its chain or its weight with plot_chain or plot_weight."
        )
    around = _around_parameters(kernel, 1)
    own = [part._fields() for part in nodes_on_outcomes(kernel) if isinstance(part, Kernel)]
    # The distance over which the kernel itself changes.
    if span := max(np.max(each.get("period", 6 * each.get("scale", 0))) for each in own):
        span = max(span, np.ptp(around)) if len(own) > 1 else span
        around = around.mean() + np.multiply(span, [[-0.5, 0.5]])
    around = np.repeat(around, 2, axis=0)
    limits = _given(around, xlim, xlim if ylim is None else ylim)
    grid = _grid(limits, _IMAGE_POINTS)
    values = kernel(grid[..., 0], grid[..., 1], variable_axis=None)
    reach = np.max(np.abs(values), where=np.isfinite(values), initial=0) or 1
    ax = axes_or_new(ax, (5, 4))
    colours, least = ("RdBu_r", -reach) if (values < -1e-12 * reach).any() else ("Reds", 0)
    image = _image(ax, values, limits, cmap=colours, vmin=least, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label=r"$\rho(x, x')$")
    ax.set(xlabel="$x$", ylabel="$x'$")
    return _titled(ax, given)


def _in_one_unit(function: Any, xlim: Any, ylim: Any) -> tuple[Any, Any, Any]:
    """A part and the limits as plain numbers, in the limits' unit if they have one."""
    ends = {
        name: numbers_in(v, name) for name, v in (("xlim", xlim), ("ylim", ylim)) if v is not None
    }
    if (unit := next((each.unit for each in ends.values() if is_pint(each.unit)), None)) is None:
        return without_units(function), xlim, ylim
    bare = {k: converted(v.values, v.unit, unit, UnitKind.VALUE, k)[0] for k, v in ends.items()}
    return without_units(function, unit), bare.get("xlim"), bare.get("ylim")


def _titled(ax: Any, function: Node) -> Any:
    if len(ax.lines) > 1 and ax.get_title() == ax.lines[0].get_label():
        ax.set_title("")  # it names only the first of several curves
    elif len(ax.lines) <= 1 and not ax.get_title() and len(str(function)) <= _TITLE_LENGTH:
        ax.set_title(plain(function), fontsize="medium")
    return ax


def _grid(limits: Array, count: int) -> Array:
    """The centres of count × count cells, as (second component, first component, 2)."""
    return np.stack(np.meshgrid(*(_centres(ends, count) for ends in limits)), axis=-1)


def _centres(ends: Array, count: int) -> Array:
    return ends[0] + (np.arange(count) + 0.5) / count * (ends[1] - ends[0])


def _shade(ax: Any, weight: WeightFunction, limits: Array, alpha: float) -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    blues = LinearSegmentedColormap.from_list("weight", ["white", "#1f77b4"])
    values = weight(_grid(limits, _IMAGE_POINTS))
    return _image(ax, values, limits, cmap=blues, vmin=0, vmax=1, alpha=alpha)


def _image(ax: Any, values: Array, limits: Array, **style: Any) -> Any:
    """Draw the values on a `_grid`."""
    return ax.imshow(values, extent=limits.ravel(), origin="lower", aspect="auto", **style)


def _limits(function: Node, xlim: Limits | None, ylim: Limits | None, dim: int | None) -> Array:
    """The range of each component, (dim, 2)."""
    return _given(_around_parameters(function, _dimension(function, ylim, dim)), xlim, ylim)


def _given(limits: Array, xlim: Limits | None, ylim: Limits | None) -> Array:
    for i, (name, given) in enumerate([("xlim", xlim), ("ylim", ylim)]):
        if given is not None:
            ends = as_float(given, name)
            if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
                raise ValueError(f"{name}={given!r} must be two finite numbers, the lower first.")
            limits[i] = ends
    return limits


def _lengths(function: Node) -> set[int]:
    """The numbers of components that its parts and their parameters are for."""
    lengths = {part._dimension or part._least_dimension for part in nodes_on_outcomes(function)}
    for slot in array_parameters(function):
        by_component = slot.has_components and slot.sight.shape != (1,)
        if np.size(slot.value) > 1 and (np.ndim(slot.value) > 1 or not by_component):
            raise ValueError(f"{slot.name} differs between cases. Draw it with one case's value.")
        lengths.add(np.size(slot.value) if slot.sight.shape is None else 1)
    return lengths


def _dimension(function: Node, ylim: Limits | None, dim: int | None) -> int:
    lengths = _lengths(function)
    if dim is None:
        vectors = not function.scalar and any(
            isinstance(part, _MEANT_FOR_VECTORS) or part._custom or getattr(part, "_components", 0)
            for part in nodes_on_outcomes(function)
        )
        dim = 2 if ylim is not None or max(lengths) > 1 or vectors else 1
    if dim not in (1, 2) or (dim == 1 and ylim is not None):
        raise ValueError(f"dim={dim!r} cannot be drawn. Use 1 without ylim, or 2.")
    if max(lengths) > dim or (function.scalar and dim > 1):
        raise ValueError(
            f"{function} is for {max(lengths)} component(s), so it cannot be drawn in {dim}. "
            "Pictures have one or two: leave out dim and ylim, or build it for two components."
        )
    return dim


def _around_parameters(function: Node, dim: int) -> Array:
    """A range that shows every threshold, centre and slope that the function's fields name."""
    places = []
    for part, sight in component_shapes(function):
        fields = part._fields()
        if sight.dim(dim) not in (1, dim):
            continue
        reach = 0.0 if fields.get("scale") is None else 2 * np.asarray(fields["scale"])
        if fields.get("cov") is not None:
            reach = 2 * np.sqrt(np.diag(fields["cov"]))
        along = np.ones(dim)
        # Where t bounds a sum, take the nearest point of its plane.
        if fields.keys() >= {"t", "coefficients"} and sight.dim(dim) == dim:
            along *= 1 if fields["coefficients"] is None else np.asarray(fields["coefficients"])
            along /= along @ along
        values = [fields[name] for name in _PLACES if fields.get(name) is not None]
        for value in [*values, *fields.get("thresholds", ())]:
            places += [along * np.asarray(value) + side * reach for side in (-1, 1)]
    known = np.ma.masked_invalid(np.reshape(places, (-1, dim)) if places else np.zeros((1, dim)))
    low, high = known.min(axis=0).filled(0), known.max(axis=0).filled(0)
    margin = np.where(high > low, (high - low) / 2, np.maximum(3, np.abs(low) / 2))
    ends = np.column_stack([low - margin, high + margin])
    # A chain that is defined on part of the line is drawn from where that part begins.
    for part in (part for part in nodes_on_outcomes(function) if getattr(part, "_domain", None)):
        start = np.reshape(-np.asarray(part._fields().get("offset", 0.0)), (-1, 1))
        ends = np.maximum(ends, start + np.array([0, 3]))
    return ends
