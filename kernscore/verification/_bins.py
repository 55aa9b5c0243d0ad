"""Sum values over the cases that share a group, a time step or a probability."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kernscore._inputs.group_keys import Codes


@dataclass(frozen=True, eq=False)
class Bins:
    """An assignment of cases to bins, with which to sum values in each bin."""

    names: Any  # The code of each of the B bins, shape (B,), in increasing order.
    # Each case's bin, as an index into `names`. This array broadcasts against the cases.
    places: Codes

    @classmethod
    def of(cls, codes: Any) -> Self:
        """Return bins made from an array of case codes, with one bin for each distinct code."""
        names, places = np.unique(codes, return_inverse=True)
        return cls(names, places.reshape(codes.shape))

    def crossed(self, other: "Bins") -> "Bins":
        """Return the bins of the cross-classification of the cases by `self` and `other`.

        The bin of the pair (i, j) is named ``i * len(other.names) + j``. Some bins may be empty.
        """
        places = self.places * len(other.names) + other.places
        count = len(self.names) * len(other.names)
        return Bins(np.arange(count), places) if count <= places.size else Bins.of(places)

    def totals(self, values: Any) -> Any:
        """Return the sum of `values` in each of the B bins, as floats of shape (B,).

        `values` must have the full shape of the cases.
        """
        pooled = tuple(axis for axis, size in enumerate(self.places.shape) if size == 1)
        sums = values.sum(axis=pooled) if pooled else values
        return np.bincount(self.places.ravel(), sums.ravel(), len(self.names)).astype(
            float, copy=False
        )
