"""A block of distributions with their observations: the second kind of `Forecasts`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from kernscore._distributions.laws.base import log_total
from kernscore._distributions.laws.censored import below
from kernscore._distributions.laws.row_indexing import ALL
from kernscore._distributions.laws.truncated import truncated
from kernscore._distributions.likelihood import at_point, carried, on_edges, support_hash
from kernscore._distributions.quadrature.costs import LevelWeighted
from kernscore._distributions.signed_measure import NEGLIGIBLE, Measures
from kernscore._distributions.weight_intervals import spans_of, threshold_between
from kernscore._forecast_base.protocol import (
    AS_ENSEMBLE,
    Moments,
    QuantileValues,
    given_levels,
    require_finite,
)
from kernscore._forecast_base.quantile_order import limit_ends, moved_in_order
from kernscore._forms.protocols import ComposedKernel, WeightSpec
from kernscore._typing import Array

# A chance of this size has digits enough as 1 less the other.
_PLENTY = 0.01
# The logarithm of an error in a PIT that no histogram would show.
_PIT_ERROR = math.log(1e-4)
# The levels at which a chain of unknown order is tried.
_TRIED = tuple(np.linspace(0.001, 0.999, 32))


class DistributionBlock(Measures):
    """What scores ask of them."""

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """C and 1 − C, each with all its digits."""
        if not self.path.steps and (found := self._two_tails(weight)):
            return found
        logs, errors = self._log_chances(weight)
        # The smaller chance hardly matters to a score if the outcome goes against it.
        outcome = weight(self.obs)[:, 0]
        size = outcome * np.exp(logs[1]) + (1 - outcome) * np.exp(logs[0])
        self._judge(size, np.exp(np.minimum(*logs) + np.maximum(*errors)), NEGLIGIBLE)
        return np.exp(logs[0]), np.exp(logs[1])

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """log C and log(1 − C)."""
        logs, errors = self._log_chances(weight)
        outcome = weight(self.obs)[:, 0]
        shares, ratio = np.array([outcome, 1 - outcome]), np.maximum(*errors)
        size = np.where(shares > 0, -shares * logs, 0).sum(axis=0)
        error = np.where(shares > 0, shares * np.exp(logs[::-1] + ratio), 0).sum(axis=0)
        self._judge(np.minimum(size, 1e3), error, NEGLIGIBLE)
        return logs[0], logs[1]

    def sampling_variance(self, weight: WeightSpec) -> float:
        """0, as nothing is sampled."""
        return 0.0

    def concentration(self) -> float:
        """0, as for an ensemble without end."""
        return 0.0

    def kernel_score(self, kernel: ComposedKernel) -> Array:
        """The kernel score, if every leaf of the kernel is the distance."""
        terms = []
        for factor, leaf, edited in kernel._expand(self):
            if not leaf._is_distance:
                raise TypeError(
                    f"forecast is a distribution, which the kernel {leaf} cannot score: of the "
                    f"kernel scores, only the CRPS and its weighted forms can. {AS_ENSEMBLE}"
                )
            if not self.setting.scalar:
                raise _maybe_vectors(f"{leaf} is a kernel on vectors")
            terms.append(edited._crps() if factor == 1 else factor * edited._crps())
        return reduce(np.add, terms)

    def quantile_score(self, levels: WeightSpec) -> Array:
        """The quantile form of the CRPS, with a weight on the level."""
        require_finite(self.points)
        return self._integrate(LevelWeighted.of(levels))

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """The lower quantiles. At level 0 or 1, one goes no further out than the observation."""
        levels, law = given_levels(levels, "a distribution"), self.law
        require_finite(self.points)
        if self.path.weighted:
            if (spans := spans_of(law, self.path)) is None:
                raise TypeError(
                    "forecast is a distribution, whose quantiles we find under outcome weights of "
                    f"intervals only. Use one such as Above(t), or CRPS(). {AS_ENSEMBLE}"
                )
            law = truncated(law, spans[0], self.wanted)
        known = all(chain.increasing for chain in self.path.chains)
        values, y = law.quantiles(*levels, *(() if known else _TRIED)), self.outcome
        limit_ends(levels, values, y[:, 0])
        self.notes.footprints.append(values.shape[1] * (6 + 12 * len(law.inner)))
        self.notes.lost[self.wanted & np.isnan(values).any(axis=1)] = True
        points = np.where(self.wanted[:, None] & ~np.isnan(values), values, y)[..., None]
        points = points if known else np.hstack([points, y[..., None]])
        for chain in self.path.chains:
            points = moved_in_order(chain, points)
        return QuantileValues.complete(levels, points[:, : len(levels), 0])

    def log_likelihood(self) -> Array:
        """The logarithm of the density of v(X) at v(y), or of its mass there."""
        require_finite(self.points)
        self.notes.densities.append((self.law, self.path))
        logs, at_atom = self.law.likelihood(on_edges(self.law, self.outcome, self.setting.digits))
        if not self.path.steps:
            return self._unless_lost(logs[:, 0])
        at = carried(self.law, self.path, self.outcome)
        logs = (logs + at.log_weight - np.where(at_atom, 0, at.log_slope))[:, 0]
        if (lumped := at.lumped[:, 0] & self.wanted).any():
            some = replace(self, wanted=lumped)
            ((mass, error),) = some._log_masses(self._by_case().then(at_point(self.obs)))
            some._judge(1.0, np.where(np.isneginf(error), 0, np.exp(error - mass)), 0.0)
            logs = np.where(lumped, mass, logs)
        return self._unless_lost(logs - self.log_total)

    def moments(self) -> Moments:
        """By formula if the law has one, and otherwise by quadrature."""
        if not (self.setting.scalar or self.setting.flat):
            raise _maybe_vectors("DawidSebastiani is a score on vectors")
        require_finite(self.points)
        if not self.path.steps and (found := self.law.moments()):
            return Moments(found[0], found[1][..., None])

        def expected(weight: WeightSpec) -> Array:
            """The logarithms of its mean, and of the error in that."""
            return np.array(self._log_masses(self._by_case().then(weight))[0]) - self.log_total

        rows = np.arange(len(self.law))
        centre = (
            self.obs[..., 0] if self.path.weighted else self.path.trace(self.law.median, rows)[0]
        )
        above, below = (np.exp(expected(_power(centre, 1, sign))) for sign in (1, -1))
        self._judge(above[0] + below[0], above[1] + below[1], 0.0)
        mean = centre + np.nan_to_num(above[0] - below[0], posinf=0, neginf=0)[:, None]
        variance, error = expected(_power(mean, 2))
        self._judge(1.0, np.nan_to_num(np.exp(error - variance), posinf=np.inf), 0.0)
        return Moments(mean, np.exp(variance / 2)[:, None, None])

    def pit(self, region: WeightSpec | None) -> tuple[Array, Array]:
        """F(y−) and F(y), given the region; or as they stand, where F has no mass in it."""
        law = self.law
        y = on_edges(law, self.outcome, self.setting.digits)
        finite = np.where(np.isinf(y), law.median, y)
        ends = np.hstack([below(law, law.nearest(finite)), law.nearest(finite)])
        values = law.side(ends, ALL, False)
        if region is not None:
            if (spans := spans_of(law, self.path.then(region))) is None:
                raise TypeError(
                    f"forecast is a distribution, whose PIT we find given intervals only, and not "
                    f"{region.source}. Use a weight such as Above(t). {AS_ENSEMBLE}"
                )
            mass, error = (part[:, 0] for part in log_total(law.log_between(*s) for s in spans[0]))
            self.notes.lost[(region(self.obs)[:, 0] > 0) & (error > mass + _PIT_ERROR)] = True
            given = truncated(law, spans[0], np.isfinite(mass))
            values = np.hstack([given.side(end[:, None], ALL, False) for end in ends.T])
        low, high = np.where(np.isinf(y), y > 0, values).T
        return self._unless_lost(np.minimum(low, high)), high

    def support_hash(self) -> Array:
        """A fingerprint of its atoms, as a logarithmic score has seen them."""
        each = [support_hash(law, path) for law, path in self.notes.densities]
        return np.sum(each, axis=0) if each else np.full(len(self.law), np.nan)

    def apply(self, formula: Callable[[Array, Array, Array], Any]) -> NoReturn:
        """Refuse a user's score, which needs members."""
        raise TypeError(
            f"forecast is a distribution, but a score's own formula takes members. {AS_ENSEMBLE}"
        )

    def components(self, kernel: ComposedKernel) -> NoReturn:
        """Refuse: both parts can be infinite where the score is not."""
        raise TypeError(
            f"components does not take a distribution as forecast, nor does Scaled. {AS_ENSEMBLE}"
        )

    def _unless_lost(self, logs: Array) -> Array:
        self.notes.lost[self.wanted & np.isnan(logs)] = True
        return logs

    def _two_tails(self, weight: WeightSpec) -> tuple[Array, Array] | None:
        """The chances of a half-line and of the rest, if cdf and sf have all their digits."""
        law = self.law
        spans = law.trusted and not law.grain and spans_of(law, self.path.then(weight))
        if not (spans and (cut := threshold_between(*spans))):
            return None
        x = np.broadcast_to(cut[0], (len(law), 1))
        beyond = law.side(x, ALL, True)[:, 0]
        before = 1 - beyond
        if len(rows := np.flatnonzero(before < _PLENTY)):
            before[rows] = law.side(x[rows], rows, False)[:, 0]
        return None if np.isnan(before).any() else (beyond, before) if cut[1] else (before, beyond)

    def _log_chances(self, weight: WeightSpec) -> tuple[Array, Array]:
        """log C and log(1 − C), and the logarithms of their relative errors, (2, n) each."""
        rest = replace(weight, logs=lambda points: weight.logs(points)[::-1])
        masses, errors = np.stack(self._log_masses(self.path.then(weight), self.path.then(rest)), 1)
        # A chance that is lost in its error is taken to be that error, and wholly uncertain.
        masses = np.maximum(masses, errors)
        logs = -np.logaddexp(0, masses[::-1] - masses)
        ratios = np.where(np.isneginf(errors), -np.inf, errors - masses)
        return np.where(self.wanted, logs, -math.log(2)), ratios


def _power(centre: Array, order: int, sign: int = 0) -> WeightSpec:
    """|z − centre|^order, on one side if a sign is given. The quadrature takes it as a weight."""

    def logs(points: Array) -> tuple[Array, Array]:
        gap = points[..., 0] - centre
        log = order * np.log(np.maximum(sign * gap, 0) if sign else np.abs(gap))
        return log, np.full_like(log, np.nan)  # it has no complement

    return WeightSpec(
        lambda points: np.exp(logs(points)[0]), lambda: [centre], "a moment", logs, False
    )


def _maybe_vectors(cause: str) -> ValueError:
    return ValueError(
        f"forecast is a distribution, which stands for scalars, but {cause}. To score scalars with "
        "it, pass variable_axis=None. For vectors, pass a sample or quantiles, as (..., members, "
        "components)."
    )
