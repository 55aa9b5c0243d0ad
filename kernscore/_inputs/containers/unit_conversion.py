"""Convert pint quantities between units, and warn when units given only as text differ."""

import enum
import math
import re
from typing import Any

import numpy as np

from kernscore._inputs.containers.precision import digits_of, restore_decimals
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._inputs.containers.unit_parsing import differ, ratio
from kernscore._stored import stable_name, storable
from kernscore.errors import warn_mismatch


class UnitKind(enum.Enum):
    """How an array's values change when the unit of the data changes.

    When the units of two arrays of different kinds are compared, the kind listed later applies.
    """

    # Converts as the data do, with any offset. Examples are a threshold and a mean.
    VALUE = enum.auto()
    DIFFERENCE = enum.auto()  # Converts without the offset: a scale of 2 °C is 2 K.
    # Counts from the unit's zero, as a sum of values does, so it cannot be converted to a unit with
    # another zero.
    TOTAL = enum.auto()
    NONE = enum.auto()  # Does not depend on the unit. Examples are a weight and a shape parameter.


def is_pint(unit: Any) -> bool:
    """Return whether `unit` is a pint unit, which can be converted, rather than text or None."""
    return unit is not None and not isinstance(unit, str)


def quantity(values: Any, unit: Any) -> Any:
    """Return `values` as a pint quantity in `unit`, using the registry that `unit` belongs to."""
    return type(1 * unit)(values, unit)


def converted(values: Any, unit: Any, target: Any, measure: UnitKind, name: str) -> tuple[Any, Any]:
    """Return (values, their unit), after converting from `unit` to `target` where that applies.

    Both come back unchanged if `unit` is not a pint unit, or `target` is None or text that pint
    cannot use. With ``UnitKind.NONE``, only a dimensionless unit such as percent is converted, to
    pure numbers with the unit None. Raise ValueError if two pint units are incompatible.
    """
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
        # Convert between a mass of water per area and its depth.
        result, offset = values.astype(np.float64) * depth, 0.0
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
        return result.map_blocks(storable(_restored), *rounding, dtype=np.float64), target
    return restore_decimals(np.asanyarray(result), *rounding), target


def warn_unit_ignored(name: str, unit: Any) -> None:
    """Warn that the unit of the pint quantity `name` is ignored, and only its numbers are used."""
    warn_mismatch(f"The unit of {name}, {unit}, is ignored. Convert it, and pass its .magnitude.")


@stable_name("restore decimals")
def _restored(block: Any, digits: int, offset: float) -> Any:
    """Return a copy of one dask chunk, with the rounding error of a unit conversion removed.

    Values very close to a short decimal are set to that decimal, by `restore_decimals`.
    """
    return restore_decimals(np.asanyarray(block).copy(), digits, offset)


def check_units(name: str, unit: Any, other_name: str, other: Any, measure: UnitKind) -> bool:
    """Warn and return True if two units are known to differ, and otherwise return False.

    Each unit is a pint unit, text or None. `name` and `other_name` say whose units they are.
    Offsets are ignored if `measure` is DIFFERENCE, and nothing is checked if it is NONE.
    """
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
    """Return a unit, given as text or as a pint unit, as text."""
    return unit if isinstance(unit, str) else f"{unit:D}"


def _as_pint(text: str, like: Any) -> Any:
    """Parse the ``units`` attribute `text` into a pint unit of the same registry as `like`.

    Return None if pint cannot parse it, cannot convert `like` to it, or reads it differently from
    `unit_parsing`, which knows the spellings of netCDF and GRIB files.
    """
    try:
        unit = type(like)(re.sub(r"(?<=[a-zA-Z])(-?\d+)\b", r"**\1", text))
    except Exception:  # pint's parser raises many unrelated types of exception.
        return None
    return unit if like.is_compatible_with(unit) and not differ(text, _text(unit)) else None
