"""Find the intervals of outcomes that a path's weights keep, if the weights indicate intervals.

The weighted mass is then a sum of differences of the cdf, and needs no quadrature. A *span* is a
half-open interval (a, b] on the original scale of the outcome, before any chain.
"""

import math
from typing import Any

import numpy as np

from kernscore._distributions.closed_form.pieces import is_line
from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.censored import below
from kernscore._distributions.laws.truncated import Spans
from kernscore._distributions.transforms import TransformPath
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._inputs.containers.arrays import float_if_one
from kernscore._typing import Array, Mask

# This stands in for infinity wherever a step must be evaluated at a finite point.
_FARTHEST = 1e300


def spans_of(law: Law, path: TransformPath) -> tuple[Spans, Spans] | None:
    """Return the intervals of outcomes that a path's weights keep, and those that its last drops.

    The first result is where all the weights are positive. The second is where only the last weight
    is zero. Return None unless the weights are indicators whose intervals can be mapped back
    through the chains. The path must hold at least one weight.
    """
    weights = [at for at, step in enumerate(path.steps) if isinstance(step, WeightSpec)]
    path = TransformPath(path.filler, path.steps[: weights[-1] + 1])
    if not _is_stepwise(path):
        return None
    upper = np.full((1 if path.filler is None else len(law), 1), _FARTHEST)
    lower = -upper
    if not path.built_in:  # a user's chain may be defined only on the support
        lower, upper = (np.clip(end, -_FARTHEST, _FARTHEST) for end in law.support)
        lower = np.nextafter(lower, upper) if law.atomless else lower
    cuts = sorted_cuts([lower[:, :0], *path.breakpoints(lower, upper, twice=True)])
    probes = np.hstack([points_between(cuts), cuts[:, : 0 if law.atomless else None]])
    points, kept = np.clip(probes, lower, upper)[..., None], np.ones(probes.shape, bool)
    for step in path.steps[:-1]:
        if isinstance(step, ChainSpec):
            points = step(points)
        else:
            kept = kept & (step(points) > 0)
    last = path.steps[-1](points) > 0
    return _merge_spans(law, cuts, kept & last), _merge_spans(law, cuts, kept & ~last)


def threshold_between(kept: Spans, dropped: Spans) -> tuple[Any, bool] | None:
    """Return the threshold that separates the `kept` and `dropped` intervals, if there is one.

    The result is the threshold, and whether the kept side is on its right. Return None unless the
    two arguments are complementary half-lines.
    """
    for left, right in ((dropped, kept), (kept, dropped)):
        if len(left) == len(right) == 1 and is_line(left[0][0], right[0][1]):
            return (left[0][1], right is kept) if np.all(left[0][1] == right[0][0]) else None
    return None


def sorted_cuts(marks: list[Array]) -> Array:
    """Join arrays of breakpoints, (n, k) each, into one array with finite, sorted rows.

    Columns with no finite value are dropped. Elsewhere −∞ becomes −1e300, and +∞ and NaN 1e300.
    """
    cuts = np.hstack(marks)
    if not (finite := np.isfinite(cuts)).all():
        cuts = np.nan_to_num(cuts[:, finite.any(axis=0)], nan=_FARTHEST)
        cuts = np.clip(cuts, -_FARTHEST, _FARTHEST)
    return np.sort(cuts, axis=1) if cuts.shape[1] > 1 else cuts


def points_between(cuts: Array) -> Array:
    """Return a point in each of the K + 1 intervals that sorted cuts (n, K) make of the line."""
    if not cuts.shape[1]:
        return np.zeros((len(cuts), 1))
    first, last = cuts[:, :1], cuts[:, -1:]
    inner = cuts[:, :-1] / 2 + cuts[:, 1:] / 2
    return np.hstack([first - 1 - np.abs(first), inner, last + 1 + np.abs(last)])


def _is_stepwise(path: TransformPath) -> bool:
    """Return whether a path's weights are known to keep intervals whose ends can be found.

    Every weight must be an indicator of known intervals, and every chain must have a known slope.
    No step with breakpoints may come after a chain that might decrease.
    """
    ordered = True
    for step in path.steps:
        known = step.log_slope() if isinstance(step, ChainSpec) else step.intervals
        if known is None or (not ordered and step.breakpoints()):
            return False
        ordered = ordered and (isinstance(step, WeightSpec) or step.increasing)
    return True


def _merge_spans(law: Law, cuts: Array, kept: Mask) -> Spans:
    """Merge the kept intervals between sorted cuts, (n, K), into spans (a, b].

    `kept` has a column for each of the K + 1 open intervals and then, if the law may have atoms,
    one for each cut itself. If nothing is kept, the result is a single empty span.
    """
    count, spans = cuts.shape[1], list[tuple[Any, Any]]()
    ends = [-math.inf, *(float_if_one(cuts[:, k : k + 1]) for k in range(count)), math.inf]
    for k in range(count + 1):
        inside = kept[:, k : k + 1]
        on_cut = inside if law.atomless or not k else kept[:, count + k : count + k + 1]
        if not (inside.any() or on_cut.any()):
            continue
        stop = ends[k + 1] if k == count else below(law, ends[k + 1])
        start = _either(on_cut, below(law, ends[k]), ends[k])
        stop = _either(inside, stop, float_if_one(np.minimum(ends[k], stop)))
        if spans and np.all(spans[-1][1] == start):
            start = spans.pop()[0]
        spans.append((start, stop))
    return tuple(spans) or ((0.0, 0.0),)


def _either(mask: Mask, a: Any, b: Any) -> Any:
    """Return ``np.where(mask, a, b)``, or `a` or `b` itself if the mask is uniform."""
    return a if mask.all() else b if not mask.any() else np.where(mask, a, b)
