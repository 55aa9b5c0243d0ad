"""Provide everything that a score can ask of a block of distribution forecasts.

`DistributionBlock` implements the `ForecastBlock` protocol for distributions, as `EnsembleBlock`
does for ensembles.
"""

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
from kernscore._distributions.likelihood import follow_path, point_weight, snap_obs, support_hash
from kernscore._distributions.quadrature.costs import LevelWeighted
from kernscore._distributions.signed_measure import NEGLIGIBLE, Measures
from kernscore._distributions.weight_intervals import spans_of, threshold_between
from kernscore._forecast_base.protocol import (
    AS_ENSEMBLE,
    Moments,
    QuantileValues,
    require_finite,
    require_levels,
)
from kernscore._forecast_base.quantile_order import apply_monotone_chain, clip_end_quantiles
from kernscore._forms.protocols import ComposedKernel, WeightSpec
from kernscore._typing import Array

# A probability at least this large is accurate enough when computed as 1 minus its complement.
_SAFE_COMPLEMENT = 0.01
# The logarithm of the largest error that we accept in a PIT value. No histogram would show it.
_PIT_ERROR = math.log(1e-4)
# A chain that is not known to be non-decreasing is checked at the quantiles at these levels.
_PROBE_LEVELS = tuple(np.linspace(0.001, 0.999, 32))


