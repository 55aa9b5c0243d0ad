"""Score a table of matched inputs: at once, in pieces, or lazily."""

import itertools
import math

import numpy as np

from kernscore.engine.labelled.chunks import SMALL_CHUNK, case_chunks
from kernscore.engine.labelled.inputs import Input
from kernscore.engine.labelled.lazy import defer
from kernscore.engine.labelled.table import Table
from kernscore.engine.labelled.task import Task
from kernscore.engine.progress import ProgressBar
from kernscore.engine.request import Outcome, Request
from kernscore.inputs.kinds import is_lazy


def run_table(request: Request, table: Table) -> Outcome:
    """Return results whose axes are the table's cases, in the observations' order of labels."""
    if any(is_lazy(item.values) for item in table.inputs):
        arrays, undefined = defer(request, table), 0
    elif any(_needs_large_copy(item, table) for item in table.inputs):
        arrays, undefined = _in_pieces(request, table)
    else:
        task = Task.of(request, table, request.options.progress)
        arrays, undefined = task(*(item.values for item in table.inputs))
    return Outcome(tuple(map(table.as_observed, arrays)), undefined)


def _needs_large_copy(item: Input, table: Table) -> bool:
    """Whether several variable dimensions lie so that they cannot be merged into one in place."""
    if not item.is_operand or len(table.variables) < 2 or item.values.size <= SMALL_CHUNK:
        return False
    strides = dict(zip(item.dims, item.values.strides, strict=True))
    pairs = itertools.pairwise(dim for dim, size in table.variables.items() if size > 1)
    return any(strides[outer] != strides[inner] * table.variables[inner] for outer, inner in pairs)


def _in_pieces(request: Request, table: Table) -> Outcome:
    task, chunks = Task.of(request, table, progress=False), case_chunks(table)
    edges = (itertools.accumulate(chunks[dim], initial=0) for dim in table.cases)
    cuts = (itertools.starmap(slice, itertools.pairwise(each)) for each in edges)
    shape = tuple(table.cases.values())
    results, undefined = tuple(np.empty(shape) for _ in range(request.outputs)), 0
    with ProgressBar(math.prod(shape), "Scoring", request.options.progress) as bar:
        for piece in itertools.product(*cuts):
            where = dict(zip(table.cases, piece, strict=True))
            parts = (
                item.values[(*(where.get(dim, slice(None)) for dim in item.dims), ...)]
                for item in table.inputs
            )
            outcome = task(*parts)
            for result, array in zip(results, outcome.arrays, strict=True):
                result[piece] = array
            undefined += outcome.undefined
            bar.advance(outcome.arrays[0].size)
    return Outcome(results, undefined)
