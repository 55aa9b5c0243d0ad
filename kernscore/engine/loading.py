"""Copy a block of cases into float64, and deal with its missing values and member weights."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from kernscore.engine.request import Operand, Options
from kernscore.forecasts.ensembles.plan import Plan
from kernscore.forms.compiled import LANES, loops_for
from kernscore.forms.measure import row_sums
from kernscore.inputs.arrays import Array, Mask, RealArray

_FLOATS = {np.dtype(name): name for name in ("float32", "float64")}


@attrs.frozen(eq=False)
class Side:
    """One operand, ready to be read by runs of cases."""

    operand: Operand
    count: int  # members, or 1 for the observations
    points: Callable[[slice], RealArray]  # gives (n, count, d)
    weights: Callable[[slice], RealArray]  # gives (n, count) or (1, count)
    shared: bool  # whether all cases have the same weights

    def load(self, run: slice, into: Array, clean: bool, options: Options) -> tuple[Array, Mask]:
        """Return the probabilities of the points in `into`, and which cases can be scored."""
        weights, p, counted = self._common if self.shared else _normalised(self._weights(run))
        complete: Any = True
        if not clean and (missing := self._mend(into, options)).any():
            if options.nan_policy == "omit":
                weights, p, counted = _normalised(weights * ~missing)
            else:
                complete = ~missing.any(axis=1)
        if options.estimator != "fair" or not self.operand.has_members:
            return p, (counted >= 1) & complete
        return _lifted(weights, p), (counted >= 2) & complete

    @cached_property
    def _common(self) -> tuple[Array, Array, RealArray]:
        return _normalised(self._weights(slice(0, 1)))

    def _weights(self, run: slice) -> Array:
        """The member weights of a run of cases, as floats."""
        weights = self.weights(run).astype(np.float64, copy=False)
        name = self.operand.weights_name
        if not ((least := weights.min()) >= 0 and weights.max() < np.inf):
            wrong = weights[~((weights >= 0) & (weights < np.inf))][0]
            raise ValueError(
                f"{name} must be non-negative and finite, but holds {wrong}. "
                "Give a member weight 0 to leave it out."
            )
        if least == 0 and not weights.any(axis=1).all():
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
            case, member = np.divmod(np.flatnonzero(missing), self.count)
            points[case, member] = points[case, missing.argmin(axis=1)[case]]
        return missing


def _normalised(weights: Array) -> tuple[Array, Array, RealArray]:
    """The weights, as probabilities too, and whether 0, 1 or at least 2 members count."""
    with np.errstate(invalid="ignore", under="ignore"):
        huge = weights.max() > 1e290  # their sum might overflow
        p = weights / weights.max(axis=1, keepdims=True) if huge else weights
        p = p / row_sums(p)[:, None]
    counted = np.array([2]) if p.max() < 1 else np.minimum(np.count_nonzero(weights, axis=1), 2)
    return weights, p, counted


def _lifted(weights: Array, p: Array) -> Array:
    """Keep 1 − Σp² from underflowing. Only the ratios of the small p matter to a fair score."""
    if not (whole := p == 1).any():
        return p
    rest = _normalised(np.where(whole, 0, weights))[1]
    faint = whole.any(axis=1) & (row_sums(np.where(whole, 0, p)) < 1e-200) & np.isfinite(rest[:, 0])
    return np.where(faint[:, None] & ~whole, 1e-200 * rest, p)


def copy_block(sources: Sequence[RealArray], plan: Plan) -> tuple[Array, bool]:
    """Join arrays (n, K, d) along K, in float64, and say whether every value is finite."""
    n, _, dim = sources[0].shape
    points = plan.empty(n, sum(source.shape[1] for source in sources), dim)
    # Rows of vectors are left to NumPy: their forms may not need numba, and dwarf a copy.
    suited = n >= LANES if plan.lanes else dim == 1
    loops = loops_for("copying") if suited else None
    start, fault = 0, np.zeros(LANES)
    for source in sources:
        if loops and source.dtype in _FLOATS and source.flags["C"] and source.flags.aligned:
            if plan.lanes:
                loops.copy_lanes(_FLOATS[source.dtype])(source, start, points, fault)
            else:
                loops.copy_rows(_FLOATS[source.dtype])(source[..., 0], start, points[..., 0], fault)
        else:
            source = source.astype(np.float64) if source.itemsize > 8 else source  # may overflow
            # Read in its own order first, the source is in the cache when it is transposed.
            fault[0] += not np.isfinite(source).all()
            points[:, start : start + source.shape[1]] = source
        start += source.shape[1]
    return points, not fault.any()
