"""The labels that sort cases into groups, and into steps of time."""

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
    """A label for each case, which varies along some axes."""

    name: Hashable
    axes: tuple[int, ...]
    #: Each case's place among the `values`. It broadcasts against the cases.
    codes: Codes
    size: int
    values: Any = None  # a pandas index, unless the cases are known by position

    @classmethod
    def along(cls, axis: int, shape: tuple[int, ...], name: Hashable, values: Any = None) -> "Key":
        """Each position on an axis by itself."""
        codes = np.arange(shape[axis]).reshape(_kept(shape, (axis,)))
        return cls(name, (axis,), codes, shape[axis], values)

    @property
    def is_whole(self) -> bool:
        """Whether it tells apart all the positions on one axis."""
        return len(self.axes) == 1 and self.size == self.codes.size

    def in_order(self, order: Any) -> "Key":
        """The same, with its values in another order."""
        if isinstance(order, slice):
            return self
        values = None if self.values is None else self.values[order]
        return self._replace(codes=np.argsort(order)[self.codes], values=values)


def group_key(labels: Labels, shape: tuple[int, ...], name: Any) -> Key:
    """What `by` names. A dimension keeps its order, and other labels are sorted."""
    if (key := _named(labels, shape, name)) is not None:
        return key
    if isinstance(name, int | np.integer) and not isinstance(name, bool) and not labels.is_xarray:
        axis = np.lib.array_utils.normalize_axis_index(int(name), len(shape), "by")
        index = labels.along.get(labels.dims[axis]) if labels.dims else None
        own = getattr(index, "name", None)
        return Key.along(axis, shape, f"dim_{axis}" if own is None else own, index)
    raise ValueError(f"by={name!r} is not known. {_choices(labels, 'the position of an axis')}")


def time_key(
    labels: Labels, shape: tuple[int, ...], name: Hashable, argument: str, strict: bool
) -> Key:
    """The time that an argument names, from the earliest. `strict` is as in `steps_along`."""
    if (key := _named(labels, shape, name)) is None:
        instead = argument.replace("dim", "axis")
        raise ValueError(f"{argument}={name!r} is not known. {_choices(labels, instead)}")
    if key.is_whole and labels.is_xarray and name in labels.dims:
        return steps_along(labels, shape, key.axes[0], strict)
    if key.values.hasnans:
        raise ValueError(
            f"{argument}={name!r} has a missing label, so some cases have no place in time. Give "
            "them one, or drop them."
        )
    return _in_time(key, strict)


def steps_along(labels: Labels, shape: tuple[int, ...], axis: int, strict: bool) -> Key:
    """Each position on an axis as a step of time. If `strict`, an unsure order is doubted."""
    if not labels.dims:
        return Key.along(axis, shape, axis)
    dim = labels.dims[axis]
    return Key.along(axis, shape, dim).in_order(chronological(*labels.times_along(dim), strict))


def dates_along(labels: Labels, shape: tuple[int, ...], axis: int) -> Iterator[Key]:
    """The index, levels and coordinates of one axis that hold dates."""
    for name, axes, labelled in _columns(labels):
        if axes == (axis,) and (index := labelled()).nlevels == 1 and len(index):
            texts = texts_of(index[:1]) or [""]
            named = str(name).casefold() == "date"  # as numbers such as 20200131 may be
            if named or holds_dates(index[:1]) or looks_like_date(texts[0]):
                yield _in_time(_factorised(name, axes, shape, index), strict=False)


def time_dim_of(labels: Labels, dims: Sequence[Hashable], prefix: str) -> Hashable:
    """Which of some dimensions is time: the only one, "time", or the only one that holds dates."""
    if len(dims) == 1 or "time" in dims:
        return dims[0] if len(dims) == 1 else "time"
    dated = {dim: labels.along[dim] for dim in dims if holds_dates(labels.along.get(dim))}
    for names in [name for name in dated if not texts_of(dated[name])], list(dated):
        if len(names) == 1:  # real dates outrank text that spells them
            return names[0]
    raise ValueError(
        f"Say which of the cases' dimensions, {tuple(dims)}, is time, with {prefix}dim=."
        + (" If all cases are independent, pass time_axis=None." if prefix else "")
    )


def _in_time(key: Key, strict: bool) -> Key:
    """Dates and numbers are sorted. Other labels keep the order in which they first stand."""
    key = key.in_order(np.argsort(np.unique(key.codes, return_index=True)[1]))
    if as_times(key.values) is None and (numbers := as_numbers(key.values)) is not None:
        return key.in_order(np.argsort(numbers))
    return key.in_order(chronological(key.values, None, strict))


def _columns(labels: Labels) -> Iterator[tuple[Hashable, tuple[int, ...], Any]]:
    """Whatever labels the cases: its name, its axes, and a function that gives it as an index."""
    for axis, dim in enumerate(labels.dims):
        if (index := labels.along.get(dim)) is None:
            continue
        if labels.is_xarray:
            yield dim, (axis,), lambda index=index: index
        for at, name in enumerate(index.names):
            if labels.is_pandas or name not in (dim, *labels.coords):
                if name is None and labels.is_pandas:  # as reset_index would call it
                    name = f"level_{at}" if index.nlevels > 1 else ("index", "columns")[axis]
                yield name, (axis,), lambda index=index, at=at: index.get_level_values(at)
    for name, coord in labels.coords.items():
        if coord.ndim and name not in labels.along:
            dims = [dim for dim in labels.dims if dim in coord.dims]
            axes = tuple(map(labels.dims.index, dims))
            yield name, axes, lambda coord=coord, dims=dims: _flat(coord.transpose(*dims))


def _flat(coord: Any) -> Any:
    import pandas as pd

    return coord.to_index() if coord.ndim == 1 else pd.Index(coord.to_numpy().ravel())


def _named(labels: Labels, shape: tuple[int, ...], wanted: Any) -> Key | None:
    if not isinstance(wanted, Hashable):
        return None
    for name, axes, labelled in _columns(labels):
        if name == wanted:
            index, own = labelled(), labels.along.get(labels.dims[axes[0]])
            alone = name in labels.dims or (labels.is_pandas and own.nlevels == 1)  # type: ignore[union-attr]
            if alone and index.is_unique:
                return Key.along(axes[0], shape, name, index)
            return _factorised(name, axes, shape, index)
    if labels.is_xarray and wanted in labels.dims:
        return Key.along(labels.dims.index(wanted), shape, wanted)
    return None


def _factorised(name: Hashable, axes: tuple[int, ...], shape: tuple[int, ...], index: Any) -> Key:
    codes, values = index.factorize(sort=True, use_na_sentinel=False)
    return Key(name, axes, codes.reshape(_kept(shape, axes)), len(values), values)


def _kept(shape: tuple[int, ...], axes: tuple[int, ...]) -> list[int]:
    return [size if axis in axes else 1 for axis, size in enumerate(shape)]


def _choices(labels: Labels, instead: str) -> str:
    names = [*(labels.dims if labels.is_xarray else ()), *(each[0] for each in _columns(labels))]
    if not names:
        return f"The cases have no labels: names are for xarray and pandas data. Use {instead}."
    cure = ", or add another with assign_coords" if labels.is_xarray else ""
    return f"The cases are labelled by {list(dict.fromkeys(names))}. Name one of those{cure}."
