"""The labels of a result, and how to put them on it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kernscore._inputs.align.input import Input, LabelSource, Role
from kernscore._inputs.containers.calendars import as_times
from kernscore._inputs.containers.predicates import is_lazy, is_plain_index
from kernscore._typing import Mask

_PLACES_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Labels:
    """The names of an array's axes, and what is known along them."""

    source: LabelSource = LabelSource.PLAIN
    dims: tuple[Hashable, ...] = ()  # none for a plain array
    along: Mapping[Hashable, Any] = field(default_factory=dict)  # a pandas index for some dims
    coords: Mapping[Hashable, Any] = field(default_factory=dict)
    indexes: Mapping[Hashable, Any] = field(default_factory=dict)  # None for one to build afresh
    unit: Any = None  # of the data

    @classmethod
    def of(
        cls,
        inputs: list[Input],
        dims: Sequence[Hashable],
        owners: Mapping[Hashable, Input],
        unit: Any,
    ) -> Self:
        """Gather the labels of matched inputs. The first coordinate of a name wins.

        Each dimension has the indexes of its owner, and the inputs must be in that order.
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
                # An index holds only where no other input has set the order.
                kept = all(d in dims and owners.get(d, item).name == item.name for d in own)
                if kept and name not in coords and (name not in dims or own == (name,)):
                    coords[name], indexes[name] = item.coords[name], index
        for item in (item for item in inputs if item.source is LabelSource.XARRAY):
            for name, coord in item.coords.items():
                wanted = coord.ndim or item.is_operand or item.role is Role.FITTED
                # A dimension outranks any other coordinate of its name.
                free = name not in coords and (name not in dims or coord.dims == (name,))
                if wanted and free and set(coord.dims) <= set(dims):
                    coords[name] = coord.to_base_variable()
                    if is_plain_index(item.indexes.get(name)) or name in dims:
                        indexes[name] = None
        return cls(source, tuple(dims), along, coords, indexes, unit)

    @property
    def is_xarray(self) -> bool:
        """Whether the axes have names that the user knows."""
        return self.source is LabelSource.XARRAY

    @property
    def is_pandas(self) -> bool:
        """Whether the axes are rows and columns."""
        return self.source is LabelSource.PANDAS

    def over(self, dims: Sequence[Hashable]) -> Self:
        """The labels of an array with other axes: fewer, more or in another order."""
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
        """The same, with one input's scalar coordinates in place of any others of their names."""
        own = {k: v for k, v in item.coords.items() if not v.ndim and k not in self.dims}
        return replace(self, coords={**self.coords, **own})

    def __getitem__(self, axes: slice) -> Self:
        return self.over(self.dims[axes])

    def inserted(self, axis: int, dim: Hashable) -> Self:
        """The labels of an array with a new axis, at a position that counts on that array."""
        dims = list(self.dims)
        if dim in dims:
            raise ValueError(f"There is a dimension {dim!r} already. Pass another member_dim.")
        dims.insert(axis % (len(dims) + 1), dim)
        return self.over(dims)

    def on(self, values: Any, measured: bool = False) -> Any:
        """Return values with these labels; if `measured`, with the data's unit as an attribute."""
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
        import xarray as xr

        ready = {name: index for name, index in self.indexes.items() if index is not None}
        array = xr.DataArray(values, xr.Coordinates(self.coords, ready), self.dims)
        array.name = None  # or it would be that of a dask array
        for dim in self.along.keys() - {dim for name in ready for dim in self.coords[name].dims}:
            index = self.along[dim]  # from pandas, or from a coordinate that was no index
            if index.nlevels > 1:
                array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
            elif index.name not in self.coords or index.name == dim:
                array = array.assign_coords({dim: index.rename(dim)})
        for name in self.indexes.keys() - array.xindexes.keys():
            array = array.set_xindex([name])
        return array

    def times_along(self, dim: Hashable) -> tuple[Any, Hashable]:
        """The labels of a dimension of time, if any, and their name, if they have one."""
        index = self.along.get(dim)
        for name in ("time", "valid_time") if as_times(index) is None else ():
            if name in self.coords and self.coords[name].dims == (dim,):
                return self.coords[name].to_index(), name
        return index, dim if self.is_xarray else getattr(index, "name", None)

    def places(self, where: Mask) -> str:
        """Name the entries at which a mask is true, by label or else by position."""
        found = np.argwhere(where)
        names = [self._place(position) for position in found[:_PLACES_SHOWN].tolist()]
        rest = len(found) - len(names)
        return ", ".join(names) + (f" and {rest:,} more" if rest else "")

    def _place(self, position: list[int]) -> str:
        if not self.dims:
            return str(position)
        parts = (
            (f"{dim}=" if self.is_xarray else "") + str(self.along.get(dim, {at: at})[at])
            for dim, at in zip(self.dims, position, strict=True)
        )
        return f"({', '.join(parts)})"
