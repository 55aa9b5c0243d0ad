"""Identify the axes of cases, members and components in a call whose data are DataArrays.

The call names them with `member_dim` and `variable_dim`. A pandas object or a plain array that is
passed with the DataArrays is given dimension names too, if that can be done without guessing.
"""

import math
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

from kernscore._inputs.align.by_position import check_shared_ensemble
from kernscore._inputs.align.input import Input, LabelSource, Members, Role, Variables
from kernscore._inputs.containers.predicates import is_plain_index


def by_name(inputs: list[Input], variables: Variables) -> tuple[list[Input], list[Hashable]]:
    """Name the axes of every input in an xarray call, and check them against its role.

    Return the inputs, with each member dimension renamed to a `Members` key, and the list of the
    variable dimensions, which hold the components of vector outcomes.
    """
    inputs = with_shared_indexes(inputs)
    data = [item for item in inputs if item.source is LabelSource.XARRAY and item.is_operand]
    ensembles = [item for item in inputs if item.role is Role.ENSEMBLE]
    members = {item.side: _member_dims(item) for item in ensembles}
    every_member = [dim for dims in members.values() for dim in dims]
    field = _variable_dims(variables, data, every_member)
    sizes = {dim: size for item in data for dim, size in item.sizes.items()}

    named = []
    for item in inputs:
        own = members[item.side] if item.has_members else []
        if item.source is not LabelSource.XARRAY:
            item = infer_dim_names(item, data, own, field if item.has_components else [])
        _check_dims(item, own, every_member, field)
        core = {dim: Members(item.side, at) for at, dim in enumerate(own)}
        named.append(item.renamed([core.get(dim, dim) for dim in item.dims]))
    if variables.scalar and (count := math.prod(sizes.get(dim, 1) for dim in field)) != 1:
        usual = "Leave variable_dim out to treat each as a case, or use a score on vectors."
        raise ValueError(
            f"{variables.subject} acts on scalars only, but variable_dim gives {count} components. "
            f"{variables.cure or usual}"
        )
    return named, field


def dim_names(given: Any, argument: str, known: Collection[Hashable]) -> list[Hashable]:
    """Return the list of dimension names in `given`, the value of an argument like `member_dim`.

    None and ``...`` give an empty list. A tuple counts as a single name if it is among the `known`
    dimensions. `argument` is the argument's name, for the error that an unordered set raises.
    """
    if isinstance(given, tuple | frozenset) and given in known:
        return [given]
    if isinstance(given, set | frozenset):
        raise TypeError(f"{argument} is a set, but its dimensions need an order. Pass a list.")
    if given is ... or given is None:
        return []
    one = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if one else list(given)


def _member_dims(item: Input) -> list[Hashable]:
    """Return the names of an ensemble's member dimensions, which default to ``["member"]``.

    Raise TypeError if `member_axis` was given for a DataArray.
    """
    if item.member_axis is not ... and item.source is LabelSource.XARRAY:
        raise _axis_error("member", item.member_axis)
    given = "member" if item.member_dim is ... else item.member_dim
    return dim_names(given, "member_dim", item.dims) or [given]


def _variable_dims(
    variables: Variables, data: list[Input], members: list[Hashable]
) -> list[Hashable]:
    """Return the names of the dimensions that hold the components, or [] for scalar outcomes.

    Raise if `variable_dim` is needed but missing, conflicts with `variable_axis`, repeats a name,
    or names one of the member dimensions in `members`.
    """
    dims = list(dict.fromkeys(dim for item in data for dim in item.dims))
    field = dim_names(variables.dim, "variable_dim", dims)
    if variables.axis not in (..., None):
        raise _axis_error("variable", variables.axis)
    if variables.axis is None and field:
        raise ValueError(
            "variable_axis=None asks for scalars, and variable_dim for vectors. Give one."
        )
    if variables.dim is ... and variables.axis is ... and not variables.scalar:
        raise ValueError(
            f"{variables.subject} takes vectors. Say with variable_dim which of the dimensions "
            f"{[dim for dim in dims if dim not in members]} hold the components, or pass "
            "variable_dim=None to take scalars."
        )
    if len(set(field)) < len(field) or set(field) & set(members):
        raise ValueError(
            f"member_dim and variable_dim={variables.dim!r} name a dimension twice. "
            "Give each dimension one role."
        )
    return field


