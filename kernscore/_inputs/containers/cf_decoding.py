"""Decode the fill values and packing of data that were read from a file without CF decoding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kernscore._inputs.containers.precision import digits_of, restore_decimals
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._stored import stable_name, storable

# The attributes that mark missing values in the CF conventions.
FILL_VALUES = ("_FillValue", "missing_value")
# The attributes that say how real numbers were packed into integers.
PACKING = ("scale_factor", "add_offset", "_Unsigned")


def decoded(values: Any, attributes: Mapping[str, Any]) -> Any:
    """Return `values` unpacked and with fill values masked, as their CF `attributes` specify.

    A dask array stays lazy. Data are not decoded twice, because a library that decodes them, such
    as xarray, removes these attributes.
    """
    given = {name: np.ravel(attributes.get(name, ())) for name in (*FILL_VALUES, *PACKING[:2])}
    given = {name: each for name, each in given.items() if each.size and each.dtype.kind in "iuf"}
    fills = [x for name in FILL_VALUES if name in given for x in given[name].tolist() if x == x]
    packing = {name: given[name][0] for name in PACKING if name in given}
    if str(attributes.get("_Unsigned")).casefold() == "true":
        packing["_Unsigned"] = True
    # Attributes can survive arithmetic. Files pack data into integers of at most 4 bytes, so values
    # of any other type have been computed from packed data, and must not be unpacked.
    if values.dtype.kind not in "iu" or values.dtype.itemsize > 4:
        packing = {}
    if values.dtype.kind == "b" or not (fills or packing):
        return values
    if not is_lazy(values):
        return _decoded(values, fills, packing)
    meta = np.empty((0,) * values.ndim, np.float64 if packing else values.dtype)
    return values.map_blocks(storable(_decoded), fills, packing, meta=meta)


@stable_name("decode")
def _decoded(values: Any, fills: list[float], packing: dict[str, Any]) -> Any:
    """Return a NumPy array with the entries that equal one of `fills` masked, and then unpacked.

    Unpacking gives ``values * scale_factor + add_offset`` in float64, and is skipped if `packing`
    is empty. The result is a masked array only if some entry is masked.
    """
    mask, data = np.ma.getmask(values), np.ma.getdata(values)
    with np.errstate(over="ignore"):
        for fill in fills:  # A Python number is compared in the precision of the array.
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
