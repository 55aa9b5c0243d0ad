"""Turn observations into standard normal scores, through their forecast distributions."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy

from kernscore.engine.arrays import Array, Mask, as_float
from kernscore.postprocessing.labels import Labels, cases_first, is_xarray, require_dim, strip

# An observation that its margin all but rules out must not decide the correlation alone.
_FURTHEST = 6.0


def normal_scores(
    obs: Any, margins: Any, variable_dim: Hashable | None, case_dim: Hashable | None
) -> tuple[Array, Mask, Labels]:
    """Return Φ⁻¹(F(y)) as ``(cases, ..., d)``, where it is only an upper bound, and its labels."""
    if not hasattr(margins, "cdf"):
        raise TypeError(
            f"margins must be a distribution with a cdf, not {type(margins).__name__}. Pass obs "
            "first, and then the prediction of EMOS for those cases."
        )
    given = np.shape(obs)
    below_zero = margins.cdf(-np.finfo(float).tiny)
    if is_xarray(obs):
        require_dim(obs, "obs", "variable_dim", variable_dim)
    if is_xarray(below_zero):
        strip({"obs": obs, "margins": below_zero})  # raises unless they can be matched
        fits = set(below_zero.dims) <= set(getattr(obs, "dims", ()))
    else:
        pairs = zip(np.shape(below_zero)[::-1], given[::-1], strict=False)
        fits = np.ndim(below_zero) <= len(given) and all(a in (1, b) for a, b in pairs)
    if len(given) < 2 or not fits:
        raise ValueError(
            f"obs has shape {given} and margins {np.shape(below_zero)}, but both must be "
            "(cases, ..., variables). Pass the forecasts for the training observations."
        )

    if is_xarray(below_zero):
        named = {"obs": obs, "margins": margins.cdf(obs), "their limit": below_zero}
        (y, level, below), labels = strip(named, [variable_dim])
    else:
        plain = as_float(obs, "obs")
        parts = [plain, margins.cdf(plain), np.broadcast_to(below_zero, given)]
        if is_xarray(obs):
            parts = [obs.copy(data=part) for part in parts]
        (y, level, below), labels = strip(dict(zip("yfb", parts, strict=True)), [variable_dim])
    if (bad := np.isinf(y) | ((y < 0) & (below == 0))).any():
        raise ValueError(
            f"obs holds {y[bad][0]:g}, which its margin cannot take. Set codes for missing values "
            "to NaN, and clip rounding errors at 0."
        )
    scores = np.clip(scipy.special.ndtri(level), -_FURTHEST, _FURTHEST)
    (scores, dry), labels = cases_first([scores, (y == 0) & (below == 0)], labels, case_dim)
    return scores, dry.astype(bool), labels
