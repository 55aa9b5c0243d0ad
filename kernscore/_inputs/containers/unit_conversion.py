"""Convert pint quantities, and doubt units that are only named."""

import enum
import math
import re
from typing import Any

import numpy as np

from kernscore._inputs.containers.precision import digits_of, restore_decimals
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._inputs.containers.unit_parsing import differ, ratio
from kernscore.errors import warn_mismatch


class UnitKind(enum.Enum):
    """How an array depends on the unit of the data. Of two arrays', the later listed holds."""

    VALUE = enum.auto()  # as the data do: a threshold, a mean
    DIFFERENCE = enum.auto()  # with no offset: a scale of 2 °C is 2 K
    TOTAL = enum.auto()  # from the unit's zero, as a sum of values does: no offset can move it
    NONE = enum.auto()  # not at all: a weight, a shape


def is_pint(unit: Any) -> bool:
    """Whether a unit is pint's, and so can be converted; and not text or None."""
    return unit is not None and not isinstance(unit, str)


def quantity(values: Any, unit: Any) -> Any:
    """A quantity of the unit's own registry."""
    return type(1 * unit)(values, unit)


def converted(values: Any, unit: Any, target: Any, measure: UnitKind, name: str) -> tuple[Any, Any]:
    """Values in the target unit if pint can put them so, and the unit that they are then in."""
    if is_pint(unit) and unit.dimensionless and measure is UnitKind.NONE:
        return quantity(values, unit).m_as(""), None
    if not is_pint(unit) or target is None or measure is UnitKind.NONE:
        return values, unit
    if isinstance(target, str) and (target := _as_pint(target, unit)) is None:
        return values, unit
    if str(unit) == str(target):
        return values, unit
    source, goal = unit, target
    if measure is not UnitKind.VALUE:
        source, goal = ((quantity(1, u) - quantity(0, u)).units for u in (unit, target))
    if unit.is_compatible_with(target):
        result = quantity(values.astype(np.float64), source).m_as(goal)
        offset = quantity(0.0, unit).m_as(target)
    elif math.isfinite(depth := ratio(_text(unit), _text(target)) or math.nan):
        result, offset = values.astype(np.float64) * depth, 0.0  # of water, from its mass
    else:
        raise ValueError(
            f"{name} is in {unit}, which cannot be converted to {target}, the unit of the data. "
            "Give them units of one kind."
        )
    if measure is UnitKind.TOTAL and offset:
        raise ValueError(
            f"{name} counts from the zero of {unit}, which is not that of {target}, the unit of "
            f"the data. Give it in {target}."
        )
    rounding = digits_of(values.dtype), offset if measure is UnitKind.VALUE else 0.0
    if is_lazy(result):
        return result.map_blocks(_restored, *rounding, dtype=np.float64), target
    return restore_decimals(np.asanyarray(result), *rounding), target


def doubt_ignored(name: str, unit: Any) -> None:
    """Say that a quantity is read as its bare numbers."""
    warn_mismatch(f"The unit of {name}, {unit}, is ignored. Convert it, and pass its .magnitude.")


def _restored(block: Any, digits: int, offset: float) -> Any:
    return restore_decimals(np.asanyarray(block).copy(), digits, offset)


def check_units(name: str, unit: Any, other_name: str, other: Any, measure: UnitKind) -> bool:
    """Doubt two units that are known to differ, and return whether they are."""
    if unit is None or other is None or measure is UnitKind.NONE:
        return False
    if different := differ(_text(unit), _text(other), offsets=measure is not UnitKind.DIFFERENCE):
        warn_mismatch(
            f"{name} has the units {_text(unit)!r} and {other_name} has {_text(other)!r}, but "
            "their numbers are compared as they are. Convert one of them, and update its units "
            "attribute; or make both pint quantities, which are converted."
        )
    return different


def _text(unit: Any) -> str:
    return unit if isinstance(unit, str) else f"{unit:D}"


def _as_pint(text: str, like: Any) -> Any:
    """The unit that an attribute names, if pint reads it as we do and can convert to it."""
    try:
        unit = type(like)(re.sub(r"(?<=[a-zA-Z])(-?\d+)\b", r"**\1", text))
    except Exception:  # pint's parser has no one kind of error
        return None
    return unit if like.is_compatible_with(unit) and not differ(text, _text(unit)) else None
