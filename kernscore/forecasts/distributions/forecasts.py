"""A block of distributions with their observations: the second kind of `Forecasts`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import scipy

from kernscore.forecasts.base import AS_ENSEMBLE, require_finite
from kernscore.forecasts.distributions.law import Law
from kernscore.forecasts.distributions.path import Path
from kernscore.forecasts.distributions.quadrature import integrate
from kernscore.forecasts.distributions.quadrature.costs import LevelWeighted, Square
from kernscore.forecasts.distributions.quadrature.integrands import Gap, Mass
from kernscore.forms.protocols import Chain, Composed, Weight
from kernscore.forms.windows import Chunk
from kernscore.inputs.arrays import Array, Mask

#: The relative error that is promised. The quadrature aims lower.
ACCURACY = 1e-7
#: An absolute error this small, beside the forecast's width, cannot sway any comparison.
NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Misses:
    """The cases of a block that miss the promised accuracy. Every integral adds to them."""

    lost: Mask
    tiny: Mask  # those whose absolute error is negligible all the same


@dataclass(frozen=True, eq=False)
class Distributions:
    """n signed measures: each a distribution carried along a path, and a few atoms.

    The first atom is the observation, with a negative mass. Any others are centres.
    """

    law: Law
    path: Path
    outcome: Array  # (n, 1): the observations as they were given
    points: Array  # (n, A, 1)
    masses: Array  # (n, A)
    log_total: Array  # (n,): the weighted distribution is divided by its exponential
    wanted: Mask  # (n,): the cases whose values will be used
    misses: Misses
    scalar: bool  # whether the call is plainly one on scalars

    @classmethod
    def of(cls, law: Law, obs: Array, parameters_vary: bool, scalar: bool) -> Self:
        """Set n distributions against observations (n, 1)."""
        n, path = len(law), Path(_finite(obs, law) if parameters_vary else None)
        misses = Misses(np.zeros(n, bool), np.zeros(n, bool))
        atoms = obs[..., None], -np.ones((n, 1))
        return cls(law, path, obs, *atoms, np.zeros(n), np.ones(n, bool), misses, scalar)

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, 1)."""
        return self.points[:, :1]

    def moved(self, chain: Any) -> Self:
        """Move each point z to v(z)."""
        assert isinstance(chain, Chain)
        if chain.reshapes:
            raise _not_a_vector(f"{chain.source} takes vectors")
        return replace(self, path=self.path.then(chain), points=chain(self.points))

    def within(self, chunk: Chunk) -> NoReturn:
        """Refuse: it has no components to choose from."""
        raise _not_a_vector("Marginal and Patched take vectors")

    def reweighted(self, weight: Any) -> Self:
        """Multiply the mass at each point z by w(z)."""
        assert isinstance(weight, Weight)
        masses = self.masses * weight(self.points)
        return replace(self, path=self.path.then(weight), masses=masses)

    def balanced(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""
        centre = centre + np.zeros_like(self.obs)
        log_mass, error = self._log_mass(self.path)
        mass = np.exp(log_mass - self.log_total)
        self._judge(mass, np.exp(error - self.log_total), NEGLIGIBLE)
        centres = (*self.path.centres, (len(self.path.steps), centre[..., 0]))
        return replace(
            self,
            path=replace(self.path, centres=centres),
            points=np.hstack([self.points, centre]),
            masses=np.column_stack([self.masses, -mass - self.masses.sum(axis=1)]),
        )

    def conditioned(self, weight: Weight) -> tuple[Self, Mask]:
        """P_w, and the cases where it exists. Those with w(y) = 0 are not worked out."""
        wanted = self.wanted & (weight(self.obs)[:, 0] > 0)
        given = replace(self, path=self.path.then(weight), wanted=wanted)
        log_total, error = given._log_mass(given.path)
        given._judge(1.0, np.nan_to_num(np.exp(error - log_total), posinf=np.inf), 0.0)
        exists = np.isfinite(log_total) & ~self.misses.lost
        log_total = np.where(exists, log_total, 0)
        return replace(given, log_total=log_total, wanted=wanted & exists), exists

    def chances(self, weight: Weight) -> tuple[Array, Array]:
        """C and 1 − C, each with all its digits."""
        logs, errors = self._log_chances(weight)
        # The smaller chance hardly matters to a score if the outcome goes against it.
        outcome = weight(self.obs)[:, 0]
        size = outcome * np.exp(logs[1]) + (1 - outcome) * np.exp(logs[0])
        self._judge(size, np.exp(np.minimum(*logs) + np.maximum(*errors)), NEGLIGIBLE)
        return np.exp(logs[0]), np.exp(logs[1])

    def log_expectations(self, weight: Weight) -> tuple[Array, Array]:
        """log C and log(1 − C)."""
        logs, errors = self._log_chances(weight)
        outcome = weight(self.obs)[:, 0]
        shares, ratio = np.array([outcome, 1 - outcome]), np.maximum(*errors)
        size = np.where(shares > 0, -shares * logs, 0).sum(axis=0)
        error = np.where(shares > 0, shares * np.exp(logs[::-1] + ratio), 0).sum(axis=0)
        self._judge(np.minimum(size, 1e3), error, NEGLIGIBLE)
        return logs[0], logs[1]

    def sampling_variance(self, weight: Weight) -> float:
        """0, as nothing is sampled."""
        return 0.0

    def concentration(self) -> float:
        """0, as for an ensemble without end."""
        return 0.0

    def kernel_score(self, kernel: Composed) -> Array:
        """The kernel score, if every leaf of the kernel is the distance."""
        total = np.zeros(len(self.law))
        for factor, leaf, edited in kernel._reduce(self):
            if not leaf._is_distance:
                raise TypeError(
                    f"forecast is a distribution, which the kernel {leaf} cannot score: only the "
                    f"CRPS, its weighted forms and the binary scores can. {AS_ENSEMBLE}"
                )
            if not self.scalar:
                raise ValueError(
                    f"forecast is a distribution, which stands for scalars, but {leaf} is a kernel "
                    "on vectors. To score scalars with it, pass variable_axis=None. For vectors, "
                    "pass a sample or quantiles, as (..., members, components)."
                )
            total += factor * edited._crps()
        return total

    def quantile_score(self, levels: Weight) -> Array:
        """The quantile form of the CRPS, with a weight on the level."""
        require_finite(self.points)
        return self._integrate(LevelWeighted.of(levels))

    def apply(self, formula: Callable[[Array, Array, Array], Any]) -> NoReturn:
        """Refuse a user's score, which needs members."""
        raise TypeError(
            f"forecast is a distribution, but a score's own formula takes members. {AS_ENSEMBLE}"
        )

    def components(self, kernel: Composed) -> NoReturn:
        """Refuse: both parts can be infinite where the score is not."""
        raise TypeError(
            f"components does not take a distribution as forecast, nor does Scaled. {AS_ENSEMBLE}"
        )

    def _crps(self) -> Array:
        require_finite(self.points)
        normal = self.law.family.normal(self.law.values)
        if normal is None or self.path.steps:
            return self._integrate(Square())
        mean, scale = normal  # Gneiting et al. (2005)
        miss = self.outcome - mean
        z = miss / scale
        density = np.exp(-z * z / 2) / math.sqrt(math.tau)
        spread = scale * (2 * density - 1 / math.sqrt(math.pi))
        return (miss * scipy.special.erf(z / math.sqrt(2)) + spread)[:, 0]

    def _integrate(self, cost: Square) -> Array:
        law, location = (
            (self.law, 0.0) if self.path.steps or self.path.centres else self.law.unshifted()
        )
        marks = _finite(self.outcome, self.law) - location
        obs = self.outcome - location if self.path.ordered else None
        gap = Gap(cost, self.log_total, self.points[..., 0] - location, self.masses, obs)
        if cost.levels:
            bends = law.quantiles(*cost.levels)
            marks = np.hstack([marks, np.where(np.isfinite(bends), bends, marks)])
        integral = integrate(law, self.path, gap, marks, self.wanted)
        self._judge(integral.value, integral.error, NEGLIGIBLE * integral.spread)
        return integral.value

    def _log_mass(self, path: Path) -> tuple[Array, Array]:
        """The logarithms of ∫m dF and of its error."""
        if not path.weighted:
            return np.zeros(len(self.law)), np.full(len(self.law), -np.inf)
        # The observation may be our only sign of where a user's weight is positive.
        marks = self.law.median if path.charted else _finite(self.outcome, self.law)
        value, error, log_unit, _ = integrate(self.law, path, Mass(), marks, self.wanted)
        return np.log(value) + log_unit, np.log(error) + log_unit

    def _log_chances(self, weight: Weight) -> tuple[Array, Array]:
        """log C and log(1 − C), and the logarithms of their relative errors, (2, n) each."""
        rest = replace(weight, logs=lambda points: weight.logs(points)[::-1])
        masses, errors = np.stack([self._log_mass(self.path.then(w)) for w in (weight, rest)], 1)
        # A chance that is lost in its error is taken to be that error, and wholly uncertain.
        masses = np.maximum(masses, errors)
        logs = -np.logaddexp(0, masses[::-1] - masses)
        ratios = np.where(np.isneginf(errors), -np.inf, errors - masses)
        return np.where(self.wanted, logs, -math.log(2)), ratios

    def _judge(self, value: Array | float, error: Array, negligible: Array | float) -> None:
        missed = self.wanted & ~(error <= ACCURACY * value)
        self.misses.tiny[missed & (error <= negligible)] = True
        self.misses.lost[missed & ~(error <= negligible)] = True


def _not_a_vector(cause: str) -> TypeError:
    return TypeError(
        f"forecast is a distribution, which stands for scalars, but {cause}. Pass a sample, as "
        "(..., members, components); or score each component as a case, and take the mean."
    )


def _finite(obs: Array, law: Law) -> Array:
    """The observations, as places to cut the line. An infinite one is none."""
    return np.where(np.isinf(obs), law.median, obs)
