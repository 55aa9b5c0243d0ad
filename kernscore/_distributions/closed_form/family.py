"""The interface of a family of distributions with closed forms, and arithmetic on tail integrals.

A family is defined at location 0 and scale 1, so its methods take standardised points
z = (x − loc) / scale.

Every value comes with an *error size*: the sum of the magnitudes of the terms that were added to
make it, each enlarged by any error of its own. The value's rounding error is about 2⁻⁵² times the
size. A size far larger than the value therefore shows that digits were lost to cancellation, and
the caller then uses quadrature instead.
"""

import sys
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

#: The families that have closed forms, keyed by their names in `scipy.stats`. A subclass of
#: `Standard` registers itself here when it is defined with ``of="name"``.
CLOSED_FORMS: dict[str, type["Standard"]] = {}


class ValueWithError(NamedTuple):
    """A computed value and its error size. The rounding error is about 2⁻⁵² times `size`."""

    value: Any
    size: Any


class Integrals(NamedTuple):
    """A tail probability T at a point, and the integrals of T and T² from there into the tail.

    T is either the distribution function F, for the left tail, or 1 − F, for the right tail.
    """

    # T, ∫T and ∫T², in that order.
    chance: ValueWithError
    first: ValueWithError
    second: ValueWithError


class Tail(NamedTuple):
    """The integrals of the tail that has the smaller probability at a point, or nearly so."""

    right: Any  # True where T is the right tail 1 − F, and False where T is F.
    integrals: Integrals
    #: To avoid underflow, T and ∫T are stored divided by exp(log_unit), and ∫T² by the square of
    #: that.
    log_unit: Any = 0.0


class MeanAndSpread(NamedTuple):
    """The mean E X, the spread ½E|X − X′|, and the error size of their sum.

    X and X′ are independent draws from the distribution.
    """

    mean: Any
    spread: Any
    size: Any


@dataclass(frozen=True, eq=False)
class Standard:
    """The base class of a family of distributions with closed forms, at location 0 and scale 1.

    A subclass defines `tail` and `moments`, or only `crps`. `xp` is the array namespace, and
    `shapes` holds the shape parameters in SciPy's order. Methods return NaN wherever their formula
    does not hold.
    """

    xp: Any
    shapes: tuple[Any, ...] = ()
    #: Whether the formulas use only operations that a `RecordingNamespace` supports, so that they
    #: can be evaluated in one compiled pass.
    fuses: ClassVar[bool] = False
    #: The standard deviation. Only families that a training loss accepts need to define it.
    deviation: ClassVar[float]

    def __init_subclass__(cls, of: str | None = None) -> None:
        """Register the subclass in `CLOSED_FORMS` under `of`, its name in ``scipy.stats``.

        Raise ValueError if ``scipy.stats`` is already imported and has no such name.
        """
        if of is not None:
            if (stats := sys.modules.get("scipy.stats")) and not hasattr(stats, of):
                raise ValueError(f'of="{of}" is not in scipy.stats. Give a name such as "gamma".')
            CLOSED_FORMS[of] = cls

    @property
    def has_tails(self) -> bool:
        """Whether the family defines `tail` and `moments`, and not only `crps`."""
        return type(self).tail is not Standard.tail

    def tail(self, z: Any) -> Tail:
        """Return the smaller tail's probability and integrals at finite standardised points z."""
        raise NotImplementedError

    def moments(self) -> MeanAndSpread:
        """Return the mean and the spread ½E|X − X′|, which relate the two tails' integrals."""
        raise NotImplementedError

    def log_density(self, z: Any) -> Any:
        """Return the log density at standardised points z. Only a training loss needs it."""
        raise NotImplementedError

    def log_tail(self, z: Any) -> Any:
        """Return log(1 − F(z)) at standardised points z. Only a training loss needs it."""
        raise NotImplementedError

    def crps(self, z: Any) -> ValueWithError:
        """Return the CRPS E|X − z| − ½E|X − X′| at standardised observations, with its error size.

        This default works from `tail` and `moments`. A family may override it to be faster.
        """
        tail, moments = self.tail(z), self.moments()
        first, unit = tail.integrals.first, self.xp.exp(tail.log_unit)
        beyond = outwards(self.xp, tail.right, z - moments.mean)
        return ValueWithError(
            beyond + 2 * unit * first.value - moments.spread,
            abs(beyond) + 2 * unit * first.size + moments.size,
        )


def outwards(xp: Any, right: Any, z: Any) -> Any:
    """Return z where `right` is true, and −z elsewhere.

    This measures distance into the chosen tail. Unlike |z|, it has that side's gradient at 0.
    """
    return z * (2 * xp.astype(right, z.dtype) - 1)


def times(rounded: ValueWithError, factor: Any) -> ValueWithError:
    """Return a value and its error size, both multiplied by a positive factor."""
    return ValueWithError(rounded.value * factor, rounded.size * factor)


def in_units(integrals: Integrals, unit: Any) -> Integrals:
    """Return the integrals of `unit` times T: T and ∫T scale by `unit`, and ∫T² by its square."""
    return Integrals(*map(times, integrals, (unit, unit, unit * unit)))


def other_tail(near: Integrals, beyond: Any, moments: MeanAndSpread) -> Integrals:
    """Return the probability and integrals of the opposite tail, 1 − T, at the same point.

    `near` holds those of T. `beyond` is the point's signed distance from the mean, positive in the
    direction of T's tail.
    """
    chance, first, second = near
    square = other_square(first, second, beyond, moments)
    linear = ValueWithError(beyond + first.value, square.size)
    return Integrals(ValueWithError(1 - chance.value, 1 + chance.size), linear, square)


def other_square(
    first: ValueWithError, second: ValueWithError, beyond: Any, moments: MeanAndSpread
) -> ValueWithError:
    """Return ∫(1 − T)² over the opposite tail at a point, given `first` = ∫T and `second` = ∫T².

    `beyond` is the point's signed distance from the mean, positive in the direction of T's tail.
    The formula uses the fact that ∫T² and ∫(1 − T)² add up to the CRPS at the point.
    """
    return ValueWithError(
        beyond + 2 * first.value - second.value - moments.spread,
        abs(beyond) + 2 * first.size + second.size + moments.size,
    )


def total(ulps: Any, *terms: Any) -> ValueWithError:
    """Return the sum of the terms with its error size, if each is off by `ulps` rounding errors."""
    return ValueWithError(sum(terms[1:], terms[0]), ulps * sum(map(abs, terms[1:]), abs(terms[0])))
