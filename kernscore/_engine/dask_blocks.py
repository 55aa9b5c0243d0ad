"""Build the dask graph that scores lazy arrays, one chunk of cases at a time."""

import itertools
import math
from typing import Any

import numpy as np

from kernscore._engine.dask_task import ChunkTask, score_chunk
from kernscore._engine.job import Job
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.input import Role
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._stored import storable
from kernscore.errors import warn

# A chunk of up to this many values, which is 16 MiB of float64, is never split.
_SMALL_CHUNK = 2**21


def defer(job: Job, arrays: list[AlignedArray], cases: tuple[int, ...], progress: bool) -> Any:
    """Return a lazy dask array (outputs, *cases) that runs `job` on each chunk of the cases.

    Nothing is computed yet, but errors that do not depend on the lazy values are raised at once.
    """
    import dask.array as da

    if uncut := [array.name for array in arrays if array.role is Role.PLACES]:
        raise TypeError(
            f"{uncut[0]} is a distribution whose parameters cannot be cut into chunks. Compute "
            "the lazy inputs first, or use a frozen SciPy distribution."
        )
    if progress:
        warn(
            "progress=True shows nothing for dask arrays, since the call computes nothing. Compute "
            "the result under dask.diagnostics.ProgressBar, or use distributed.progress."
        )
    _dry_run(job, arrays)

    chunks, inner = _case_chunks(arrays, cases), itertools.count(len(cases) + 1)
    arguments: list[Any] = []
    for array in arrays:
        own = [chunks[at] if size == cases[at] else -1 for at, size in enumerate(array.cases)]
        whole = (*own, *[-1] * len(array.inner))
        lazy = (
            array.values.rechunk(whole)
            if is_lazy(array.values)
            else da.from_array(array.values, whole)
        )
        arguments += [lazy, (*range(1, len(cases) + 1), *itertools.islice(inner, len(array.inner)))]
    # If the result keeps the axes of members and components, dask reads and scores a chunk in one
    # task, and so never sends a chunk between workers. But dask would then recompute any lazy chunk
    # that several tasks share, so those axes are dropped if a lazy array is broadcast.
    shared = any(is_lazy(array.values) and array.cases != cases for array in arrays)
    kept = () if shared else range(len(cases) + 1, next(inner))
    result = da.blockwise(
        storable(score_chunk),
        (*range(len(cases) + 1), *kept),
        *arguments,
        task=ChunkTask(job, [array._replace(values=None) for array in arrays]),
        kept=len(kept),
        token="kernscore",
        new_axes={0: job.outputs},
        # An axis of length 1 might otherwise decide the chunks of the cases.
        adjust_chunks=dict(enumerate(chunks, start=1)) | dict.fromkeys(kept, 1),
        align_arrays=False,
        meta=np.empty((0,) * (len(cases) + 1 + len(kept))),
    )
    return result[(..., *[0] * len(kept))]


def _dry_run(job: Job, arrays: list[AlignedArray]) -> None:
    """Run the job on zero cases, to raise now any error that does not depend on lazy values."""
    stand_ins = []
    for at, array in enumerate(arrays):
        values = array.values
        if is_lazy(values) or array.role in (Role.ENSEMBLE, Role.OBS, Role.POINT):
            shape = (1,) * len(array.cases) + array.inner
            values = np.broadcast_to(1.0 if array.role is Role.WEIGHTS else np.nan, shape)
        # Add an axis of cases. It has length 0 in the first array, so no case is scored.
        stand_ins.append(array._replace(values=values[None] if at else values[None][:0]))
    job(stand_ins)


def _case_chunks(arrays: list[AlignedArray], cases: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the chunk lengths to use along each axis of the cases.

    Each axis takes the chunks of the first lazy array that spans it. A task needs all the members
    and components of its cases, so chunks are split if they would then hold more values than both
    `_SMALL_CHUNK` and the largest chunk of the input.
    """
    lazy = [array.values for array in arrays if is_lazy(array.values)]
    chunks = []
    for at, size in enumerate(cases):
        chunks.append(next((own.chunks[at] for own in lazy if own.shape[at] == size), (size,)))
    limit = max([_SMALL_CHUNK, *(math.prod(values.chunksize) for values in lazy)])
    for shape, width in [*((a.cases, math.prod(a.core)) for a in arrays), (cases, 1)]:
        axes = [at for at, size in enumerate(shape) if size != 1]
        for at in axes:
            if (block := width * math.prod(max(chunks[each]) for each in axes)) > limit:
                most = max(1, max(chunks[at]) * limit // block)
                chunks[at] = tuple(part for whole in chunks[at] for part in _split(whole, most))
    return chunks


def _split(length: int, most: int) -> list[int]:
    """Return the fewest nearly equal lengths that add up to `length`, none of them above `most`.

    Each chunk is split by itself, so that a new chunk needs only one old chunk along this axis.
    """
    count = max(1, math.ceil(length / most))
    return [(length + at) // count for at in reversed(range(count))]
