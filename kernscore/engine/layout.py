"""Arrange a call's arrays as (*cases, members, components), without copying."""

import operator
from collections.abc import Callable
from types import EllipsisType
from typing import Any, Self

import attrs
import numpy as np

from kernscore.expressions.fields import Varies
from kernscore.expressions.parameters import Slot
from kernscore.expressions.points import check_components
from kernscore.inputs.arrays import RealArray, as_real, broadcast


@attrs.frozen
class Axes:
    """The member and variable axes of the forecast, counted from the end as broadcasting does."""

    member: int
    variable: int | None

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        member_axis: int | EllipsisType,
        variable_axis: int | EllipsisType | None,
        scalar: bool,
    ) -> Self:
        """Fill in the defaults and check the axes against the forecast's shape."""
        if variable_axis is None or (variable_axis is ... and scalar):
            return cls(_from_end(-1 if member_axis is ... else member_axis, "member", shape), None)
        if len(shape) < 2:
            raise ValueError(
                f"forecast has shape {shape}, but a score on vectors takes (..., members, "
                "components). To score scalars with it, pass variable_axis=None."
            )
        member = None if member_axis is ... else _from_end(member_axis, "member", shape)
        if variable_axis is ...:
            variable = -2 if member == -1 else -1
        else:
            variable = _from_end(variable_axis, "variable", shape)
        if member == variable:
            raise ValueError(
                f"member_axis and variable_axis are the same axis of forecast {shape}. "
                "Give two different axes, or variable_axis=None for scalars."
            )
        return cls(member or (-1 if variable == -2 else -2), variable)

    def forecast(self, array: RealArray, name: str) -> RealArray:
        """Arrange an ensemble as (*cases, M, d)."""
        shape = array.shape
        if array.ndim < -min(self.member, self.variable or 0):
            raise ValueError(f"{name} has shape {shape}, and lacks the member or variable axis.")
        if self.variable is None:
            array = _move(array, [self.member], [-1])[..., None]
        else:
            array = _move(array, [self.member, self.variable], [-2, -1])
        if 0 in array.shape[-2:]:
            what = "members" if array.shape[-2] == 0 else "components"
            raise ValueError(f"{name} has shape {shape}, with no {what}. Give it at least one.")
        return array

    def like_obs(self, array: RealArray) -> RealArray:
        """Arrange something that lacks the member axis as (*cases, d)."""
        if self.variable is None:
            return array[..., None]
        return _move(array, [self.variable + (self.variable < self.member)], [-1])

    def member_weights(self, value: Any, name: str, forecast: RealArray) -> RealArray:
        """Arrange member weights as (*cases, M), for a forecast that is already arranged."""
        weights = as_real(value, name)
        shape, (*cases, count, _) = weights.shape, forecast.shape
        if weights.ndim > 1:
            after = self.variable is not None and self.member < self.variable
            weights = _move(weights, [self.member + after], [-1])
        if weights.shape[-1:] != (count,) or broadcast(weights.shape[:-1], tuple(cases)) is None:
            raise ValueError(
                f"{name} has shape {shape}, but there are {count} members in cases of shape "
                f"{tuple(cases)}. Give shape ({count},), or one weight for each case and member, "
                "laid out as the forecast is, less any variable axis."
            )
        return weights

    def parameter(self, slot: Slot, dim: int) -> RealArray:
        """Arrange a parameter as (*cases, d), where d may be 1."""
        value = as_real(slot.value, slot.name)
        if slot.varies is Varies.BY_CASE or self.variable is None:
            return value[..., None]
        # A plain list gives a value for each component, wherever the variable axis is.
        value = value if value.ndim == 1 else self.like_obs(value)
        check_components(slot, value.shape[-1], dim)
        return value


