"""Ensembles of tensors: the same estimators, with no look at a value and no copy of the members."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kernscore._array_api import backend, largest
from kernscore._ensembles.expectations import MemberAverages, heaviest
from kernscore._forecast_base.estimators import check_members, fairness
from kernscore._forecast_base.protocol import Moments, QuantileValues, TensorInputs, given_levels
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
    """n ensembles, each with its observation. What NumPy's would refuse gives NaN."""

    members: Any  # (n, M, d)
    obs: Any  # (n, 1, d)
    p: Any
    equal: bool  # whether every p is 1/M
    fairness: float
    digits: int
    dtype: Any  # of the result

    @classmethod
    def of(cls, batch: TensorInputs) -> tuple[Self, Callable[[], Any]]:
        """From the members and any weights. It also gives the way to find the broken cases."""
        (members, *weights), xp = batch.forecast, backend(batch.obs)
        count, share = members.shape[1], fairness(batch.estimator)
        check_members(batch.estimator, count, "forecast")
        p, sound = xp.constant(np.full((1, count), 1 / count)), None
        if weights:
            p, sound = _probabilities(weights[0][..., 0], 2 if share else 1)
            # A member without weight may hold anything, such as the NaN that pads it.
            fit = abs(xp.stop_gradient(members)) < largest(members) ** 0.4
            members = xp.where(
                fit | (p > 0)[..., None], members, heaviest(xp.stop_gradient(members), p)
            )

        def broken() -> Any:
            missing = xp.isnan(xp.max(xp.stop_gradient(members), axis=(1, 2)))
            return missing if sound is None else missing | ~sound

        return cls(members, batch.obs, p, not weights, share, batch.digits, batch.dtype), broken

    @property
    def points(self) -> Any:
        """The members."""
        return self.members

    def pushforward(self, chain: ChainSpec) -> Self:
        """The forecasts of v(X), with the observations v(y)."""
        return replace(self, members=chain(self.members), obs=chain(self.obs))

    def windowed(self, chunk: WindowChunk) -> Self:
        """The forecasts of some windows of some cases, each as a case of its own."""
        p = self.p if self.equal else chunk.repeat(self.p)
        return replace(self, members=chunk.take(self.members), obs=chunk.take(self.obs), p=p)

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Any]:
        """P_w, and the cases where it exists."""
        xp = backend(self.p)
        if weight.indicator:
            masses = self.p * weight(self.members)
        else:  # beside the largest weight, which may be far too small for a float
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
        """Eρ(X, y), less the estimator's multiple of ½Eρ(X, X′)."""
        scores = ((c, self._score(leaf, s)) for c, leaf, s in kernel._expand(self._spokes))
        terms = [score if c == 1 else c * score for c, score in scores]
        return sum(terms[1:], terms[0])

    def components(self, kernel: ComposedKernel) -> tuple[Any, Any]:
        """Eρ(X, y) and ½Eρ(X, X′), for the kernel's zero-diagonal form."""
        xp = backend(self.p)
        # The spread is error − score for any observation; the heaviest member loses fewest digits.
        alone = replace(self, obs=heaviest(self.members, self.p), fairness=0.0)
        reach = alone._error(kernel)  # exactly 0 if the members coincide, as the score need not be
        spread = xp.where(reach == 0, 0.0, reach - alone.kernel_score(kernel))
        return self._error(kernel), spread * self._inflation

    def quantile_score(self, levels: WeightSpec) -> Any:
        """2 ∫ (1{xₐ ≥ y} − α)(xₐ − y) w(α) dα, over the steps of the quantile function."""
        xp, count = backend(self.p), self.p.shape[1]
        excess, p = sort_sharing_tied_gradients(self.members[..., 0] - self.obs[..., 0], self.p)
        steps = np.arange(count + 1)[None] / count if self.equal else running_sums(p)
        below, above = (xp.constant(a[:, 1:] - a[:, :-1]) for a in level_integrals(levels, steps))
        return 2 * xp.sum(xp.abs(excess) * xp.where(excess < 0, below, above), axis=1)

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """At each level, the least member at which the cumulative probability reaches it."""
        xp, levels = backend(self.p), given_levels(levels, "an ensemble or a Point")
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
        return QuantileValues.complete(levels, values + self._spokes.nan_if_nonfinite()[:, None])

    def moments(self) -> Moments:
        """Those of the ensemble as it stands, with the divisor M."""
        mean, root, digits = super().moments()
        return Moments(mean + self._spokes.nan_if_nonfinite()[:, None], root, digits)

    def apply(self, formula: Callable[[Any, Any, Any], Any]) -> Any:
        """A user's score of obs (n, d), members (n, M, d) and their probabilities (n, M)."""
        xp = backend(self.p)
        p = xp.broadcast_to(self.p, self.members.shape[:2])
        return formula(*map(xp.zero_nonfinite_grad, (self.obs[:, 0], self.members, p)))

    @property
    def _spokes(self) -> ErrorMeasures:
        return ErrorMeasures((self.members, self.obs))

    @property
    def _inflation(self) -> Any:
        """What the estimator multiplies the spread by."""
        p = None if self.equal else self.p
        return 1 + spread_correction(self.fairness, p, self.p.shape[1])

    def _error(self, kernel: ComposedKernel) -> Any:
        parts = kernel._expand(self._spokes)
        return sum(
            c * (row_means(s.form(leaf), self.p) + s.nan_if_nonfinite()) for c, leaf, s in parts
        )

    def _score(self, leaf: LeafKernel, spokes: ErrorMeasures) -> Any:
        on_line = leaf._traits.is_distance and spokes.points[0].shape[2] == 1
        if spokes.only_moved and (on_line or leaf._traits.profile):
            return backend(self.p).as_float(self._of_differences(leaf, on_line, *spokes.points))
        score = leaf._traits.form(spokes.mean(self.p)) + spokes.nan_if_nonfinite()
        if not self.fairness:
            return score
        return score - (self._inflation - 1) * (row_means(spokes.form(leaf), self.p) - score)

    def _of_differences(self, leaf: LeafKernel, on_line: bool, x: Any, y: Any) -> Any:
        p, inflation = self.p, self._inflation
        if x.dtype != self.dtype:  # the further digits have served, once the difference is taken
            xp = replace(backend(p), dtype=self.dtype)
            x, y, p = xp.as_float(x - y), xp.zeros_like(xp.as_float(y)), xp.as_float(p)
            inflation = inflation if isinstance(inflation, float) else xp.as_float(inflation)
        if on_line:
            p = None if self.equal else p
            return autodiff.absolute_score(x.squeeze(2), y.squeeze(2), p, inflation)
        assert leaf._traits.profile is not None
        return autodiff.radial_score(x, y, p, inflation, leaf._traits.profile)


def _probabilities(weights: Any, least: int) -> tuple[Any, Any]:
    """Member weights (n, M), normalised; and the cases where they are valid, and enough count."""
    xp = backend(weights)
    weights, valid = checked_weights(weights)
    sound = xp.all(valid, axis=1) & (xp.sum(xp.as_float(weights > 0), axis=1) >= least)
    weights = xp.where(sound[:, None], weights, 1.0)
    weights = weights / xp.max(
        xp.stop_gradient(weights), axis=1, keepdims=True
    )  # lest the sum overflow
    return weights / xp.sum(weights, axis=1, keepdims=True), sound
