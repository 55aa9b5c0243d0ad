"""Make blocks of distributions, and tell of the cases that the quadrature could not score.

A long block is scored by formulas alone. The cases that they leave over go to the quadrature,
which needs short blocks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from kernscore._distributions.block import DistributionBlock
from kernscore._distributions.laws.base import Law
from kernscore._distributions.quadrature import TooManyPanels
from kernscore._distributions.signed_measure import ACCURACY, NEGLIGIBLE, BlockContext, Notes
from kernscore._ensembles.block_size import keep_freed_memory
from kernscore._forecast_base.protocol import AlignedCall, Kept, allowing_infinity, refuse_missing
from kernscore._forms.compiled import compiling, worth_compiling
from kernscore._inputs.containers.precision import FULL_DIGITS, snap
from kernscore._threads import at_most, get_num_threads
from kernscore._typing import Array, Mask
from kernscore.errors import warn

_SHORT, _LONG = 2**10, 2**17
_TRIAL = 8
# A call with fewer cases is over long before numba has loaded.
_LARGE = 2**19
# A distribution that hides its parameters works out every case at each call, so it gets few blocks.
_HIDDEN_BLOCKS = 4
# The values that a long block may hold at once, and the blocks that may be held together.
_BLOCK_VALUES, _AT_ONCE = 3 * 2**19, 4


class LawSource(NamedTuple):
    """Where the distributions of a call come from."""

    law: Callable[[slice], Law]  # for a run of the cases
    width: int  # about how many values a law holds for each case
    hidden: int = 1  # the cases that it works out at each call
    is_thread_safe: bool = True
    digits: int = FULL_DIGITS  # the least bits of precision in a parameter that is no array


class DistributionLoader:
    """Distributions, set against the observations."""

    def __init__(self, source: LawSource, batch: AlignedCall) -> None:
        self._source, self._batch, self._obs = source, batch, batch.against[0].rows(batch.cases)
        self._misses: list[Any] = [(0, 0)]
        self.at_once: int | None = None
        self.size = self._short = max(_SHORT, -(-source.hidden // _HIDDEN_BLOCKS))

    @contextmanager
    def context(self) -> Iterator[None]:
        threads = get_num_threads() if self._source.is_thread_safe else 1
        compiled = worth_compiling((total := math.prod(self._batch.cases)) >= _LARGE)
        # Infinities and NaN mark empty panels and far tails throughout, and are dealt with there.
        with np.errstate(all="ignore"), at_most(threads), compiling(compiled):
            if not total:
                self.score(slice(0, 0))  # a score that cannot take a distribution must say so
            elif total > self._short and self._source.hidden == 1:
                self._lengthen()
            yield
        lost, tiny = map(int, np.sum(self._misses, axis=0))
        _warn_inaccurate(lost, tiny, total)

    def score(self, run: slice) -> tuple[Sequence[Array], Kept]:
        if run.stop - run.start <= self._short:
            return self._integrated(run, None)
        outputs, keep, notes = self._attempt(run, None, integrating=False)
        if not (left := notes.lost | notes.tiny).any():
            return outputs, slice(None) if keep.all() else keep
        whole = np.empty((len(outputs), len(keep)))
        whole[:, keep] = outputs
        cases = np.flatnonzero(keep)[left]
        for some in np.array_split(cases, -(-len(cases) // self._short)):
            wanted = np.zeros(len(keep), bool)
            wanted[some], keep[some] = True, False
            values, found = self._integrated(run, wanted)
            whole[:, found], keep[found] = values, True
        return list(whole[:, keep]), keep

    def _lengthen(self) -> None:
        """Take long blocks, if a few cases show that the score has formulas."""
        trial, scorer = slice(0, _TRIAL), self._batch.scorer
        notes = self._attempt(trial, None, integrating=False)[2]
        if len(notes.lost) and notes.lost.all():
            return
        width = self._source.width + 4 * len(scorer.jumps(trial)) * scorer.has_arrays
        size = min(_LONG, _BLOCK_VALUES // (width + max([8, *notes.footprints])))
        total = math.prod(self._batch.cases)
        blocks = _AT_ONCE * -(-total // (_AT_ONCE * max(size, self._short)))  # to share evenly
        self.size, self.at_once = max(-(-total // blocks), self._short + 1), _AT_ONCE
        keep_freed_memory()

    def _integrated(self, run: slice, wanted: Mask | None) -> tuple[Sequence[Array], Mask]:
        try:
            return self._attempt(run, wanted, integrating=True)[:2]
        except TooManyPanels:
            pass  # leave the handler first, as the traceback holds the block's panels
        cases = np.arange(run.stop - run.start)
        parts = np.array_split(cases if wanted is None else cases[wanted], 4)
        each = (self._integrated(run, np.isin(cases, part)) for part in parts if len(part))
        scores, kept = zip(*each, strict=True)
        return list(np.hstack(scores)), np.any(kept, axis=0)

    def _attempt(
        self, run: slice, wanted: Mask | None, integrating: bool
    ) -> tuple[Sequence[Array], Mask, Notes]:
        """The outputs, the cases that they are for, and the notes on those that were tried."""
        batch, law = self._batch, self._source.law(run)
        y = self._obs(run)[..., 0].astype(np.float64, copy=False)
        finite = np.isfinite(y[:, 0])
        observed = finite if finite.all() else ~np.isnan(y[:, 0])
        keep = refuse_missing(batch, observed, law.present()) & batch.scorer.present(run)
        keep = keep if wanted is None else keep & wanted
        if (digits := batch.against[0].digits) < FULL_DIGITS:
            snap((y := y.copy())[..., None], digits, batch.scorer.jumps(run))
        digits = min(digits, self._source.digits, *(array.digits for array in batch.forecast))
        if not keep.all():
            law, y = law.cases(keep), y[keep]
        setting = BlockContext(
            batch.scorer.has_arrays, batch.scalar, len(batch.cases) <= 1, digits, integrating
        )
        forecasts = DistributionBlock.of(law, y, setting)
        with allowing_infinity(["obs"] * bool((keep & ~finite).any())), np.errstate(all="ignore"):
            outputs = batch.scorer(forecasts, run, slice(None) if keep.all() else keep)
        lost, tiny = (notes := forecasts.notes).lost, notes.tiny
        lost[law.doubtful()] = True
        if not integrating or not (lost.any() or tiny.any()):
            return outputs, keep, notes
        self._misses.append((lost.sum(), (tiny & ~lost).sum()))
        keep[keep.copy()] = ~lost
        return [values[~lost] for values in outputs], keep, notes


def _warn_inaccurate(lost: int, tiny: int, cases: int) -> None:
    if lost:
        warn(
            f"The score is NaN in {lost} of {cases} cases, because it did not reach a relative "
            f"accuracy of {ACCURACY:g}. The forecast may be too narrow for its location, its tail "
            "barely integrable, or its formulas too coarse that far out. Subtract the location, "
            "give the distribution accurate sf, logsf and logpdf methods, or pass quantiles.",
            RuntimeWarning,
        )
    if tiny:
        warn(
            f"In {tiny} of {cases} cases a score so near 0 did not reach a relative accuracy of "
            f"{ACCURACY:g}, though its absolute error is under {NEGLIGIBLE:g} of the forecast's "
            "width. For all its digits, give the distribution accurate sf and logsf methods."
        )
