"""Sum values over the cases that share a group, a time step or a probability."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kernscore._inputs.group_keys import Codes


@dataclass(frozen=True, eq=False)
class Bins:
    """Some cases, sorted into bins."""

    names: Any  # of the bins, from the lowest
    places: Codes  # of each case among those. It broadcasts against the cases

    @classmethod
    def of(cls, codes: Any) -> Self:
        """A bin for each code."""
        names, places = np.unique(codes, return_inverse=True)
        return cls(names, places.reshape(codes.shape))

    def crossed(self, other: "Bins") -> "Bins":
        """A bin for each pair of bins, named by its place in their table. Some may be empty."""
        places = self.places * len(other.names) + other.places
        count = len(self.names) * len(other.names)
        return Bins(np.arange(count), places) if count <= places.size else Bins.of(places)

    def totals(self, values: Any) -> Any:
        """The sum in each bin of values that have the whole shape of the cases."""
        pooled = tuple(axis for axis, size in enumerate(self.places.shape) if size == 1)
        sums = values.sum(axis=pooled) if pooled else values
        return np.bincount(self.places.ravel(), sums.ravel(), len(self.names)).astype(
            float, copy=False
        )
