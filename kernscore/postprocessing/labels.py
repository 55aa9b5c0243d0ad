"""Take the labels off xarray and pandas input, once matched, and put them back on results."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore.engine.labelled.by_position import numbers
from kernscore.engine.labelled.matching import match_xarray, order
from kernscore.extras import import_extra
from kernscore.inputs.arrays import Array, as_float
from kernscore.inputs.kinds import is_data_array, is_dataset, is_pandas

_ROWS = "index"
_PLACES_SHOWN = 10


@attrs.frozen(eq=False)
class Labels:
    """The names of an array's axes, and the coordinates along them. Plain arrays have none."""

    dims: tuple[Hashable, ...] | None = None
    coords: dict[Hashable, Any] = attrs.field(factory=dict)
    pandas: bool = False

    def over(self, dims: Sequence[Hashable]) -> Self:
        """The labels of an array with other axes: fewer, more or in another order."""
        if self.dims is None:
            return self
        kept = {
            name: coord
            for name, coord in self.coords.items()
            if set((name,) if self.pandas else coord.dims) <= set(dims)
        }
        return attrs.evolve(self, dims=tuple(dims), coords=kept)

    def __getitem__(self, axes: slice) -> Self:
        return self.over((self.dims or ())[axes])

    def inserted(self, axis: int, dim: Hashable) -> Self:
        """The labels of an array with a new axis, at a position that counts on that array."""
        dims = list(self.dims or ())
        if dim in dims:
            raise ValueError(f"There is a dimension {dim!r} already. Pass another member_dim.")
        dims.insert(axis % (len(dims) + 1), dim)
        return self.over(dims)

    def on(self, values: Any) -> Any:
        """Return the values with these labels."""
        values = np.asarray(values)
        if self.dims is None or (self.pandas and values.ndim not in (1, 2)):
            return values.item() if values.ndim == 0 else values
        if self.pandas:
            pd = import_extra("pandas", "tutorials", "Labelled input")
            kind = pd.Series if values.ndim == 1 else pd.DataFrame
            return kind(values, *map(self.coords.get, self.dims))
        xr = import_extra("xarray", "xarray", "Labelled input")
        return xr.DataArray(values, dims=self.dims, coords=self.coords)

    def places(self, where: NDArray[np.bool_]) -> str:
        """Name the entries at which a mask is true, by label or else by position."""
        found = np.argwhere(where)
        names = [self._place(position) for position in found[:_PLACES_SHOWN].tolist()]
        rest = len(found) - len(names)
        return ", ".join(names) + (f" and {rest:,} more" if rest else "")

    def _place(self, position: list[int]) -> str:
        if self.dims is None:
            return str(position)
        parts = (
            f"{dim}={self.coords[dim].to_index()[at] if dim in self.coords else at}"
            for dim, at in zip(self.dims, position, strict=True)
        )
        return f"({', '.join(parts)})"


def strip(named: dict[str, Any], last: Sequence[Hashable] = ()) -> tuple[list[Array], Labels]:
    """Return plain arrays, matched by label, and the labels of what they broadcast to.

    DataArrays each get every dimension, in the order first met, but with those of `last` at the
    end. pandas objects are matched by their index; a DataFrame's columns are called ``last[0]``.
    """
    for name, value in named.items():
        if is_dataset(value):
            raise TypeError(f"{name} is a Dataset. Pass one of its variables, as a DataArray.")
    labelled = {name: v for name, v in named.items() if is_data_array(v) or is_pandas(v)}
    if any(map(is_data_array, labelled.values())):
        plain, labels = _strip_xarray(
            {n: v for n, v in named.items() if np.ndim(v) or n in labelled}, last
        )
    elif labelled:
        plain, labels = _strip_pandas(labelled, last)
    else:
        plain, labels = {}, Labels()
    return [as_float(plain.get(name, value), name) for name, value in named.items()], labels


def require_dim(array: Any, name: str, argument: str, dim: Hashable) -> None:
    """Raise unless a DataArray has the dimension that an argument names."""
    if dim not in array.dims:
        raise ValueError(
            f"{argument}={dim!r} is not a dimension of {name}, which has {array.dims}. "
            f"Pass one of those as {argument}."
        )


def check_axis(axis: Any, name: str, ndim: int) -> int:
    """Return the member axis counted from the end, or raise if there is no such axis."""
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise TypeError(f"member_axis={axis!r} is not an integer. For a name, use member_dim.")
    if not -ndim <= axis < ndim:
        raise ValueError(
            f"member_axis={axis} is out of range: {name} has {ndim} axes. "
            "Pass the position of the members."
        )
    return int(axis % ndim - ndim)