def _axis_error(role: str, axis: Any) -> TypeError:
    """Return the TypeError for passing `member_axis` or `variable_axis` with xarray input."""
    return TypeError(
        f"{role}_axis={axis!r} is for arrays without named dimensions. For xarray input, name the "
        f"dimension with {role}_dim."
    )


def infer_dim_names(
    item: Input, data: list[Input], members: Sequence[Hashable], field: Sequence[Hashable]
) -> Input:
    """Return a pandas or plain input with its axes named to match the DataArrays in `data`.

    `members` and `field` are the member and variable dimensions that the input may have. A pandas
    axis is identified by its index. A plain array must be a single value, or must have only axes
    of members and components. Raise TypeError if naming the axes would take a guess.
    """
    shape, role = item.values.shape, item.role
    if item.source is LabelSource.PANDAS:
        if role is Role.WEIGHTS and len(shape) == len(members) == 1:
            return item.renamed(members)
        own = [_dim_of(item.labels.get(at), item, data, members) for at in item.dims]
        return item.renamed(own)
    if not shape or (math.prod(shape) == 1 and not item.has_members):
        return item.reshaped({})
    core = [*members, *field]
    sizes = {dim: other.sizes[dim] for other in data for dim in core if dim in other.dims}
    if role in (Role.WEIGHTS, Role.BY_COMPONENT) and len(shape) == 1:
        if len(core) == 1:
            return item.renamed(core)
        if len(sizes) == len(core) and shape[0] == math.prod(sizes.values()):
            return item.reshaped({dim: sizes[dim] for dim in core})
    if (
        role is Role.ENSEMBLE
        and len(shape) == len(core)
        and item.member_axis in (..., 0, -len(core))
    ):
        for obs in (other for other in data if other.role is Role.OBS):
            check_shared_ensemble(item, obs)
        return item.renamed(core)
    if role is Role.PLACES:
        raise TypeError(
            f"{item.name} is a distribution whose parameters have no labels that can be matched. "
            "Use a frozen SciPy distribution of DataArrays, such as scipy.stats.norm(mean, sd), "
            "or an attrs class of your own; or pass obs.values in the order of the parameters."
        )
    raise TypeError(
        f"{item.name} is an array of shape {shape} without labels, but other inputs are xarray "
        "objects, which are matched by label and never by position. Make it a DataArray, or pass "
        "plain arrays throughout."
    )


def _dim_of(index: Any, item: Input, data: list[Input], members: Sequence[Hashable]) -> Hashable:
    """Return the xarray dimension that corresponds to one pandas index of `item`.

    The index is matched to a dimension of `data` by its name or, failing that, by its labels.
    Raise TypeError if neither identifies a single dimension.
    """
    dims = list(dict.fromkeys(dim for other in data for dim in other.dims))
    # The unlabelled axis of a column of lists holds the members.
    if index is None and len(members) == 1:
        return members[0]
    if index is not None:
        if index.name in (*dims, *members):
            return index.name
        known, own = [pair for other in data for pair in other.labels.items()], set(index)
        # Try equal labels, then levels of a MultiIndex, then a superset of a dimension's labels.
        for found in (
            {dim for dim, labels in known if set(labels) == own},
            {dim for dim, labels in known if set(index.names) <= set(labels.names) - {None}},
            {dim for dim, labels in known if set(labels) < own and index.dtype.kind not in "iu"},
        ):
            if len(found) == 1:
                return found.pop()
    raise TypeError(
        f"{item.name} has no named dimensions, and neither the name nor the labels of its index "
        f"tell which of {dims} it follows. Name the index with rename_axis, or make it a DataArray."
    )


