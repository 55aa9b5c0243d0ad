"""Undo the encoding of a file that was opened raw: its fill values and its packing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kernscore._inputs.containers.precision import digits_of, restore_decimals
from kernscore._inputs.containers.predicates import is_lazy

FILL_VALUES = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset", "_Unsigned")


def decoded(values: Any, attributes: Mapping[str, Any]) -> Any:
    """Apply the attributes of the CF conventions. A reader that has done so removes them."""
    given = {name: np.ravel(attributes.get(name, ())) for name in (*FILL_VALUES, *PACKING[:2])}
    given = {name: each for name, each in given.items() if each.size and each.dtype.kind in "iuf"}
    fills = [x for name in FILL_VALUES if name in given for x in given[name].tolist() if x == x]
    packing = {name: given[name][0] for name in PACKING if name in given}
    if str(attributes.get("_Unsigned")).casefold() == "true":
        packing["_Unsigned"] = True
    # Attributes outlive arithmetic. Files pack into short integers, so other types are derived.
    if values.dtype.kind not in "iu" or values.dtype.itemsize > 4:
        packing = {}
    if values.dtype.kind == "b" or not (fills or packing):
        return values
    if not is_lazy(values):
        return _decoded(values, fills, packing)
    meta = np.empty((0,) * values.ndim, np.float64 if packing else values.dtype)
    return values.map_blocks(_decoded, fills, packing, meta=meta)


def _decoded(values: Any, fills: list[float], packing: dict[str, Any]) -> Any:
    mask, data = np.ma.getmask(values), np.ma.getdata(values)
    with np.errstate(over="ignore"):
        for fill in fills:  # a Python number is compared in the precision of the values
            mask = mask | (data == fill)
    if packing:
        data = data.astype(f"u{data.itemsize}") if "_Unsigned" in packing else data
        scale, offset = (
            np.asarray(packing.get(PACKING[0], 1)),
            np.asarray(packing.get(PACKING[1], 0)),
        )
        digits = min(digits_of(scale.dtype), digits_of(offset.dtype))
        data = np.asarray(data.astype(np.float64) * scale + offset)
        data = restore_decimals(data, digits, float(offset))
    return np.ma.MaskedArray(data, mask) if mask.any() else data
