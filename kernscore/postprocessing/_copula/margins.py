"""Read the margins that a copula joins, given as a distribution or as an ensemble of quantiles."""

from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from kernscore._distributions.flatten import parameter_inputs, with_parameters
from kernscore._forecast_base.protocol import Forecast, ForecastKeywords
from kernscore._inputs.align.by_name import require_dim
from kernscore._inputs.align.by_position import check_axis
from kernscore._inputs.align.casewise import aligned
from kernscore._inputs.align.input import Input
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.predicates import is_data_array
from kernscore._typing import Array
from kernscore.forecasts import Point
from kernscore.forecasts._recognise import open_members
from kernscore.postprocessing.distribution import levels


@attrs.frozen(eq=False)
class AlignedMargins:
    """A copula's margins as plain arrays with the members last, and the caller's layout.

    If the variables have a named dimension, it is moved next to last, just before the members.
    """

    distribution: Any  # The distribution without labels, or None if quantiles were given.
    # The quantiles (..., m) if they were given, and otherwise None.
    members: Array | None
    shape: tuple[int, ...]  # The shape of the margins, without the member axis.
    # The number of members.
    m: int
    labels: Labels  # The labels of an array (..., m), with the members last.
    # The position that the caller wants for the members in the result.
    member_axis: int

    def quantiles(self) -> Array:
        """Return each margin's m quantiles in increasing order, (..., m).

        These are the quantiles that were given, or the distribution's at the levels i/(m + 1).
        """
        if self.members is not None:
            return self.members
        return self.ppf(levels(self.m).reshape(*[1] * len(self.shape), -1))

    def ppf(self, at: Array) -> Array:
        """Return the distribution's quantiles at the levels `at`. Both have shape (..., m)."""
        return np.moveaxis(_ppf(self.distribution, np.moveaxis(at, -1, 0)), 0, -1)

    def restore(self, members: Array) -> Any:
        """Return members (..., m) in the caller's layout, with the member axis moved and labels."""
        members = np.ascontiguousarray(np.moveaxis(members, -1, self.member_axis))
        dims = list(self.labels.dims)
        if dims:
            dims.insert(self.member_axis % len(dims), dims.pop())
        return self.labels.over(dims).on(members, measured=True)


def read_margins(
    margins: Any,
    m: int | None,
    member_axis: int | None,
    member_dim: Hashable,
    variable_dim: Hashable | None = None,
) -> AlignedMargins:
    """Validate a copula's margins and the number of members m, and return `AlignedMargins`.

    `margins` is a distribution, which needs m, or an ensemble of quantiles in increasing order. The
    m quantiles of a distribution are not computed yet. A margin with any NaN quantile becomes NaN.
    """
    last = [member_dim] if variable_dim is None else [variable_dim, member_dim]
    if has_quantiles(margins):
        if m is None:
            raise TypeError("m is missing. With a distribution, pass the number of members.")
        distribution, shape, labels = _plain_distribution(margins, last[:-1])
        labels, members, m = labels.inserted(-1, member_dim), None, len(levels(m))
        axis = _member_axis(member_axis, labels, len(shape) + 1)
        return AlignedMargins(distribution, members, shape, m, labels, axis)

    if isinstance(margins, Forecast) and not isinstance(margins, Point):
        (item,) = open_members(
            margins, ForecastKeywords("margins"), "A copula", weighted=False
        ).inputs
        margins = item.values
        member_axis = member_axis if item.member_axis is ... else item.member_axis
        member_dim = last[-1] = member_dim if item.member_dim is ... else item.member_dim
    if is_data_array(margins):
        require_dim(margins, "margins", "member_dim", member_dim)
    (members,), labels = aligned({"margins": margins}, last)
    axis = _member_axis(member_axis, labels, members.ndim)
    if labels.is_pandas:
        labels = labels[::-1] if axis == -2 else labels
    if not is_data_array(margins):
        members = np.moveaxis(members, axis, -1)
    if (members[..., 1:] < members[..., :-1]).any():
        along = repr(member_dim) if is_data_array(margins) else f"axis {axis}"
        raise ValueError(
            "margins must be quantiles in increasing order along the members, but are not along "
            f"{along}. Set member_axis, sort them, or pass the distribution itself."
        )
    if m is not None and len(levels(m)) != members.shape[-1]:
        raise ValueError(
            f"margins has {members.shape[-1]} quantiles, but {m} members are needed. Pass that "
            "many, or the distribution itself."
        )
    members = np.where(np.isnan(members).any(axis=-1, keepdims=True), np.nan, members)
    # The result's members are reordered, so they must not inherit the labels of the quantiles.
    labels = labels[:-1].inserted(-1, member_dim)
    return AlignedMargins(None, members, members.shape[:-1], members.shape[-1], labels, axis)


def has_quantiles(value: object) -> bool:
    """Return whether a value has a quantile function: `ppf`, or `icdf` in SciPy's newer classes."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def parameters_of(margins: Any) -> list[Input]:
    """Return a distribution's per-case parameters as `Input` objects, or [] if it has no `cdf`."""
    return parameter_inputs(margins, "margins") if hasattr(margins, "cdf") else []


def _plain_distribution(margins: Any, last: list[Hashable]) -> tuple[Any, tuple[int, ...], Labels]:
    """Return the distribution with unlabelled parameters, the shape of its cases and their labels.

    The parameters are aligned with each other, and the dimensions named in `last` are moved last.
    """
    parameters, labels = aligned(parameters_of(margins), last)
    if not parameters:
        return margins, _ppf(margins, 0.5).shape, labels
    shape = np.broadcast_shapes(*(parameter.shape for parameter in parameters))
    return with_parameters(margins, parameters), shape, labels


def _ppf(distribution: Any, at: Any) -> Array:
    """Return a distribution's quantiles at the levels `at` as floats, from its `ppf` or `icdf`."""
    ppf = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    return as_float(ppf(at), "margins")


def _member_axis(axis: int | None, labels: Labels, ndim: int) -> int:
    """Return the member axis as a validated negative index, for an ensemble with `ndim` axes.

    If `axis` is None, the default is −2, or −1 for pandas data and one-dimensional ensembles.
    """
    if axis is None:
        axis = -1 if labels.is_pandas or ndim < 2 else -2
    return check_axis(axis, "the ensemble", ndim)
