"""Wrap result arrays, which have one value per combination of labels, in xarray or pandas."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from kernscore._inputs.align.result_labels import Labels

#: The name and the labels of each axis.
Axes = Sequence[tuple[Hashable, Any]]


def coords_along(labels: Labels, dims: Sequence[Hashable]) -> dict[Hashable, Any]:
    """Return the coordinates that vary only along `dims`, as {name: (dims, values, attrs)}.

    Scalar coordinates, and those along a dimension with a MultiIndex, are left out.
    """
    plain = [dim for dim in dims if getattr(labels.along.get(dim), "nlevels", 1) == 1]
    return {
        name: (coord.dims, coord.to_numpy(), dict(coord.attrs))
        for name, coord in labels.coords.items()
        if coord.ndim and set(coord.dims) <= set(plain)
    }


def as_labelled(arrays: Mapping[str, Any], axes: Axes, coords: Mapping[Hashable, Any]) -> Any:
    """Return an xarray Dataset with a variable for each array, labelled by the given `axes`.

    `axes` holds (name, labels) for each axis of the arrays. `coords` holds further coordinates as
    (dims, values, attrs). Those whose names are already in the Dataset are not added.
    """
    import xarray as xr

    dims = [name for name, _ in axes]
    if clash := [name for at, name in enumerate(dims) if name in (*arrays, *dims[:at])]:
        raise ValueError(
            f"by={clash[0]!r} has the name of something else in the result. Rename it in the data, "
            "or use to_pandas()."
        )
    dataset = xr.Dataset({name: (dims, values) for name, values in arrays.items()})
    for name, values in axes:
        if (index := _index(values)).nlevels > 1:
            dataset = dataset.assign_coords(xr.Coordinates.from_pandas_multiindex(index, name))
        else:
            index = index.astype(index.categories.dtype) if index.dtype == "category" else index
            dataset.coords[name] = name, index, coords[name][2] if name in coords else {}
    return dataset.assign_coords({k: v for k, v in coords.items() if k not in dataset.variables})


def as_frame(arrays: Mapping[str, Any], axes: Axes) -> Any:
    """Return a DataFrame with a column for each flattened array and an index level for each axis.

    `axes` holds (name, labels) for each axis of the arrays.
    """
    import pandas as pd

    levels = [_index(values).to_flat_index() for _, values in axes]
    index = pd.MultiIndex.from_product(levels, names=[name for name, _ in axes])
    return pd.DataFrame({name: values.ravel() for name, values in arrays.items()}, index)


def _index(values: Any) -> Any:
    """Return `values` as a pandas Index, without turning tuples into a MultiIndex."""
    import pandas as pd

    return values if isinstance(values, pd.Index) else pd.Index(list(values), tupleize_cols=False)
