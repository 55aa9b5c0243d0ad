"""Score distributions block by block, and warn of the cases that could not be scored accurately.

Closed forms are fastest on long blocks, while the quadrature needs short ones to limit its memory.
So a long block is first scored by closed forms alone. The cases that remain then go to the
quadrature in short blocks.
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
from kernscore._inputs.containers.precision import FULL_DIGITS, snap
from kernscore._threads import at_most, get_num_threads
from kernscore._typing import Array, Mask
from kernscore.errors import warn

# The number of cases in a block for the quadrature, and the most in a block for closed forms.
_SHORT, _LONG = 2**10, 2**17
# The number of cases that are tried first, to learn whether the score has a closed form.
_TRIAL_CASES = 8
# A distribution that hides its parameters evaluates all its cases at every call, so it is split
# into at most this many blocks.
_HIDDEN_BLOCKS = 4
# The number of values that a long block may hold at once, and the number of long blocks that may be
# in memory together.
_BLOCK_VALUES, _AT_ONCE = 3 * 2**19, 4


class LawSource(NamedTuple):
    """A function that builds the laws of a call, with the facts needed to plan its blocks."""

    law: Callable[[slice], Law]  # builds the law of a slice of cases
    width: int  # about how many values a law holds for each case
    hidden: int = 1  # the cases evaluated at every call, if the parameters are hidden
    is_thread_safe: bool = True
    digits: int = FULL_DIGITS  # the lowest precision, in bits, among the scalar parameters


class DistributionLoader:
    """The `BlockLoader` for distributions, which scores a call one slice of cases at a time."""

    def __init__(self, source: LawSource, call: AlignedCall) -> None:
        self._source, self._call, self._obs = source, call, call.against[0].rows(call.cases)
        # For each block, the numbers of cases that were flagged as lost and as tiny in `Notes`.
        self._misses: list[Any] = [(0, 0)]
        self.at_once: int | None = None
        self.size = self._short = max(_SHORT, -(-source.hidden // _HIDDEN_BLOCKS))

    @contextmanager
    def context(self) -> Iterator[None]:
        """Set up threads and the block size while the call's blocks are scored.

        On exit, warn of any cases that missed the promised accuracy.
        """
        threads = get_num_threads() if self._source.is_thread_safe else 1
        total = math.prod(self._call.cases)
        # Infinities and NaN are expected in empty panels and far tails. They are handled where they
        # arise, so NumPy's warnings are silenced.
        with np.errstate(all="ignore"), at_most(threads):
            if not total:
                self.score(slice(0, 0))  # an unsuitable score must raise even without cases
            elif total > self._short and self._source.hidden == 1:
                self._enlarge_blocks()
            yield
        lost, tiny = map(int, np.sum(self._misses, axis=0))
        _warn_inaccurate(lost, tiny, total)

    def score(self, run: slice) -> tuple[Sequence[Array], Kept]:
        """Score a slice of cases. Return the score's outputs, and which cases they belong to.

        A long slice is scored by closed forms first, and only the remaining cases by quadrature.
        Cases that are missing, or that cannot be scored accurately, are left out of the outputs.
        """
        if run.stop - run.start <= self._short:
            return self._score_fully(run, None)
        outputs, keep, notes = self._score_once(run, None, integrating=False)
        if not (left := notes.lost | notes.tiny).any():
            return outputs, slice(None) if keep.all() else keep
        whole = np.empty((len(outputs), len(keep)))
        whole[:, keep] = outputs
        cases = np.flatnonzero(keep)[left]
        for some in np.array_split(cases, -(-len(cases) // self._short)):
            wanted = np.zeros(len(keep), bool)
            wanted[some], keep[some] = True, False
            values, found = self._score_fully(run, wanted)
            whole[:, found], keep[found] = values, True
        return list(whole[:, keep]), keep

    def _enlarge_blocks(self) -> None:
        """Raise the block size, `self.size`, if a trial on a few cases finds a closed form."""
        trial, scorer = slice(0, _TRIAL_CASES), self._call.scorer
        notes = self._score_once(trial, None, integrating=False)[2]
        if len(notes.lost) and notes.lost.all():
            return
        width = self._source.width + 4 * len(scorer.jumps(trial)) * scorer.has_arrays
        size = min(_LONG, _BLOCK_VALUES // (width + max([8, *notes.footprints])))
        total = math.prod(self._call.cases)
        # Use a multiple of `_AT_ONCE` blocks, so that the threads share the work evenly.
        blocks = _AT_ONCE * -(-total // (_AT_ONCE * max(size, self._short)))
        self.size, self.at_once = max(-(-total // blocks), self._short + 1), _AT_ONCE
        keep_freed_memory()

    def _score_fully(self, run: slice, wanted: Mask | None) -> tuple[Sequence[Array], Mask]:
        """Score a slice of cases, using quadrature where needed. Return the outputs and a mask.

        The mask marks the cases that the outputs belong to. `wanted` selects some cases, or all if
        None. If the quadrature needs too much memory, the cases are split in four and tried again.
        """
        try:
            return self._score_once(run, wanted, integrating=True)[:2]
        except TooManyPanels:
            pass  # retry outside the handler, as the traceback keeps the panels in memory
        cases = np.arange(run.stop - run.start)
        parts = np.array_split(cases if wanted is None else cases[wanted], 4)
        each = (self._score_fully(run, np.isin(cases, part)) for part in parts if len(part))
        scores, kept = zip(*each, strict=True)
        return list(np.hstack(scores)), np.any(kept, axis=0)

    def _score_once(
        self, run: slice, wanted: Mask | None, integrating: bool
    ) -> tuple[Sequence[Array], Mask, Notes]:
        """Score once the non-missing cases of a slice that `wanted` selects (all, if None).

        Return the outputs, a mask of the cases that they belong to, and the `Notes` on the cases
        tried. If `integrating`, quadrature is allowed, and cases that remain inaccurate are dropped
        and counted for the warning. Otherwise, cases that need it are only flagged in the notes.
        """
        call, law = self._call, self._source.law(run)
        y = self._obs(run)[..., 0].astype(np.float64, copy=False)
        finite = np.isfinite(y[:, 0])
        observed = finite if finite.all() else ~np.isnan(y[:, 0])
        keep = refuse_missing(call, observed, law.present()) & call.scorer.present(run)
        keep = keep if wanted is None else keep & wanted
        if (digits := call.against[0].digits) < FULL_DIGITS:
            snap((y := y.copy())[..., None], digits, call.scorer.jumps(run))
        digits = min(digits, self._source.digits, *(array.digits for array in call.forecast))
        if not keep.all():
            law, y = law.cases(keep), y[keep]
        setting = BlockContext(
            call.scorer.has_arrays, call.scalar, len(call.cases) <= 1, digits, integrating
        )
        forecasts = DistributionBlock.of(law, y, setting)
        with allowing_infinity(["obs"] * bool((keep & ~finite).any())), np.errstate(all="ignore"):
            outputs = call.scorer(forecasts, run, slice(None) if keep.all() else keep)
        lost, tiny = (notes := forecasts.notes).lost, notes.tiny
        lost[law.doubtful()] = True
        if not integrating or not (lost.any() or tiny.any()):
            return outputs, keep, notes
        self._misses.append((lost.sum(), (tiny & ~lost).sum()))
        keep[keep.copy()] = ~lost
        return [values[~lost] for values in outputs], keep, notes


def _warn_inaccurate(lost: int, tiny: int, cases: int) -> None:
    """Warn that some of the call's `cases` missed the promised relative accuracy, if any did.

    `lost` counts those that score NaN. `tiny` counts those that keep their score, because its
    absolute error is negligible.
    """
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
