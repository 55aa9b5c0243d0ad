"""Loading of ensembles: copy blocks into float64, and handle missing values and member weights."""

import functools
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernscore._ensembles.block import EnsembleBlock
from kernscore._ensembles.block_size import BlockLayout, choose_block_layout
from kernscore._forecast_base.estimators import Estimator, check_members, fairness
from kernscore._forecast_base.protocol import AlignedCall, ForecastBlock, Kept, allowing_infinity
from kernscore._forms.compiled import LANES, loops_for
from kernscore._forms.measure import row_sums
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.input import Role
from kernscore._inputs.align.masks import FieldMask
from kernscore._inputs.containers.precision import FULL_DIGITS, snap, zero_tiny_negatives
from kernscore._typing import Array, Mask, RealArray

# The dtypes that the compiled copying loops accept, with their names.
_FLOATS = {np.dtype(name): name for name in ("float32", "float64")}


class EnsembleLoader:
    """The `BlockLoader` for an ensemble or a point forecast.

    It scores the forecast against the observations or a second ensemble, one block at a time.
    """

    def __init__(self, call: AlignedCall, chosen: NDArray[np.intp] | None = None) -> None:
        """Prepare to read the arrays of a call, and choose the size and layout of its blocks.

        `chosen` holds the indices of the members to read. If it is None, all are read.
        """
        self._scorer = call.scorer
        self._sides = [_Side(call, chosen, *call.forecast), _Side(call, None, *call.against)]
        atoms, dim = sum(side.count for side in self._sides), call.forecast[0].core[1]
        self._layout = choose_block_layout(math.prod(call.cases), atoms, dim)
        self.size = self._layout.size
        self.at_once: int | None = self._layout.threads
        self._masking = call.nan_policy == "omit" and call.scorer.takes_masks

    def context(self) -> AbstractContextManager[None]:
        """Return the context manager that limits threads and buffers while blocks are scored."""
        return self._layout.context()

    def score(self, cases: slice) -> tuple[Sequence[Array], Kept]:
        """Load and score a slice of cases, and return (the scorer's outputs, the cases kept).

        Each output has one value for each kept case. The second result is a Boolean mask, or
        ``slice(None)`` if every case could be scored. If none could, the outputs are empty.
        """
        sides, count = self._sides, self._sides[0].count
        points, clean = _copy_block([side.points(cases) for side in sides], self._layout)
        mask = FieldMask.of(points[:, count:]) if self._masking and not clean else None
        if mask is not None:
            mask.fill(points)
        parts = list(zip(sides, (points[:, :count], points[:, count:]), strict=True))
        infinite = [] if clean else [side.name for side, part in parts if np.isinf(part).any()]
        (p, p_usable), (q, q_usable) = (side.load(cases, part, clean) for side, part in parts)
        if rounded := [(side, part) for side, part in parts if side.digits < FULL_DIGITS]:
            jumps = self._scorer.jumps(cases)
            for side, part in rounded:
                snap(part, side.digits, jumps)

        usable = p_usable & q_usable & self._scorer.present(cases, mask)
        keep: Kept = slice(None)
        if not usable.all():
            if not usable.any():
                return (), usable
            keep, kept = usable, self._layout.empty(int(usable.sum()), *points.shape[1:])
            kept[...] = points[keep]
            points, p, q = kept, *(each if len(each) == 1 else each[keep] for each in (p, q))
        block = self._make_block(points, p, q, bool(infinite))
        with allowing_infinity(infinite):
            return self._scorer(block, cases, keep, mask), keep

    def _make_block(self, points: Array, p: Array, q: Array, unbounded: bool) -> ForecastBlock:
        """Return the `EnsembleBlock` for a slice of cases that is loaded as points (n, M + K, d).

        `p` holds the probabilities of the M members, and `q` those of the K points that they are
        compared with. `unbounded` says whether some points may be infinite.
        """
        forecast, against = self._sides
        digits = forecast.digits, against.digits
        return EnsembleBlock(points, p, q, forecast.fairness, against.fairness, unbounded, *digits)


def equal_ensembles(points: Array, estimator: Estimator) -> EnsembleBlock:
    """Return an `EnsembleBlock` of equally weighted members, from finite points (n, M + 1, d).

    The last point of each case is its observation.
    """
    members = points.shape[1] - 1
    check_members(estimator, members, "forecast")
    return EnsembleBlock(points, _equal(members)[1], _equal(1)[1], fairness(estimator))


