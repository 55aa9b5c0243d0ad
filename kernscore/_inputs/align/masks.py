"""Record which components of a field are missing from the observations, and fill those gaps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array, Mask


class FieldMask(NamedTuple):
    """A record of which components were observed, in a block of n cases with d components."""

    observed: Mask  # Shape (n, d), and True where the component was observed.
    #: The index of one observed component in each case. Its values are valid input for the score,
    #: so they serve as placeholders for the missing components.
    stand_in: NDArray[np.intp]  # (n, 1, 1)

    @classmethod
    def of(cls, obs: Array) -> "FieldMask | None":
        """Return the mask for observations (n, 1, d), or None if no component is missing.

        `obs` may also be an ensemble (n, M, d) that stands in for the observations. A component is
        then missing if it is NaN in every member.
        """
        observed = np.asarray(~np.isnan(obs).all(axis=1))
        return None if observed.all() else cls(observed, observed.argmax(axis=1)[:, None, None])

    def fill(self, values: Array) -> None:
        """Overwrite the unobserved components of `values` (n, K, d) in place with placeholders.

        The placeholders are copied from an observed component of the same case.
        """
        column = np.take_along_axis(values, self.stand_in, axis=2)
        np.copyto(values, column, where=~self.observed[:, None])

    def filled(self, parameter: Array) -> Array:
        """Return a copy (n, 1, d) of a parameter, with placeholders at unobserved components.

        The parameter has shape (n, 1, d) or (1, 1, d). The placeholders are copied from an observed
        component of the same case.
        """
        values = np.broadcast_to(parameter, self.observed[:, None].shape).copy()
        self.fill(values)
        return values
