"""Match new data to the parameters that a model fitted for each station, lead or other label."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from kernscore._inputs.containers.predicates import is_data_array, is_pandas


def select(fitted: Any, data: Any, name: str, own: Sequence[Hashable] = ()) -> Any:
    """Return the entries of the DataArray `fitted` that match the labels of `data`, in its order.

    The selection is made along every dimension of `fitted` except those in `own`. Raise ValueError
    if `data` lacks such a dimension or has a label without exactly one fit, or if an unlabelled
    dimension differs in size. `name` is what errors call `data`.
    """
    for dim in (dim for dim in fitted.dims if dim not in own):
        indexed = (key for key in (dim, *fitted.xindexes) if key in fitted.xindexes)
        key = next((k for k in indexed if k in data.coords and fitted[k].dims == (dim,)), None)
        if key is None and dim not in data.coords and dim not in data.dims:
            raise ValueError(
                f"{name} has no dimension {dim!r}, along which the fits differ. Add it, with "
                "expand_dims if there is one label."
            )
        if key is not None:
            known = fitted.indexes[key]
            wanted = data.indexes[key] if key in data.indexes else data[key].to_numpy().ravel()
            if dim in data.dims and key in data.indexes and known.equals(wanted):
                continue
            at = known.get_indexer(wanted) if known.is_unique else np.full(len(wanted), -1)
            if (at < 0).any():
                raise ValueError(
                    f"{name} has {key}={wanted[at.argmin()]}, for which there is no one fit. "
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
    """Raise unless `data` can be matched by position to fitted parameters of shape `groups`.

    Neither side may have labels, and the shape of `data` must end in `groups`. A single fit, for
    which `groups` is empty, matches any data.
    """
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
