"""Collect the labels of the inputs, and put them on a result as a pandas or xarray object."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kernscore._inputs.align.input import Input, LabelSource, Role
from kernscore._inputs.containers.calendars import as_times
from kernscore._inputs.containers.predicates import is_lazy, is_plain_index
from kernscore._typing import Mask

# The number of entries that `Labels.places` lists in a message.
_PLACES_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Labels:
    """The dimension names, indexes, coordinates and unit that belong on a result array."""

    source: LabelSource = LabelSource.PLAIN
    dims: tuple[Hashable, ...] = ()  # This is empty for a plain array.
    # The pandas index of each dimension that has one.
    along: Mapping[Hashable, Any] = field(default_factory=dict)
    coords: Mapping[Hashable, Any] = field(default_factory=dict)
    # The xarray index of each indexed coordinate. None means that the index must be rebuilt.
    indexes: Mapping[Hashable, Any] = field(default_factory=dict)
    unit: Any = None  # The unit of the data.

    @classmethod
    def of(
        cls,
        inputs: list[Input],
        dims: Sequence[Hashable],
        owners: Mapping[Hashable, Input],
        unit: Any,
    ) -> Self:
        """Return the labels of a result with the dimensions `dims`, collected from the inputs.

        `owners` maps each labelled dimension to the input that supplies its index, and the inputs
        must already be in that order. If several have a coordinate of one name, the first is used.
        """
        sources = (item.source for item in inputs if item.source)
        source = max(sources, key=lambda source: source.value, default=LabelSource.PLAIN)
        if source is LabelSource.PLAIN:
            return cls(unit=unit)
        along = {dim: owners[dim].labels[dim] for dim in dims if dim in owners}
        coords: dict[Hashable, Any] = {}
        indexes = {}
        for item in [*(owners[dim] for dim in along), *inputs]:
            for name, index in item.indexes.items():
                own = item.coords[name].dims
                # An input's index is valid only if no other input has set the order of its
                # dimensions.
                kept = all(d in dims and owners.get(d, item).name == item.name for d in own)
                if kept and name not in coords and (name not in dims or own == (name,)):
                    coords[name], indexes[name] = item.coords[name], index
        for item in (item for item in inputs if item.source is LabelSource.XARRAY):
            for name, coord in item.coords.items():
                wanted = coord.ndim or item.is_operand or item.role is Role.FITTED
                # A coordinate named after a dimension is kept only if it lies along that dimension.
                free = name not in coords and (name not in dims or coord.dims == (name,))
                if wanted and free and set(coord.dims) <= set(dims):
                    coords[name] = coord.to_base_variable()
                    if is_plain_index(item.indexes.get(name)) or name in dims:
                        indexes[name] = None
        return cls(source, tuple(dims), along, coords, indexes, unit)

    @property
    def is_xarray(self) -> bool:
        """Whether the result is a DataArray, so that the user knows its axes by name."""
        return self.source is LabelSource.XARRAY

    @property
    def is_pandas(self) -> bool:
        """Whether the labels came from pandas, so that the axes are rows and columns."""
        return self.source is LabelSource.PANDAS

    def over(self, dims: Sequence[Hashable]) -> Self:
        """Return the labels for an array with the dimensions `dims`.

        Dimensions may be dropped, added or reordered. Coordinates along a dropped one are removed.
        """
        if self.source is LabelSource.PLAIN:
            return self
        coords = {
            name: coord
            for name, coord in self.coords.items()
            if set(coord.dims) <= set(dims) and (name not in dims or coord.dims == (name,))
        }
        along = {dim: index for dim, index in self.along.items() if dim in dims}
        indexes = {name: index for name, index in self.indexes.items() if name in coords}
        return replace(self, dims=tuple(dims), along=along, coords=coords, indexes=indexes)

    def with_scalars_of(self, item: Input) -> Self:
        """Return these labels plus an input's scalar coordinates, which replace any namesakes."""
        own = {k: v for k, v in item.coords.items() if not v.ndim and k not in self.dims}
        return replace(self, coords={**self.coords, **own})

    def __getitem__(self, axes: slice) -> Self:
        """Return the labels of a slice of the dimensions."""
        return self.over(self.dims[axes])

    def inserted(self, axis: int, dim: Hashable) -> Self:
        """Return these labels with a new dimension `dim` at position `axis` of the result."""
        dims = list(self.dims)
        if dim in dims:
            raise ValueError(f"There is a dimension {dim!r} already. Pass another member_dim.")
        dims.insert(axis % (len(dims) + 1), dim)
        return self.over(dims)

    def on(self, values: Any, measured: bool = False) -> Any:
        """Return `values` with these labels attached, as a DataArray, Series or DataFrame.

        If the labels are plain, or pandas cannot hold the values, return a bare array, or a Python
        number for a single value. If `measured`, a DataArray gets the data's unit as an attribute.
        """
        values = values if is_lazy(values) else np.asarray(values)
        if self.is_xarray:
            array = self._data_array(values)
            known = measured and self.unit is not None
            return array.assign_attrs(units=str(self.unit)) if known else array
        if is_lazy(values):
            return values
        if self.is_pandas and values.ndim == len(self.dims) and values.ndim in (1, 2):
            import pandas as pd

            kind = pd.Series if values.ndim == 1 else pd.DataFrame
            return kind(values, *map(self.along.get, self.dims), copy=False)
        return values.item() if values.ndim == 0 else values

    def _data_array(self, values: Any) -> Any:
        """Return `values` as an unnamed DataArray with these dimensions and coordinates."""
        import xarray as xr

        ready = {name: index for name, index in self.indexes.items() if index is not None}
        array = xr.DataArray(values, xr.Coordinates(self.coords, ready), self.dims)
        array.name = None  # xarray would otherwise take the name of a dask array.
        for dim in self.along.keys() - {dim for name in ready for dim in self.coords[name].dims}:
            # This index came from pandas, or from a coordinate that was not an xarray index.
            index = self.along[dim]
            if index.nlevels > 1:
                array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
            elif index.name not in self.coords or index.name == dim:
                array = array.assign_coords({dim: index.rename(dim)})
        for name in self.indexes.keys() - array.xindexes.keys():
            array = array.set_xindex([name])
        return array

    def times_along(self, dim: Hashable) -> tuple[Any, Hashable]:
        """Return (index, name) for the times along `dim`. Either is None if it is unknown.

        If the dimension's own labels are not times, a "time" or "valid_time" coordinate along it
        is used. Failing that, its own labels are returned, whatever they are.
        """
        index = self.along.get(dim)
        for name in ("time", "valid_time") if as_times(index) is None else ():
            if name in self.coords and self.coords[name].dims == (dim,):
                return self.coords[name].to_index(), name
        return index, dim if self.is_xarray else getattr(index, "name", None)

    def places(self, where: Mask) -> str:
        """Return text for a message that lists the first few entries at which a mask is true.

        The entries are given by their labels, or by their positions if there are no labels.
        """
        found = np.argwhere(where)
        names = [self._place(position) for position in found[:_PLACES_SHOWN].tolist()]
        rest = len(found) - len(names)
        return ", ".join(names) + (f" and {rest:,} more" if rest else "")

    def _place(self, position: list[int]) -> str:
        """Return text that identifies one entry by its labels, or by position if it has none."""
        if not self.dims:
            return str(position)
        parts = (
            (f"{dim}=" if self.is_xarray else "") + str(self.along.get(dim, {at: at})[at])
            for dim, at in zip(self.dims, position, strict=True)
        )
        return f"({', '.join(parts)})"
