"""Reduce each chunk of some dask arrays in one pass, and hand each result to a callback."""

import itertools
import threading
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.containers.predicates import is_lazy
from kernscore._optional import is_instance

# The most results that are fetched from a cluster at a time, which limits the memory they take.
_FETCHED_AT_ONCE = 4


class Stream(NamedTuple):
    """Some arrays, a function that reduces each chunk of them, and a receiver for the results."""

    # The arrays have the same number of axes, and broadcast against each other.
    arrays: Sequence[Any]
    #: Takes a tuple of the chunk's slices, one for each axis, and then that chunk of each array. It
    #: may run on a worker.
    reduce: Callable[..., Any]
    #: Takes the chunk's index in the grid of chunks, and the result of `reduce`. It runs in the
    #: calling process, one call at a time.
    receive: Callable[[tuple[int, ...], Any], None]


def drain(streams: Sequence[Stream]) -> None:
    """Reduce every chunk of every stream, and pass each result to that stream's `receive`.

    All the streams are computed in one graph, so a chunk that several of them need is read once.
    """
    import dask

    reduced = list(map(_reduced, streams))
    scheduler = dask.base.get_scheduler()
    if scheduler in (None, dask.threaded.get, dask.local.get_sync):
        lock, pairs = threading.Lock(), zip(reduced, streams, strict=True)
        dask.compute(*(_map_chunks(_Receiver(stream, lock), [each]) for each, stream in pairs))
    elif is_instance(client := getattr(scheduler, "__self__", None), "distributed", "Client"):
        _fetch(client, reduced, streams)
    else:  # Any other scheduler may run tasks in other processes, so wait for all the results.
        blocks = [list(each.to_delayed(optimize_graph=False).flat) for each in reduced]
        for stream, results in zip(streams, dask.compute(*blocks), strict=True):
            for result in results:
                stream.receive(*result)


def _fetch(client: Any, reduced: list[Any], streams: Sequence[Stream]) -> None:
    """Compute the `reduced` arrays on a distributed `client`, and deliver results as they finish.

    Each chunk's result goes to its stream's `receive`, and is then released from the cluster.
    """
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
    """Return a lazy array whose blocks are the pairs (chunk index, result of `stream.reduce`).

    The stream's arrays are first rechunked to share their boundaries. The blocks are not real
    arrays, so the result serves only to build a graph.
    """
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
    return _map_chunks(_Reducer(stream.reduce, edges), arrays)


def _map_chunks(function: Any, arrays: list[Any]) -> Any:
    """Return a dask array that applies `function` to each set of matching chunks of `arrays`.

    Each block of the result is declared to hold one element, whatever `function` returns.
    """
    import dask.array as da

    counts = np.max([array.numblocks for array in arrays], axis=0)
    chunks, meta = [(1,) * count for count in counts], np.empty((0,) * len(counts))
    # Without a name, dask would hash the function and everything that it holds.
    name = f"kernscore-{uuid.uuid4().hex}"
    return da.map_blocks(function, *arrays, name=name, chunks=chunks, meta=meta)


class _Reducer:
    """The task that reduces one chunk, given the chunks' boundaries (`edges`) along each axis."""

    def __init__(self, reduce: Callable[..., Any], edges: list[list[int]]) -> None:
        self._reduce, self._edges = reduce, edges

    def __call__(self, *blocks: Any, block_id: Any = None) -> Any:
        """Return the chunk's index, and the result of ``reduce(slices of the chunk, *blocks)``."""
        pairs = zip(self._edges, block_id, strict=True)
        place = tuple(slice(cuts[at], cuts[at + 1]) for cuts, at in pairs)
        return tuple(block_id), self._reduce(place, *blocks)


class _Receiver:
    """The task that passes one chunk's result to a stream's `receive`, for a local scheduler."""

    def __init__(self, stream: Stream, lock: Any) -> None:
        self._receive, self._lock = stream.receive, lock

    def __call__(self, result: Any) -> Any:
        """Pass a pair (chunk index, result) to `receive` under the lock. Return a dummy block."""
        with self._lock:
            self._receive(*result)
        return np.zeros((1,) * len(result[0]))
