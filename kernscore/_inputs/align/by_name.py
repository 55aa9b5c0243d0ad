"""Name the axes of a call on DataArrays, and of whatever comes beside them without names."""

import math
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

from kernscore._inputs.align.by_position import check_constant
from kernscore._inputs.align.input import Input, LabelSource, Members, Role, Variables
from kernscore._inputs.containers.predicates import is_plain_index


def by_name(inputs: list[Input], variables: Variables) -> tuple[list[Input], list[Hashable]]:
    """Return the inputs with their axes named, and the names of the variable dimensions."""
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
            item = given_names(item, data, own, field if item.has_components else [])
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
    """The dimensions that an argument names. A tuple is one name if some dimension has it."""
    if isinstance(given, tuple | frozenset) and given in known:
        return [given]
    if isinstance(given, set | frozenset):
        raise TypeError(f"{argument} is a set, but its dimensions need an order. Pass a list.")
    if given is ... or given is None:
        return []
    one = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if one else list(given)


def _member_dims(item: Input) -> list[Hashable]:
    if item.member_axis is not ... and item.source is LabelSource.XARRAY:
        raise _axis_error("member", item.member_axis)
    given = "member" if item.member_dim is ... else item.member_dim
    return dim_names(given, "member_dim", item.dims) or [given]


def _variable_dims(
    variables: Variables, data: list[Input], members: list[Hashable]
) -> list[Hashable]:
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
    return TypeError(
        f"{role}_axis={axis!r} is for arrays without named dimensions. For xarray input, name the "
        f"dimension with {role}_dim."
    )


def given_names(
    item: Input, data: list[Input], members: Sequence[Hashable], field: Sequence[Hashable]
) -> Input:
    """Name the dimensions of an input that has no names, where that takes no guess."""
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
            check_constant(item, obs)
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
    """The dimension that a pandas index stands for: that of its name, or else of its labels."""
    dims = list(dict.fromkeys(dim for other in data for dim in other.dims))
    if index is None and len(members) == 1:  # the entries of a column of lists
        return members[0]
    if index is not None:
        if index.name in (*dims, *members):
            return index.name
        known, own = [pair for other in data for pair in other.labels.items()], set(index)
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
    """Raise unless an input has the core dimensions that its role needs, and no others."""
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
    """Label each dimension by the index that most inputs have, which `set_xindex` may have made."""
    others = {
        (item.coords[name].dims[0], name): None
        for item in inputs
        for name, index in item.indexes.items()
        if is_plain_index(index) and name not in item.dims
    }
    for dim, name in others:
        along = [item for item in inputs if dim in item.dims and item.source is LabelSource.XARRAY]
        named = [i for i in along if name in i.coords and i.coords[name].dims == (dim,)]
        if _count(named) > _count([item for item in along if dim in item.labels]):
            inputs = [_labelled_by(item, dim, name) for item in inputs]
    return inputs


def _count(inputs: list[Input]) -> tuple[int, int]:
    return sum(item.is_operand for item in inputs), len(inputs)


def _labelled_by(item: Input, dim: Hashable, name: Hashable) -> Input:
    if item.source is not LabelSource.XARRAY:
        return item
    labels = {own: index for own, index in item.labels.items() if own != dim}
    if name in item.coords and item.coords[name].dims == (dim,):
        labels[dim] = item.coords[name].to_index().rename(name)
    return item._replace(labels=labels)


def require_dim(array: Any, name: str, argument: str, dim: Hashable) -> None:
    """Raise unless a DataArray has the dimension that an argument names."""
    if dim not in array.dims:
        raise ValueError(
            f"{argument}={dim!r} is not a dimension of {name}, which has {array.dims}. "
            f"Pass one of those as {argument}."
        )