class DistributionBlock(Measures):
    """A block of n forecast distributions with their observations, in the form that scores use.

    Results refer to the forecasts after any chains and weights that the score has applied. Cases
    whose results are too inaccurate are flagged in `notes`.
    """

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return C = E w(X) and 1 − C, (n,) each, for the weight w.

        Each keeps its relative accuracy when it is close to 0.
        """
        if not self.path.steps and (found := self._half_line_probabilities(weight)):
            return found
        logs, errors = self._log_probabilities(weight)
        # Measure the error against the gap between the outcome and its probability. A tiny
        # probability then needs few correct digits if the unlikely outcome does occur.
        outcome = weight(self.obs)[:, 0]
        size = outcome * np.exp(logs[1]) + (1 - outcome) * np.exp(logs[0])
        self._flag_misses(size, np.exp(np.minimum(*logs) + np.maximum(*errors)), NEGLIGIBLE)
        return np.exp(logs[0]), np.exp(logs[1])

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return log C and log(1 − C), (n,) each, where C = E w(X) for the weight w."""
        logs, errors = self._log_probabilities(weight)
        outcome = weight(self.obs)[:, 0]
        shares, ratio = np.array([outcome, 1 - outcome]), np.maximum(*errors)
        size = np.where(shares > 0, -shares * logs, 0).sum(axis=0)
        error = np.where(shares > 0, shares * np.exp(logs[::-1] + ratio), 0).sum(axis=0)
        self._flag_misses(np.minimum(size, 1e3), error, NEGLIGIBLE)
        return logs[0], logs[1]

    def sampling_variance(self, weight: WeightSpec) -> float:
        """Return 0, since a distribution's event probability has no sampling error."""
        return 0.0

    def concentration(self) -> float:
        """Return 0, the sum of squared member probabilities in an infinitely large ensemble."""
        return 0.0

    def kernel_score(self, kernel: ComposedKernel) -> Array:
        """Return the kernel score of each case, (n,), as a weighted sum of CRPS terms.

        Raise TypeError unless the kernel is built entirely from the distance |x − x′|.
        """
        terms = []
        for factor, leaf, edited in kernel._expand(self):
            if not leaf._traits.is_distance:
                raise TypeError(
                    f"forecast is a distribution, which the kernel {leaf} cannot score: of the "
                    f"kernel scores, only the CRPS and its weighted forms can. {AS_ENSEMBLE}"
                )
            if not self.setting.scalar:
                raise _vector_score_error(f"{leaf} is a kernel on vectors")
            terms.append(edited._crps() if factor == 1 else factor * edited._crps())
        return reduce(np.add, terms)

    def quantile_score(self, levels: WeightSpec) -> Array:
        """Return the quantile-weighted CRPS, (n,), where `levels` weights the quantile level."""
        require_finite(self.points)
        return self._integrate(LevelWeighted.of(levels))

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """Return the lower quantiles of each forecast at L levels, with values of shape (n, L).

        At level 0 or 1, a quantile that lies further out than the observation is replaced by the
        observation. That changes no score, and keeps the quantile finite.
        """
        levels, law = require_levels(levels, "a distribution"), self.law
        require_finite(self.points)
        if self.path.weighted:
            if (spans := spans_of(law, self.path)) is None:
                raise TypeError(
                    "forecast is a distribution, whose quantiles we find under outcome weights of "
                    f"intervals only. Use one such as Above(t), or CRPS(). {AS_ENSEMBLE}"
                )
            law = truncated(law, spans[0], self.wanted)
        known = all(chain.increasing for chain in self.path.chains)
        values, y = law.quantiles(*levels, *(() if known else _PROBE_LEVELS)), self.outcome
        clip_end_quantiles(levels, values, y[:, 0])
        self.notes.footprints.append(values.shape[1] * (6 + 12 * len(law.inner)))
        self.notes.lost[self.wanted & np.isnan(values).any(axis=1)] = True
        points = np.where(self.wanted[:, None] & ~np.isnan(values), values, y)[..., None]
        points = points if known else np.hstack([points, y[..., None]])
        for chain in self.path.chains:
            points = apply_monotone_chain(chain, points)
        return QuantileValues.complete(levels, points[:, : len(levels), 0])

    def log_likelihood(self) -> Array:
        """Return the log density of v(X) at v(y), (n,), where v is the score's chain, if any.

        Where v(X) has an atom at v(y), return the logarithm of that atom's probability instead.
        """
        require_finite(self.points)
        self.notes.densities.append((self.law, self.path))
        logs, at_atom = self.law.likelihood(snap_obs(self.law, self.outcome, self.setting.digits))
        if not self.path.steps:
            return self._flag_nan(logs[:, 0])
        at = follow_path(self.law, self.path, self.outcome)
        logs = (logs + at.log_weight - np.where(at_atom, 0, at.log_slope))[:, 0]
        if (lumped := at.lumped[:, 0] & self.wanted).any():
            some = replace(self, wanted=lumped)
            ((mass, error),) = some._log_masses(self._padded_path().then(point_weight(self.obs)))
            some._flag_misses(1.0, np.where(np.isneginf(error), 0, np.exp(error - mass)), 0.0)
            logs = np.where(lumped, mass, logs)
        return self._flag_nan(logs - self.log_total)

    def moments(self) -> Moments:
        """Return the mean, (n, 1), and the standard deviation, (n, 1, 1), of each forecast.

        Use the law's formulas if it has them and no chain or weight applies; otherwise integrate.
        """
        if not (self.setting.scalar or self.setting.flat):
            raise _vector_score_error("DawidSebastiani is a score on vectors")
        require_finite(self.points)
        if not self.path.steps and (found := self.law.moments()):
            return Moments(found[0], found[1][..., None])

        def expected(weight: WeightSpec) -> Array:
            """Return the logarithms of the weight's expected value and of its error, (2, n)."""
            return np.array(self._log_masses(self._padded_path().then(weight))[0]) - self.log_total

        rows = np.arange(len(self.law))
        centre = (
            self.obs[..., 0] if self.path.weighted else self.path.trace(self.law.median, rows)[0]
        )
        above, below = (np.exp(expected(_power(centre, 1, sign))) for sign in (1, -1))
        self._flag_misses(above[0] + below[0], above[1] + below[1], 0.0)
        mean = centre + np.nan_to_num(above[0] - below[0], posinf=0, neginf=0)[:, None]
        variance, error = expected(_power(mean, 2))
        self._flag_misses(1.0, np.nan_to_num(np.exp(error - variance), posinf=np.inf), 0.0)
        return Moments(mean, np.exp(variance / 2)[:, None, None])

    def pit(self, region: WeightSpec | None) -> tuple[Array, Array]:
        """Return the range of the probability integral transform: F(y−) and F(y), (n,) each.

        With a `region`, F is the forecast conditioned on that region. A case whose forecast has no
        mass in the region keeps its unconditional F.
        """
        law = self.law
        y = snap_obs(law, self.outcome, self.setting.digits)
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
        return self._flag_nan(np.minimum(low, high)), high

    def support_hash(self) -> Array:
        """Return a hash, (n,), of the atoms of each forecast that a logarithmic score has used.

        Logarithmic scores are comparable only where their hashes agree. The result is NaN if
        `log_likelihood` has not been called.
        """
        each = [support_hash(law, path) for law, path in self.notes.densities]
        return np.sum(each, axis=0) if each else np.full(len(self.law), np.nan)

    def apply(self, formula: Callable[[Array, Array, Array], Any]) -> NoReturn:
        """Raise TypeError, since a user's score formula needs ensemble members."""
        raise TypeError(
            f"forecast is a distribution, but a score's own formula takes members. {AS_ENSEMBLE}"
        )

    def components(self, kernel: ComposedKernel) -> NoReturn:
        """Raise TypeError, since a distribution's score is not split into its two expectations.

        Eρ(X, y) and ½Eρ(X, X′) can both be infinite where the score is finite.
        """
        raise TypeError(
            f"components does not take a distribution as forecast, nor does Scaled. {AS_ENSEMBLE}"
        )

    def _flag_nan(self, logs: Array) -> Array:
        """Flag as lost the wanted cases in which `logs`, (n,), is NaN. Return `logs` unchanged."""
        self.notes.lost[self.wanted & np.isnan(logs)] = True
        return logs

    def _half_line_probabilities(self, weight: WeightSpec) -> tuple[Array, Array] | None:
        """Return C = E w(X) and 1 − C, (n,) each, from cdf and sf, if w indicates a half-line.

        Return None for any other weight, or if the law's cdf and sf may be inaccurate in the tails.
        """
        law = self.law
        spans = law.trusted and not law.complement_error and spans_of(law, self.path.then(weight))
        if not (spans and (cut := threshold_between(*spans))):
            return None
        x = np.broadcast_to(cut[0], (len(law), 1))
        beyond = law.side(x, ALL, True)[:, 0]
        before = 1 - beyond
        if len(rows := np.flatnonzero(before < _SAFE_COMPLEMENT)):
            before[rows] = law.side(x[rows], rows, False)[:, 0]
        return None if np.isnan(before).any() else (beyond, before) if cut[1] else (before, beyond)

    def _log_probabilities(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return log C and log(1 − C), where C = E w(X), and the logs of their relative errors.

        Both results are (2, n), with C in the first row and 1 − C in the second.
        """
        rest = replace(weight, logs=lambda points: weight.logs(points)[::-1])
        masses, errors = np.stack(self._log_masses(self.path.then(weight), self.path.then(rest)), 1)
        # A mass that is smaller than its error is replaced by that error, and so is treated as
        # wholly uncertain.
        masses = np.maximum(masses, errors)
        logs = -np.logaddexp(0, masses[::-1] - masses)
        ratios = np.where(np.isneginf(errors), -np.inf, errors - masses)
        return np.where(self.wanted, logs, -math.log(2)), ratios


def _power(centre: Array, order: int, sign: int = 0) -> WeightSpec:
    """Return the function z ↦ |z − centre|^order as a weight, so that moments can be integrated.

    `centre` is (n, 1). If `sign` is 1, the function is zero below the centre; if −1, above it.
    """

    def logs(points: Array) -> tuple[Array, Array]:
        gap = points[..., 0] - centre
        log = order * np.log(np.maximum(sign * gap, 0) if sign else np.abs(gap))
        return log, np.full_like(log, np.nan)  # log(1 − w) has no meaning here

    return WeightSpec(
        lambda points: np.exp(logs(points)[0]), lambda: [centre], "a moment", logs, False
    )


def _vector_score_error(cause: str) -> ValueError:
    """Return the error for a distribution that is given to a score which may expect vectors."""
    return ValueError(
        f"forecast is a distribution, which stands for scalars, but {cause}. To score scalars with "
        "it, pass variable_axis=None. For vectors, pass a sample or quantiles, as (..., members, "
        "components)."
    )
