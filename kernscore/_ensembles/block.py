"""A block of ensemble forecasts held as NumPy arrays, and the estimators of their scores."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kernscore._ensembles.expectations import MemberAverages, heaviest
from kernscore._forecast_base.protocol import (
    Moments,
    QuantileValues,
    require_finite,
    require_levels,
)
from kernscore._forms.error_term import ErrorMeasures
from kernscore._forms.fair import spread_correction
from kernscore._forms.measure import SignedMeasure, row_means, row_sums
from kernscore._forms.protocols import ChainSpec, ComposedKernel, LeafKernel, WeightSpec
from kernscore._forms.quadrature import integrate_between
from kernscore._forms.windows import WindowChunk
from kernscore._inputs.align.levels import ROUNDING
from kernscore._inputs.containers.precision import FULL_DIGITS, in_common_precision
from kernscore._typing import Array, Mask

# A sum of weights below this has lost digits to underflow, so it is computed from logarithms.
_TINY_TOTAL = 1e-280
# If Σp² is above this, dividing by 1 − Σp² would magnify the rounding error in `error − score`, so
# the spread is computed separately.
_LOPSIDED = 0.9


@dataclass(frozen=True, eq=False)
class EnsembleBlock(MemberAverages):
    """A block of n ensembles P, each compared with an observation or with a second ensemble Q."""

    points: Array  # The M members of P and then the K points of Q, (n, M + K, d).
    p: Array  # The probabilities of P's members, (n, M), or (1, M) when the cases share them.
    q: Array  # The probabilities of Q's points, (n, K) or (1, K). For an observation, [[1]].
    fairness: float = 0.0  # The share of the bias in P's spread that the estimator removes.
    # The share of the bias in Q's spread that is removed, if Q is a sample.
    q_fairness: float = 0.0
    unbounded: bool = False  # Whether some points may be infinite.
    digits: int = FULL_DIGITS  # The bits of precision that the members were given with.
    # The bits of precision that the observations were given with.
    obs_digits: int = FULL_DIGITS

    @property
    def members(self) -> Array:
        """The members of P, (n, M, d)."""
        return self.points[:, : self.p.shape[1]]

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, d), or the members of Q."""
        return self.points[:, self.p.shape[1] :]

    def pushforward(self, chain: ChainSpec) -> Self:
        """Return the block with a chaining function applied to its members and observations."""
        return replace(self, points=chain(self.points))

    def windowed(self, chunk: WindowChunk) -> Self:
        """Return a block that has one case for each window of each case in the chunk."""
        p, q = chunk.repeat(self.p), chunk.repeat(self.q)
        return replace(self, points=chunk.take(self.points), p=p, q=q)

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Mask]:
        """Return the ensembles reweighted by a weight function w, and where that is possible.

        The first result has probabilities proportional to p·w(x). The second is a mask (n,), which
        is False where w is 0 at every member that counts. There, the first member gets mass 1.
        """
        masses = weight(self.members)
        if not _is_uniform(self.p):
            masses = self.p * masses
        total = row_sums(masses)[:, None]
        if not weight.indicator and (tiny := total < _TINY_TOTAL).any():
            logs = np.where(self.p > 0, weight.logs(self.members)[0], -np.inf)
            peak = logs.max(axis=1, keepdims=True)
            masses = np.where(tiny, self.p * np.exp(logs - np.nan_to_num(peak, neginf=0)), masses)
            total = masses.sum(axis=1, keepdims=True)
        exists = total[:, 0] > 0
        p = masses / np.where(exists[:, None], total, 1)
        p[~exists, 0] = 1
        return replace(self, p=p), exists

    def divergence(self, kernel: ComposedKernel) -> Array:
        """Return the kernel divergence between the ensembles P and Q of each case, (n,).

        This is the quadratic form −½ ∬ ρ dμ dμ for μ = P − Q, minus the share of each ensemble's
        sampling bias that the estimator removes.
        """
        result = self._form(kernel)
        for share, points, p in (
            (self.fairness, self.members, self.p),
            (self.q_fairness, self.obs, self.q),
        ):
            if share:
                result = result - spread_correction(share, p) * self._spread(kernel, points, p)
        return result

    def kernel_score(self, kernel: ComposedKernel) -> Array:
        """Return each case's kernel score Eρ(X, y) − ½Eρ(X, X′), (n,), by the block's estimator."""
        score = self._form(kernel)
        if not self.fairness:
            return score
        correction = spread_correction(self.fairness, self.p)
        spread = self._error(kernel) - score
        if (lopsided := correction > self.fairness * _LOPSIDED / (1 - _LOPSIDED)).any():
            spread = np.where(lopsided, self._spread(kernel, self.members, self.p), spread)
        return score - correction * spread

    def components(self, kernel: ComposedKernel) -> tuple[Array, Array]:
        """Return the error term Eρ(X, y) and the spread term ½Eρ(X, X′) of the score, each (n,).

        Both use the version of the kernel that has ρ(x, x) = 0. The spread includes the estimator's
        correction for bias.
        """
        spread = self._spread(kernel, self.members, self.p)
        if self.fairness:
            spread = spread * (1 + spread_correction(self.fairness, self.p))
        return self._error(kernel), spread

    def quantile_score(self, levels: WeightSpec) -> Array:
        """Return each case's quantile-weighted CRPS, (n,), for a weight w on the quantile levels.

        This is 2 ∫ (1{xₐ ≥ y} − α)(xₐ − y) w(α) dα, where xₐ is the ensemble's α-quantile.
        """
        if self.unbounded:
            require_finite(self.points)
        excess = self.members[..., 0] - self.obs[..., 0]
        if _is_uniform(self.p):
            excess, p = np.sort(excess, axis=1), self.p
        else:
            order = np.argsort(excess, axis=1)
            excess, p = np.take_along_axis(excess, order, 1), np.take_along_axis(self.p, order, 1)
        steps = np.minimum(np.pad(np.cumsum(p, axis=1), ((0, 0), (1, 0))), 1)
        marks = np.clip([0, 1, *np.ravel(levels.breakpoints())], 0, 1)
        edges, at = np.unique(np.concatenate([steps.ravel(), marks]), return_inverse=True)

        def over_steps(factor: Callable[[Array], Array]) -> Array:
            """Return ∫ factor(α) w(α) dα over the range of levels of each sorted member."""
            parts = integrate_between(
                lambda level: factor(level) * levels(level[..., None]), edges[None], levels.source
            )
            running = np.concatenate([[0], np.cumsum(parts, dtype=np.longdouble)])
            return np.diff(running[at[: steps.size]].reshape(steps.shape)).astype(np.float64)

        below, above = over_steps(lambda level: level), over_steps(lambda level: 1 - level)
        return 2 * (np.abs(excess) * np.where(excess < 0, below, above)).sum(axis=1)

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """Return the quantiles (n, L) of scalar ensembles at L levels, as `QuantileValues`.

        A quantile is the smallest member at which the cumulative probability reaches the level.
        Raise ValueError if `levels` is None.
        """
        levels = require_levels(levels, "an ensemble or a Point")
        if self.unbounded:
            require_finite(self.points)
        members, reached = self.members[..., 0], levels * (1 - ROUNDING)
        if _is_uniform(self.p):
            values = np.sort(members, axis=1)[:, (reached * members.shape[1]).astype(np.intp)]
        else:
            p = np.broadcast_to(self.p, members.shape)
            order = np.argsort(np.where(p > 0, members, np.inf), axis=1)
            members, p = (np.take_along_axis(array, order, axis=1) for array in (members, p))
            steps, last = np.cumsum(p, axis=1), np.count_nonzero(p, axis=1)[:, None] - 1
            at = np.column_stack([np.count_nonzero(steps < level, axis=1) for level in reached])
            values = np.take_along_axis(
                members, np.where(levels == 1, last, np.minimum(at, last)), 1
            )
        return QuantileValues.complete(levels, values)

    def moments(self) -> Moments:
        """Return each ensemble's mean, and a square root of its covariance with the divisor M.

        Raise FloatingPointError if a point is infinite.
        """
        if self.unbounded:
            require_finite(self.points)
        return super().moments()

    def pit(self, region: WeightSpec | None) -> tuple[Array, Array]:
        """Return the lower and upper ends, each (n,), of the probability integral transform.

        If r of the M members are below the observation and k equal it, the ends are r/(M + 1) and
        (r + k + 1)/(M + 1). Given a `region`, only the members inside it are counted.
        """
        counted = equal_members(self.p, "A PIT")
        counted = counted if region is None else counted & (region(self.members) > 0)
        points = in_common_precision(self.points[..., 0], self.digits, self.obs_digits)
        x, y, ranks = points[:, :-1], points[:, -1:], counted.sum(axis=1) + 1
        below, up_to = ((counted & side).sum(axis=1) for side in (x < y, x <= y))
        return below / ranks, (up_to + 1) / ranks

    def apply(self, formula: Callable[[Array, Array, Array], Any]) -> Any:
        """Return the result of a user's scoring function, ``formula(obs, members, p)``.

        The function is given copies, with shapes (n, d), (n, M, d) and (n, M).
        """
        if self.unbounded:
            require_finite(self.points)
        p = np.broadcast_to(self.p, self.members.shape[:2])
        return formula(self.obs[:, 0].copy(), self.members.copy(), p.copy())

    def _expand(self, kernel: ComposedKernel, mu: Any) -> Iterator[tuple[float, LeafKernel, Any]]:
        """Yield (factor, unweighted kernel, transformed measure) for each term of a kernel.

        The measure is `mu` after that term's chains and weights. Raise FloatingPointError if it
        still has an infinite point.
        """
        for factor, leaf, edited in kernel._expand(mu):
            if self.unbounded:
                require_finite(
                    *(edited.points if isinstance(mu, ErrorMeasures) else [edited.points])
                )
            yield factor, leaf, edited

    def _form(self, kernel: ComposedKernel) -> Array:
        """Return the quadratic form −½ ∬ ρ dμ dμ for μ = P − Q, (n,), with no bias correction."""
        rows, count = max(len(self.p), len(self.q)), self.p.shape[1]
        masses = np.empty_like(self.points[:rows, :, 0])
        masses[:, :count], masses[:, count:] = self.p, -self.q
        mu = SignedMeasure(self.points, masses)
        total: Any = 0.0
        for factor, leaf, edited in self._expand(kernel, mu):
            form = leaf._traits.form(edited)
            total = total + (form if factor == 1 else factor * form)
        return np.asarray(total)

    def _error(self, kernel: ComposedKernel) -> Array:
        """Return the error term Eρ(X, y) of each case, (n,): the mean over the members X."""
        members = self.members
        if not self.p.all():  # ρ may overflow at a member with zero probability, so move those.
            members = SignedMeasure(members, self.p).anchored()[0].points
        parts = self._expand(kernel, ErrorMeasures((members, self.obs)))
        return np.asarray(
            sum(c * row_means(errors.form(leaf), self.p) for c, leaf, errors in parts)
        )

    def _spread(self, kernel: ComposedKernel, points: Array, p: Array) -> Array:
        """Return the spread term ½Eρ(X, X′), (n,), of points (n, M, d) with probabilities p.

        No correction for bias is applied.
        """
        # The spread equals error − score for any observation. Taking the most probable member as
        # the observation loses the fewest digits.
        stacked = np.empty_like(points, shape=(len(points), p.shape[1] + 1, points.shape[2]))
        stacked[:, :-1], stacked[:, -1:] = points, heaviest(points, p)
        alone = replace(self, points=stacked, p=p, q=np.ones((1, 1)))
        # If the members coincide, the error is exactly 0, whereas the score may have rounding
        # error.
        error = alone._error(kernel)
        return np.where(error == 0, 0, error - alone._form(kernel))


def equal_members(p: Array, subject: str) -> Mask:
    """Return the mask p > 0 of the members that count, for probabilities p (n, M) or (1, M).

    Raise ValueError if the positive probabilities of a case are unequal. The message starts with
    `subject`, which names the statistic that needs equal weights.
    """
    if ((p > 0) & (p < (1 - ROUNDING) * p.max(axis=1, keepdims=True))).any():
        raise ValueError(
            f"{subject} counts all members equally, but forecast has unequal weights. Leave the "
            "weights out, or resample the members by them."
        )
    return p > 0


def _is_uniform(p: Array) -> bool:
    """Return whether all cases share one row of member probabilities, whose entries are equal."""
    return len(p) == 1 and np.ptp(p) == 0
