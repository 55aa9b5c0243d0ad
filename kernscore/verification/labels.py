"""Match labelled objects."""

from typing import Any


def match_xarray(arrays: dict[str, Any]) -> list[Any]:
    """Put DataArrays in the label order of the first that has each dimension."""
    seen: dict[Any, Any] = {}
    matched = []
    for name, array in arrays.items():
        if not hasattr(array, "dims"):
            raise TypeError(f"{name} has no labels, but other inputs do. Make it a DataArray.")
        for dim, index in array.indexes.items():
            if dim in array.dims:
                array = array.isel({dim: order(index, name, *seen.setdefault(dim, (index, name)))})
        matched.append(array)
    return matched


def order(index: Any, name: str, reference: Any, reference_name: str) -> Any:
    """Return the positions in `index` of the reference's labels."""
    if index.equals(reference):
        return slice(None)
    if index.is_unique and reference.is_unique and len(index) == len(reference):
        positions = index.get_indexer(reference)
        if (positions >= 0).all():
            return positions
    raise ValueError(f"The labels of {name} and {reference_name} differ. Select the common ones.")
