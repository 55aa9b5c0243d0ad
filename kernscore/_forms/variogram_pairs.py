"""The pairs of components in a variogram score and their weights, in batches of bounded size."""

import functools
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array

#: Three vectors with one entry for each pair: the component i, the component j > i, and the weight
#: hᵢⱼ + hⱼᵢ.
PairList: TypeAlias = tuple[NDArray[np.int32], NDArray[np.int32], Array]

# The approximate limit on the number of pairs in one batch.
_PART = 2**16
# With at most this many non-zero weights, the pairs are listed in advance.
_MOST_LISTED = 2**18


@dataclass(frozen=True, eq=False)
class VariogramPairs:
    """The weighted pairs among `dim` components, which are read in batches called parts.

    If there are few pairs, or the weights are sparse, they are stored in `listed`. Otherwise each
    part is read from the matrix of weights when it is needed, to bound the memory.
    """

    dim: int
    listed: PairList | None = None
    matrix: Array | None = None  # If this and `listed` are both None, every hᵢⱼ is 1.

    def parts(self) -> range:
        """Return the start of each batch of pairs, to be passed to `part`.

        A start is a position in the list of pairs or, if there is no list, a row of the matrix.
        """
        if self.listed is not None:
            return range(0, max(1, len(self.listed[0])), _PART)
        return range(0, self.dim, max(1, _PART // self.dim))

    def part(self, start: int) -> PairList:
        """Return the batch of pairs that begins at `start`, as vectors (i, j, hᵢⱼ + hⱼᵢ), i < j."""
        batch = slice(start, start + self.parts().step)
        if self.listed is not None:
            first, second, weights = self.listed
            return first[batch], second[batch], weights[batch]
        indices = np.arange(start, self.dim, dtype=np.int32)
        rows = indices[: batch.stop - start, None]
        wanted = rows < indices
        if self.matrix is None:
            weights = np.broadcast_to(2.0, int(np.count_nonzero(wanted)))
        else:
            both = np.add(
                self.matrix[batch, start:], self.matrix[start:, batch].T, dtype=np.float64
            )
            wanted &= both > 0
            weights = both[wanted]
        first, second = (np.broadcast_to(at, wanted.shape)[wanted] for at in (rows, indices))
        return first, second, weights


def variogram_pairs(h: Any) -> VariogramPairs:
    """Return the VariogramPairs for a dense or sparse matrix (d, d) of non-negative weights."""
    if isinstance(h, np.ndarray):
        pairs = VariogramPairs(len(h), matrix=h)
        return _listed(pairs) if np.count_nonzero(h) <= _MOST_LISTED else pairs
    both = (h + h.T).tocoo()
    wanted = (both.row < both.col) & (both.data > 0)
    first, second = (at[wanted].astype(np.int32) for at in (both.row, both.col))
    return VariogramPairs(h.shape[0], (first, second, both.data[wanted].astype(np.float64)))


@functools.lru_cache(maxsize=4)
def all_pairs(dim: int) -> VariogramPairs:
    """Return the VariogramPairs in which every ordered pair of `dim` components has weight 1."""
    pairs = VariogramPairs(dim)
    return _listed(pairs) if dim * dim <= _MOST_LISTED else pairs


def _listed(pairs: VariogramPairs) -> VariogramPairs:
    """Return an equivalent VariogramPairs that stores all its pairs in an explicit list."""
    parts = zip(*map(pairs.part, pairs.parts()), strict=True)
    first, second, weights = map(np.concatenate, parts)
    return VariogramPairs(pairs.dim, (first, second, weights))
