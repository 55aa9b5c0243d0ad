"""Recalibrate probabilities by isotonic regression (Dimitriadis, Gneiting and Jordan, 2021)."""

import numpy as np
import scipy

from kernscore._inputs.align.levels import ROUNDING
from kernscore._inputs.containers.precision import FULL_DIGITS, WEIGHT_ROUNDING
from kernscore._inputs.group_keys import Codes
from kernscore._typing import Array
from kernscore.verification._bins import Bins

# The absolute rounding error that is allowed in a probability, such as is left by 1 − (0.1 + 0.2 +
# 0.7).
_RESIDUE = 2.0**-51


def bin_probabilities(probabilities: Array, digits: int = FULL_DIGITS) -> Bins:
    """Bin forecast probabilities, so that those equal up to rounding error share one bin.

    `digits` is their precision in bits. The bins are needed because SciPy's isotonic regression
    can fit different values even to cases whose probabilities are exactly equal.
    """
    distinct = Bins.of(probabilities)
    values = distinct.names
    slack = _RESIDUE + (ROUNDING if digits == FULL_DIGITS else WEIGHT_ROUNDING) * values
    starts = np.append(True, np.diff(values) > slack[1:])
    # In a dense sequence each value is close to the next, yet the ends differ. Limit the width of a
    # bin.
    first = values[starts][np.cumsum(starts) - 1]
    starts[1:] |= np.diff((values - first) // (8 * slack)) > 0
    return Bins(values[starts], (np.cumsum(starts) - 1)[distinct.places])


def blocks(weights: Array, hits: Array, segments: Codes) -> Codes:
    """Return the index edges of the blocks that isotonic regression of ``hits / weights`` pools.

    All three arrays are 1-D. `segments` holds non-decreasing integer labels, and each segment is
    regressed separately. The edges run from 0 to the length of the arrays.
    """
    # Shift each segment above the previous one, so that a single regression fits them all and never
    # pools across two of them.
    raised = np.clip(hits / weights, 0, 1) + 2 * segments
    return np.asarray(scipy.optimize.isotonic_regression(raised, weights=weights).blocks)


def isotonic_fit(totals: Array, hits: Array) -> Array:
    """Return event frequencies (R, L) fitted by isotonic regression, separately for each row.

    `totals` holds the case weight at each of L increasing forecast probabilities, and `hits` the
    weight of the cases in which the event happened. A probability with no weight gets 0.
    """
    rows, used = np.nonzero(totals > 0)
    weights, hits, result = totals[rows, used], hits[rows, used], np.zeros(totals.shape)
    edges = blocks(weights, hits, rows)
    pooled = np.add.reduceat(hits, edges[:-1]) / np.add.reduceat(weights, edges[:-1])
    result[rows, used] = np.repeat(np.clip(pooled, 0, 1), np.diff(edges))
    return result


def discrimination_and_uncertainty(totals: Array, hits: Array) -> tuple[Array, Array]:
    """Return the discrimination (R,) and the uncertainty (R,) of the Brier score for each row.

    `totals` and `hits` (R, L) hold the weight of all cases, and of the events, at each of L
    increasing probabilities. The discrimination is the variance of the isotonic fit, and the
    uncertainty is the variance of a binary outcome with the overall event rate.
    """
    whole = totals.sum(axis=1)
    rate = np.clip(hits.sum(axis=1) / whole, 0, 1)
    return np.vecdot(totals, (isotonic_fit(totals, hits) - rate[:, None]) ** 2) / whole, rate * (
        1 - rate
    )
