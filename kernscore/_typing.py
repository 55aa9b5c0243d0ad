"""The type aliases that the whole package uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
# An array of any real dtype (boolean, integer or float), which may be a masked array.
RealArray: TypeAlias = NDArray[Any]
