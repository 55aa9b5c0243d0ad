"""Doubt a comparison of forecasts that a score treats differently: by their levels, or atoms."""

from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from kernscore.errors import doubt
from kernscore.inputs.arrays import Array, Mask


def on_footing(score: Any) -> str | None:
    """If a score needs forecasts on one footing, what to say of two that are not."""
    texts = (getattr(part, "_on_footing", None) for part in score._walk())
    return " Or they ".join(filter(None, dict.fromkeys(texts))) or None


def check_footings(score: Any, footings: Mapping[Hashable, Array], used: Mask) -> None:
    """Doubt the first two forecasts that differ in a case that counts."""
    for (a, first), (b, second) in combinations(footings.items(), 2):
        if (used & (np.abs(first - second) > 1e-5)).any():
            doubt(f"The forecasts {a!r} and {b!r} {on_footing(score)}")
            return
