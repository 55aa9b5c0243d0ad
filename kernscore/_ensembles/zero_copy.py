"""Score a large call on equal members without a copy of them, if the score and the data allow."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NoReturn, Self

import numpy as np

from kernscore._ensembles.block_size import is_large, keep_freed_memory, zero_copy_block_size
from kernscore._forecast_base.estimators import check_members, fairness
from kernscore._forecast_base.protocol import AlignedCall, Kept
from kernscore._forms import count_zero_copy
from kernscore._forms.compiled import HUGE, compiling, loops_for, totals, worth_compiling
from kernscore._forms.protocols import ComposedKernel, WeightSpec
from kernscore._forms.zero_copy import Unsuited, ZeroCopyEnsemble
from kernscore._inputs.align.input import Role
from kernscore._inputs.containers.precision import FULL_DIGITS, rounded
from kernscore._typing import Array

_READABLE = np.dtype(np.float32), np.dtype(np.float64)


@dataclass(frozen=True, eq=False)
class ZeroCopyBlock(ZeroCopyEnsemble):
    """The part of `Forecasts` that one pass over the members can answer."""

    def kernel_score(self, kernel: ComposedKernel) -> Array:
        """The kernel score."""
        terms = (
            (factor, leaf._zero_copy_form(edited)) for factor, leaf, edited in kernel._expand(self)
        )
        return reduce(np.add, (term if factor == 1 else factor * term for factor, term in terms))

    def conditioned(self, weight: WeightSpec) -> tuple[Self, bool]:
        """P_w. Where it does not exist, whatever is asked of it is NaN."""
        return self.restricted(weight), True

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """C = E w(X), and 1 − C."""
        inside, outside = self._counted[weight] = count_zero_copy(self, weight)
        count = inside + outside
        return inside / count, outside / count

    def sampling_variance(self, weight: WeightSpec) -> Array | float:
        """The estimator's share of an unbiased estimate of the variance of C."""
        if not self.fairness:
            return 0.0
        inside, outside = self._counted.get(weight) or count_zero_copy(self, weight)
        count = inside + outside
        return self.fairness * inside * outside / (count * count * (count - 1))

    @cached_property
    def _counted(self) -> dict[WeightSpec, tuple[Array, Array]]:
        return {}

    def __getattr__(self, name: str) -> NoReturn:
        raise Unsuited


class ZeroCopyLoader:
    """Ensembles against their observations, in blocks that the compiled loops read in place."""

    at_once: int | None = 4

    def __init__(self, batch: AlignedCall) -> None:
        (forecast, *weights), against = batch.forecast, batch.against[0]
        shape = math.prod(batch.cases), *forecast.core
        if weights or against.role is not Role.OBS or forecast.role is not Role.ENSEMBLE:
            raise Unsuited
        with compiling(worth_compiling(is_large(shape[0] * batch.sweep, shape[1] + 1, shape[2]))):
            if not (shape[0] and loops_for("jit")):
                raise Unsuited
        check_members(batch.estimator, forecast.core[0], forecast.name)
        self._batch, self._fairness = batch, fairness(batch.estimator)
        self._members, self._obs = forecast.rows(batch.cases), against.rows(batch.cases)
        self._digits = forecast.digits, against.digits
        self.size = zero_copy_block_size(*shape, batch.sweep)
        keep_freed_memory()

    @contextmanager
    def context(self) -> Iterator[None]:
        # A case without members divides by 0, and is then left out.
        with compiling(True), np.errstate(all="ignore"):
            yield

    def score(self, run: slice) -> tuple[Sequence[Array], Kept]:
        scorer, members = self._batch.scorer, self._members(run)
        if members.dtype not in _READABLE or not members.flags.aligned:
            members = members.astype(np.float64)
        obs = np.require(self._obs(run), np.float64, "A")
        observed = obs.min() > -HUGE and obs.max() < HUGE  # which is false for NaN too
        if not observed and (np.abs(obs) >= HUGE).any():
            raise Unsuited
        if scorer.has_arrays and not scorer.present(run).all():
            raise Unsuited
        mu = ZeroCopyBlock(members, obs, self._fairness, totals(len(obs)))
        if min(self._digits) < FULL_DIGITS:
            mu = _snapped(mu, scorer.jumps(run), *self._digits)
        mu.present[0] = -1
        outputs, present = scorer(mu, run, slice(None)), mu.present[: len(obs)]  # type: ignore[arg-type]
        if observed and present.min() == members.shape[1]:
            return outputs, slice(None)
        if self._batch.nan_policy == "raise" or present[0] < 0:
            raise Unsuited
        least = 1 + bool(self._fairness) if self._batch.nan_policy == "omit" else members.shape[1]
        keep = present >= least
        if not observed:
            keep &= ~np.isnan(obs).any(axis=(1, 2))
        if keep.all():
            return outputs, slice(None)
        return [values[..., keep] for values in outputs], keep


def _snapped(mu: ZeroCopyBlock, jumps: list[Any], digits: int, obs_digits: int) -> ZeroCopyBlock:
    """As `snap` does, set to each threshold the values that equal it in their own precision."""
    if jumps and mu.members.shape[2] > 1:
        raise Unsuited
    obs, snaps = mu.obs, []
    for jump in map(np.atleast_1d, jumps):
        if obs_digits < FULL_DIGITS and ((stored := rounded(jump, obs_digits)) != jump).any():
            obs = np.where(obs == stored, jump, obs)
        if digits < FULL_DIGITS and ((stored := rounded(jump, digits)) != jump).any():
            snaps.append((stored[..., 0], jump[..., 0]))
    return replace(mu, obs=obs, snaps=tuple(snaps))
