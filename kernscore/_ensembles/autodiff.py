"""Blocks of ensemble forecasts held as torch or JAX tensors, whose scores can be differentiated.

The estimators are those of `EnsembleBlock`. The code here never branches on the value of a tensor,
so that it can be compiled, and it avoids copying the members.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kernscore._array_api import backend, largest
from kernscore._ensembles.expectations import MemberAverages, heaviest
from kernscore._forecast_base.estimators import check_members, fairness
from kernscore._forecast_base.protocol import Moments, QuantileValues, TensorInputs, require_levels
from kernscore._forms import autodiff
from kernscore._forms.autodiff.sorted import (
    level_integrals,
    running_sums,
    sort_sharing_tied_gradients,
)
from kernscore._forms.error_term import ErrorMeasures
from kernscore._forms.fair import spread_correction
from kernscore._forms.measure import row_means
from kernscore._forms.protocols import ChainSpec, ComposedKernel, LeafKernel, WeightSpec
from kernscore._forms.windows import WindowChunk
from kernscore._inputs.align.levels import ROUNDING
from kernscore._inputs.tensors import checked_weights
from kernscore._typing import Array


@dataclass(frozen=True, eq=False)
class TensorEnsembleBlock(MemberAverages):
    """A block of n ensembles of tensors, each with its observation.

    Values for which `EnsembleBlock` would raise an error give a score of NaN here.
    """

    members: Any  # (n, M, d)
    obs: Any  # (n, 1, d)
    p: Any  # The members' probabilities, (n, M), or (1, M) when the cases share them.
    equal: bool  # Whether every probability is 1/M.
    fairness: float  # The share of the bias in the spread that the estimator removes.
    digits: int  # The bits of precision that the members were given with.
    dtype: Any  # The dtype of the scores, which may be less precise than that of the members.

    @classmethod
    def of(cls, call: TensorInputs) -> tuple[Self, Callable[[], Any]]:
        """Build a block from the members, any member weights and the observations of a call.

        Return the block, and a function that returns a mask (n,) of the cases that cannot be scored
        because a member is NaN or the member weights are invalid.
        """
        (members, *weights), xp = call.forecast, backend(call.obs)
        count, share = members.shape[1], fairness(call.estimator)
        check_members(call.estimator, count, "forecast")
        p, usable = xp.constant(np.full((1, count), 1 / count)), None
        if weights:
            p, usable = _probabilities(weights[0][..., 0], 2 if share else 1)
            # A member with zero weight may hold anything, such as NaN for padding. Replace such
            # values, and huge ones, by the most probable member.
            fit = abs(xp.stop_gradient(members)) < largest(members) ** 0.4
            members = xp.where(
                fit | (p > 0)[..., None], members, heaviest(xp.stop_gradient(members), p)
            )

        def broken() -> Any:
            missing = xp.isnan(xp.max(xp.stop_gradient(members), axis=(1, 2)))
            return missing if usable is None else missing | ~usable

        return cls(members, call.obs, p, not weights, share, call.digits, call.dtype), broken

    @property
    def points(self) -> Any:
        """The members, (n, M, d), without the observations."""
        return self.members

    def pushforward(self, chain: ChainSpec) -> Self:
        """Return the block with a chaining function applied to its members and observations."""
        return replace(self, members=chain(self.members), obs=chain(self.obs))

    def windowed(self, chunk: WindowChunk) -> Self:
        """Return a block that has one case for each window of each case in the chunk."""
        p = self.p if self.equal else chunk.repeat(self.p)
        return replace(self, members=chunk.take(self.members), obs=chunk.take(self.obs), p=p)

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Any]:
        """Return the ensembles reweighted by a weight function w, and where that is possible.

        The first result has probabilities proportional to p·w(x). The second is a mask (n,), which
        is False where w is 0 at every member that counts. Those cases keep their probabilities.
        """
        xp = backend(self.p)
        if weight.indicator:
            masses = self.p * weight(self.members)
        else:  # Divide by the largest weight on the log scale, since all the weights may underflow.
            logs = weight.logs(self.members)[0]
            peak = xp.max(
                xp.where(self.p > 0, xp.stop_gradient(logs), -np.inf), axis=1, keepdims=True
            )
            masses = self.p * xp.exp(
                xp.clip(logs - xp.where(xp.isinf(peak), 0.0, peak), None, 30.0)
            )
        total = xp.sum(masses, axis=1, keepdims=True)
        p = xp.where(total > 0, masses / xp.where(total > 0, total, 1.0), self.p)
        return replace(self, p=p, equal=False), total[:, 0] > 0

    def kernel_score(self, kernel: ComposedKernel) -> Any:
        """Return each case's kernel score Eρ(X, y) − ½Eρ(X, X′), (n,), by the block's estimator."""
        scores = ((c, self._score(leaf, s)) for c, leaf, s in kernel._expand(self._errors))
        terms = [score if c == 1 else c * score for c, score in scores]
        return sum(terms[1:], terms[0])

    def components(self, kernel: ComposedKernel) -> tuple[Any, Any]:
        """Return the error term Eρ(X, y) and the spread term ½Eρ(X, X′) of the score, each (n,).

        Both use the version of the kernel that has ρ(x, x) = 0. The spread includes the estimator's
        correction for bias.
        """
        xp = backend(self.p)
        # The spread equals error − score for any observation. Taking the most probable member as
        # the observation loses the fewest digits.
        alone = replace(self, obs=heaviest(self.members, self.p), fairness=0.0)
        # If the members coincide, the error is exactly 0, whereas the score may have rounding
        # error.
        error = alone._error(kernel)
        spread = xp.where(error == 0, 0.0, error - alone.kernel_score(kernel))
        return self._error(kernel), spread * self._inflation

    def quantile_score(self, levels: WeightSpec) -> Any:
        """Return each case's quantile-weighted CRPS, (n,), for a weight w on the quantile levels.

        This is 2 ∫ (1{xₐ ≥ y} − α)(xₐ − y) w(α) dα, where xₐ is the ensemble's α-quantile.
        """
        xp, count = backend(self.p), self.p.shape[1]
        excess, p = sort_sharing_tied_gradients(self.members[..., 0] - self.obs[..., 0], self.p)
        steps = np.arange(count + 1)[None] / count if self.equal else running_sums(p)
        below, above = (xp.constant(a[:, 1:] - a[:, :-1]) for a in level_integrals(levels, steps))
        return 2 * xp.sum(xp.abs(excess) * xp.where(excess < 0, below, above), axis=1)

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """Return the quantiles (n, L) of scalar ensembles at L levels, as `QuantileValues`.

        A quantile is the smallest member at which the cumulative probability reaches the level.
        A case with a non-finite value gives NaN. Raise ValueError if `levels` is None.
        """
        xp, levels = backend(self.p), require_levels(levels, "an ensemble or a Point")
        members, p = sort_sharing_tied_gradients(self.members[..., 0], self.p)
        if self.equal:
            at = (levels * (1 - ROUNDING) * members.shape[1]).astype(np.intp)
            values = xp.take(members, at, axis=1)
        else:
            steps, info = running_sums(xp.stop_gradient(p))[:, 1:], xp.finfo(p.dtype)
            slack = np.where(levels < 1, max(ROUNDING, 4 * info.eps), 0)
            reached = xp.maximum(
                steps[:, -1:] * xp.constant(levels * (1 - slack)), float(info.tiny)
            )
            at = xp.search_rows(steps[:, :-1], reached, "left")
            values = xp.take_along_axis(members, at, 1)
        return QuantileValues.complete(levels, values + self._errors.nan_if_nonfinite()[:, None])

    def moments(self) -> Moments:
        """Return each ensemble's mean, and a square root of its covariance with the divisor M.

        The mean is NaN in a case that has a non-finite member or observation.
        """
        mean, root, digits = super().moments()
        return Moments(mean + self._errors.nan_if_nonfinite()[:, None], root, digits)

    def apply(self, formula: Callable[[Any, Any, Any], Any]) -> Any:
        """Return the result of a user's scoring function, ``formula(obs, members, p)``.

        The shapes are (n, d), (n, M, d) and (n, M). Any non-finite gradient that the function
        passes back is replaced by zero.
        """
        xp = backend(self.p)
        p = xp.broadcast_to(self.p, self.members.shape[:2])
        return formula(*map(xp.zero_nonfinite_grad, (self.obs[:, 0], self.members, p)))

    @property
    def _errors(self) -> ErrorMeasures:
        """The signed measures δ_x − δ_y, one for each member x and its observation y."""
        return ErrorMeasures((self.members, self.obs))

    @property
    def _inflation(self) -> Any:
        """The factor by which the estimator multiplies the spread term: 1 if it is empirical."""
        p = None if self.equal else self.p
        return 1 + spread_correction(self.fairness, p, self.p.shape[1])

    def _error(self, kernel: ComposedKernel) -> Any:
        """Return the error term Eρ(X, y) of each case, (n,), or NaN if a point is not finite."""
        parts = kernel._expand(self._errors)
        return sum(
            c * (row_means(s.form(leaf), self.p) + s.nan_if_nonfinite()) for c, leaf, s in parts
        )

    def _score(self, leaf: LeafKernel, errors: ErrorMeasures) -> Any:
        """Return each case's score, (n,), under one unweighted term `leaf` of a composed kernel.

        `errors` holds the members and observations, after that term's chains and weights.
        """
        on_line = leaf._traits.is_distance and errors.points[0].shape[2] == 1
        if errors.has_unit_masses and (on_line or leaf._traits.profile):
            return backend(self.p).as_float(self._radial_score(leaf, on_line, *errors.points))
        score = leaf._traits.form(errors.mean(self.p)) + errors.nan_if_nonfinite()
        if not self.fairness:
            return score
        return score - (self._inflation - 1) * (row_means(errors.form(leaf), self.p) - score)

    def _radial_score(self, leaf: LeafKernel, on_line: bool, x: Any, y: Any) -> Any:
        """Return the scores (n,) of members x (n, M, d) at y (n, 1, d), for a kernel of distance.

        If `on_line`, the kernel is |x − x′| on scalars, and the members are sorted. Otherwise the
        kernel's radial profile is used. The work is done in the dtype of the result.
        """
        p, inflation = self.p, self._inflation
        # The extra precision is needed only to take the difference x − y.
        if x.dtype != self.dtype:
            xp = replace(backend(p), dtype=self.dtype)
            x, y, p = xp.as_float(x - y), xp.zeros_like(xp.as_float(y)), xp.as_float(p)
            inflation = inflation if isinstance(inflation, float) else xp.as_float(inflation)
        if on_line:
            p = None if self.equal else p
            return autodiff.absolute_score(x.squeeze(2), y.squeeze(2), p, inflation)
        assert leaf._traits.profile is not None
        return autodiff.radial_score(x, y, p, inflation, leaf._traits.profile)


def _probabilities(weights: Any, least: int) -> tuple[Any, Any]:
    """Normalise a tensor of member weights (n, M), and return (probabilities, usable cases).

    The mask (n,) of usable cases is True where every weight is valid and at least `least` are
    positive. The other cases get equal probabilities.
    """
    xp = backend(weights)
    weights, valid = checked_weights(weights)
    usable = xp.all(valid, axis=1) & (xp.sum(xp.as_float(weights > 0), axis=1) >= least)
    weights = xp.where(usable[:, None], weights, 1.0)
    # Divide by the largest weight first, so that the sum cannot overflow.
    weights = weights / xp.max(xp.stop_gradient(weights), axis=1, keepdims=True)
    return weights / xp.sum(weights, axis=1, keepdims=True), usable
