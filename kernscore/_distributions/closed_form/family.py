"""What a family gives, at location 0 and scale 1, and what follows from that at any point.

Beside each value goes its *size*: the sum of the terms that made it, each enlarged by any error of
its own. Rounding has cost the value about 2⁻⁵² of that, so a far larger size tells of lost digits.
"""

import sys
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

#: The families that have closed forms, by SciPy's names. Each enters itself.
CLOSED_FORMS: dict[str, type["Standard"]] = {}


class ValueWithError(NamedTuple):
    """A value, and its size."""

    value: Any
    size: Any


class Integrals(NamedTuple):
    """For a tail's probability T at a point: T, and the integrals of T and T² out from there."""

    chance: ValueWithError
    first: ValueWithError
    second: ValueWithError


class Tail(NamedTuple):
    """The integrals of whichever tail is the lighter at a point, or nearly so."""

    right: Any  # whether T is 1 − F, and not F
    integrals: Integrals
    #: They are in units of its exponential, and the second in the square of that.
    log_unit: Any = 0.0


class MeanAndSpread(NamedTuple):
    """E X and ½E|X − X′|, with the size of their sum."""

    mean: Any
    spread: Any
    size: Any


@dataclass(frozen=True, eq=False)
class Standard:
    """A family, with its shapes in SciPy's order. NaN stands wherever a formula does not hold."""

    xp: Any
    shapes: tuple[Any, ...] = ()
    #: Whether its formulas need no more than a `Fused` namespace has.
    fuses: ClassVar[bool] = False
    #: For a family that a loss takes, its standard deviation.
    deviation: ClassVar[float]

    def __init_subclass__(cls, of: str | None = None) -> None:
        """`of` names the family in ``scipy.stats`` whose closed forms these are."""
        if of is not None:
            if (stats := sys.modules.get("scipy.stats")) and not hasattr(stats, of):
                raise ValueError(f'of="{of}" is not in scipy.stats. Give a name such as "gamma".')
            CLOSED_FORMS[of] = cls

    @property
    def has_tails(self) -> bool:
        """Whether it has `tail` and `moments`, or only `crps`."""
        return type(self).tail is not Standard.tail

    def tail(self, z: Any) -> Tail:
        """At finite points."""
        raise NotImplementedError

    def moments(self) -> MeanAndSpread:
        """Those that lead from one tail's integrals to the other's."""
        raise NotImplementedError

    def log_density(self, z: Any) -> Any:
        """For a family that a loss takes, as is the next."""
        raise NotImplementedError

    def log_tail(self, z: Any) -> Any:
        """log(1 − F)."""
        raise NotImplementedError

    def crps(self, z: Any) -> ValueWithError:
        """E|X − z| − ½E|X − X′|. A family may have a shorter way than through its tail."""
        tail, moments = self.tail(z), self.moments()
        first, unit = tail.integrals.first, self.xp.exp(tail.log_unit)
        beyond = outwards(self.xp, tail.right, z - moments.mean)
        return ValueWithError(
            beyond + 2 * unit * first.value - moments.spread,
            abs(beyond) + 2 * unit * first.size + moments.size,
        )


def outwards(xp: Any, right: Any, z: Any) -> Any:
    """z on the right, and −z on the left. Unlike |z|, it has the slope of its own side at 0."""
    return z * (2 * xp.astype(right, z.dtype) - 1)


def times(rounded: ValueWithError, factor: Any) -> ValueWithError:
    """A positive multiple."""
    return ValueWithError(rounded.value * factor, rounded.size * factor)


def in_units(integrals: Integrals, unit: Any) -> Integrals:
    """The integrals of a multiple of T."""
    return Integrals(*map(times, integrals, (unit, unit, unit * unit)))


def other_tail(near: Integrals, beyond: Any, moments: MeanAndSpread) -> Integrals:
    """The integrals of 1 − T the other way, from a point that lies so far beyond the mean."""
    chance, first, second = near
    square = other_square(first, second, beyond, moments)
    linear = ValueWithError(beyond + first.value, square.size)
    return Integrals(ValueWithError(1 - chance.value, 1 + chance.size), linear, square)


def other_square(
    first: ValueWithError, second: ValueWithError, beyond: Any, moments: MeanAndSpread
) -> ValueWithError:
    """The last of those. The two tails' squares add up to the CRPS at that point."""
    return ValueWithError(
        beyond + 2 * first.value - second.value - moments.spread,
        abs(beyond) + 2 * first.size + second.size + moments.size,
    )


def total(blur: Any, *terms: Any) -> ValueWithError:
    """A sum of terms, each of which may be off by `blur` roundings."""
    return ValueWithError(sum(terms[1:], terms[0]), blur * sum(map(abs, terms[1:]), abs(terms[0])))
