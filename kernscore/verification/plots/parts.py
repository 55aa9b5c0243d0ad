"""Plots of the parts from which a score is built: a weight, a chain or a kernel."""

from typing import Any

import numpy as np

from kernscore._expression.component_shapes import (
    component_shapes,
    least_dimension,
    nodes_on_outcomes,
)
from kernscore._expression.node import Node, check_kind
from kernscore._expression.parameters import array_parameters, without_units
from kernscore._inputs.containers.arrays import as_float, numbers_in
from kernscore._inputs.containers.unit_conversion import UnitKind, converted, is_pint
from kernscore._typing import Array
from kernscore.chains import ChainingFunction, HalfSpaceProjection, OrthantProjection
from kernscore.kernels import Kernel
from kernscore.registry import get_score
from kernscore.scores import Score
from kernscore.verification.plots.axes import axes_or_new, escaped
from kernscore.weights import HalfSpace, Orthant, WeightFunction

# The number of points on a curve, of pixels along an image's side, and of arrows along a side.
_CURVE_POINTS, _IMAGE_POINTS, _ARROWS = 2001, 400, 12
# The names of the fields that hold a position, which the default axis limits should include.
_PLACES = ("t", "lower", "upper", "mean", "location", "centre")
# These parts are drawn in two dimensions by default.
_MEANT_FOR_VECTORS = (Orthant, OrthantProjection, HalfSpace, HalfSpaceProjection)
# A part gets no title if its text has more characters than this.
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
        The function to draw. Its parameters must be the same for every case.
    xlim, ylim : (float, float), optional
        The ranges of the first and second components. By default they surround the weight's
        thresholds and centres.
    dim : {1, 2}, optional
        The number of components. The default is 2 if `ylim` is given, if a parameter has two
        components, or if the weight is an orthant, a half-space or your own function of vectors.
        Otherwise it is 1.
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
        (line,) = ax.plot(z, values, label=escaped(weight))
        ax.fill_between(z, values, color=line.get_color(), alpha=0.15, linewidth=0)
        ax.set(xlabel="$z$", ylabel="$w(z)$", xlim=limits[0], ylim=(-0.04, 1.04))
    else:
        ax.figure.colorbar(_shade(ax, weight, limits, 1.0), ax=ax, label="$w(z)$")
        ax.set(xlabel="$z_1$", ylabel="$z_2$")
    return _add_title(ax, weight)


