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

#: The value of a parameter: a float, an array, or a labelled DataArray, Dataset or Series.
Parameter: TypeAlias = Any
# An attrs validator, which takes the owning object, the field and the value.
Validator: TypeAlias = Callable[[Any, Any, Any], None]


class Varies(enum.Enum):
    """How an array parameter may vary. Each value names what the array broadcasts against."""

    BY_COMPONENT = "obs"
    BY_CASE = "the result"


def parameter(
    *validators: Validator,
    varies: Varies = Varies.BY_COMPONENT,
    measure: UnitKind = UnitKind.VALUE,
    **options: Any,
) -> Any:
    """Return an attrs field for a parameter that may be a number or an array of values by case.

    The value is stored as a read-only copy, which the engine slices for each block of cases.
    `varies` says whether it may also vary by component, and `measure` how it converts units.
    """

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
    """Raise ValueError if a 1-D parameter differs in length from another of the same object.

    Only parameters that vary in the same way, such as means and scales, are compared. A length of 1
    matches any other.
    """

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
    """Return an attrs field that holds one float, which is the same for all cases."""

    def convert(value: Any, owner: Any, field: Any) -> float:
        return as_number(value, field_name(owner, field))

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(converter=converter, validator=list(validators), **options)


def flag(default: bool | None) -> Any:
    """Return a keyword-only attrs field that holds True or False.

    If `default` is None, the field may also be None, for a fact that the user has not declared.
    """

    def convert(value: Any, owner: Any, field: Any) -> bool | None:
        if value is not default and not isinstance(value, bool | np.bool_):
            raise TypeError(f"{field_name(owner, field)} must be True or False, not {value!r}.")
        return None if value is None else bool(value)

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(default=default, converter=converter, kw_only=True)


def as_number(value: Any, name: str) -> float:
    """Return one real number as a float. Raise TypeError, naming `name`, for anything else."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one real number, but got {type(value).__name__}.")
    return float(value)


def must_be(wanted: str, test: Callable[[Any], Any]) -> Validator:
    """Return a validator that raises ValueError unless every number in a field passes `test`.

    `wanted` describes valid values for the message. NaN in an array marks a missing case, and
    passes. None, dask arrays and Datasets are not checked here.
    """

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


def check_mean_weights(owner: Any, field: Any, value: Parameter) -> None:
    """Raise ValueError unless a field's weights are finite, non-negative and not all zero.

    NaN in an array marks a missing case, and passes.
    """
    if value is None or is_deferred(value):
        return
    for array in value.data_vars.values() if is_dataset(value) else [value]:
        weights = as_float(array, field.name).ravel()
        if (weights := weights[~np.isnan(weights)]).size:
            shares(weights, field_name(owner, field))


def shares(weights: Array, name: str) -> Array:
    """Return weights normalised to sum to 1 along the last axis.

    Raise ValueError, naming `name`, if any is negative or infinite, or if a row is all zero.
    """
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
    weights = weights / largest  # Scale them down first, since their sum might overflow.
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def whole_numbers(value: Any, name: str, cure: str) -> tuple[int, ...]:
    """Return one integer, or a non-empty list of them, as a tuple of ints.

    For anything else, raise an error that names the argument `name` and ends with `cure`.
    """
    items = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if any(isinstance(item, bool | np.bool_) or np.ndim(item) for item in items) or not all(
        np.asarray(item).dtype.kind in "iu" for item in items
    ):
        raise TypeError(f"{name} must be one whole number or a list of them, not {value!r}. {cure}")
    if not items:
        raise ValueError(f"{name} is empty. {cure}")
    return tuple(map(int, items))


def is_callable(owner: Any, field: Any, value: Any) -> None:
    """Raise TypeError unless the value of a field is callable."""
    if not callable(value):
        raise TypeError(
            f"{field_name(owner, field)} must be a function, but got {type(value).__name__}."
        )


def above_lower(owner: Any, field: Any, upper: Parameter) -> None:
    """Raise ValueError if `upper` is below ``owner.lower``, or does not broadcast against it."""
    bounds = (owner.lower, upper)
    if any(is_deferred(bound) or has_quantity(bound) for bound in bounds) or (
        any(map(is_labelled, bounds)) and all(map(np.ndim, bounds))
    ):
        return  # These bounds are checked later, once a call has aligned their labels and units.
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
