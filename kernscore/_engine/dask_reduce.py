"""Run through the chunks of some lazy arrays once, and hand over each result as it comes."""

import itertools
import threading
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.containers.predicates import is_lazy
from kernscore._optional import is_instance

_FETCHED_AT_ONCE = 4


class Stream(NamedTuple):
    """Arrays with the same number of axes, which broadcast, and what to do with their chunks."""

    arrays: Sequence[Any]
    #: Takes a chunk's slice on each axis, then its part of each array. It may run on a worker.
    reduce: Callable[..., Any]
    #: Takes the chunk's position and what `reduce` gave. It runs here, one call at a time.
    receive: Callable[[tuple[int, ...], Any], None]


def drain(streams: Sequence[Stream]) -> None:
    """Compute them all in one graph, so that a chunk which several of them need is read once."""
    import dask

    reduced = list(map(_reduced, streams))
    scheduler = dask.base.get_scheduler()
    if scheduler in (None, dask.threaded.get, dask.local.get_sync):
        lock, pairs = threading.Lock(), zip(reduced, streams, strict=True)
        dask.compute(*(_mapped(_Receiver(stream, lock), [each]) for each, stream in pairs))
    elif is_instance(client := getattr(scheduler, "__self__", None), "distributed", "Client"):
        _fetch(client, reduced, streams)
    else:  # a scheduler that may run tasks elsewhere, and gives all its results at the end
        blocks = [list(each.to_delayed(optimize_graph=False).flat) for each in reduced]
        for stream, results in zip(streams, dask.compute(*blocks), strict=True):
            for result in results:
                stream.receive(*result)


def _fetch(client: Any, reduced: list[Any], streams: Sequence[Stream]) -> None:
    from distributed import as_completed, futures_of

    pairs = zip(client.persist(reduced), streams, strict=True)
    waiting = {future: stream for each, stream in pairs for future in futures_of(each)}
    try:
        for batch in as_completed(list(waiting), loop=client.loop).batches():
            for start in range(0, len(batch), _FETCHED_AT_ONCE):
                some = batch[start : start + _FETCHED_AT_ONCE]
                for future, result in zip(some, client.gather(some), strict=True):
                    waiting.pop(future).receive(*result)
                    future.release()
    finally:
        for future in waiting:
            future.release()


def _reduced(stream: Stream) -> Any:
    """A dask array in name only: each block is a position and a result."""
    import dask.array as da

    shape = np.broadcast_shapes(*(array.shape for array in stream.arrays))
    edges = []
    for axis, size in enumerate(shape):
        own = (a.chunks[axis] for a in stream.arrays if is_lazy(a) and a.shape[axis] == size)
        edges.append(sorted({0, size}.union(*map(itertools.accumulate, own))))
    arrays = []
    for array in stream.arrays:
        pairs = zip(edges, array.shape, strict=True)
        chunks = tuple(tuple(np.diff(cuts).tolist()) if size > 1 else -1 for cuts, size in pairs)
        lazy = array.rechunk(chunks) if is_lazy(array) else da.from_array(array, chunks, name=False)
        arrays.append(lazy)
    return _mapped(_Reducer(stream.reduce, edges), arrays)


def _mapped(function: Any, arrays: list[Any]) -> Any:
    import dask.array as da

    counts = np.max([array.numblocks for array in arrays], axis=0)
    chunks, meta = [(1,) * count for count in counts], np.empty((0,) * len(counts))
    name = f"kernscore-{uuid.uuid4().hex}"  # dask would hash the function, and all that it holds
    return da.map_blocks(function, *arrays, name=name, chunks=chunks, meta=meta)


class _Reducer:
    def __init__(self, reduce: Callable[..., Any], edges: list[list[int]]) -> None:
        self._expand, self._edges = reduce, edges

    def __call__(self, *blocks: Any, block_id: Any = None) -> Any:
        pairs = zip(self._edges, block_id, strict=True)
        place = tuple(slice(cuts[at], cuts[at + 1]) for cuts, at in pairs)
        return tuple(block_id), self._expand(place, *blocks)


class _Receiver:
    def __init__(self, stream: Stream, lock: Any) -> None:
        self._receive, self._lock = stream.receive, lock

    def __call__(self, result: Any) -> Any:
        with self._lock:
            self._receive(*result)
        return np.zeros((1,) * len(result[0]))
