"""Turn observations into standard normal scores, through their forecast distributions."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy

from kernscore._distributions.flatten import with_parameters
from kernscore._inputs.align.by_name import require_dim
from kernscore._inputs.align.casewise import aligned, cases_first
from kernscore._inputs.align.input import LabelSource, in_unit, read
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.predicates import is_data_array, is_labelled
from kernscore._typing import Array, Mask
from kernscore.forecasts._recognise import open_observations
from kernscore.postprocessing._copula.margins import parameters_of

# Normal scores are clipped to ± this value, so that one observation that its forecast almost rules
# out cannot dominate the estimated correlation.
_FURTHEST = 6.0


def normal_scores(
    obs: Any, margins: Any, variable_dim: Hashable | None, case_dim: Hashable | None
) -> tuple[Array, Mask, Labels]:
    """Return the observations' normal scores Φ⁻¹(F(y)), a mask of censored ones, and their labels.

    F is the cdf of `margins`. Both arrays are (cases, ..., d), and the scores are clipped to ±6. A
    score is censored, and so is only an upper bound, where y is 0 and F has no mass below 0.
    """
    if not hasattr(margins, "cdf"):
        raise TypeError(
            f"margins must be a distribution with a cdf, not {type(margins).__name__}. Pass obs "
            "first, and then the prediction of EMOS for those cases."
        )
    if is_data_array(obs):
        require_dim(obs, "obs", "variable_dim", variable_dim)
    observed, parameters = read(open_observations(obs)), list(map(read, parameters_of(margins)))
    given = observed.values.shape
    (y,), labels = aligned([observed])
    if any(item.source is not LabelSource.PLAIN for item in parameters):
        (_, *matched), _ = aligned([observed._replace(values=y), *parameters])
    else:  # Unlabelled parameters are matched to obs by position, even if obs has labels.
        matched, _ = aligned([in_unit(item, observed.unit) for item in parameters])
    margins = with_parameters(margins, matched)
    below = margins.cdf(-np.finfo(float).tiny)
    if is_labelled(below):
        raise TypeError(
            "margins has labels, but its parameters are out of reach, so they cannot be matched. "
            "Build it from plain arrays in the order of obs, or use a frozen SciPy distribution."
        )
    pairs = zip(np.shape(below)[::-1], given[::-1], strict=False)
    if len(given) < max(2, np.ndim(below)) or not all(a in (1, b) for a, b in pairs):
        raise ValueError(
            f"obs has shape {given} and margins {np.shape(below)}, but both must be "
            "(cases, ..., variables). Pass the forecasts for the training observations."
        )

    _check_continuous(margins, y, below)
    parts = {"obs": y, "margins": margins.cdf(y), "their limit": np.broadcast_to(below, given)}
    (y, level, below), labels = aligned({k: labels.on(v) for k, v in parts.items()}, [variable_dim])
    if (bad := np.isinf(y) | ((y < 0) & (below == 0))).any():
        raise ValueError(
            f"obs holds {y[bad][0]:g}, which its margin cannot take. Set codes for missing values "
            "to NaN, and clip rounding errors at 0."
        )
    scores = np.clip(scipy.special.ndtri(level), -_FURTHEST, _FURTHEST)
    (scores, dry), labels = cases_first([scores, (y == 0) & (below == 0)], labels, case_dim)
    return scores, dry.astype(bool), labels


def _check_continuous(margins: Any, y: Array, below: Any) -> None:
    """Raise ValueError if any observation y falls on an atom of its forecast distribution.

    An atom at 0, for dry days, is allowed where `below`, the probability of a negative value, is 0.
    """
    y = np.where(np.isfinite(y), y, np.nan)
    step = 4 * np.spacing(np.maximum(np.abs(y), 1))
    top, near, far = (np.asarray(margins.cdf(y - k * step)) for k in (0, 1, 2))
    dry = (y < 2 * step) & (below == 0)
    if (atom := (top - near > 1e-9 + 16 * (near - far)) & ~dry).any():
        raise ValueError(
            f"margins has an atom at {np.broadcast_to(y, atom.shape)[atom][0]:g}, as one of "
            "counts does, and that would bias the correlations. Use margins that are continuous "
            "but for a lower limit of 0, or ensemble copula coupling."
        )
