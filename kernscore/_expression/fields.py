"""Converters and validators for the fields of kernels, weights, chains and scores."""

import enum
import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from kernscore._expression import hash_and_repr
from kernscore._expression.node import field_name
from kernscore._inputs.containers.arrays import as_float, as_real
from kernscore._inputs.containers.frozen import frozen_copy
from kernscore._inputs.containers.precision import zero_tiny_negatives
from kernscore._inputs.containers.predicates import (
    has_quantity,
    is_dataset,
    is_deferred,
    is_labelled,
)
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array

#: A float or an array; with labels, a DataArray, Dataset or Series.
Parameter: TypeAlias = Any
Validator: TypeAlias = Callable[[Any, Any, Any], None]


class Varies(enum.Enum):
    """What an array in a field broadcasts against."""

    BY_COMPONENT = "obs"
    BY_CASE = "the result"


def parameter(
    *validators: Validator,
    varies: Varies = Varies.BY_COMPONENT,
    measure: UnitKind = UnitKind.VALUE,
    **options: Any,
) -> Any:
    """A field that may differ from case to case. The engine slices it for each block."""

    def convert(value: Any, owner: Any, field: Any) -> Parameter:
        if value is None and field.default is None:
            return None
        frozen = frozen_copy(value, field_name(owner, field))
        if isinstance(frozen, float) and np.isnan(frozen):
            raise ValueError(f"{field_name(owner, field)} is {value}. Give it a number.")
        return frozen

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    checks = [*validators, _as_long_as_others]
    metadata = {Varies: varies, UnitKind: measure}
    return attrs.field(converter=converter, validator=checks, metadata=metadata, **options)


def _as_long_as_others(owner: Any, field: Any, value: Parameter) -> None:
    """Validate that two lists of one object, such as its means and scales, match in length."""

    def length(item: Any) -> int:
        return len(item) if isinstance(item, np.ndarray) and item.ndim == 1 else 1

    for other in attrs.fields(type(owner)):
        if other.metadata.get(Varies) is field.metadata[Varies]:
            lengths = length(value), length(getattr(owner, other.name))
            if 1 not in lengths and lengths[0] != lengths[1]:
                raise ValueError(
                    f"{field_name(owner, field)} and {other.name} have {lengths[0]} and "
                    f"{lengths[1]} values. Give both the same number, or one value for all."
                )


def constant(*validators: Validator, **options: Any) -> Any:
    """A field that holds one number for all cases."""

    def convert(value: Any, owner: Any, field: Any) -> float:
        return as_number(value, field_name(owner, field))

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(converter=converter, validator=list(validators), **options)


def flag(default: bool | None) -> Any:
    """A keyword that is True or False, or None for a fact that is not declared."""

    def convert(value: Any, owner: Any, field: Any) -> bool | None:
        if value is not default and not isinstance(value, bool | np.bool_):
            raise TypeError(f"{field_name(owner, field)} must be True or False, not {value!r}.")
        return None if value is None else bool(value)

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(default=default, converter=converter, kw_only=True)


def as_number(value: Any, name: str) -> float:
    """Return one real number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one real number, but got {type(value).__name__}.")
    return float(value)


def must_be(wanted: str, test: Callable[[Any], Any]) -> Validator:
    """A validator of each number in a field. NaN in an array marks a missing case, and passes."""

    def validate(owner: Any, field: Any, value: Any) -> None:
        if value is None or is_deferred(value):
            return
        array = as_real(value, field.name)
        wrong = ~(test(array) | (np.isnan(array) & (array.ndim > 0)))
        if wrong.any():
            found = hash_and_repr.text(float(array[wrong][0]), brief=True)
            raise ValueError(f"{field_name(owner, field)} must be {wanted}, but got {found}.")

    return validate


finite = must_be("finite", np.isfinite)
positive = must_be("positive and finite", lambda value: (value > 0) & (value < np.inf))
lower_bound = must_be("below +inf, or no outcome is left", lambda value: value < np.inf)
upper_bound = must_be("above -inf, or no outcome is left", lambda value: value > -np.inf)


def some_weight(owner: Any, field: Any, value: Parameter) -> None:
    """Validate the weights of a mean. NaN in an array marks a missing case, and passes."""
    if value is None or is_deferred(value):
        return
    for array in value.data_vars.values() if is_dataset(value) else [value]:
        weights = as_float(array, field.name).ravel()
        if (weights := weights[~np.isnan(weights)]).size:
            shares(weights, field_name(owner, field))


def shares(weights: Array, name: str) -> Array:
    """The weights of a mean, checked, and scaled to a sum of 1 along the last axis."""
    weights = zero_tiny_negatives(weights, axis=-1)
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise ValueError(
            f"{name} must be non-negative and finite, but hold {weights[wrong][0]:g}. "
            "Give weight 0 to what should not count."
        )
    if ((largest := weights.max(axis=-1, keepdims=True)) == 0).any():
        where = " in some case" * (largest.size > 1)
        raise ValueError(
            f"{name} are all zero{where}, which leaves no mean. Make at least one positive."
        )
    weights = weights / largest  # their sum might overflow
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def whole_numbers(value: Any, name: str, cure: str) -> tuple[int, ...]:
    """Return one integer, or a list of them, as a tuple."""
    items = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if any(isinstance(item, bool | np.bool_) or np.ndim(item) for item in items) or not all(
        np.asarray(item).dtype.kind in "iu" for item in items
    ):
        raise TypeError(f"{name} must be one whole number or a list of them, not {value!r}. {cure}")
    if not items:
        raise ValueError(f"{name} is empty. {cure}")
    return tuple(map(int, items))


def is_callable(owner: Any, field: Any, value: Any) -> None:
    """Validate a field that holds the user's function."""
    if not callable(value):
        raise TypeError(
            f"{field_name(owner, field)} must be a function, but got {type(value).__name__}."
        )


def above_lower(owner: Any, field: Any, upper: Parameter) -> None:
    """Validate an upper bound against the owner's lower one."""
    bounds = (owner.lower, upper)
    if any(is_deferred(bound) or has_quantity(bound) for bound in bounds) or (
        any(map(is_labelled, bounds)) and all(map(np.ndim, bounds))
    ):
        return  # checked once a call has matched the labels and the units
    name = type(owner).__name__
    try:
        crossed = np.any(np.asarray(owner.lower) > np.asarray(upper))
    except ValueError as error:
        raise ValueError(
            f"{name}'s lower and upper have shapes {np.shape(owner.lower)} and {np.shape(upper)}, "
            "which do not broadcast. Give both one value for each component, or one for all."
        ) from error
    if crossed:
        raise ValueError(f"{name}'s lower exceeds its upper. Give the smaller bound first.")
