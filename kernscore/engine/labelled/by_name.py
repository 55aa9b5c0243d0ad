"""Score DataArrays and Datasets, whose dimensions have names."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import attrs

from kernscore.engine.labelled.by_position import numbers
from kernscore.engine.labelled.inputs import Input, Role, has_distribution, hides_its_cases
from kernscore.engine.labelled.matching import indexes, match_xarray
from kernscore.engine.labelled.scoring import run_table
from kernscore.engine.labelled.table import Table
from kernscore.engine.request import Outcome, Request
from kernscore.inputs.kinds import is_data_array, is_pandas


def run_by_name(request: Request, inputs: list[Input]) -> Outcome:
    """Carry out a request on DataArrays."""
    import xarray as xr

    member, variables = _core_dims(request, inputs)
    data = [item.values for item in inputs if item.is_operand and is_data_array(item.values)]
    inputs = [
        attrs.evolve(item, values=_as_data_array(item, data, member, variables)) for item in inputs
    ]
    for item in inputs:
        _check_dims(item, member, variables)
    table = Table.of([_named(item, member) for item in inputs], variables)
    if request.score.scalar and (count := math.prod(table.variables.values())) != 1:
        raise ValueError(
            f"{request.score} acts on scalars only, but variable_dim gives {count} components. "
            "Leave variable_dim out to treat each as a case, or use a score on vectors."
        )
    arrays, undefined = run_table(request, table)

    # As in xarray's arithmetic, the first argument leads.
    inputs.sort(key=lambda item: (item.role is not Role.OBS, not item.is_operand))
    dims = dict.fromkeys(dim for item in inputs for dim in item.values.dims if dim in table.cases)
    coords = _coordinates(inputs, [member, *variables], table)
    results: Any = (xr.DataArray(array, coords, list(table.cases)) for array in arrays)
    return Outcome(tuple(result.rename(None).transpose(*dims) for result in results), undefined)


def variable_dims(given: Any) -> tuple[Hashable, ...]:
    """The dimensions that a `variable_dim` argument names."""
    if isinstance(given, set | frozenset):
        raise TypeError("variable_dim is a set, but the components need an order. Pass a list.")
    if given is ... or given is None:
        return ()
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _core_dims(request: Request, inputs: list[Input]) -> tuple[Hashable, tuple[Hashable, ...]]:
    """The member dimension, and those that make up a vector."""
    options, distribution = request.options, has_distribution(request)
    for role, axis in (("member", options.member_axis), ("variable", options.variable_axis)):
        if axis is not ... and (axis is not None or role == "member"):
            raise TypeError(
                f"{role}_axis={axis!r} is for arrays without named dimensions. For xarray input, "
                f"name the dimension with {role}_dim."
            )
    given, variables = options.variable_dim, variable_dims(options.variable_dim)
    if options.variable_axis is None and variables:
        raise ValueError(
            "variable_axis=None asks for scalars, and variable_dim for vectors. Give one."
        )
    if distribution:
        if options.member_dim is not ... or variables:
            raise ValueError(
                "A distribution is a forecast of scalars, and has no members. Leave out "
                "member_dim and variable_dim."
            )
        if hides_its_cases(request.forecast.values):
            raise TypeError(
                "forecast is a distribution whose parameters have no labels that can be matched. "
                "Use a frozen SciPy distribution of DataArrays, such as scipy.stats.norm(mean, "
                "sd), or pass obs.values in the order of the parameters."
            )
        return None, ()
    member = "member" if options.member_dim is ... else options.member_dim
    if not isinstance(member, Hashable):
        raise TypeError(
            f"member_dim={member!r} is not one name. Join several dimensions into one with stack."
        )
    if given is ... and not request.score.scalar and options.variable_axis is ...:
        others = [dim for dim in getattr(inputs[0].values, "dims", ()) if dim != member]
        raise ValueError(
            f"{request.score} is a score on vectors. Say with variable_dim which of the dimensions "
            f"{others} hold the components, or pass variable_dim=None to score scalars."
        )
    if len({member, *variables}) <= len(variables):
        raise ValueError(
            f"member_dim={member!r} and variable_dim={given!r} name a dimension twice. "
            "Give each dimension one role."
        )
    return member, variables


def _as_data_array(
    item: Input, data: list[Any], member: Hashable, variables: tuple[Hashable, ...]
) -> Any:
    """Name the dimensions of an input that has no names, where that takes no guess."""
    import xarray as xr

    if is_data_array(item.values):
        return item.values
    values = numbers(item.values, item.name)
    if is_pandas(item.values):
        per_member = item.role is Role.WEIGHTS and values.ndim == 1
        dims = [member] if per_member else [_dim_of(at, item.name, data) for at in item.values.axes]
        array = xr.DataArray(values, dims=dims)
        for dim, index in zip(dims, item.values.axes, strict=True):
            several = index.nlevels > 1
            labels = (
                xr.Coordinates.from_pandas_multiindex(index, dim)
                if several
                else {dim: index.rename(dim)}
            )
            array = array.assign_coords(labels)
        return array
    if values.ndim == 0 or (values.size == 1 and item.role not in (Role.ENSEMBLE, Role.WEIGHTS)):
        return xr.DataArray(values.reshape(()))
    if values.ndim == 1 and item.role is Role.WEIGHTS:
        return xr.DataArray(values, dims=[member])
    if values.ndim == 1 and item.role is Role.BY_COMPONENT and len(variables) == 1:
        return xr.DataArray(values, dims=variables)
    raise TypeError(
        f"{item.name} is an array of shape {values.shape} without labels, but other inputs are "
        "xarray objects, which are matched by label and never by position. Make it a DataArray, "
        "or pass plain arrays throughout."
    )


def _dim_of(index: Any, name: str, data: list[Any]) -> Hashable:
    """The dimension that a pandas index stands for: that of its name, or else of its labels."""
    dims = list(dict.fromkeys(dim for array in data for dim in array.dims))
    if index.name in dims:
        return index.name
    labels = set(index)
    found = {dim for array in data for dim, own in indexes(array).items() if set(own) == labels}
    if len(found) != 1:
        raise ValueError(
            f"{name} is a pandas object, and neither the name nor the labels of its index tell "
            f"which of the dimensions {dims} it follows. Name the index with rename_axis."
        )
    return found.pop()


def _check_dims(item: Input, member: Hashable, variables: tuple[Hashable, ...]) -> None:
    """Raise unless an input has the core dimensions that its role needs, and no others."""
    dims = item.values.dims
    has = f"{item.name} has the dimensions {dims}"
    if item.members and member not in dims:
        cure = "Name the members' dimension with member_dim, and call score(obs, forecast)."
        if item.role is Role.WEIGHTS:
            cure = "Give one weight for each member."
        raise ValueError(f"{has}, and lacks the member dimension {member!r}. {cure}")
    if member in dims and not item.members:
        raise ValueError(
            f"{has}, but only a forecast and its weights can vary along the member dimension "
            f"{member!r}. Select one member, or check member_dim."
        )
    for dim in variables:
        if dim not in dims and item.role in (Role.ENSEMBLE, Role.OBS):
            raise ValueError(f"{has}, and lacks {dim!r}. Check variable_dim.")
        if dim in dims and item.role in (Role.WEIGHTS, Role.BY_CASE):
            raise ValueError(
                f"{has}, but belongs to whole vectors, and so cannot vary along the variable "
                f"dimension {dim!r}. Remove that dimension from it."
            )


def _named(item: Input, member: Hashable) -> Input:
    array = item.values
    dims = {dim: item.members if dim == member else dim for dim in array.dims}
    return attrs.evolve(
        item,
        values=numbers(array.data, item.name),
        dims=tuple(dims.values()),
        labels={dims[dim]: index for dim, index in indexes(array).items()},
    )


def _coordinates(inputs: list[Input], core: list[Hashable], table: Table) -> Any:
    """Gather the coordinates of the cases. The first of a name wins: comparing might compute."""
    import xarray as xr

    sources = [item.values.coords.to_dataset().drop_dims(core, errors="ignore") for item in inputs]
    matched = match_xarray({str(at): source for at, source in enumerate(sources)})
    # A dimension and its labels outrank any other coordinate of the same name.
    reserved = {*table.cases, *(name for source in sources for name in source.xindexes)}
    gathered = xr.Dataset()
    for item, source in zip(inputs, matched, strict=True):
        unwanted = [
            name
            for name, coordinate in source.coords.items()
            if name in gathered.coords
            or (name in reserved and name not in source.xindexes)
            or not (coordinate.ndim or item.is_operand)
        ]
        gathered = gathered.assign_coords(source.drop_vars(unwanted).coords)
    return gathered.coords
