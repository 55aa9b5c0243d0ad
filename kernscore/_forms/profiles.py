"""Functions of r² that the compiled loop over pairs can apply as it goes, as it does `root`.

Any other function serves as a profile too, on the NumPy path. These keep their digits near 0, take
r² = ∞, and overwrite their input if it is NumPy's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from kernscore._array_api import backend, largest
from kernscore._typing import Array

Profile: TypeAlias = Callable[[Array], Array]

ROOT, POWER, INVERSE_ROOT, DECAY, ROOT_DECAY = range(5)


def root(r2: Array) -> Array:
    """r itself."""
    return backend(r2).sqrt(r2, out=r2)


@dataclass(frozen=True)
class Raised:
    """(r²)^exponent, for an exponent in (0, 1)."""

    exponent: float

    def __call__(self, r2: Array) -> Array:
        return power(r2, self.exponent)


@dataclass(frozen=True)
class InverseRoot:
    """1 − (1 + rate·r²)^(−1/2)."""

    rate: float

    def __call__(self, r2: Array) -> Array:
        xp = backend(r2)
        r2 = xp.clip(xp.multiply(r2, self.rate, out=r2), 0.0, largest(r2) / 1e8, out=r2)
        divisor = r2 + 1
        return xp.divide(r2, xp.add(divisor, xp.sqrt(divisor), out=divisor), out=r2)


@dataclass(frozen=True)
class Decay:
    """1 − exp(−rate·r²), or with `root`, 1 − exp(−rate·r)."""

    rate: float
    root: bool = False

    def __call__(self, r2: Array) -> Array:
        xp = backend(r2)
        values = xp.multiply(root(r2) if self.root else r2, -self.rate, out=r2)
        return xp.negative(xp.expm1(values, out=r2), out=r2)


@dataclass(frozen=True)
class OfDistance:
    """A function of r itself, which the compiled loops can list the distances for."""

    function: Callable[[Array], Array]

    def __call__(self, r2: Array) -> Array:
        return self.function(root(r2))


def fusible(profile: Profile) -> tuple[int, float] | None:
    """The compiled loop's code for a profile, and its rate."""
    if isinstance(profile, Decay):
        return ROOT_DECAY if profile.root else DECAY, profile.rate
    if isinstance(profile, Raised):
        return POWER, profile.exponent
    if isinstance(profile, InverseRoot):
        return INVERSE_ROOT, profile.rate
    return (ROOT, 1.0) if profile is root else None


def power(values: Array, exponent: float) -> Array:
    """Raise to a power in place, by square roots where they serve, as they are quicker."""
    if (xp := backend(values)).is_autodiff:
        return xp.pow(values, exponent)
    if exponent == 0.25:
        return np.sqrt(np.sqrt(values, out=values), out=values)
    if exponent in (0.75, 1.5):
        base = np.sqrt(values, out=values) if exponent == 0.75 else values
        return np.multiply(base, np.sqrt(base), out=base)
    if exponent != 1:
        values **= exponent
    return values
