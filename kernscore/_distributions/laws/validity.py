"""Tell missing parameters from invalid ones, and recognise an atom despite rounding."""

from typing import Any

import numpy as np

from kernscore._typing import Array, Mask


def present_cases(median: Array, parameters: dict[str, Any]) -> Mask:
    """Return a mask, (n,), of the cases whose median, (n, 1), is finite.

    Any other case is missing if one of its parameters is NaN, or if no parameters are known.
    Otherwise its parameters are invalid, and a ValueError is raised that lists them.
    """
    present = np.isfinite(median[:, 0])
    if present.all() or not parameters:
        return present
    table = np.hstack([value + np.zeros_like(median) for value in parameters.values()])
    if (invalid := ~present & ~np.isnan(table).any(axis=1)).any():
        shown = zip(parameters, table[invalid][0], strict=True)
        raise ValueError(
            "forecast has parameters that its family does not allow: "
            f"{', '.join(f'{name}={value:g}' for name, value in shown)}. Correct them (a scale "
            "must not be negative), or use NaN to treat the case as missing."
        )
    return present


def equals_atom(y: Array, atom: Any, shift: Any) -> Mask:
    """Return where y equals `atom`, allowing for the rounding from adding `shift` to the atom.

    For example, 0.14 + 1 is not exactly 1.14. With a shift of 0, the two must be exactly equal.
    """
    return np.asarray(np.abs(y - atom) <= 2.0**-51 * (np.abs(atom) + np.abs(shift)) * (shift != 0))
