"""Score a large call on equally weighted members without copying them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from kernscore._ensembles.block_size import keep_freed_memory, zero_copy_block_size
from kernscore._forecast_base.estimators import check_members, fairness
from kernscore._forecast_base.protocol import AlignedCall, Kept
from kernscore._forms.compiled import HUGE, totals
from kernscore._forms.fair import spread_correction
from kernscore._forms.protocols import ComposedKernel, WeightSpec
from kernscore._forms.sorted import can_count, count_zero_copy
from kernscore._forms.zero_copy import Obstacle, ZeroCopyEnsemble, ZeroCopyRoutine
from kernscore._inputs.containers.precision import FULL_DIGITS, rounded
from kernscore._typing import Array

_READABLE = np.dtype(np.float32), np.dtype(np.float64)


@dataclass(frozen=True, eq=False)
class ZeroCopyBlock(ZeroCopyEnsemble):
    """The part of `ForecastBlock` that one pass over the members can answer.

    The plan for a call uses the methods whose names start with ``can_`` to find out beforehand
    whether a score asks for nothing else.
    """

    #: Whether the members outside the region of an outcome weight have been dropped. A case
    #: with no member left is then undefined only because its score is NaN, so no score inside may
    #: replace that NaN by 0, as a second weight on the outcome would.
    is_conditioned: bool = False

    @classmethod
    def empty(cls, members: int, dim: int) -> Self:
        """Return a block of no cases, on which a score's edits can be tried at no cost."""
        return cls(np.empty((0, members, dim)), np.empty((0, 1, dim)), 0.0, np.empty(0))

    def can_score(self, kernel: ComposedKernel) -> bool:
        """Return whether every term of a kernel has a loop for ensembles of this shape."""
        return all(routine is not None for _, routine, _ in self._routines(kernel))

    def can_count(self, weight: WeightSpec) -> bool:
        """Return whether the members in a weight's region can be counted in place."""
        self.interval(weight)  # This records an obstacle if the region is not one interval.
        return can_count(self)

    def kernel_score(self, kernel: ComposedKernel) -> Array:
        """Return the kernel score of each case."""
        terms = []
        for factor, routine, edited in self._routines(kernel):
            if self.obstacles or routine is None or (term := routine(edited)) is None:
                return self._needs_general_route()
            terms.append(term if factor == 1 else factor * term)
        return reduce(np.add, terms)

    def conditioned(self, weight: WeightSpec) -> tuple[Self, bool]:
        """Return the forecasts given a weight's region. They score NaN if no member is in it."""
        return replace(self.restricted(weight), is_conditioned=True), True

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return the shares of the members inside a weight's region, and outside it."""
        inside, outside = self._counts(weight)
        count = inside + outside
        return inside / count, outside / count

    def sampling_variance(self, weight: WeightSpec) -> Array | float:
        """Return what the estimator subtracts from the Brier score of a weight's region."""
        if not self.fairness:
            return 0.0
        inside, outside = self._counts(weight)
        count = inside + outside
        return spread_correction(self.fairness, count=count) * inside * outside / (count * count)

    def _routines(
        self, kernel: ComposedKernel
    ) -> Iterator[tuple[float, ZeroCopyRoutine | None, Self]]:
        """Yield each term of a kernel as its factor, its routine or None, and the edited block."""
        for factor, leaf, edited in kernel._expand(self):
            yield factor, None if edited.pending_weight else leaf._traits.zero_copy(edited), edited

    def _counts(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return the numbers of members inside and outside a region, counting them only once."""
        if weight not in self._counted:
            interval = self.interval(weight)
            counts = None if self.obstacles or not interval else count_zero_copy(self, *interval)
            self._counted[weight] = counts or (
                self._needs_general_route(),
                self._needs_general_route(),
            )
        return self._counted[weight]

    @cached_property
    def _counted(self) -> dict[WeightSpec, tuple[Array, Array]]:
        """The results of `_counts` so far, by weight."""
        return {}

    def _needs_general_route(self) -> Array:
        """Record that this block needs the general route, and return NaN for each of its cases."""
        self.obstructed(Obstacle.VALUES)
        return np.full(len(self.members), np.nan)


class ZeroCopyLoader:
    """Hands ensembles and their observations to the compiled loops, a block at a time."""

    at_once: int | None = 4

    def __init__(self, call: AlignedCall) -> None:
        (forecast,), (obs,) = call.forecast, call.against
        check_members(call.estimator, forecast.core[0], forecast.name)
        self._call, self._fairness = call, fairness(call.estimator)
        self._members, self._obs = forecast.rows(call.cases), obs.rows(call.cases)
        self._digits = forecast.digits, obs.digits
        self.size = zero_copy_block_size(math.prod(call.cases), *forecast.core, call.sweep)
        keep_freed_memory()

    def context(self) -> AbstractContextManager[None]:
        """Return a context that changes nothing, since the loops need no settings."""
        return nullcontext()

    @np.errstate(all="ignore")  # A case without members divides by 0, and is then left out.
    def score(self, cases: slice) -> tuple[Sequence[Array], Kept] | None:
        """Return the scores of a slice of the cases, and which cases they are for.

        Return None if the values of these cases need the general route.
        """
        scorer, members = self._call.scorer, self._members(cases)
        if members.dtype not in _READABLE or not members.flags.aligned:
            members = members.astype(np.float64)
        obs = np.require(self._obs(cases), np.float64, "A")
        observed = obs.min() > -HUGE and obs.max() < HUGE  # This is false for NaN too.
        if not observed and (np.abs(obs) >= HUGE).any():
            return None
        if scorer.has_arrays and not scorer.present(cases).all():
            return None
        block = ZeroCopyBlock(members, obs, self._fairness, totals(len(obs)))
        if min(self._digits) < FULL_DIGITS:
            block = _snapped(block, scorer.jumps(cases), *self._digits)
        outputs, present = scorer(block, cases, slice(None)), block.present[: len(obs)]  # type: ignore[arg-type]
        if block.obstacles:
            return None
        if observed and present.min() == members.shape[1]:
            return outputs, slice(None)
        if self._call.nan_policy == "raise":  # The general route names the input that holds NaN.
            return None
        least = 1 + bool(self._fairness) if self._call.nan_policy == "omit" else members.shape[1]
        keep = present >= least
        if not observed:
            keep &= ~np.isnan(obs).any(axis=(1, 2))
        if keep.all():
            return outputs, slice(None)
        return [values[..., keep] for values in outputs], keep


def _snapped(block: ZeroCopyBlock, jumps: list[Any], digits: int, obs_digits: int) -> ZeroCopyBlock:
    """Return the block with each value that rounds to a threshold counted as that threshold.

    The members and the observations were stored with `digits` and `obs_digits` bits of precision.
    """
    if jumps and block.members.shape[2] > 1:
        return block.obstructed(Obstacle.VALUES)
    obs, snaps = block.obs, []
    for jump in map(np.atleast_1d, jumps):
        if obs_digits < FULL_DIGITS and ((stored := rounded(jump, obs_digits)) != jump).any():
            obs = np.where(obs == stored, jump, obs)
        if digits < FULL_DIGITS and ((stored := rounded(jump, digits)) != jump).any():
            snaps.append((stored[..., 0], jump[..., 0]))
    return replace(block, obs=obs, snaps=tuple(snaps))
