"""Align arrays that have one value for each case, and no axes of members or components."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kernscore._inputs.align.by_name import infer_dim_names, with_shared_indexes
from kernscore._inputs.align.ensembles import transpose_to_dims
from kernscore._inputs.align.input import Input, LabelSource, in_unit, read, unit_of
from kernscore._inputs.align.matching import match
from kernscore._inputs.align.mismatch_warnings import check_inputs
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.arrays import as_float, broadcast, with_nan
from kernscore._inputs.containers.predicates import is_labelled, is_lazy
from kernscore._inputs.containers.unit_conversion import UnitKind, check_units
from kernscore._typing import Array
from kernscore.errors import warn_mismatch

# The dimension name that is given to the rows of a pandas object.
ROWS = "index"


def aligned(
    inputs: Sequence[Input] | Mapping[str, Any],
    last: Sequence[Hashable] = (),
    sure: bool = False,
    lazily: bool = False,
) -> tuple[list[Array], Labels]:
    """Align arrays by their labels and units. Return them in float64, and their joint `Labels`.

    If any input is a DataArray, every array gets all the dimensions, with length 1 for those that
    it lacks. The dimensions are in the order first met, but with those in `last` at the end. A
    Series is aligned with the rows of a DataFrame, whose columns are named ``last[0]``. Without
    DataArrays, plain arrays keep their shapes, and the caller must check that they broadcast.

    An unlabelled array whose order is ambiguous raises an error if `sure`, and gives a warning
    otherwise. A dask array is computed, unless `lazily`.
    """
    if isinstance(inputs, Mapping):
        inputs = [Input(name, value) for name, value in inputs.items()]
    given = list(map(read, inputs))
    if named := [item for item in given if item.source is LabelSource.XARRAY]:
        given = with_shared_indexes(given)
        named = [item for item in given if item.source is LabelSource.XARRAY]
        given = [
            i if i.source is LabelSource.XARRAY else infer_dim_names(i, named, (), ())
            for i in given
        ]
        met = dict.fromkeys(dim for item in given for dim in item.dims)
        dims = [*(dim for dim in met if dim not in last), *(dim for dim in last if dim in met)]
    else:
        rank = max((len(item.dims) for item in given if item.labels), default=0)
        dims = [ROWS, last[0] if last else "columns"][:rank]
        tables = (item.values.shape for item in given[::-1] if item.labels)
        sizes = {dim: size for shape in tables for dim, size in zip(dims, shape, strict=False)}
        given = [_on_rows(item, dims, sizes) for item in given]
    matched, sizes, leaders, unit = match(given, sure)
    matched = check_inputs(matched, {dim: sizes[dim] for dim in dims})
    arrays = [
        transpose_to_dims(item, dims) if named or item.labels else item.values for item in matched
    ]
    labels = Labels.of(matched, dims, leaders, unit)
    return [
        with_nan(a, item.name).astype(np.float64)
        if lazily and is_lazy(a)
        else as_float(a, item.name)
        for a, item in zip(arrays, matched, strict=True)
    ], labels


def _on_rows(item: Input, dims: list[Hashable], sizes: Mapping[Hashable, int]) -> Input:
    """Return an input with its axes named after the pandas rows and columns in `dims`.

    A pandas object takes the names from the start. A plain array takes them from the end, as in
    broadcasting. An axis whose length does not match gets a unique name, for the caller to check.
    """
    if item.labels:
        return item.renamed(dims[: len(item.dims)])
    against = [*[None] * len(item.dims), *dims][len(dims) :]
    pairs = enumerate(zip(against, item.values.shape, strict=True))
    return item.renamed([d if sizes.get(d) == size else (item.name, at) for at, (d, size) in pairs])


def broadcast_together(inputs: Sequence[Input] | Mapping[str, Any]) -> tuple[list[Array], Labels]:
    """Align arrays by their labels and units, and broadcast them to one shape.

    Return the float64 arrays and their joint `Labels`. Raise ValueError if they do not broadcast.
    """
    arrays, labels = aligned(inputs)
    if broadcast(*(array.shape for array in arrays)) is None:
        names = inputs if isinstance(inputs, Mapping) else [item.name for item in inputs]
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(names, arrays, strict=True))
        raise ValueError(
            f"These shapes do not broadcast: {shapes}. Give one value for all cases, or one each."
        )
    return list(np.broadcast_arrays(*arrays)), labels


def broadcast_with_parameters(
    parameters: list[Input], argument: Input
) -> tuple[list[Array], Labels]:
    """Broadcast a distribution's parameters against the argument of a method, such as `cdf`.

    Return the float64 arrays, with the argument last, and the `Labels` of the result.
    """
    if is_labelled(argument.values) and any(is_labelled(item.values) for item in parameters):
        return broadcast_together([*parameters, argument])
    # At most one side has labels. Broadcast by position, and keep the labels if the shape is
    # unchanged.
    plain, own = broadcast_together(parameters)
    given = in_unit(read(argument), own.unit)
    owner = next((item.name for item in map(read, parameters) if item.unit is not None), "")
    check_units(argument.name, given.unit, owner, own.unit, given.measure)
    (at,), other = aligned([given])
    named = {item.name: array for item, array in zip(parameters, plain, strict=True)}
    # This call only checks the shapes, so that any error names the arguments.
    broadcast_together({argument.name: at} | named)
    arrays = list(np.broadcast_arrays(*plain, at))
    labels, fits = (other, at.shape) if other.dims else (own, plain[0].shape)
    return arrays, replace(labels if arrays[0].shape == fits else Labels(), unit=own.unit)


def cases_first(
    arrays: list[Array], labels: Labels, case_dim: Hashable | None
) -> tuple[list[Array], Labels]:
    """Return the arrays and their labels, with the dimension `case_dim` moved to the front.

    If `case_dim` is None, both are returned unchanged.
    """
    if case_dim is None:
        return arrays, labels
    dims = list(labels.dims)
    if labels.is_pandas or case_dim not in dims:
        raise ValueError(
            f"case_dim={case_dim!r} is not a dimension of obs. Name one of a DataArray's "
            "dimensions, or leave it out to take the cases along the first axis."
        )
    axis = dims.index(case_dim)
    dims.insert(0, dims.pop(axis))
    return [np.moveaxis(array, axis, 0) for array in arrays], labels.over(dims)


def read_points(arguments: Mapping[str, Any]) -> list[Input]:
    """Read the arguments of a direct call to a kernel, weight or chain, and return the `Input`s.

    Quantities are converted to a common unit. The arrays will be paired by position, so warn if
    their labels or dimensions are in different orders. Warn too if their units still differ.
    """
    inputs = [read(Input(name, value)) for name, value in arguments.items()]
    inputs = [in_unit(item, unit_of(inputs)) for item in inputs]
    for a, b in itertools.combinations(inputs, 2):
        check_units(b.name, b.unit, a.name, a.unit, UnitKind.VALUE)
        pairs = ((a.labels[dim], b.labels[dim]) for dim in a.labels.keys() & b.labels.keys())
        shuffled = any(not x.equals(y) and set(x) == set(y) for x, y in pairs)
        if shuffled or (a.dims != b.dims and set(a.dims) == set(b.dims)):
            warn_mismatch(
                f"{a.name} and {b.name} have their labels in different orders, but a direct call "
                "pairs points by position. Put them in one order, with reindex_like or transpose."
            )
    return inputs
