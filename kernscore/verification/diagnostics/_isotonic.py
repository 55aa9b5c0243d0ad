"""Recalibrate probabilities by isotonic regression (Dimitriadis, Gneiting and Jordan, 2021)."""

import numpy as np
import scipy

from kernscore._inputs.align.levels import ROUNDING
from kernscore._inputs.containers.precision import FULL_DIGITS, WEIGHT_ROUNDING
from kernscore._inputs.group_keys import Codes
from kernscore._typing import Array
from kernscore.verification._bins import Bins

# What is left of 1 − (0.1 + 0.2 + 0.7), and the like.
_RESIDUE = 2.0**-51


def levels_of(probabilities: Array, digits: int = FULL_DIGITS) -> Bins:
    """Pool those that are equal to rounding. SciPy would fit even equal ones apart."""
    distinct = Bins.of(probabilities)
    values = distinct.names
    slack = _RESIDUE + (ROUNDING if digits == FULL_DIGITS else WEIGHT_ROUNDING) * values
    starts = np.append(True, np.diff(values) > slack[1:])
    # In a dense run each is close to the next, but they are not all equal.
    first = values[starts][np.cumsum(starts) - 1]
    starts[1:] |= np.diff((values - first) // (8 * slack)) > 0
    return Bins(values[starts], (np.cumsum(starts) - 1)[distinct.places])


def blocks(weights: Array, hits: Array, runs: Codes) -> Codes:
    """The edges of the blocks that an isotonic regression pools, in each of some runs by itself."""
    # Each run lies above the last, so that one regression does them all and pools none together.
    raised = np.clip(hits / weights, 0, 1) + 2 * runs
    return np.asarray(scipy.optimize.isotonic_regression(raised, weights=weights).blocks)


def fitted(totals: Array, hits: Array) -> Array:
    """Fit non-decreasing frequencies to each row of weights (R, L), of which some saw the event.

    A level with no weight gets 0.
    """
    rows, used = np.nonzero(totals > 0)
    weights, hits, result = totals[rows, used], hits[rows, used], np.zeros(totals.shape)
    edges = blocks(weights, hits, rows)
    pooled = np.add.reduceat(hits, edges[:-1]) / np.add.reduceat(weights, edges[:-1])
    result[rows, used] = np.repeat(np.clip(pooled, 0, 1), np.diff(edges))
    return result


def discrimination_and_uncertainty(totals: Array, hits: Array) -> tuple[Array, Array]:
    """For each row: the variance of the fitted frequencies, and that of the outcomes."""
    whole = totals.sum(axis=1)
    rate = np.clip(hits.sum(axis=1) / whole, 0, 1)
    return np.vecdot(totals, (fitted(totals, hits) - rate[:, None]) ** 2) / whole, rate * (1 - rate)
