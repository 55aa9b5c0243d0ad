"""The labels of a result, and how to put them on it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kernscore.inputs.arrays import Mask
from kernscore.inputs.kinds import is_lazy
from kernscore.inputs.reading import Input, Role, Source

_PLACES_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Labels:
    """The names of an array's axes, and what is known along them."""

    source: Source = Source.PLAIN
    dims: tuple[Hashable, ...] = ()  # none for a plain array
    along: Mapping[Hashable, Any] = field(default_factory=dict)  # a pandas index for some dims
    coords: Mapping[Hashable, Any] = field(default_factory=dict)
    indexes: Mapping[Hashable, Any] = field(default_factory=dict)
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
        source = max(sources, key=lambda source: source.value, default=Source.PLAIN)
        if source is Source.PLAIN:
            return cls(unit=unit)
        along = {dim: owners[dim].labels[dim] for dim in dims if dim in owners}
        coords, indexes = {}, {}
        for dim in along:
            for name, index in owners[dim].indexes.items():
                if owners[dim].coords[name].dims == (dim,):
                    coords[name], indexes[name] = owners[dim].coords[name], index
        for item in inputs:
            for name, coord in item.coords.items():
                # A dimension outranks any other coordinate of its name.
                wanted = name not in dims and (
                    coord.ndim or item.is_operand or item.role is Role.FITTED
                )
                if wanted and name not in coords and set(coord.dims) <= set(dims):
                    coords[name] = coord.to_base_variable()
        return cls(source, tuple(dims), along, coords, indexes, unit)

    @property
    def is_xarray(self) -> bool:
        """Whether the axes have names that the user knows."""
        return self.source is Source.XARRAY

    @property
    def is_pandas(self) -> bool:
        """Whether the axes are rows and columns."""
        return self.source is Source.PANDAS

    def over(self, dims: Sequence[Hashable]) -> Self:
        """The labels of an array with other axes: fewer, more or in another order."""
        if self.source is Source.PLAIN:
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
            import xarray as xr

            array = xr.DataArray(values, xr.Coordinates(self.coords, self.indexes), self.dims)
            indexed = {dim for name in self.indexes for dim in self.coords[name].dims}
            given = {d: self.along[d].to_numpy() for d in self.along.keys() - indexed}
            array = array.assign_coords(given) if given else array
            array.name = None  # or it would be that of a dask array
            known = measured and self.unit is not None
            return array.assign_attrs(units=str(self.unit)) if known else array
        if is_lazy(values):
            return values
        if self.is_pandas and values.ndim == len(self.dims) and values.ndim in (1, 2):
            import pandas as pd

            kind = pd.Series if values.ndim == 1 else pd.DataFrame
            return kind(values, *map(self.along.get, self.dims), copy=False)
        return values.item() if values.ndim == 0 else values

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