def plot_chain(
    chain: ChainingFunction,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    *,
    dim: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw a chain v: as a curve in one dimension, and in two as arrows from z to v(z).

    In two dimensions, the blue dots are the images of a grid of points, and the shading is the
    chain's weight. A chain that maps two components to one number is drawn as contour lines.

    Parameters
    ----------
    chain : ChainingFunction
        The function to draw. Its parameters must be the same for every case.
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
        ax.plot(z, chain(z, variable_axis=None).ravel(), label=escaped(chain))
        ax.set(xlabel="$z$", ylabel="$v(z)$", xlim=limits[0])
        return _add_title(ax, chain)
    if chain._components == 1:
        grid = _grid(limits, _IMAGE_POINTS)
        ax.clabel(ax.contour(grid[..., 0], grid[..., 1], chain(grid)[..., 0], colors="C0"))
        ax.set(xlabel="$z_1$", ylabel="$z_2$", xlim=limits[0], ylim=limits[1])
        return _add_title(ax, chain)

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
    return _add_title(ax, chain)


def plot_kernel(
    kernel: Kernel | Score | str,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Draw a kernel ρ(x, x′) on scalars as an image: red where positive, and blue where negative.

    These are the pictures of transformed kernels in the first figure of Allen, Ginsbourger and
    Ziegel.

    Parameters
    ----------
    kernel : Kernel, kernel score or its name
        The kernel to draw. Its parameters must be the same for every case. A kernel on vectors is
        evaluated on vectors of a single component.
    xlim, ylim : (float, float), optional
        The ranges of x and of x′. By default, the range of x surrounds the kernel's parameters, and
        x′ has the same range as x.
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
    if (count := max(_component_counts(kernel))) > 1:
        raise ValueError(
            f"{given} is for {count} components, and plot_kernel draws a kernel on scalars. Build "
            "it for one, or draw its chain or its weight with plot_chain or plot_weight."
        )
    around = _default_limits(kernel, 1)
    own = [part._fields() for part in nodes_on_outcomes(kernel) if isinstance(part, Kernel)]
    # Show the distance over which the kernel itself changes: one period, or six times its scale.
    if span := max(np.max(each.get("period", 6 * each.get("scale", 0))) for each in own):
        span = max(span, np.ptp(around)) if len(own) > 1 else span
        around = around.mean() + np.multiply(span, [[-0.5, 0.5]])
    around = np.repeat(around, 2, axis=0)
    limits = _override_limits(around, xlim, xlim if ylim is None else ylim)
    grid = _grid(limits, _IMAGE_POINTS)
    values = kernel(grid[..., 0], grid[..., 1], variable_axis=None)
    reach = np.max(np.abs(values), where=np.isfinite(values), initial=0) or 1
    ax = axes_or_new(ax, (5, 4))
    colours, least = ("RdBu_r", -reach) if (values < -1e-12 * reach).any() else ("Reds", 0)
    image = _image(ax, values, limits, cmap=colours, vmin=least, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label=r"$\rho(x, x')$")
    ax.set(xlabel="$x$", ylabel="$x'$")
    return _add_title(ax, given)


def _in_one_unit(function: Any, xlim: Any, ylim: Any) -> tuple[Any, Any, Any]:
    """Return (function, xlim, ylim) with their physical units converted to one unit and removed.

    `function` is a weight, chain, kernel or score. The unit is that of the limits if they have one,
    and otherwise comes from the function's parameters.
    """
    ends = {
        name: numbers_in(v, name) for name, v in (("xlim", xlim), ("ylim", ylim)) if v is not None
    }
    if (unit := next((each.unit for each in ends.values() if is_pint(each.unit)), None)) is None:
        return without_units(function), xlim, ylim
    bare = {k: converted(v.values, v.unit, unit, UnitKind.VALUE, k)[0] for k, v in ends.items()}
    return without_units(function, unit), bare.get("xlim"), bare.get("ylim")


def _add_title(ax: Any, function: Node) -> Any:
    """Title the axes with the text of the weight, chain or kernel that was drawn, and return `ax`.

    An existing title is kept, and a long text is not shown. If the axes now hold several curves, a
    title that names only the first curve is cleared.
    """
    if len(ax.lines) > 1 and ax.get_title() == ax.lines[0].get_label():
        ax.set_title("")  # The title names only the first of several curves.
    elif len(ax.lines) <= 1 and not ax.get_title() and len(str(function)) <= _TITLE_LENGTH:
        ax.set_title(escaped(function), fontsize="medium")
    return ax


def _grid(limits: Array, count: int) -> Array:
    """Return the cell centres (count, count, 2) of a regular grid over the ranges `limits` (2, 2).

    As in an image, the second component varies along the first axis.
    """
    return np.stack(np.meshgrid(*(_centres(ends, count) for ends in limits)), axis=-1)


def _centres(ends: Array, count: int) -> Array:
    """Return the midpoints of `count` equal cells between ``ends[0]`` and ``ends[1]``."""
    return ends[0] + (np.arange(count) + 0.5) / count * (ends[1] - ends[0])


def _shade(ax: Any, weight: WeightFunction, limits: Array, alpha: float) -> Any:
    """Draw a two-dimensional weight over `limits`, from white (0) to blue (1). Return the image."""
    from matplotlib.colors import LinearSegmentedColormap

    blues = LinearSegmentedColormap.from_list("weight", ["white", "#1f77b4"])
    values = weight(_grid(limits, _IMAGE_POINTS))
    return _image(ax, values, limits, cmap=blues, vmin=0, vmax=1, alpha=alpha)


def _image(ax: Any, values: Array, limits: Array, **style: Any) -> Any:
    """Draw values from a regular grid as an image that spans `limits` (2, 2). Return the image."""
    return ax.imshow(values, extent=limits.ravel(), origin="lower", aspect="auto", **style)


def _limits(function: Node, xlim: Limits | None, ylim: Limits | None, dim: int | None) -> Array:
    """Return the range (dim, 2) over which to plot each component of a weight or a chain.

    The range is `xlim` or `ylim` where given, and otherwise surrounds the function's parameters. If
    `dim` is None, the number of components, 1 or 2, is inferred.
    """
    return _override_limits(_default_limits(function, _dimension(function, ylim, dim)), xlim, ylim)


def _override_limits(limits: Array, xlim: Limits | None, ylim: Limits | None) -> Array:
    """Overwrite the rows of the default `limits` with `xlim` and `ylim`, and return `limits`.

    None keeps a default. Raise ValueError unless a given range is two finite, increasing numbers.
    """
    for i, (name, given) in enumerate([("xlim", xlim), ("ylim", ylim)]):
        if given is not None:
            ends = as_float(given, name)
            if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
                raise ValueError(f"{name}={given!r} must be two finite numbers, the lower first.")
            limits[i] = ends
    return limits


def _component_counts(function: Node) -> set[int]:
    """Return the numbers of components that the parts and parameters of `function` call for.

    Raise ValueError if a parameter differs between cases, since there is then no single picture.
    """
    lengths = {part._dimension for part in nodes_on_outcomes(function) if part._dimension}
    lengths.add(least_dimension(function))
    for slot in array_parameters(function):
        by_component = slot.has_components and slot.owner_shape.shape != (1,)
        if np.size(slot.value) > 1 and (np.ndim(slot.value) > 1 or not by_component):
            raise ValueError(f"{slot.name} differs between cases. Draw it with one case's value.")
        lengths.add(np.size(slot.value) if slot.owner_shape.shape is None else 1)
    return lengths


def _dimension(function: Node, ylim: Limits | None, dim: int | None) -> int:
    """Return the number of components, 1 or 2, in which to draw a weight or a chain.

    If `dim` is None, use 2 when `ylim` is given or the function is meant for vectors. Raise
    ValueError if the function cannot be drawn in that dimension.
    """
    lengths = _component_counts(function)
    if dim is None:
        vectors = not function.scalar and any(
            isinstance(part, _MEANT_FOR_VECTORS)
            or part._traits.user_defined
            or getattr(part, "_components", 0)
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


def _default_limits(function: Node, dim: int) -> Array:
    """Return default plot limits (dim, 2) that surround the function's thresholds and centres.

    The limits reach at least two scales to each side of a smooth part, but stay within the domain
    of a chain such as a logarithm.
    """
    places = []
    for part, shape in component_shapes(function):
        fields = part._fields()
        if shape.dim(dim) not in (1, dim):
            continue
        reach = 0.0 if fields.get("scale") is None else 2 * np.asarray(fields["scale"])
        if fields.get("cov") is not None:
            reach = 2 * np.sqrt(np.diag(fields["cov"]))
        along = np.ones(dim)
        # If t is a threshold on a weighted sum, use the point of its hyperplane that is nearest to
        # 0.
        if fields.keys() >= {"t", "coefficients"} and shape.dim(dim) == dim:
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
    for part in (
        part
        for part in nodes_on_outcomes(function)
        if part._kind == "chain" and part._traits.domain
    ):
        start = np.reshape(-np.asarray(part._fields().get("offset", 0.0)), (-1, 1))
        ends = np.maximum(ends, start + np.array([0, 3]))
    return ends
