"""Reduce the scores of many cases to a mean for each group and time step, a block at a time.

The cases of one time step may depend on each other in any way, so those means are all that a test
needs (Driscoll and Kraay, 1998). `BlockReducer` reduces each block of cases, and `GroupedMeans`
merges the results. It merges one tile, or range of consecutive groups, at a time, to limit memory.

In the shapes given here, there are F forecasts, G groups and T time steps.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial, reduce
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np

from kernscore._engine.dask_reduce import Stream, drain
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._inputs.group_keys import Codes
from kernscore._typing import Array, Mask
from kernscore.verification._bins import Bins
from kernscore.verification._inference.grouping import Grouping
from kernscore.verification._inference.paired_cases import PairedCases, check_weights, no_weight
from kernscore.verification._inference.side_statistics import SideStatistics

# A `SpillFile` keeps this many bytes in memory, and writes any further arrays to disk.
_BYTES_IN_MEMORY = 2**23


@dataclass(frozen=True)
class _FileArray:
    """A one-dimensional array held in a file from byte `start` on, which is read by slicing."""

    file: IO[bytes]
    start: int
    dtype: np.dtype[Any]

    def __getitem__(self, span: slice) -> Any:
        """Read a slice of the array from the file. The slice needs both a start and a stop."""
        self.file.seek(self.start + self.dtype.itemsize * int(span.start))
        data = self.file.read(self.dtype.itemsize * int(span.stop - span.start))
        return np.frombuffer(data, self.dtype)


class SpillFile:
    """A store for arrays that spills to a temporary file once its memory allowance is used up.

    All the arrays must be stored before any is read, since reading moves the file position.
    """

    def __init__(self) -> None:
        self._room = _BYTES_IN_MEMORY
        self._file: IO[bytes] | None = None

    def put(self, rows: Any) -> Any:
        """Store a 1-D array, and return an object that can be sliced to read it back.

        That object is the array itself if it fits in memory, and otherwise a handle on the file.
        """
        if rows.nbytes <= self._room:
            self._room -= rows.nbytes
            return rows
        self._file = self._file or tempfile.TemporaryFile(prefix="kernscore-")  # noqa: SIM115
        stored = _FileArray(self._file, self._file.tell(), rows.dtype)
        self._file.write(rows.tobytes())
        return stored

    def close(self) -> None:
        """Close and delete the temporary file, if one was created."""
        if self._file is not None:
            self._file.close()


T = TypeVar("T")

#: Scores within this relative tolerance are taken to differ only by rounding, as when the same
#: terms are added in another order.
ROUNDING = 64 * np.finfo(np.float64).eps
# A tile holds about this many (group, time step) pairs, and always at least one group.
_TILE_VALUES = 2**18


class Series(NamedTuple):
    """The time series of mean scores of F forecasts in G groups, over T time steps."""

    present: Mask  # (G, F): whether each forecast takes part in each group.
    # (G, T): the total weight of the cases used in each time step.
    weights: Array  # (G, T)
    means: Array  # (F, G, T): the weighted mean scores, which are 0 where a step has no weight.
    cases: Array  # (G,): the number of cases used.
    # (G,): the number of cases left out because some forecast has no score for them.
    omitted: Array
    events: Array  # (G,): the sum of the score's weight w(y) over the cases used.


class _BlockSummary(NamedTuple):
    """The counts and mean scores of one block of cases, for the groups and steps it touches."""

    #: A structured array with a record for each group: its code, its counts of cases and events,
    #: and whether each forecast is present and whether it differs from the reference.
    heads: Any
    #: A structured array with a record for each (group, step) pair: its flat index in the (G, T)
    #: table, its total weight, and each forecast's mean score.
    cells: Any
    sums: Array  # The sums that `SideStatistics` computed for the block.
    weighted: bool  # Whether any case has a non-zero weight. It is also True for an empty block.


class BlockReducer:
    """A callable that reduces a block of cases to mean scores for each group and time step.

    It holds no scores itself, so it is cheap to send to a dask worker.
    """

    def __init__(
        self,
        layout: Grouping,
        count: int,
        reference: int,
        optional: bool,
        side_stats: SideStatistics | None,
    ) -> None:
        """Store the grouping, the number of forecasts (`count`) and the index of the reference.

        With `optional`, a forecast that has no case in a group is left out of that group.
        Otherwise its missing cases are left out for all the forecasts.
        """
        self.layout, self.count, self.reference = layout, count, reference
        self._optional, self._side_stats = optional, side_stats

    def __call__(self, place: tuple[slice, ...], *arrays: Array) -> _BlockSummary:
        """Return the counts and the mean scores, by group and time step, of the block at `place`.

        `arrays` holds the case weights, each forecast's scores, and then the inputs of the side
        statistics. A case is used only if every forecast present in its group has a score for it.
        """
        check_weights(arrays[0], arrays[1 : 1 + self.count])
        shape = tuple(part.stop - part.start for part in place)
        given, *others = (np.broadcast_to(array, shape) for array in arrays)
        scores, beside = others[: self.count], others[self.count :]
        groups, steps = self.layout.bins(place)
        weighed = given > 0
        known = [weighed & ~np.isnan(values) for values in scores]
        present = [(groups.totals(mask) > 0) | (not self._optional) for mask in known]
        taking_part = [flags[groups.places] for flags in present]
        complete = (mask | ~part for mask, part in zip(known, taking_part, strict=True))
        used = reduce(np.logical_and, complete) & reduce(np.logical_or, known)

        cells, weights = groups.crossed(steps), np.where(used, given, 0.0)
        totals = cells.totals(weights)
        shares = weights / np.where(totals > 0, totals, 1)[cells.places]
        kept = [np.where(used & mask, v, 0.0) for v, mask in zip(scores, known, strict=True)]
        means = [_means(cells, shares, values) for values in kept]
        differs = [groups.totals(~tied(values, kept[self.reference])) for values in kept]

        seen, sums = (
            (1.0, np.empty(0))
            if self._side_stats is None
            else self._side_stats(scores, given, beside)
        )
        rows, columns = np.divmod(cells.names, max(1, len(steps.names)))
        heads = _records(
            code=_smallest_uint(groups.names),
            cases=_smallest_uint(groups.totals(used)),
            weighed=_smallest_uint(groups.totals(given != 0)),
            events=groups.totals(np.where(used, seen, 0.0)),
            present=np.transpose(present),
            differs=np.transpose(differs) > 0,
        )
        codes = _smallest_uint(groups.names[rows] * self.layout.length + steps.names[columns])
        table = _records(code=codes, weight=totals, means=np.transpose(means))
        return _BlockSummary(heads, table, sums, bool(given.any()) or not given.size)


def _records(**fields: Any) -> Any:
    """Return a structured array with one field per keyword; the arrays share their first axis."""
    records = np.empty(len(fields["code"]), [(k, v.dtype, v.shape[1:]) for k, v in fields.items()])
    for name, values in fields.items():
        records[name] = values
    return records


def _smallest_uint(counts: Any) -> Any:
    """Return non-negative whole numbers in the smallest unsigned integer type that holds them.

    This saves memory when grouping by grid point, which can need a record or two for every case.
    """
    return counts.astype(np.min_scalar_type(int(counts.max(initial=0))))


def tied(a: Array, b: Array) -> Mask:
    """Return a mask of where the scores `a` and `b` are finite and equal to within rounding."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(a - b) <= ROUNDING * np.minimum(np.abs(a), np.abs(b)))


