"""Score dask arrays a chunk at a time, when they are computed."""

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

# A chunk may always hold this many values: 16 MiB of float64.
_SMALL_CHUNK = 2**21


def defer(job: Job, arrays: list[AlignedArray], cases: tuple[int, ...], progress: bool) -> Any:
    """Return a dask array (outputs, *cases)."""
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
    _rehearse(job, arrays)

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
    # If the result keeps the inner axes, dask reads and scores a chunk in one task, and so never
    # sends one between workers. But it would compute again any lazy chunk that several tasks share.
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


def _rehearse(job: Job, arrays: list[AlignedArray]) -> None:
    """Score no cases, so that whatever does not depend on lazy values is raised at once."""
    stand_ins = []
    for at, array in enumerate(arrays):
        values = array.values
        if is_lazy(values) or array.role in (Role.ENSEMBLE, Role.OBS, Role.POINT):
            shape = (1,) * len(array.cases) + array.inner
            values = np.broadcast_to(1.0 if array.role is Role.WEIGHTS else np.nan, shape)
        # One more axis of cases, which has length 0.
        stand_ins.append(array._replace(values=values[None] if at else values[None][:0]))
    job(stand_ins)


def _case_chunks(arrays: list[AlignedArray], cases: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Keep the forecast's chunks, but split them where whole ensembles would make them larger."""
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
    """Nearly equal parts, so that each new chunk needs only one of the old ones along this axis."""
    count = max(1, math.ceil(length / most))
    return [(length + at) // count for at in reversed(range(count))]