def _strip_xarray(named: dict[str, Any], last: Sequence[Hashable]) -> tuple[dict[str, Any], Labels]:
    arrays = match_xarray(named)
    met = dict.fromkeys(dim for array in arrays for dim in array.dims)
    dims = (*(dim for dim in met if dim not in last), *(dim for dim in last if dim in met))
    coords: dict[Hashable, Any] = {}
    plain = {}
    for name, array in zip(named, arrays, strict=True):
        for key, coord in array.coords.items():
            # The levels of a MultiIndex come back with it, and a dimension outranks a scalar.
            if key in array.dims or not (key in array.indexes or key in met):
                coords.setdefault(key, coord.variable)
        sizes = {dim: array.sizes.get(dim, 1) for dim in dims}
        plain[name] = array.variable.set_dims(sizes).to_numpy()
    return plain, Labels(dims, coords)


def _strip_pandas(named: dict[str, Any], last: Sequence[Hashable]) -> tuple[dict[str, Any], Labels]:
    first_name, first = next(iter(named.items()))
    coords: dict[Hashable, Any] = {_ROWS: first.index}
    plain = {}
    for name, value in named.items():
        value = value.iloc[order(value.index, name, first.index, first_name)]
        if value.ndim == 2:
            columns = coords.setdefault(last[0] if last else "columns", value.columns)
            value = value.iloc[:, order(value.columns, name, columns, first_name)]
        plain[name] = numbers(value, name)
    if len(coords) == 2:  # a Series runs down the rows
        plain = {
            name: value if value.ndim == 2 else value[:, None] for name, value in plain.items()
        }
    return plain, Labels(tuple(coords), coords, pandas=True)


def cases_first(
    arrays: list[Array], labels: Labels, case_dim: Hashable | None
) -> tuple[list[Array], Labels]:
    """Move the dimension of the cases to the front, if one is named."""
    if case_dim is None:
        return arrays, labels
    dims = list(labels.dims or ())
    if labels.pandas or case_dim not in dims:
        raise ValueError(
            f"case_dim={case_dim!r} is not a dimension of obs. Name one of a DataArray's "
            "dimensions, or leave it out to take the cases along the first axis."
        )
    axis = dims.index(case_dim)
    dims.insert(0, dims.pop(axis))
    return [np.moveaxis(array, axis, 0) for array in arrays], labels.over(dims)


def select(fitted: Any, data: Any, name: str, own: Sequence[Hashable] = ()) -> Any:
    """Pick from a fitted DataArray the stations of new data, along all dimensions but its `own`."""
    for dim in fitted.dims:
        if dim in own:
            continue
        if dim not in data.coords and dim not in data.dims:
            raise ValueError(
                f"{name} has no dimension {dim!r}, along which the fits differ. Add it, with "
                "expand_dims if there is one label."
            )
        if dim in fitted.indexes and dim in data.coords:
            known = fitted.indexes[dim]
            wanted = data.indexes[dim] if dim in data.indexes else data[dim].to_numpy().ravel()
            if dim in data.indexes and known.equals(wanted):
                continue
            at = known.get_indexer(wanted) if known.is_unique else np.full(len(wanted), -1)
            if (at < 0).any():
                raise ValueError(
                    f"{name} has {dim}={wanted[at.argmin()]}, for which there is no one fit. "
                    "Select the labels that were fitted, or fit these too."
                )
            fitted = fitted.isel({dim: at if dim in data.dims else at[0]})
        elif fitted.sizes[dim] != data.sizes.get(dim):
            raise ValueError(
                f"{name} must have the {fitted.sizes[dim]} entries along {dim!r} that were fitted. "
                "To use a selection, give that dimension labels, in the fit too."
            )
    return fitted


def check_fitted_axes(fitted: Any, groups: tuple[int, ...], data: Any, name: str) -> None:
    """Raise unless new data can be matched by position to fits with the shape `groups`."""
    if groups and (is_data_array(fitted) or is_data_array(data) or is_pandas(data)):
        raise TypeError(
            f"Of {name} and the training data only one has labels, so they cannot be matched. "
            "Pass DataArrays for both, or arrays for both."
        )
    if groups and np.shape(data)[-len(groups) :] != groups:
        raise ValueError(
            f"The shape of {name} is {np.shape(data)}, but must end in that of the fits, {groups}. "
            "Keep the axes of the training data, and check member_axis."
        )