class _Side:
    """A reader of one side of a call: the observations, or a forecast with its member weights.

    ``points(cases)`` returns the points (n, K, d) of a slice of cases, and `load` returns their
    probabilities.
    """

    def __init__(
        self,
        call: AlignedCall,
        chosen: Any,
        points: AlignedArray,
        weights: AlignedArray | None = None,
    ) -> None:
        """Prepare to read `points`, or only the members at the indices `chosen` if not None.

        `weights` holds the member weights, and None means equal ones. Raise ValueError if the
        estimator needs two members and only one counts.
        """
        self.name, self.count, self.digits = points.name, points.core[0], points.digits
        self.points = rows = points.rows(call.cases)
        if chosen is not None:
            self.count, self.points = len(chosen), lambda cases: rows(cases)[:, chosen]
        self.fairness = fairness(call.estimator) if points.role is Role.ENSEMBLE else 0.0
        self._nan_policy = call.nan_policy
        # The result of `_normalised`, if it is the same for every case.
        self._common: tuple[Array, Array, RealArray] | None = None
        if weights is None:
            self._common = _equal(self.count)
        else:
            self._weights_name, self._weights = weights.name, weights.rows_or_shared(call.cases)
            if weights.is_shared and not np.isnan(weights.whole()).any():
                self._common = _normalised(self._checked_weights(slice(0, 1), None))
        always = None if weights and weights.by_case else self._common
        if self.fairness:
            check_members(call.estimator, always[2][0] if always else self.count, self.name)

    def load(self, cases: slice, into: Array, clean: bool) -> tuple[Array, Mask]:
        """Return the members' probabilities for a slice of cases, and a mask of the usable cases.

        `into` holds those cases' points, (n, K, d). Its missing points are overwritten, unless
        `clean` says that all are finite. The probabilities are (n, K) or (1, K), and follow the
        NaN policy. The mask broadcasts to (n,).
        """
        missing = None if clean else self._fill_missing(into)
        weights, p, counted = self._common or _normalised(self._checked_weights(cases, missing))
        complete: Any = True
        if missing is not None and missing.any():
            if self._nan_policy == "omit":
                weights, p, counted = _normalised(weights * ~missing)
            else:
                complete = ~missing.any(axis=1)
        if not self.fairness:
            return p, (counted >= 1) & complete
        return _without_underflow(weights, p), (counted >= 2) & complete

    def _checked_weights(self, cases: slice, missing: Mask | None) -> Array:
        """Return the validated member weights of a slice of cases, (n, K) or (1, K).

        Raise ValueError if a weight is negative or not finite, or if all of a case's are zero.
        A NaN weight is allowed, and replaced by 1, where the mask `missing` marks its member.
        """
        weights, name = self._weights(cases)[..., 0], self._weights_name
        if not (least := weights.min()) >= 0:
            weights = zero_tiny_negatives(weights, axis=1)
            if missing is not None:
                weights = np.where(np.isnan(weights) & missing, 1.0, weights)
            least = weights.min()
        if not (least >= 0 and weights.max() < np.inf):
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

    def _fill_missing(self, points: Array) -> Mask:
        """Overwrite each point of (n, K, d) that holds NaN with a complete point of the same case.

        Return the mask (n, K) of the points that were missing. If there are any and nan_policy is
        "raise", raise ValueError instead.
        """
        missing: Any = np.isnan(points).any(axis=2)
        if missing.any():
            if self._nan_policy == "raise":
                raise ValueError(
                    f'{self.name} holds NaN or masked values, and nan_policy="raise". Use '
                    '"propagate" to give NaN for those cases, or "omit" to leave missing members '
                    "out."
                )
            case, member = np.divmod(np.flatnonzero(missing), self.count)
            points[case, member] = points[case, missing.argmin(axis=1)[case]]
        return missing


def _normalised(weights: Array) -> tuple[Array, Array, RealArray]:
    """Normalise member weights (n, M), and return (weights, probabilities, counts).

    The weights are returned unchanged. The counts, (n,) or (1,), give each case's number of
    positive weights, capped at 2.
    """
    with np.errstate(invalid="ignore", under="ignore"):
        huge = weights.max() > 1e290  # The sum of such weights might overflow.
        p = weights / weights.max(axis=1, keepdims=True) if huge else weights
        p = p / row_sums(p)[:, None]
    counted = np.array([2]) if p.max() < 1 else np.minimum(np.count_nonzero(weights, axis=1), 2)
    return weights, p, counted


@functools.lru_cache(maxsize=8)
def _equal(count: int) -> tuple[Array, Array, RealArray]:
    """Return (weights, probabilities, count capped at 2) for `count` equally weighted members.

    The shapes are (1, count), (1, count) and (1,). The arrays are cached, so do not modify them.
    """
    return _normalised(np.ones((1, count)))


def _without_underflow(weights: Array, p: Array) -> Array:
    """Return probabilities p (n, M) with tiny ones scaled up, so that 1 − Σp² cannot underflow.

    Where one member has p = 1 and the others total less than 1e-200, the others are set to total
    1e-200, in proportion to their `weights`. A fair score depends only on their ratios.
    """
    if not (whole := p == 1).any():
        return p
    rest = _normalised(np.where(whole, 0, weights))[1]
    tiny = whole.any(axis=1) & (row_sums(np.where(whole, 0, p)) < 1e-200) & np.isfinite(rest[:, 0])
    return np.where(tiny[:, None] & ~whole, 1e-200 * rest, p)


def _copy_block(sources: Sequence[RealArray], layout: BlockLayout) -> tuple[Array, bool]:
    """Concatenate arrays (n, K, d) along K into a new float64 array with the given layout.

    Return that array, and whether every value in it is finite.
    """
    n, _, dim = sources[0].shape
    points = layout.empty(n, sum(source.shape[1] for source in sources), dim)
    # NumPy copies vectors that are stored case by case. Scoring them may not need numba, and takes
    # far longer than the copy.
    suited = n >= LANES if layout.lanes else dim == 1
    loops = loops_for("copying") if suited else None
    start, fault = 0, np.zeros(LANES)
    for source in sources:
        if loops and source.dtype in _FLOATS and source.flags["C"] and source.flags.aligned:
            if layout.lanes:
                loops.copy_lanes(_FLOATS[source.dtype])(source, start, points, fault)
            else:
                loops.copy_rows(_FLOATS[source.dtype])(source[..., 0], start, points[..., 0], fault)
        else:
            # A long double may overflow float64, so convert it before the check for finite values.
            source = source.astype(np.float64) if source.itemsize > 8 else source
            # The check reads the source in its own order, so it is in the cache when it is
            # transposed.
            fault[0] += not np.isfinite(source).all()
            points[:, start : start + source.shape[1]] = source
        start += source.shape[1]
    return points, not fault.any()
