"""Copy a block of cases into float64, and deal with its missing values and member weights."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from kernscore.engine.arrays import Array, Mask
from kernscore.engine.layout import RealArray
from kernscore.engine.request import Operand, Options


@attrs.frozen(eq=False)
class Side:
    """One operand, ready to be read by runs of cases."""

    operand: Operand
    count: int  # members, or 1 for the observations
    points: Callable[[slice], RealArray]  # gives (n, count, d)
    weights: Callable[[slice], RealArray]  # gives (n, count) or (1, count)

    def load(self, run: slice, into: Array, clean: bool, options: Options) -> tuple[Array, Mask]:
        """Return the probabilities of the points in `into`, and which cases can be scored."""
        weights = self.checked_weights(run)
        usable: Any = np.ones(len(into), bool)
        if not clean:
            missing = self._mend(into, options)
            if options.nan_policy == "omit":
                weights = weights * ~missing
            else:
                usable = ~missing.any(axis=1)
        least = 2 if options.estimator == "fair" and self.operand.has_members else 1
        usable &= np.count_nonzero(weights, axis=1) >= least
        with np.errstate(invalid="ignore"):
            weights = weights / weights.max(axis=1, keepdims=True)  # so that no sum overflows
            return weights / weights.sum(axis=1, keepdims=True), usable

    def checked_weights(self, run: slice) -> Array:
        """The member weights of a run of cases, as floats."""
        weights = self.weights(run).astype(np.float64, copy=False)
        name = self.operand.weights_name
        if not (weights.min() >= 0 and weights.max() < np.inf):
            wrong = weights[~((weights >= 0) & (weights < np.inf))][0]
            raise ValueError(
                f"{name} must be non-negative and finite, but holds {wrong}. "
                "Give a member weight 0 to leave it out."
            )
        if not weights.any(axis=1).all():
            raise ValueError(
                f"{name} is zero for every member of a case. Give some member a positive weight, "
                "or mark the case as missing with NaN in its observation."
            )
        return weights

    def _mend(self, points: Array, options: Options) -> Mask:
        """Overwrite each missing point with another of its case, and return where they were."""
        name = self.operand.name
        if np.isinf(points).any():
            raise ValueError(
                f"{name} holds an infinite value, which no score can judge. Replace it with a "
                "finite one, or with NaN to treat it as missing."
            )
        missing: Any = np.isnan(points).any(axis=2)
        if missing.any():
            if options.nan_policy == "raise":
                raise ValueError(
                    f'{name} holds NaN or masked values, and nan_policy="raise". Use "propagate" '
                    'to give NaN for those cases, or "omit" to leave missing members out.'
                )
            present = np.take_along_axis(points, missing.argmin(axis=1)[:, None, None], axis=1)
            np.copyto(points, present, where=missing[..., None])
        return missing
