"""Score arrays with named axes: all the cases of a call, or one chunk of them."""

import math
import pickle
from collections.abc import Hashable
from typing import Any, Self

import attrs
import numpy as np

from kernscore.engine.labelled.inputs import Members, Role, has_distribution, with_inputs
from kernscore.engine.labelled.table import Table
from kernscore.engine.request import Outcome, Request
from kernscore.engine.run import run
from kernscore.inputs.arrays import as_float, as_real


def run_plain(request: Request) -> Outcome:
    """Carry out a request that has no labels and is not lazy."""
    if not has_distribution(request):
        return run(request)
    from kernscore.engine.run_distribution import run_distribution

    return run_distribution(request)


@attrs.frozen(eq=False)
class Task:
    """A request that waits for its arrays, and knows how they will lie."""

    request: Request
    layouts: tuple[tuple[str, Role, tuple[Hashable, ...]], ...]  # each input's name, role and dims
    cases: tuple[Hashable, ...]
    variables: dict[Hashable, int]

    @classmethod
    def of(cls, request: Request, table: Table, progress: bool) -> Self:
        """Prepare to score arrays that are laid out as the table's inputs are."""
        options = attrs.evolve(
            request.options,
            member_axis=...,
            variable_axis=-1 if table.variables else None,
            member_dim=...,
            variable_dim=...,
            progress=progress,
        )
        layouts = tuple((item.name, item.role, item.dims) for item in table.inputs)
        return cls(
            attrs.evolve(request, options=options), layouts, tuple(table.cases), table.variables
        )

    def __call__(self, *arrays: Any) -> Outcome:
        """Score one array for each input. The results' axes are the `cases`."""
        pairs = zip(arrays, self.layouts, strict=True)
        arranged = [self._arranged(array, *layout) for array, layout in pairs]
        # Only now that they are matched and computed can the parameters be checked in full.
        return run_plain(with_inputs(self.request, arranged, validate=True))

    def __reduce__(self) -> tuple[Any, ...]:
        from kernscore.engine.labelled.shipping import pickled  # cloudpickle comes with dask

        return _unpickled, (pickled(attrs.astuple(self, recurse=False)),)

    def _arranged(self, array: Any, name: str, role: Role, dims: tuple[Hashable, ...]) -> Any:
        """Lay an array out as (*cases, members, components), less what its role has no use for."""
        members = [dim for dim in dims if isinstance(dim, Members)]
        cases = () if role is Role.WEIGHTS and len(dims) == 1 else self.cases
        variables = self.variables if role in (Role.ENSEMBLE, Role.OBS, Role.BY_COMPONENT) else {}
        wanted = [*cases, *members, *variables]
        array = as_real(array, name).transpose([dims.index(dim) for dim in wanted if dim in dims])
        array = array[(*(slice(None) if dim in dims else None for dim in wanted), ...)]
        if len(variables) < 2:
            return array
        leading, field = array.shape[: -len(variables)], array.shape[-len(variables) :]
        if role is Role.BY_COMPONENT and math.prod(field) != 1:  # such as one value per latitude
            field = tuple(variables.values())
            array = np.broadcast_to(as_float(array, name), leading + field)
        return array.reshape(*leading, math.prod(field))


def _unpickled(fields: bytes) -> Task:
    return Task(*pickle.loads(fields))