def _means(cells: Bins, shares: Array, values: Array) -> Array:
    """Return the weighted mean of `values` in each bin; the weights `shares` sum to 1 per bin."""
    with np.errstate(invalid="ignore"):
        means = cells.totals(shares * values)
        if cells.places.size == values.size and ((shares == 1) | (shares == 0)).all():
            return np.asarray(means)
        # A second pass corrects the rounding of the first, so the mean of a constant is exact.
        return np.asarray(
            means + np.nan_to_num(cells.totals(shares * (values - means[cells.places])))
        )


class GroupedMeans:
    """Collects the summaries of all blocks of cases, and merges them a few groups at a time."""

    def __init__(self, cases: PairedCases, reducer: BlockReducer) -> None:
        """Store the arrays to reduce and their reducer, and divide the groups into tiles."""
        self.arrays, self.shape = [cases.weights, *cases.scores, *cases.beside], cases.shape
        self.reducer, layout = reducer, reducer.layout
        size = max(1, _TILE_VALUES // max(1, layout.length))
        self._edges = np.append(np.arange(0, max(1, layout.count), size), layout.count)
        self._blocks: dict[tuple[int, ...], tuple[_BlockSummary, list[Codes]]] = {}

    def add(
        self, position: tuple[int, ...], summary: _BlockSummary, spill: SpillFile | None = None
    ) -> None:
        """Store the summary of the block at `position` in the grid of blocks.

        If `spill` is given, the records are kept there, and may be written to disk.
        """
        pairs = (
            (summary.heads, self._edges),
            (summary.cells, self._edges * self.reducer.layout.length),
        )
        starts = [np.searchsorted(records["code"], edges) for records, edges in pairs]
        if spill is not None:
            summary = summary._replace(
                heads=spill.put(summary.heads), cells=spill.put(summary.cells)
            )
        self._blocks[position] = summary, starts

    @property
    def sums(self) -> Array:
        """The sums that `SideStatistics` computed for each block, added over all the blocks."""
        return np.asarray(np.sum([summary.sums for summary, _ in self._in_order()], axis=0))

    def tiles(self) -> Iterator[Series]:
        """Return an iterator of merged `Series`, one for each range of consecutive groups.

        Raise ValueError if all the case weights are 0.
        """
        if not any(summary.weighted for summary, _ in self._blocks.values()):
            raise no_weight()
        return map(self._merge_tile, range(len(self._edges) - 1))

    def _in_order(self) -> list[tuple[_BlockSummary, list[Codes]]]:
        """Return (summary, offsets of the tiles in its records) for each block, by position.

        A fixed order keeps the rounding independent of which block was computed first.
        """
        return [self._blocks[position] for position in sorted(self._blocks)]

    def _tile_records(self, tile: int) -> Iterator[tuple[Any, Any]]:
        """Yield (group records, time step records) within a tile, for each block that has any."""
        for summary, (heads, cells) in self._in_order():
            if heads[tile] < heads[tile + 1]:
                yield (
                    summary.heads[heads[tile] : heads[tile + 1]],
                    summary.cells[cells[tile] : cells[tile + 1]],
                )

    def _merge_tile(self, tile: int) -> Series:
        """Merge all the blocks' records for the groups of one tile, and return their `Series`.

        A forecast that equals the reference to rounding throughout a group gets exactly its means.
        """
        start, stop = self._edges[tile : tile + 2]
        size, count, length = stop - start, self.reducer.count, self.reducer.layout.length
        present, differs = np.zeros((2, size, count), bool)
        weights, means = np.zeros((size, length)), np.zeros((count, size, length))
        cases, weighed, events = np.zeros((3, size))
        for heads, cells in self._tile_records(tile):
            groups, own = heads["code"].astype(np.intp) - start, heads["present"]
            weighed[groups] += heads["weighed"]
            # If one block lacks a forecast that another block has in the same group, then none of
            # its cases is shared by all the forecasts. Discard such blocks, whether they were
            # merged earlier (`stale`) or arrive now (not `whole`).
            stale = groups[(own & ~present[groups]).any(axis=1)]
            weights[stale] = means[:, stale] = cases[stale] = events[stale] = differs[stale] = 0
            present[groups] |= own
            whole = (own == present[groups]).all(axis=1)
            groups, heads = groups[whole], heads[whole]
            cases[groups] += heads["cases"]
            events[groups] += heads["events"]
            differs[groups] |= heads["differs"]
            places = cells["code"].astype(np.intp) - start * length
            kept = slice(None) if whole.all() else np.isin(places // length, groups)
            _merge(
                weights.reshape(-1), means.reshape(count, weights.size), places[kept], cells[kept]
            )
        np.copyto(means, means[self.reducer.reference].copy(), where=~differs.T[..., None])
        return Series(present, weights, means, cases, weighed - cases, events)


def _merge(weights: Array, means: Array, places: Codes, cells: Any) -> None:
    """Update the running `weights`, (N,), and weighted `means`, (F, N), in place with one block.

    `cells` holds the block's records of weights and means, and `places` their indices among the N.
    """
    before, added, new = weights[places], cells["weight"], cells["means"].T
    weights[places] = total = before + added
    if before.any():
        old, total = means[:, places], np.where(total > 0, total, 1)
        with np.errstate(invalid="ignore"):
            new = np.where(old == new, old, before / total * old + added / total * new)
    means[:, places] = new


def compute_grouped(works: Iterable[tuple[GroupedMeans, Callable[[GroupedMeans], T]]]) -> list[T]:
    """Fill each `GroupedMeans` from its scores, call its paired function on it, and list results.

    The results are in the order of `works`. Arrays in memory are reduced at once. All the lazy
    arrays are computed together at the end, so that the data they share are read only once.
    """
    results: list[Any] = []
    waiting = {}
    for grouped, read in works:
        if any(map(is_lazy, grouped.arrays)) and all(grouped.shape):
            waiting[len(results)] = grouped, read
            results.append(None)
        else:
            whole = tuple(slice(0, size) for size in grouped.shape)
            grouped.add((), grouped.reducer(whole, *map(np.asarray, grouped.arrays)))
            results.append(read(grouped))
    if waiting:
        with closing(SpillFile()) as spill:
            drain(
                [
                    Stream(each.arrays, each.reducer, partial(each.add, spill=spill))
                    for each, _ in waiting.values()
                ]
            )
            for at, (grouped, read) in waiting.items():
                results[at] = read(grouped)
    return results
