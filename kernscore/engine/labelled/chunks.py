"""Choose how to cut the cases into chunks, each with whole ensembles and whole vectors."""

import math
from collections.abc import Hashable

from kernscore.engine.labelled.table import Table
from kernscore.inputs.kinds import is_lazy

#: A chunk may always hold this many values: 16 MiB of float64.
SMALL_CHUNK = 2**21


def case_chunks(table: Table) -> dict[Hashable, tuple[int, ...]]:
    """Keep the forecast's chunks, but split them where whole ensembles would make them larger."""
    lazy = [item for item in table.inputs if is_lazy(item.values)]
    chunks: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in table.cases.items()}
    for item in reversed(lazy):
        own = zip(item.dims, item.values.chunks, strict=True)
        chunks |= {dim: lengths for dim, lengths in own if dim in table.cases}
    limit = max([SMALL_CHUNK, *(math.prod(item.values.chunksize) for item in lazy)])
    for sizes in [*(item.sizes for item in table.inputs), table.cases]:
        for dim in (dim for dim in sizes if dim in chunks):
            block = math.prod(max(chunks.get(each, [size])) for each, size in sizes.items())
            if block > limit:
                most = max(1, max(chunks[dim]) * limit // block)
                chunks[dim] = tuple(part for whole in chunks[dim] for part in _split(whole, most))
    return chunks


def _split(length: int, most: int) -> list[int]:
    """Nearly equal parts, so that each new chunk needs only one of the old ones along this axis."""
    count = max(1, math.ceil(length / most))
    return [(length + at) // count for at in reversed(range(count))]
