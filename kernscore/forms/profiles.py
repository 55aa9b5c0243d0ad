"""Functions of r² that the compiled loop over pairs can apply as it goes, as it does `np.sqrt`.

Any other function serves as a profile too, on the NumPy path. These keep their digits near 0, take
r² = ∞, and overwrite their input.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from kernscore.inputs.arrays import Array

Profile: TypeAlias = Callable[[Array], Array]

ROOT, POWER, INVERSE_ROOT, DECAY, ROOT_DECAY = range(5)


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
        r2 *= self.rate
        np.clip(r2, 0, 1e300, out=r2)
        divisor = r2 + 1
        divisor += np.sqrt(divisor)
        return np.divide(r2, divisor, out=r2)


@dataclass(frozen=True)
class Decay:
    """1 − exp(−rate·r²), or with `root`, 1 − exp(−rate·r)."""

    rate: float
    root: bool = False

    def __call__(self, r2: Array) -> Array:
        values = np.sqrt(r2, out=r2) if self.root else r2
        values *= -self.rate
        return np.negative(np.expm1(values, out=values), out=values)


@dataclass(frozen=True)
class OfDistance:
    """A function of r itself, which the compiled loops can list the distances for."""

    function: Callable[[Array], Array]

    def __call__(self, r2: Array) -> Array:
        return self.function(np.sqrt(r2, out=r2))


def fusible(profile: Profile) -> tuple[int, float] | None:
    """The compiled loop's code for a profile, and its rate."""
    if isinstance(profile, Decay):
        return ROOT_DECAY if profile.root else DECAY, profile.rate
    if isinstance(profile, Raised):
        return POWER, profile.exponent
    if isinstance(profile, InverseRoot):
        return INVERSE_ROOT, profile.rate
    return (ROOT, 1.0) if profile is np.sqrt else None


def power(values: Array, exponent: float) -> Array:
    """Raise to a power in place, by square roots where they serve, as they are quicker."""
    if exponent == 0.25:
        return np.sqrt(np.sqrt(values, out=values), out=values)
    if exponent in (0.75, 1.5):
        base = np.sqrt(values, out=values) if exponent == 0.75 else values
        return np.multiply(base, np.sqrt(base), out=base)
    if exponent != 1:
        values **= exponent
    return values
