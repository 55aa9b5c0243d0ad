"""Turn the labels of cases into keys that assign each case to a group or to a time step."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.calendars import (
    as_numbers,
    as_times,
    chronological,
    holds_dates,
    looks_like_date,
    texts_of,
)

Codes: TypeAlias = NDArray[np.intp]


class Key(NamedTuple):
    """An assignment of cases to groups or time steps, as integer codes and distinct labels."""

    name: Hashable
    # The axes of the cases along which the label varies.
    axes: tuple[int, ...]
    #: The position of each case's label in `values`. This array broadcasts against the cases.
    codes: Codes
    # The number of distinct labels.
    size: int
    # The distinct labels as a pandas index, or None if the cases are known only by position.
    values: Any = None

    @classmethod
    def along(cls, axis: int, shape: tuple[int, ...], name: Hashable, values: Any = None) -> "Key":
        """Return a key that makes each position on `axis` its own group, for cases of `shape`."""
        codes = np.arange(shape[axis]).reshape(_keepdims_shape(shape, (axis,)))
        return cls(name, (axis,), codes, shape[axis], values)

    @property
    def is_whole(self) -> bool:
        """Whether the key varies along only one axis, and gives each position its own label."""
        return len(self.axes) == 1 and self.size == self.codes.size

    def in_order(self, order: Any) -> "Key":
        """Return this key with its labels permuted by `order`, and its codes renumbered to match.

        Every case keeps its label. If `order` is a slice, the key is returned unchanged.
        """
        if isinstance(order, slice):
            return self
        values = None if self.values is None else self.values[order]
        return self._replace(codes=np.argsort(order)[self.codes], values=values)


def group_key(labels: Labels, shape: tuple[int, ...], name: Any) -> Key:
    """Return the key that groups cases of `shape` by `name`, an entry of the argument ``by``.

    `name` is a dimension, coordinate or index level, or an axis number for data that are not
    xarray's. The unique labels of a dimension keep their order, and other labels are sorted.
    """
    if (key := _key_by_name(labels, shape, name)) is not None:
        return key
    if isinstance(name, int | np.integer) and not isinstance(name, bool) and not labels.is_xarray:
        axis = np.lib.array_utils.normalize_axis_index(int(name), len(shape), "by")
        index = labels.along.get(labels.dims[axis]) if labels.dims else None
        own = getattr(index, "name", None)
        return Key.along(axis, shape, f"dim_{axis}" if own is None else own, index)
    raise ValueError(
        f"by={name!r} is not known. {_available_labels_message(labels, 'the position of an axis')}"
    )


def time_key(
    labels: Labels, shape: tuple[int, ...], name: Hashable, argument: str, strict: bool
) -> Key:
    """Return the key that assigns cases to time steps by the labels `name`, earliest step first.

    `argument` is the user's keyword that supplied `name`, for errors. Raise ValueError if `name`
    is unknown or a label is missing. If `strict`, warn when the order in time is uncertain.
    """
    if (key := _key_by_name(labels, shape, name)) is None:
        instead = argument.replace("dim", "axis")
        raise ValueError(
            f"{argument}={name!r} is not known. {_available_labels_message(labels, instead)}"
        )
    if key.is_whole and labels.is_xarray and name in labels.dims:
        return steps_along(labels, shape, key.axes[0], strict)
    if key.values.hasnans:
        raise ValueError(
            f"{argument}={name!r} has a missing label, so some cases have no place in time. Give "
            "them one, or drop them."
        )
    return _sorted_by_time(key, strict)


def steps_along(labels: Labels, shape: tuple[int, ...], axis: int, strict: bool) -> Key:
    """Return a key that makes each position on `axis` a time step, in chronological order.

    Positions whose labels are not times, or ordered categories, keep their order. If `strict`,
    warn when the labels suggest that this order is wrong.
    """
    if not labels.dims:
        return Key.along(axis, shape, axis)
    dim = labels.dims[axis]
    return Key.along(axis, shape, dim).in_order(chronological(*labels.times_along(dim), strict))


def dates_along(labels: Labels, shape: tuple[int, ...], axis: int) -> Iterator[Key]:
    """Yield a chronological key for each index, level or coordinate of dates along `axis`."""
    for name, axes, get_index in _label_sources(labels):
        if axes == (axis,) and (index := get_index()).nlevels == 1 and len(index):
            texts = texts_of(index[:1]) or [""]
            named = str(name).casefold() == "date"  # as numbers such as 20200131 may be
            if named or holds_dates(index[:1]) or looks_like_date(texts[0]):
                yield _sorted_by_time(_factorised(name, axes, shape, index), strict=False)


def time_dim_of(labels: Labels, dims: Sequence[Hashable], prefix: str) -> Hashable:
    """Return the dimension among `dims` that represents time, or raise ValueError if unclear.

    This is the only dimension, or else the one called "time", or else the only one labelled by
    dates. The error tells the user to pass the keyword ``prefix + "dim"``.
    """
    if len(dims) == 1 or "time" in dims:
        return dims[0] if len(dims) == 1 else "time"
    dated = {dim: labels.along[dim] for dim in dims if holds_dates(labels.along.get(dim))}
    for names in [name for name in dated if not texts_of(dated[name])], list(dated):
        if len(names) == 1:  # True dates take priority over dates written as text.
            return names[0]
    raise ValueError(
        f"Say which of the cases' dimensions, {tuple(dims)}, is time, with {prefix}dim=."
        + (" If all cases are independent, pass time_axis=None." if prefix else "")
    )


def _sorted_by_time(key: Key, strict: bool) -> Key:
    """Return `key` with its labels in chronological order.

    Dates, numbers and ordered categories are sorted. Other labels keep their order of first
    appearance. If `strict`, warn about text dates whose order is uncertain.
    """
    key = key.in_order(np.argsort(np.unique(key.codes, return_index=True)[1]))
    if as_times(key.values) is None and (numbers := as_numbers(key.values)) is not None:
        return key.in_order(np.argsort(numbers))
    return key.in_order(chronological(key.values, None, strict))


def _label_sources(labels: Labels) -> Iterator[tuple[Hashable, tuple[int, ...], Any]]:
    """Yield (name, axes, get_index) for each index, index level and coordinate of the cases.

    `axes` are the case axes along which the labels vary. ``get_index()`` returns the labels as a
    flat pandas index. It is a function so that unused coordinates are never loaded.
    """
    for axis, dim in enumerate(labels.dims):
        if (index := labels.along.get(dim)) is None:
            continue
        if labels.is_xarray:
            yield dim, (axis,), lambda index=index: index
        for at, name in enumerate(index.names):
            if labels.is_pandas or name not in (dim, *labels.coords):
                # Use the name that pandas' reset_index gives an unnamed level.
                if name is None and labels.is_pandas:
                    name = f"level_{at}" if index.nlevels > 1 else ("index", "columns")[axis]
                yield name, (axis,), lambda index=index, at=at: index.get_level_values(at)
    for name, coord in labels.coords.items():
        if coord.ndim and name not in labels.along:
            dims = [dim for dim in labels.dims if dim in coord.dims]
            axes = tuple(map(labels.dims.index, dims))
            yield name, axes, lambda coord=coord, dims=dims: _flat_index(coord.transpose(*dims))


def _flat_index(coord: Any) -> Any:
    """Return the values of an xarray coordinate as a one-dimensional pandas index."""
    import pandas as pd

    return coord.to_index() if coord.ndim == 1 else pd.Index(coord.to_numpy().ravel())


def _key_by_name(labels: Labels, shape: tuple[int, ...], wanted: Any) -> Key | None:
    """Return the key for the dimension, index level or coordinate called `wanted`, or None.

    None means that the cases have no labels of that name.
    """
    if not isinstance(wanted, Hashable):
        return None
    for name, axes, get_index in _label_sources(labels):
        if name == wanted:
            index, own = get_index(), labels.along.get(labels.dims[axes[0]])
            alone = name in labels.dims or (labels.is_pandas and own.nlevels == 1)  # type: ignore[union-attr]
            if alone and index.is_unique:
                return Key.along(axes[0], shape, name, index)
            return _factorised(name, axes, shape, index)
    if labels.is_xarray and wanted in labels.dims:
        return Key.along(labels.dims.index(wanted), shape, wanted)
    return None


def _factorised(name: Hashable, axes: tuple[int, ...], shape: tuple[int, ...], index: Any) -> Key:
    """Return a key that groups cases by the sorted distinct values of the pandas `index`.

    `index` holds a label for each position along `axes`, flattened. Missing labels form one group.
    """
    codes, values = index.factorize(sort=True, use_na_sentinel=False)
    return Key(name, axes, codes.reshape(_keepdims_shape(shape, axes)), len(values), values)


def _keepdims_shape(shape: tuple[int, ...], axes: tuple[int, ...]) -> list[int]:
    """Return `shape` with the size of every axis that is not in `axes` set to 1."""
    return [size if axis in axes else 1 for axis, size in enumerate(shape)]


def _available_labels_message(labels: Labels, instead: str) -> str:
    """Return the end of an error message, which lists the names that label the cases.

    If the cases have no labels, the message advises the user to use `instead`.
    """
    names = [
        *(labels.dims if labels.is_xarray else ()),
        *(each[0] for each in _label_sources(labels)),
    ]
    if not names:
        return f"The cases have no labels: names are for xarray and pandas data. Use {instead}."
    advice = ", or add another with assign_coords" if labels.is_xarray else ""
    return f"The cases are labelled by {list(dict.fromkeys(names))}. Name one of those{advice}."
