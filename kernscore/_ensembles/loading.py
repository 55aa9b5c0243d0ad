"""Copy a block of cases into float64, and deal with its missing values and member weights."""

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

_FLOATS = {np.dtype(name): name for name in ("float32", "float64")}


class EnsembleLoader:
    """An ensemble or a point forecast, set against the observations or another."""

    def __init__(self, batch: AlignedCall, chosen: NDArray[np.intp] | None = None) -> None:
        """If some members are `chosen`, no others are read."""
        self._scorer = batch.scorer
        self._sides = [_Side(batch, chosen, *batch.forecast), _Side(batch, None, *batch.against)]
        atoms, dim = sum(side.count for side in self._sides), batch.forecast[0].core[1]
        self._plan = choose_block_layout(math.prod(batch.cases), atoms, dim)
        self.size = self._plan.size
        self.at_once: int | None = self._plan.threads
        self._masking = batch.nan_policy == "omit" and batch.scorer.takes_masks

    def context(self) -> AbstractContextManager[None]:
        return self._plan.context()

    def score(self, run: slice) -> tuple[Sequence[Array], Kept]:
        sides, count = self._sides, self._sides[0].count
        points, clean = _copy_block([side.points(run) for side in sides], self._plan)
        mask = FieldMask.of(points[:, count:]) if self._masking and not clean else None
        if mask is not None:
            mask.fill(points)
        parts = list(zip(sides, (points[:, :count], points[:, count:]), strict=True))
        infinite = [] if clean else [side.name for side, part in parts if np.isinf(part).any()]
        (p, p_usable), (q, q_usable) = (side.load(run, part, clean) for side, part in parts)
        if rounded := [(side, part) for side, part in parts if side.digits < FULL_DIGITS]:
            jumps = self._scorer.jumps(run)
            for side, part in rounded:
                snap(part, side.digits, jumps)

        usable = p_usable & q_usable & self._scorer.present(run, mask)
        keep: Kept = slice(None)
        if not usable.all():
            if not usable.any():
                return (), usable
            keep, kept = usable, self._plan.empty(int(usable.sum()), *points.shape[1:])
            kept[...] = points[keep]
            points, p, q = kept, *(each if len(each) == 1 else each[keep] for each in (p, q))
        forecasts = self._forecasts(points, p, q, bool(infinite))
        with allowing_infinity(infinite):
            return self._scorer(forecasts, run, keep, mask), keep

    def _forecasts(self, points: Array, p: Array, q: Array, unbounded: bool) -> ForecastBlock:
        forecast, against = self._sides
        digits = forecast.digits, against.digits
        return EnsembleBlock(points, p, q, forecast.fairness, against.fairness, unbounded, *digits)


def equal_ensembles(points: Array, estimator: Estimator) -> EnsembleBlock:
    """A block of finite points whose last is the observation, and whose members count equally."""
    members = points.shape[1] - 1
    check_members(estimator, members, "forecast")
    return EnsembleBlock(points, _equal(members)[1], _equal(1)[1], fairness(estimator))


class _Side:
    """The observations, or a forecast with its member weights, ready to be read by runs."""

    def __init__(
        self,
        batch: AlignedCall,
        chosen: Any,
        points: AlignedArray,
        weights: AlignedArray | None = None,
    ) -> None:
        self.name, self.count, self.digits = points.name, points.core[0], points.digits
        self.points = rows = points.rows(batch.cases)
        if chosen is not None:
            self.count, self.points = len(chosen), lambda run: rows(run)[:, chosen]
        self.fairness = fairness(batch.estimator) if points.role is Role.ENSEMBLE else 0.0
        self._nan_policy = batch.nan_policy
        self._common: tuple[Array, Array, RealArray] | None = None
        if weights is None:
            self._common = _equal(self.count)
        else:
            self._weights_name, self._weights = weights.name, weights.rows_or_shared(batch.cases)
            if weights.is_shared and not np.isnan(weights.whole()).any():
                self._common = _normalised(self._checked(slice(0, 1), None))
        always = None if weights and weights.by_case else self._common
        if self.fairness:
            check_members(batch.estimator, always[2][0] if always else self.count, self.name)

    def load(self, run: slice, into: Array, clean: bool) -> tuple[Array, Mask]:
        """Return the probabilities of the points in `into`, and which cases can be scored."""
        missing = None if clean else self._mend(into)
        weights, p, counted = self._common or _normalised(self._checked(run, missing))
        complete: Any = True
        if missing is not None and missing.any():
            if self._nan_policy == "omit":
                weights, p, counted = _normalised(weights * ~missing)
            else:
                complete = ~missing.any(axis=1)
        if not self.fairness:
            return p, (counted >= 1) & complete
        return _lifted(weights, p), (counted >= 2) & complete

    def _checked(self, run: slice, missing: Mask | None) -> Array:
        """The member weights of a run of cases. A missing member needs none."""
        weights, name = self._weights(run)[..., 0], self._weights_name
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

    def _mend(self, points: Array) -> Mask:
        """Overwrite each missing point with another of its case, and return where they were."""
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
    """The weights, as probabilities too, and whether 0, 1 or at least 2 members count."""
    with np.errstate(invalid="ignore", under="ignore"):
        huge = weights.max() > 1e290  # their sum might overflow
        p = weights / weights.max(axis=1, keepdims=True) if huge else weights
        p = p / row_sums(p)[:, None]
    counted = np.array([2]) if p.max() < 1 else np.minimum(np.count_nonzero(weights, axis=1), 2)
    return weights, p, counted


@functools.lru_cache(maxsize=8)
def _equal(count: int) -> tuple[Array, Array, RealArray]:
    """The same for members of equal weight. Many calls share these, and nothing writes to them."""
    return _normalised(np.ones((1, count)))


def _lifted(weights: Array, p: Array) -> Array:
    """Keep 1 − Σp² from underflowing. Only the ratios of the small p matter to a fair score."""
    if not (whole := p == 1).any():
        return p
    rest = _normalised(np.where(whole, 0, weights))[1]
    faint = whole.any(axis=1) & (row_sums(np.where(whole, 0, p)) < 1e-200) & np.isfinite(rest[:, 0])
    return np.where(faint[:, None] & ~whole, 1e-200 * rest, p)


def _copy_block(sources: Sequence[RealArray], plan: BlockLayout) -> tuple[Array, bool]:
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