def arrange(obs: RealArray, forecast: RealArray, axes: Axes) -> tuple[RealArray, RealArray]:
    """Arrange obs as (*cases, 1, d) and forecast as (*cases, M, d)."""
    members, outcome = axes.forecast(forecast, "forecast"), axes.like_obs(obs)
    if not _fits(outcome, members):
        raise ValueError(
            f"obs has shape {obs.shape} and forecast has shape {forecast.shape}, but obs must be "
            f"forecast less its member axis, here axis {axes.member}. {_cure(obs, forecast, axes)}"
        )
    return outcome[..., None, :], members


def check_member_axis(obs: RealArray, forecast: RealArray) -> None:
    """Raise unless the forecast has more axes than the observations."""
    if forecast.ndim > obs.ndim:
        return
    if forecast.ndim < obs.ndim:
        cure = "The arguments may be swapped: call score(obs, forecast)."
    elif obs.shape == forecast.shape:
        cure = "For a single-valued forecast, add a member axis of length 1 with np.expand_dims."
    elif 1 in obs.shape:
        cure = "Drop the extra axis of obs with np.squeeze."
    else:
        cure = "To set one ensemble against every observation, pass forecast[None]."
    raise ValueError(
        f"obs has shape {obs.shape} and forecast has shape {forecast.shape}, but forecast needs "
        f"one more axis than obs, for its members. {cure}"
    )


def rows_of(array: RealArray, cases: tuple[int, ...], core: int) -> Callable[[slice], RealArray]:
    """Read an array by runs of cases, copying no more than the run. Masked entries become NaN."""
    if isinstance(array, np.ma.MaskedArray):
        data = rows_of(array.data, cases, core)
        if array.mask is np.ma.nomask:
            return data
        mask = rows_of(np.ma.getmaskarray(array), cases, core)
        return lambda run: np.where(mask(run), np.nan, data(run))
    tail = array.shape[array.ndim - core :]
    whole = np.broadcast_to(array, cases + tail)
    try:
        return np.reshape(whole, (-1, *tail), copy=False).__getitem__
    except ValueError:  # the axes of the cases cannot be merged in place
        return lambda run: whole[np.unravel_index(np.arange(run.start, run.stop), cases)]


def _fits(outcome: RealArray, members: RealArray) -> bool:
    return (
        outcome.shape[-1] == members.shape[-1]
        and broadcast(outcome.shape[:-1], members.shape[:-2]) is not None
    )


def _cure(obs: RealArray, forecast: RealArray, axes: Axes) -> str:
    shape, cures = forecast.shape, []
    if axes.variable is not None and shape[:-1] == obs.shape and forecast.ndim == 2:
        return "This is a score on vectors: to score scalars with it, pass variable_axis=None."
    for axis in range(forecast.ndim):
        if shape[:axis] + shape[axis + 1 :] == obs.shape:
            cures.append(f"If the members are on axis {axis}, pass member_axis={axis}.")
    if axes.variable is None and shape[:-2] + shape[-1:] == obs.shape and obs.ndim > 1:
        cures.append(
            "If the outcomes are vectors, use a score on vectors, such as EnergyScore(), with no "
            "part that is for scalars: Orthant or HalfSpace in place of Above."
        )
    return " ".join(cures) or "Check member_axis and variable_axis, and that the cases match."


def _move(array: RealArray, source: list[int], destination: list[int]) -> RealArray:
    lacking = max(0, -min(source) - array.ndim)
    return np.moveaxis(array[(None,) * lacking + (...,)], source, destination)


def _from_end(axis: Any, role: str, shape: tuple[int, ...]) -> int:
    try:
        index = operator.index(axis)
    except TypeError as error:
        raise TypeError(
            f"{role}_axis must be an integer, but got {axis!r}. "
            f"To name a dimension of xarray input, use {role}_dim."
        ) from error
    if not -len(shape) <= index < len(shape):
        raise ValueError(
            f"{role}_axis={index} is out of range for forecast of shape {shape}. "
            "Axes count on forecast."
        )
    return index % len(shape) - len(shape)
