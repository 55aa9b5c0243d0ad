"""Reduce the scores of many cases to a mean for each group and time step, a block at a time.

The cases of one step may depend on each other in any way, so those means are all that a test needs
(Driscoll and Kraay, 1998).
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

_BYTES_IN_MEMORY = 2**23


@dataclass(frozen=True)
class _Stored:
    file: IO[bytes]
    start: int
    dtype: np.dtype[Any]

    def __getitem__(self, run: slice) -> Any:
        self.file.seek(self.start + self.dtype.itemsize * int(run.start))
        data = self.file.read(self.dtype.itemsize * int(run.stop - run.start))
        return np.frombuffer(data, self.dtype)


class SpillFile:
    """All arrays are put on it before any is read."""

    def __init__(self) -> None:
        self._room = _BYTES_IN_MEMORY
        self._file: IO[bytes] | None = None

    def put(self, rows: Any) -> Any:
        """Take an array of one axis, and return something that gives any slice of it."""
        if rows.nbytes <= self._room:
            self._room -= rows.nbytes
            return rows
        self._file = self._file or tempfile.TemporaryFile(prefix="kernscore-")  # noqa: SIM115
        stored = _Stored(self._file, self._file.tell(), rows.dtype)
        self._file.write(rows.tobytes())
        return stored

    def close(self) -> None:
        """Remove the file, if there is one."""
        if self._file is not None:
            self._file.close()


T = TypeVar("T")

#: Scores this close, relative to their size, differ only by the order of their additions.
ROUNDING = 64 * np.finfo(np.float64).eps
_TILE_VALUES = 2**18


class Series(NamedTuple):
    """F forecasts in G groups, over T steps."""

    present: Mask  # (G, F): whether the forecast takes part
    weights: Array  # (G, T)
    means: Array  # (F, G, T), and 0 where there is no weight
    cases: Array  # (G,): those that were used
    omitted: Array  # (G,): those that were left out, since some forecast lacks them
    events: Array  # (G,): Σ w(y) over those that were used


class _Tally(NamedTuple):
    """The same for one block, which has only some of the groups and steps."""

    #: A record for each group: its code, its counts, and two flags for each forecast.
    heads: Any
    #: One for each step of each group: its code in the table of all, its weight and its means.
    cells: Any
    sums: Array  # of the survey
    weighted: bool  # whether any case has weight


class BlockReducer:
    """Reduces a block. It holds no scores, so that it can travel to a worker."""

    def __init__(
        self,
        layout: Grouping,
        count: int,
        reference: int,
        optional: bool,
        survey: SideStatistics | None,
    ) -> None:
        """With `optional`, a forecast that has no case in a group takes no part in it."""
        self.layout, self.count, self.reference = layout, count, reference
        self._optional, self._survey = optional, survey

    def __call__(self, place: tuple[slice, ...], *arrays: Array) -> _Tally:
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
            (1.0, np.empty(0)) if self._survey is None else self._survey(scores, given, beside)
        )
        rows, columns = np.divmod(cells.names, max(1, len(steps.names)))
        heads = _records(
            code=_small(groups.names),
            cases=_small(groups.totals(used)),
            weighed=_small(groups.totals(given != 0)),
            events=groups.totals(np.where(used, seen, 0.0)),
            present=np.transpose(present),
            differs=np.transpose(differs) > 0,
        )
        codes = _small(groups.names[rows] * self.layout.length + steps.names[columns])
        table = _records(code=codes, weight=totals, means=np.transpose(means))
        return _Tally(heads, table, sums, bool(given.any()) or not given.size)


def _records(**fields: Any) -> Any:
    records = np.empty(len(fields["code"]), [(k, v.dtype, v.shape[1:]) for k, v in fields.items()])
    for name, values in fields.items():
        records[name] = values
    return records


def _small(counts: Any) -> Any:
    """In as few bytes as will do: a map has a record or two for each case of the archive."""
    return counts.astype(np.min_scalar_type(int(counts.max(initial=0))))


def tied(a: Array, b: Array) -> Mask:
    """Where finite scores are equal, to rounding."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(a - b) <= ROUNDING * np.minimum(np.abs(a), np.abs(b)))


