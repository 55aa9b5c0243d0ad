"""Score dask arrays a chunk at a time, when they are computed."""

import sys
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from kernscore.engine.labelled.chunks import case_chunks
from kernscore.engine.labelled.inputs import Role, hides_its_cases, with_inputs
from kernscore.engine.labelled.table import Table
from kernscore.engine.labelled.task import Task
from kernscore.engine.request import Request
from kernscore.errors import UndefinedScoreWarning, undefined_message, warn
from kernscore.inputs.kinds import is_lazy
from kernscore.threads import single_threaded


def defer(request: Request, table: Table) -> tuple[Any, ...]:
    """Return a dask array for each output, whose axes are the table's cases."""
    import dask.array as da

    if hides_its_cases(request.forecast.values):
        raise TypeError(
            "forecast is a distribution whose parameters cannot be cut into chunks. Compute the "
            "lazy inputs first, or use a frozen SciPy distribution."
        )
    if request.options.progress:
        warn(
            "progress=True shows nothing for dask arrays, since the call computes nothing. Compute "
            "the result under dask.diagnostics.ProgressBar, or use distributed.progress."
        )
    # The task goes to every worker, and must not carry the data with it.
    emptied = with_inputs(request, [np.empty(0) for _ in table.inputs])
    task = Task.of(emptied, table, progress=False)
    _rehearse(task, table)

    chunks = case_chunks(table)
    arguments: list[Any] = []
    number: dict[Hashable, int] = {dim: at for at, dim in enumerate(table.cases, start=1)}
    for item in table.inputs:
        own = tuple(chunks.get(dim, -1) for dim in item.dims)
        lazy = item.values.rechunk(own) if is_lazy(item.values) else da.from_array(item.values, own)
        arguments += [lazy, tuple(number.setdefault(dim, len(number) + 1) for dim in item.dims)]
    stacked = da.blockwise(
        _score_chunk,
        tuple(range(len(table.cases) + 1)),
        *arguments,
        task=task,
        token="kernscore",
        new_axes={0: request.outputs},
        align_arrays=False,
        meta=np.empty((0,) * (len(table.cases) + 1)),
    )
    return tuple(stacked[output] for output in range(request.outputs))


def _score_chunk(*blocks: Any, task: Task) -> Any:
    # The scheduler already keeps every core busy.
    with single_threaded():
        arrays, undefined = task(*map(_unwrapped, blocks))
    if undefined:
        # On a cluster, a plain warning would reach only the worker's log.
        send = getattr(sys.modules.get("distributed"), "warn", warn)
        send(f"In one chunk: {undefined_message(undefined, arrays[0].size)}", UndefinedScoreWarning)
    return np.stack(arrays)


def _unwrapped(block: Any) -> Any:
    """dask nests a block in a list for each axis that the result lacks. Joining them would copy."""
    while isinstance(block, list):
        (block,) = block
    return block


def _rehearse(task: Task, table: Table) -> None:
    """Score no cases, so that whatever does not depend on lazy values is raised at once."""
    empty = object()  # one more dimension of the cases, of length 0
    arrays, layouts = [], []
    for item in table.inputs:
        array, dims = item.values, item.dims
        if is_lazy(array) or item.role in (Role.ENSEMBLE, Role.OBS):
            shape = [1 if dim in table.cases else size for dim, size in item.sizes.items()]
            array = np.broadcast_to(1.0 if item.role is Role.WEIGHTS else np.nan, shape)
        if item.is_operand:
            array, dims = array[None][:0], (empty, *dims)
        arrays.append(array)
        layouts.append((item.name, item.role, dims))
    attrs.evolve(task, layouts=tuple(layouts), cases=(empty, *task.cases))(*arrays)
