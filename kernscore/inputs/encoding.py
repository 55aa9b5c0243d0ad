"""Undo the encoding of a file that was opened raw: its fill values and its packing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kernscore.inputs.kinds import is_lazy

FILL_VALUES = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset")


def decoded(values: Any, attributes: Mapping[str, Any]) -> Any:
    """Apply the attributes of the CF conventions. A reader that has done so removes them."""
    given = (np.ravel(attributes[name]) for name in FILL_VALUES if name in attributes)
    fills = [x for each in given if each.dtype.kind in "iuf" for x in each.tolist() if x == x]
    # Floats with these attributes have been unpacked by hand.
    packed = values.dtype.kind in "iu" and any(name in attributes for name in PACKING)
    if not fills and not packed:
        return values
    packing = (attributes.get(PACKING[0], 1), attributes.get(PACKING[1], 0)) if packed else None
    if not is_lazy(values):
        return _decoded(values, fills, packing)
    meta = np.empty((0,) * values.ndim, np.float64 if packed else values.dtype)
    return values.map_blocks(_decoded, fills, packing, meta=meta)


def _decoded(values: Any, fills: list[float], packing: tuple[Any, Any] | None) -> Any:
    mask = np.ma.getmask(values)
    with np.errstate(over="ignore"):
        for fill in fills:  # a Python number is compared in the precision of the values
            mask = mask | (np.ma.getdata(values) == fill)
    if packing is not None:
        values = np.ma.getdata(values).astype(np.float64) * packing[0] + packing[1]
    return np.ma.MaskedArray(values, mask) if mask.any() else values
