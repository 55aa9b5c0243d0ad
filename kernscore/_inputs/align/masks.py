"""The components of a field at which nothing was observed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array, Mask


class FieldMask(NamedTuple):
    """For a block of n cases with d components."""

    observed: Mask  # (n, d)
    #: In each case, an observed component. Its values are fit for the score, and so fill the gaps.
    stand_in: NDArray[np.intp]  # (n, 1, 1)

    @classmethod
    def of(cls, obs: Array) -> "FieldMask | None":
        """From observations (n, 1, d), or an ensemble that stands for them. None if complete."""
        observed = np.asarray(~np.isnan(obs).all(axis=1))
        return None if observed.all() else cls(observed, observed.argmax(axis=1)[:, None, None])

    def fill(self, values: Array) -> None:
        """Overwrite, in an array (n, K, d), the components that were not observed."""
        column = np.take_along_axis(values, self.stand_in, axis=2)
        np.copyto(values, column, where=~self.observed[:, None])

    def filled(self, parameter: Array) -> Array:
        """The same for a copy of a parameter, (n, 1, d) or (1, 1, d)."""
        values = np.broadcast_to(parameter, self.observed[:, None].shape).copy()
        self.fill(values)
        return values
