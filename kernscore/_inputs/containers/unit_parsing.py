"""Decide whether two ``units`` attributes name different units, however each is spelt.

pint misreads the spellings of netCDF and GRIB files: it takes "mb" for an area, "C" for a charge,
and "m s-1" for a subtraction. This module therefore has its own table of units. It consults pint,
if that is installed, only about names that are not in the table.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple


class _Unit(NamedTuple):
    """A unit in terms of SI base units: a value x in this unit is ``size * x + zero`` in SI."""

    size: float
    powers: Mapping[str, float]  # The exponent of each base dimension, such as {"[length]": 1}.
    zero: float = 0.0


_LENGTH, _MASS, _TIME, _TEMPERATURE = (
    {f"[{k}]": 1} for k in ("length", "mass", "time", "temperature")
)
_PRESSURE = {"[mass]": 1, "[length]": -1, "[time]": -2}
# Each key lists the spellings of one unit, separated by spaces.
_SPELLINGS = {
    "m meter metre gpm": _Unit(1, _LENGTH),
    "in inch inches": _Unit(0.0254, _LENGTH),
    "ft foot feet": _Unit(0.3048, _LENGTH),
    "l liter litre": _Unit(1e-3, {"[length]": 3}),
    "g gram": _Unit(1e-3, _MASS),
    "s sec second": _Unit(1, _TIME),
    "min minute": _Unit(60, _TIME),
    "h hr hour": _Unit(3600, _TIME),
    "d day": _Unit(86400, _TIME),
    "week": _Unit(7 * 86400, _TIME),
    "month": _Unit(365.25 / 12 * 86400, _TIME),
    "yr year": _Unit(365.25 * 86400, _TIME),
    "kt kn knot": _Unit(1852 / 3600, {"[length]": 1, "[time]": -1}),
    "mph": _Unit(0.44704, {"[length]": 1, "[time]": -1}),
    "pa pascal": _Unit(1, _PRESSURE),
    "bar": _Unit(1e5, _PRESSURE),
    "mb": _Unit(100, _PRESSURE),
    "j joule": _Unit(1, {"[mass]": 1, "[length]": 2, "[time]": -2}),
    "w watt": _Unit(1, {"[mass]": 1, "[length]": 2, "[time]": -3}),
    "k kelvin": _Unit(1, _TEMPERATURE),
    "c celsius centigrade": _Unit(1, _TEMPERATURE, 273.15),
    "f fahrenheit": _Unit(5 / 9, _TEMPERATURE, 459.67 * 5 / 9),
    "fraction dimensionless": _Unit(1, {}),
    "% percent": _Unit(1e-2, {}),
    "ppm ppmv": _Unit(1e-6, {}),
    "ppb ppbv": _Unit(1e-9, {}),
}
_NAMED = {name: unit for names, unit in _SPELLINGS.items() for name in names.split()}
_PREFIXES = {
    **{"n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "da": 10, "h": 100},
    **{"k": 1e3, "M": 1e6, "G": 1e9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "deca": 10},
    **{"hecto": 100, "kilo": 1e3, "mega": 1e6},
}
# Regular expressions and their replacements, which standardise a unit's text before it is parsed.
_REWRITES = {
    r"(?i)(delta_)?(°|deg(rees?)?)[ _]?(?=(c|f|k|celsius|centigrade|fahrenheit|kelvin)\b)": "",
    r"(?i) (of )?water( equivalent)?$": "",
    r"^\(0 ?- ?1\)$": "1",
    r" per ": "/",
    r"\*\*": "^",
    "−": "-",
    r"\bms(?=\^?-)": "m s",
    r"^cms$": "m3/s",
}
# One factor of a compound unit. The groups are an optional "/", a number or a name, and an optional
# exponent.
_FACTOR = re.compile(
    r"[ .*·]*(/?) *(?:(\d+(?:\.\d+)?(?:e-?\d\d?)?)|([^\W\d]+|%))(?: ?\^ ?)?([-+]?\d)?"
)


def unit_text(attribute: Any) -> str | None:
    """Return a ``units`` attribute as stripped text, or None if it is missing or blank."""
    text = attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
    return None if text is None else str(text).strip() or None


@lru_cache(maxsize=256)
def differ(first: str, second: str, offsets: bool = True) -> bool:
    """Return whether two unit strings are known to name different units.

    Return False if either is not recognised. If `offsets` is false, units that differ only in their
    zero, such as °C and K, count as the same.
    """
    return first != second and (ratio(first, second, offsets) or 1) != 1


def ratio(first: str, second: str, offsets: bool = True) -> float | None:
    """Return the factor that converts values in the unit `first` to the unit `second`.

    Return None if either is not recognised. Return NaN if no factor exists, because the dimensions
    differ or, if `offsets` is true, the zeros do. A mass of water converts to its volume.
    """
    a, b = _parse_unit(first), _parse_unit(second)
    if a is None or b is None:
        return None
    powers = Counter(a.powers)
    powers.subtract(b.powers)
    water = powers["[mass]"]  # Treat mass as water, of which 1 kg per square metre is 1 mm deep.
    powers.subtract({"[mass]": water, "[length]": -3 * water})
    if any(powers.values()) or abs(water) > 1 or (offsets and a.zero != b.zero):
        return math.nan
    size = a.size / b.size / 1000**water
    return 1 if math.isclose(size, 1, rel_tol=1e-6) else size


def _parse_unit(text: str) -> _Unit | None:
    """Parse a unit string such as "kg m-2 s-1" into a `_Unit`, or return None if unrecognised."""
    text = unicodedata.normalize("NFKC", text)  # This turns superscripts into ordinary characters.
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text)
    factors = list(_FACTOR.finditer(text))
    if not factors or "".join(factor[0] for factor in factors) != text:
        return None
    size, powers = 1.0, Counter[str]()
    for divided, number, word, exponent in (factor.groups() for factor in factors):
        if (
            unit := _Unit(float(number), {}) if number else _look_up_name(word)
        ) is None or not unit.size:
            return None
        power = int(exponent or 1) * (-1 if divided else 1)
        size *= unit.size**power
        powers.update({base: own * power for base, own in unit.powers.items()})
    return _Unit(size, powers, unit.zero if unit and len(factors) == 1 else 0.0)


def _look_up_name(word: str) -> _Unit | None:
    """Return the `_Unit` for one name, which may be prefixed or plural, or None if it is unknown.

    Names that are not in this module's table are looked up with pint.
    """
    plural = len(word) > 2 and word.casefold().endswith("s")
    for spelt in (word, word[:-1]) if plural else (word,):
        # Files often use capitals, as in "MM" and "HPA", so case is ignored. The exceptions are
        # names like "MW" and "MJ", in which M means mega.
        spelt = spelt if spelt[1:] in ("W", "J", "Pa") else spelt.lower()
        for prefix, size in [("", 1), *_PREFIXES.items()]:
            stem = spelt.removeprefix(prefix).lower()
            scalable = stem not in ("c", "f", "k", "d", "h", "in", "ft", "kt", "kn", "mb", "min")
            if spelt.startswith(prefix) and stem in _NAMED and (scalable or not prefix):
                return _NAMED[stem]._replace(size=size * _NAMED[stem].size)
    return _look_up_with_pint(word)


def _look_up_with_pint(word: str) -> _Unit | None:
    """Look up one unit name with pint, and return it as a `_Unit`.

    Return None if pint is not installed or does not know the name, or if the unit is dimensionless.
    """
    try:
        import pint

        # pint's root unit of mass is the gram.
        base: Any = pint.Quantity(1.0, word).to_root_units()
    except Exception:  # pint's parser raises many unrelated types of exception.
        return None
    powers = {name: float(power) for name, power in base.dimensionality.items()}
    # Angles and counts have no dimension, and too many spellings to be told apart.
    return _Unit(base.magnitude / 1000 ** powers.get("[mass]", 0), powers) if powers else None
