"""Score arrays that are lined up and in memory, a block of cases at a time."""

import math
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernscore._engine.bind_parameters import Compute, Scorer, with_whole
from kernscore._engine.parameter_sweep import Sweep
from kernscore._engine.progress import ProgressBar
from kernscore._expression.node import Node
from kernscore._expression.parameters import map_parameters
from kernscore._forecast_base.estimators import Estimator
from kernscore._forecast_base.protocol import AlignedCall, BlockLoader, NanPolicy
from kernscore._forms.zero_copy import Unsuited
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._threads import for_each_block
from kernscore._typing import Array
from kernscore.errors import UndefinedScoreWarning, warn

_UNDEFINED = "The score is {}: its own formula gave that. Dropping them may bias a comparison."


@dataclass(frozen=True, eq=False)
class Job:
    """All of a call but its arrays."""

    score: Node
    compute: Compute
    outputs: int
    blocks: Callable[[AlignedCall], BlockLoader]
    counts: tuple[int, int]  # of the forecast's arrays, and of those it is set against
    estimator: Estimator
    nan_policy: NanPolicy
    scalar: bool  # whether the call is plainly one on scalars
    validate: bool  # whether parameters had to be matched or computed before they could be checked
    shortcut: Callable[[AlignedCall], BlockLoader] | None = None

    def __call__(
        self, arrays: list[AlignedArray], progress: bool = False
    ) -> tuple[list[Array], int]:
        """Return the outputs, and how many complete cases have no defined score."""
        if self.validate:
            with_whole(self.score, arrays[sum(self.counts) :], validate=True)
        if self.shortcut is not None:
            with suppress(Unsuited):
                return self._run(
                    self.shortcut, Sweep.of(arrays, sum(self.counts)), arrays, progress
                )
        return self._run(self.blocks, Sweep.of(arrays, len(arrays)), arrays, progress)

    def _run(
        self,
        open_blocks: Callable[[AlignedCall], BlockLoader],
        sweep: Sweep,
        arrays: list[AlignedArray],
        progress: bool,
    ) -> tuple[list[Array], int]:
        first, second, cases = self.counts[0], sum(self.counts), sweep.cases
        scorer = Scorer(self.score, self.compute, list(map(sweep.folded, arrays[second:])), cases)
        sides, settings = (arrays[:first], arrays[first:second]), (self.estimator, self.nan_policy)
        blocks = open_blocks(AlignedCall(*sides, cases, scorer, *settings, self.scalar, sweep.size))
        total = math.prod(cases)
        results = [np.empty((sweep.size, total)) for _ in range(self.outputs)]
        undefined: list[int] = []

        def work(start: int, stop: int) -> None:
            values, keep = blocks.score(slice(start, stop))
            for result in () if isinstance(keep, slice) else results:
                result[:, start:stop] = np.nan
            for result, value in zip(results, values, strict=False):
                result[:, start:stop][:, keep] = value
            if len(values) and (count := int(np.count_nonzero(np.isnan(values[0])))):
                undefined.append(count * (sweep.size if np.ndim(values[0]) == 1 else 1))
            bar.advance((stop - start) * sweep.size)

        with blocks.context():
            if progress and open_blocks is self.shortcut:  # which may give up: draw no bar for that
                blocks.score(slice(0, 1))
            with ProgressBar(total * sweep.size, "Scoring", progress) as bar:
                for_each_block(work, total, blocks.size, blocks.at_once)
        return list(map(sweep.unfolded, results)), sum(undefined)

    def __reduce__(self) -> tuple[Any, ...]:
        from kernscore._engine.dask_pickle import pickled  # cloudpickle comes with dask

        # The parameters travel as chunks, and not with every copy of the job.
        light = map_parameters(self.score, lambda slot: np.empty(0))
        return _unpickled, (pickled(vars(self) | {"score": light}),)


def _unpickled(fields: bytes) -> Job:
    return Job(**pickle.loads(fields))


def warn_undefined(score: Node, undefined: int, cases: int, where: str = "") -> None:
    """Give the one warning for a call in which some complete cases have no score."""
    if undefined:
        each = (getattr(part, "_undefined", None) for part in score._walk())
        texts = [text for text in dict.fromkeys(each) if text] or [_UNDEFINED]
        count = f"undefined (NaN) in {undefined} of {cases} cases"
        told = " Or: ".join(text.format(count) for text in texts)
        warn(f"{where}{told}", UndefinedScoreWarning)