def _check_dims(
    item: Input, own: list[Hashable], members: list[Hashable], field: list[Hashable]
) -> None:
    """Raise ValueError unless an input's member and variable dimensions suit its role.

    `own` lists the member dimensions that this input should have, `members` those of all the
    ensembles, and `field` the variable dimensions.
    """
    has = f"{item.name} has the dimensions {item.dims}"
    lacking = [dim for dim in own if dim not in item.dims]
    if len(set(own)) < len(own):
        raise ValueError(f"member_dim={own} names a dimension twice. Give each one once.")
    if lacking and (item.role is Role.ENSEMBLE or lacking == own):
        cure = (
            "Name the members' dimension with member_dim, and call score(obs, forecast). For a "
            "single-valued forecast, pass Point(forecast) or Probability(forecast)."
        )
        if "quantile" in item.dims:
            cure += " For quantiles, pass Quantiles(forecast)."
        if item.role is Role.WEIGHTS:
            cure = "Give one weight for each member."
        raise ValueError(f"{has}, and lacks the member dimension {lacking[0]!r}. {cure}")
    for dim in members:
        if dim in item.dims and not item.has_members:
            raise ValueError(
                f"{has}, but only a forecast and its weights can vary along the member dimension "
                f"{dim!r}. Select one member, or check member_dim."
            )
    for dim in field:
        if dim not in item.dims and item.role in (Role.ENSEMBLE, Role.OBS):
            raise ValueError(f"{has}, and lacks {dim!r}. Check variable_dim.")
        if dim in item.dims and not item.has_components:
            raise ValueError(
                f"{has}, but belongs to whole vectors, and so cannot vary along the variable "
                f"dimension {dim!r}. Remove that dimension from it, or apply its part before any "
                "summary or windows, as in Patched(...) @ Clip(lower=t)."
            )


def with_shared_indexes(inputs: list[Input]) -> list[Input]:
    """Return the inputs, with each dimension labelled by the index that most of them share.

    `set_xindex` can index a dimension by a coordinate of another name. That coordinate replaces
    the dimension's own labels if more inputs have it. Observations and forecasts count first.
    """
    others = {
        (item.coords[name].dims[0], name): None
        for item in inputs
        for name, index in item.indexes.items()
        if is_plain_index(index) and name not in item.dims
    }
    for dim, name in others:
        along = [item for item in inputs if dim in item.dims and item.source is LabelSource.XARRAY]
        named = [i for i in along if name in i.coords and i.coords[name].dims == (dim,)]
        if _count_operands_and_inputs(named) > _count_operands_and_inputs(
            [item for item in along if dim in item.labels]
        ):
            inputs = [_labelled_by(item, dim, name) for item in inputs]
    return inputs


def _count_operands_and_inputs(inputs: list[Input]) -> tuple[int, int]:
    """Return (number of observations and forecasts among the inputs, number of all inputs)."""
    return sum(item.is_operand for item in inputs), len(inputs)


def _labelled_by(item: Input, dim: Hashable, name: Hashable) -> Input:
    """Return the input with its coordinate `name` as the labels of dimension `dim`.

    A DataArray without that coordinate loses its labels along `dim`. Other inputs are unchanged.
    """
    if item.source is not LabelSource.XARRAY:
        return item
    labels = {own: index for own, index in item.labels.items() if own != dim}
    if name in item.coords and item.coords[name].dims == (dim,):
        labels[dim] = item.coords[name].to_index().rename(name)
    return item._replace(labels=labels)


def require_dim(array: Any, name: str, argument: str, dim: Hashable) -> None:
    """Raise ValueError unless the DataArray has the dimension `dim`.

    `name` is the array's name in the message, and `argument` is the keyword that gave `dim`.
    """
    if dim not in array.dims:
        raise ValueError(
            f"{argument}={dim!r} is not a dimension of {name}, which has {array.dims}. "
            f"Pass one of those as {argument}."
        )
