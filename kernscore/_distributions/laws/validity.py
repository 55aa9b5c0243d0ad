"""Tell a missing distribution from an impossible one, and an atom from a point beside it."""

from typing import Any

import numpy as np

from kernscore._typing import Array, Mask


def with_distribution(median: Array, parameters: dict[str, Any]) -> Mask:
    """The cases that have a median, (n,). Raise for any other, unless a parameter of it is NaN."""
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


def is_at(y: Array, atom: Any, shift: Any) -> Mask:
    """Whether y is an atom, but for the rounding in shifting that: 0.14 + 1 is not quite 1.14."""
    return np.asarray(np.abs(y - atom) <= 2.0**-51 * (np.abs(atom) + np.abs(shift)) * (shift != 0))
