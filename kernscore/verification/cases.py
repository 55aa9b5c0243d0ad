"""Line up several arrays of scores, and their case weights, with time as the first axis."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kernscore.engine.labelled.by_position import numbers
from kernscore.engine.labelled.matching import match_xarray, order
from kernscore.extras import is_instance
from kernscore.inputs.arrays import Array, as_float
from kernscore.inputs.kinds import is_data_array, is_dataset, is_pandas


class Cases(NamedTuple):
    """Scores and weights of one shape, in which equal positions are the same case."""

    scores: list[Array]
    weights: Array
    labels: Any  # a labelled object of that shape, or None

    def per_series(self, values: Any) -> Any:
        """Give values that have lost the time axis the labels of the other axes."""
        if np.ndim(values) == 0:
            return np.asarray(values).item()
        if is_data_array(self.labels):
            import xarray as xr

            step = self.labels.isel({self.labels.dims[0]: 0}, drop=True)
            return xr.DataArray(values, step.coords, step.dims)
        if is_pandas(self.labels):
            import pandas as pd

            return pd.Series(values, index=self.labels.columns)
        return values


def line_up(
    scores: Mapping[str, Any],
    case_weights: Any,
    axis: int,
    dim: Hashable | None,
    *,
    prefix: str = "",
    need_time: bool = True,
) -> Cases:
    """Match scores by label or by broadcasting. `prefix` begins the names of `axis` and `dim`."""
    if not isinstance(axis, int | np.integer):
        raise TypeError(
            f"{prefix}axis={axis!r} is not the position of an axis. Pass an integer or, for xarray "
            f"data, the name as {prefix}dim=."
        )
    for name, value in [*scores.items(), ("case_weights", case_weights)]:
        if is_dataset(value):
            raise TypeError(f'{name} is a Dataset. Pass one variable at a time, as data["rain"].')
    if any(map(is_data_array, [*scores.values(), case_weights])):
        if axis != 0:
            raise ValueError(f"xarray data have no {prefix}axis. Name the time with {prefix}dim=.")
        return _line_up_xarray(scores, case_weights, dim, prefix, need_time)
    if dim is not None:
        raise ValueError(f"{prefix}dim={dim!r} is for xarray data. Use {prefix}axis= for arrays.")
    if any(map(is_pandas, scores.values())):
        return _line_up_pandas(scores, case_weights, axis, prefix)
    if is_pandas(case_weights):
        raise TypeError(
            "case_weights has labels, but the data have none to match them with. Label the data "
            "too or, if the weights are in their order already, pass case_weights.to_numpy()."
        )
    return _line_up_arrays(scores, case_weights, axis, prefix)


def _line_up_arrays(scores: Mapping[str, Any], case_weights: Any, axis: int, prefix: str) -> Cases:
    arrays = [np.atleast_1d(as_float(value, name)) for name, value in scores.items()]
    ndim = max(array.ndim for array in arrays)
    axis = np.lib.array_utils.normalize_axis_index(axis, ndim, f"{prefix}axis")
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shape = ()
    # Time itself never broadcasts, or a series could be paired with a row of stations.
    if not shape or any(
        array.ndim < ndim - axis or array.shape[axis - ndim] != shape[axis] for array in arrays
    ):
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(scores, arrays, strict=True))
        raise ValueError(
            f"The cases do not pair up: the shapes are {shapes}. All must have the same length "
            f"along {prefix}axis={axis}, which is time, and broadcast along the other axes; "
            "add an axis with [:, None] if need be."
        )
    arrays = [np.moveaxis(np.broadcast_to(array, shape), axis, 0) for array in arrays]
    return Cases(arrays, np.moveaxis(_weights(case_weights, shape), axis, 0), None)


def _weights(case_weights: Any, shape: tuple[int, ...]) -> Array:
    weights = as_float(1.0 if case_weights is None else case_weights, "case_weights")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            "case_weights has a negative, missing or infinite value. Weights must be finite and "
            "not negative; give 0 to a case that should not count."
        )
    if weights.size and not weights.any():
        raise ValueError("case_weights is 0 everywhere. Give some case a positive weight.")
    try:
        return np.broadcast_to(weights, shape)
    except ValueError:
        raise ValueError(
            f"case_weights has shape {weights.shape}, which does not broadcast to the cases, "
            f"{shape}. Give one weight per case, or add axes, as in weights[:, None]."
        ) from None


def _line_up_xarray(
    scores: Mapping[str, Any], case_weights: Any, dim: Hashable | None, prefix: str, need_time: bool
) -> Cases:
    import xarray as xr

    weighted = np.ndim(case_weights) > 0
    arrays = match_xarray({**scores, **({"case_weights": case_weights} if weighted else {})})
    dims = list(dict.fromkeys(dim for array in arrays[: len(scores)] for dim in array.dims))
    if extra := set(arrays[-1].dims) - set(dims):
        raise ValueError(
            f"case_weights has the dimensions {extra}, but the cases have only {dims}."
        )
    arrays = list(xr.broadcast(*arrays))
    if dims and need_time:
        time = _time_dim(arrays[0], dim, prefix)
        steps = {time: _chronological(arrays[0].indexes.get(time))}
        arrays = [array.isel(steps).transpose(time, ...) for array in arrays]
    values = dict(zip(scores, arrays, strict=False))
    cases = _line_up_arrays(values, arrays[-1] if weighted else case_weights, 0, prefix)
    return cases._replace(labels=arrays[0])


def _time_dim(array: Any, dim: Hashable | None, prefix: str) -> Hashable:
    dated = [name for name in array.dims if _holds_dates(array.indexes.get(name))]
    for candidates in [[dim]] if dim is not None else [array.dims, ["time"], dated]:
        if len(candidates) == 1 and candidates[0] in array.dims:
            return candidates[0]
    raise ValueError(
        f"Say which of the cases' dimensions, {array.dims}, is time, with {prefix}dim=."
        + ("" if dim is None else f" {dim!r} is not among them.")
        + (" If all cases are independent, pass time_axis=None." if prefix else "")
    )


def _line_up_pandas(scores: Mapping[str, Any], case_weights: Any, axis: int, prefix: str) -> Cases:
    first = max(scores, key=lambda name: is_pandas(scores[name]) * np.ndim(scores[name]))
    labels = scores[first]
    given = {**scores, "case_weights": case_weights}
    plain = [name for name, value in given.items() if not is_pandas(value) and np.ndim(value)]
    for name, value in given.items():
        if not is_pandas(value):
            continue
        array = numbers(value, name)
        for i, (own, wanted) in enumerate(zip(value.axes, labels.axes, strict=False)):
            positions = order(own, name, wanted, first)
            if plain and not isinstance(positions, slice):
                raise ValueError(
                    f"{plain[0]} has no labels, while {first} and {name} have theirs in different "
                    "orders, so its own order is ambiguous. Give it labels too."
                )
            array = array[(slice(None),) * i + (positions,)]
        # A Series stands for each column of a DataFrame.
        given[name] = array[:, None] if array.ndim < labels.ndim else array
    weights = given.pop("case_weights")
    cases = _line_up_arrays(given, weights, axis, prefix)
    if cases.weights.size != labels.size:
        raise ValueError(f"The cases do not pair up: {first} has labels for only some of them.")
    labels = labels.T if axis % labels.ndim else labels
    steps = _chronological(labels.index)
    return Cases([values[steps] for values in cases.scores], cases.weights[steps], labels)


def _chronological(index: Any) -> Any:
    """Lags are counted by position, so dates must be in order. Other labels imply no order."""
    if _holds_dates(index) and not index.is_monotonic_increasing:
        return np.argsort(np.asarray(index), kind="stable")
    return slice(None)


def _holds_dates(index: Any) -> bool:
    return is_instance(index, "xarray", "CFTimeIndex") or (
        index is not None and index.inferred_type in ("datetime64", "datetime", "date", "period")
    )
