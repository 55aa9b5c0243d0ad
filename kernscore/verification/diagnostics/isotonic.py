"""Recalibrate probabilities by isotonic regression (Dimitriadis, Gneiting and Jordan, 2021)."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from kernscore.inputs.arrays import Array
from kernscore.inputs.keys import Codes
from kernscore.inputs.levels import ROUNDING
from kernscore.inputs.rounding import FULL_DIGITS, WEIGHT_ROUNDING

# What is left of 1 − (0.1 + 0.2 + 0.7), and the like.
_RESIDUE = 2.0**-51


class Levels(NamedTuple):
    """Probabilities, of which those that are equal to rounding are one level."""

    values: Array  # from the lowest
    codes: Codes  # the level of each probability

    @classmethod
    def of(cls, probabilities: Array, digits: int = FULL_DIGITS) -> "Levels":
        """Pool them. SciPy would fit equal ones apart, in the order in which they happen to lie."""
        values, codes = np.unique(probabilities, return_inverse=True)
        slack = _RESIDUE + (ROUNDING if digits == FULL_DIGITS else WEIGHT_ROUNDING) * values
        starts = np.append(True, np.diff(values) > slack[1:])
        # In a dense run each is close to the next, but they are not all equal.
        first = values[starts][np.cumsum(starts) - 1]
        starts[1:] |= np.diff((values - first) // (8 * slack)) > 0
        return cls(values[starts], (np.cumsum(starts) - 1)[codes].reshape(probabilities.shape))

    def totals(self, values: Any = None) -> Array:
        """The sum at each level of some values, or their number."""
        weights = None if values is None else values.ravel()
        return np.asarray(np.bincount(self.codes.ravel(), weights, len(self.values)))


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
