"""How a call is cut into blocks of cases, and how a block lies in memory."""

import attrs
import numpy as np

from kernscore.engine.arrays import Array

_BLOCK_VALUES = 2**16


@attrs.frozen
class Plan:
    """The choices for one call. They depend on its shape alone, so its results do too."""

    size: int  # cases in a block
    compiled: bool  # whether the call is large enough to repay compiled loops
    lanes: bool  # whether cases are innermost in memory, along the vector lanes

    def empty(self, n: int, atoms: int, dim: int) -> Array:
        """Return an uninitialised array of shape (n, atoms, dim), in the planned order."""
        return np.empty((dim, atoms, n)).T if self.lanes else np.empty((n, atoms, dim))


def plan_blocks(cases: int, atoms: int, dim: int) -> Plan:
    """Plan a call on `cases` measures, each of `atoms` points with `dim` components."""
    size = max(1, _BLOCK_VALUES // max(1, atoms * dim))
    return Plan(size, compiled=False, lanes=dim > 1 and min(size, cases) >= 64)
