"""The pairs of components that a variogram weighs, listed a part at a time."""

import functools
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array

#: Components i < j, with the weights hᵢⱼ + hⱼᵢ.
PairList: TypeAlias = tuple[NDArray[np.int32], NDArray[np.int32], Array]

_PART = 2**16
_MOST_LISTED = 2**18


@dataclass(frozen=True, eq=False)
class VariogramPairs:
    """Few pairs are listed once. Many are read from the matrix as needed, to bound the memory."""

    dim: int
    listed: PairList | None = None
    matrix: Array | None = None  # with neither, every hᵢⱼ is 1

    def parts(self) -> range:
        """Where each part starts: in the list, or among the rows of the matrix."""
        if self.listed is not None:
            return range(0, max(1, len(self.listed[0])), _PART)
        return range(0, self.dim, max(1, _PART // self.dim))

    def part(self, start: int) -> PairList:
        """The pairs of one part."""
        run = slice(start, start + self.parts().step)
        if self.listed is not None:
            first, second, weights = self.listed
            return first[run], second[run], weights[run]
        indices = np.arange(start, self.dim, dtype=np.int32)
        rows = indices[: run.stop - start, None]
        wanted = rows < indices
        if self.matrix is None:
            weights = np.broadcast_to(2.0, int(np.count_nonzero(wanted)))
        else:
            both = np.add(self.matrix[run, start:], self.matrix[start:, run].T, dtype=np.float64)
            wanted &= both > 0
            weights = both[wanted]
        first, second = (np.broadcast_to(at, wanted.shape)[wanted] for at in (rows, indices))
        return first, second, weights


def variogram_pairs(h: Any) -> VariogramPairs:
    """Prepare non-negative pair weights (d, d), dense or sparse, for the forms."""
    if isinstance(h, np.ndarray):
        pairs = VariogramPairs(len(h), matrix=h)
        return _listed(pairs) if np.count_nonzero(h) <= _MOST_LISTED else pairs
    both = (h + h.T).tocoo()
    wanted = (both.row < both.col) & (both.data > 0)
    first, second = (at[wanted].astype(np.int32) for at in (both.row, both.col))
    return VariogramPairs(h.shape[0], (first, second, both.data[wanted].astype(np.float64)))


@functools.lru_cache(maxsize=4)
def all_pairs(dim: int) -> VariogramPairs:
    """Every ordered pair, with weight 1."""
    pairs = VariogramPairs(dim)
    return _listed(pairs) if dim * dim <= _MOST_LISTED else pairs


def _listed(pairs: VariogramPairs) -> VariogramPairs:
    parts = zip(*map(pairs.part, pairs.parts()), strict=True)
    first, second, weights = map(np.concatenate, parts)
    return VariogramPairs(pairs.dim, (first, second, weights))