def _means(cells: Bins, shares: Array, values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        means = cells.totals(shares * values)
        if cells.places.size == values.size and ((shares == 1) | (shares == 0)).all():
            return np.asarray(means)
        # A second pass removes the first one's rounding, so that a constant stays what it is.
        return np.asarray(
            means + np.nan_to_num(cells.totals(shares * (values - means[cells.places])))
        )


class GroupedMeans:
    """Gathers the tallies of all blocks, and joins them a few groups at a time."""

    def __init__(self, cases: PairedCases, tallier: BlockReducer) -> None:
        self.arrays, self.shape = [cases.weights, *cases.scores, *cases.beside], cases.shape
        self.tallier, layout = tallier, tallier.layout
        size = max(1, _TILE_VALUES // max(1, layout.length))
        self._edges = np.append(np.arange(0, max(1, layout.count), size), layout.count)
        self._blocks: dict[tuple[int, ...], tuple[_Tally, list[Codes]]] = {}

    def add(self, position: tuple[int, ...], tally: _Tally, shelf: SpillFile | None = None) -> None:
        """Enter a block."""
        pairs = (tally.heads, self._edges), (tally.cells, self._edges * self.tallier.layout.length)
        starts = [np.searchsorted(records["code"], edges) for records, edges in pairs]
        if shelf is not None:
            tally = tally._replace(heads=shelf.put(tally.heads), cells=shelf.put(tally.cells))
        self._blocks[position] = tally, starts

    @property
    def sums(self) -> Array:
        """Those of the survey, over all blocks."""
        return np.asarray(np.sum([tally.sums for tally, _ in self._in_order()], axis=0))

    def tiles(self) -> Iterator[Series]:
        """All the groups, in order."""
        if not any(tally.weighted for tally, _ in self._blocks.values()):
            raise no_weight()
        return map(self._joined, range(len(self._edges) - 1))

    def _in_order(self) -> list[tuple[_Tally, list[Codes]]]:
        """So that no digit depends on which block came first."""
        return [self._blocks[position] for position in sorted(self._blocks)]

    def _parts(self, tile: int) -> Iterator[tuple[Any, Any]]:
        for tally, (heads, cells) in self._in_order():
            if heads[tile] < heads[tile + 1]:
                yield (
                    tally.heads[heads[tile] : heads[tile + 1]],
                    tally.cells[cells[tile] : cells[tile + 1]],
                )

    def _joined(self, tile: int) -> Series:
        start, stop = self._edges[tile : tile + 2]
        size, count, length = stop - start, self.tallier.count, self.tallier.layout.length
        present, differs = np.zeros((2, size, count), bool)
        weights, means = np.zeros((size, length)), np.zeros((count, size, length))
        cases, weighed, events = np.zeros((3, size))
        for heads, cells in self._parts(tile):
            groups, own = heads["code"].astype(np.intp) - start, heads["present"]
            weighed[groups] += heads["weighed"]
            # A block that lacks a forecast which another has holds no case that all of them share.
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
        np.copyto(means, means[self.tallier.reference].copy(), where=~differs.T[..., None])
        return Series(present, weights, means, cases, weighed - cases, events)


def _merge(weights: Array, means: Array, places: Codes, cells: Any) -> None:
    """Add the weights and means of a block to those of some cells."""
    before, added, new = weights[places], cells["weight"], cells["means"].T
    weights[places] = total = before + added
    if before.any():
        old, total = means[:, places], np.where(total > 0, total, 1)
        with np.errstate(invalid="ignore"):
            new = np.where(old == new, old, before / total * old + added / total * new)
    means[:, places] = new


def settled(works: Iterable[tuple[GroupedMeans, Callable[[GroupedMeans], T]]]) -> list[T]:
    """Fill each ledger, and read it. Those that are lazy are computed together, at the end."""
    results: list[Any] = []
    waiting = {}
    for ledger, read in works:
        if any(map(is_lazy, ledger.arrays)) and all(ledger.shape):
            waiting[len(results)] = ledger, read
            results.append(None)
        else:
            whole = tuple(slice(0, size) for size in ledger.shape)
            ledger.add((), ledger.tallier(whole, *map(np.asarray, ledger.arrays)))
            results.append(read(ledger))
    if waiting:
        with closing(SpillFile()) as shelf:
            drain(
                [
                    Stream(each.arrays, each.tallier, partial(each.add, shelf=shelf))
                    for each, _ in waiting.values()
                ]
            )
            for at, (ledger, read) in waiting.items():
                results[at] = read(ledger)
    return results
