"""Rank histograms of ensembles, for scalars and for vectors.

Vectors have no natural order, so a pre-rank function first maps each vector to a number.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore._forecast_base.protocol import NAN_POLICIES, ForecastKeywords, NanPolicy
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.ensembles import align_ensembles
from kernscore._inputs.align.input import (
    Dims,
    LabelSource,
    MemberAxis,
    Role,
    VariableAxis,
    Variables,
    read,
)
from kernscore._inputs.align.matching import first_labels
from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.precision import in_common_precision
from kernscore._typing import Array
from kernscore.errors import check_choice, one_warning, warn_mismatch
from kernscore.forecasts._recognise import open_members, open_observations

# The number of pairs of points that `multivariate` compares at once. It bounds the memory.
_PAIRS_AT_ONCE = 2**20


def multivariate(points: Array) -> NDArray[Any]:
    """Return the multivariate pre-ranks (n, K) of points (n, K, d) (Gneiting et al., 2008).

    A point's pre-rank counts the points of its case that are no larger than it in any component.
    """
    n, count, _ = points.shape
    components = np.ascontiguousarray(np.moveaxis(points, -1, 0))
    preranks = np.empty((n, count), dtype=np.intp)
    step = max(1, _PAIRS_AT_ONCE // (n * count))
    for start in range(0, count, step):
        rows = slice(start, start + step)
        dominated = components[0][:, None, :] <= components[0][:, rows, None]
        for component in components[1:]:
            dominated &= component[:, None, :] <= component[:, rows, None]
        preranks[:, rows] = dominated.sum(axis=-1)
    return preranks


def average(points: Array) -> NDArray[Any]:
    """Return the average pre-ranks (n, K) of points (n, K, d) (Thorarinsdottir et al., 2016).

    The values are integers that order a case's points as the means of their components' mid-ranks
    do.
    """
    below, above = _below_and_above(points)
    return (below - above).sum(axis=-1)


def band_depth(points: Array) -> NDArray[Any]:
    """Return the band-depth pre-ranks (n, K) of points (n, K, d) (Thorarinsdottir et al., 2016).

    A point's pre-rank counts the pairs in its case that enclose it, summed over components.
    """
    below, above = _below_and_above(points)
    return (_pairs(points.shape[1]) - _pairs(below) - _pairs(above)).sum(axis=-1)


def _pairs(count: Any) -> Any:
    """Return the number of unordered pairs among `count` items, elementwise."""
    return count * (count - 1) // 2


def _below_and_above(points: Array) -> tuple[NDArray[Any], NDArray[Any]]:
    """Count the points of the same case that are strictly below, and strictly above, each point.

    Each component is counted separately, so `points` and both results have the shape (n, K, d).
    """
    from scipy.stats import rankdata

    return (
        rankdata(points, "min", axis=1).astype(np.int64) - 1,
        points.shape[1] - rankdata(points, "max", axis=1).astype(np.int64),
    )


PRERANKS: dict[str, Callable[[Array], NDArray[Any]]] = {
    "multivariate": multivariate,
    "average": average,
    "band_depth": band_depth,
}


# The number of forecast values to load at once. It bounds the memory.
_BLOCK_VALUES = 2**17


@attrs.frozen(eq=False)
class RankHistogram:
    """The counts of the observations' ranks, as returned by :func:`rank_histogram`.

    Use :func:`plot_rank_histogram` to draw it.

    Attributes
    ----------
    counts : ndarray
        How often the observation took each of the M + 1 ranks, from lowest to highest.
    missing : int
        The number of cases that have no rank, because the observation or members are missing.
    prerank : str or None
        The name of the pre-rank function for vectors, or None for scalars.
    """

    counts: NDArray[np.intp]
    missing: int = 0
    prerank: str | None = None

    @property
    def cases(self) -> int:
        """The number of cases that have a rank."""
        return int(self.counts.sum())

    @property
    def frequencies(self) -> Array:
        """The share of the ranked cases at each rank, about 1/(M + 1) for a calibrated ensemble."""
        return self.counts / (self.cases or np.nan)


@one_warning()
def rank_histogram(
    obs: Any,
    forecast: Any,
    prerank: str | Callable[[Array], Any] | None = None,
    rng: Any = None,
    *,
    member_axis: MemberAxis = ...,
    variable_axis: VariableAxis = ...,
    member_dim: Dims = ...,
    variable_dim: Dims = ...,
    nan_policy: NanPolicy = "propagate",
) -> RankHistogram:
    r"""Count the ranks of the observations among their ensembles, with ties broken at random.

    The rank is uniform on :math:`b + 1, \dots, b + e + 1` when :math:`b` members are below the
    observation and :math:`e` equal it. A calibrated ensemble gives a flat histogram.

    Parameters
    ----------
    obs, forecast : array_like, DataArray, or Series and DataFrame
        Scalars, ``(...)`` and ``(..., M)``; or, with a `prerank`, vectors, ``(..., d)`` and
        ``(..., M, d)``. Labelled data are matched by label. The members have equal weights.
        A dask array is loaded whole.
    prerank : str or callable, optional
        How to map each of a case's M + 1 vectors (the observation and the members) to a number, by
        which the vectors are then ranked:

        ``"multivariate"``
            How many of the vectors are no larger than this one in any component (Gneiting et al.,
            2008), as in the paper. In high dimensions nearly all vectors tie, so any ensemble
            looks calibrated.
        ``"average"``
            The mean of the ranks of the vector's components (Thorarinsdottir et al., 2016).
        ``"band_depth"``
            How central the vector is: the number of pairs of vectors that enclose it, summed over
            the components (Thorarinsdottir et al., 2016).
        a function
            Maps points ``(n, M + 1, d)`` to ``(n, M + 1)``, as ``lambda z: z.max(axis=-1)`` does.
            It is called on blocks of cases, and must treat the observation and the members alike.
    rng : int or numpy.random.Generator, optional
        The seed or generator that breaks the ties.
    member_axis, variable_axis, member_dim, variable_dim
        As in calling a score.
    nan_policy : {"propagate", "omit", "raise"}
        What to do with a missing member: ``"propagate"`` leaves its case without a rank, ``"omit"``
        leaves the member out, and ``"raise"`` raises an error. Under ``"omit"``, a member that is
        missing in every case does not count towards M. The rank of a case with fewer than M members
        is rescaled at random to the M + 1 ranks, so that calibrated forecasts still give a flat
        histogram.

    Returns
    -------
    RankHistogram

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.rank_histogram([0, 5, 9, float("nan")], [[1, 2], [4, 6], [7, 8], [3, 4]])
    RankHistogram(counts=array([1, 1, 1]), missing=1, prerank=None)
    >>> ks.rank_histogram([[3, 3]], [[[1, 2], [2, 1]]], prerank="multivariate").counts
    array([0, 0, 1])
    """
    if prerank is not None and not callable(prerank):
        check_choice("prerank", prerank, PRERANKS)
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    variables = Variables(variable_axis, variable_dim, prerank is None, "A prerank")
    if prerank is None and variables.are_named:
        raise ValueError(
            "variable_axis and variable_dim are for vectors, which are ranked through a prerank. "
            'Give one, such as prerank="multivariate".'
        )
    keywords = ForecastKeywords("forecast", member_axis, member_dim)
    (ensemble,) = open_members(forecast, keywords, "rank_histogram", weighted=False).inputs
    pair = [read(open_observations(obs)), read(ensemble)]
    # The first input sets the order of the components. It also sets the order of the cases, and so
    # how a given seed breaks ties.
    aligned = align_ensembles(
        pair if pair[0].source is LabelSource.XARRAY else pair[::-1], variables
    )
    y, x = sorted(aligned.arrays, key=lambda array: array.role is not Role.OBS)
    counts = _count_ranks(y, x, aligned.shape, prerank, nan_policy, np.random.default_rng(rng))
    missing = math.prod(aligned.shape) - int(counts.sum())
    name = getattr(prerank, "__name__", "custom") if callable(prerank) else prerank
    return RankHistogram(counts, missing, "custom" if name == "<lambda>" else name)


def _count_ranks(
    obs: AlignedArray,
    forecast: AlignedArray,
    cases: tuple[int, ...],
    prerank: Any,
    nan_policy: NanPolicy,
    rng: np.random.Generator,
) -> NDArray[np.intp]:
    """Return how often the observation takes each rank among the members, as counts (M + 1,).

    `cases` is the shape of the cases, which are loaded a block at a time. Under "omit", M excludes
    members that are missing in every case. Under "propagate", warn if no case has all its members.
    """
    outcomes, ensembles, total = obs.rows(cases), forecast.rows(cases), math.prod(cases)
    step = max(1, _BLOCK_VALUES // math.prod(forecast.core))
    blocks = [slice(start, min(start + step, total)) for start in range(0, total, step)]
    seen, complete = np.zeros(forecast.core[0], bool), False
    for block in blocks:
        present: Any = ~np.isnan(ensembles(block)).any(axis=2)
        seen |= present.any(axis=0)
        if complete := present.all(axis=1).any():
            break
    members = int(seen.sum()) if seen.any() and nan_policy == "omit" else len(seen)
    if seen.any() and not complete and nan_policy == "propagate":
        never = first_labels(np.flatnonzero(~seen).tolist())
        which = f"those at the positions {never}" if never else "some"
        warn_mismatch(
            f"Of the members of forecast, {which} are missing in every case, so no case has a "
            'rank. Leave them out with nan_policy="omit".'
        )
    counts = np.zeros(members + 1, dtype=np.intp)
    for block in blocks:
        points = np.concatenate([outcomes(block), ensembles(block)], axis=1, dtype=np.float64)
        points = in_common_precision(points, obs.digits, forecast.digits)
        for group in _group_by_size(points, nan_policy):
            counts += np.bincount(_ranks(group, prerank, members, rng), minlength=members + 1)
    return counts


def _group_by_size(points: Array, nan_policy: NanPolicy) -> Iterator[Array]:
    """Yield the cases that can be ranked, grouped by their number m of non-missing members.

    `points` (n, 1 + M, d) has the observation first. Each group is (cases, 1 + m, d), without NaN.
    Under "omit", a case needs its observation and one member. Otherwise it needs every point, and
    under "raise" any NaN raises ValueError.
    """
    present: Any = ~np.isnan(points).any(axis=2)
    if nan_policy == "raise" and not present.all():
        raise ValueError(
            f"{'forecast' if present[:, 0].all() else 'obs'} holds NaN or masked values, and "
            'nan_policy="raise". Use "propagate" to count those cases as missing, or "omit" to '
            "leave missing members out."
        )
    sizes = present.sum(axis=1) * present[:, 0]
    for size in np.unique(sizes[sizes >= (2 if nan_policy == "omit" else points.shape[1])]):
        yield points[present & (sizes == size)[:, None]].reshape(-1, size, points.shape[2])


def _ranks(points: Array, prerank: Any, members: int, rng: np.random.Generator) -> NDArray[Any]:
    """Return each observation's rank (n,), from 0 to `members`, with ties broken at random.

    `points` (n, 1 + m, d) has the observation first. If m is less than `members`, each rank is
    rescaled at random to the full range, so that uniform ranks stay uniform.
    """
    values, size = _preranks(points, prerank), points.shape[1]
    below = (values[:, 1:] < values[:, :1]).sum(axis=1)
    ranks = below + rng.integers((values[:, 1:] == values[:, :1]).sum(axis=1) + 1)
    if size == members + 1:
        return np.asarray(ranks)
    return np.asarray((ranks * (members + 1) + rng.integers(members + 1, size=len(ranks))) // size)


def _preranks(points: Array, prerank: str | Callable[[Array], Any] | None) -> NDArray[Any]:
    """Return the number (n, K) by which each of the points (n, K, d) is ranked.

    `prerank` is a built-in pre-rank's name, a user's function, or None for scalars, which are
    ranked by value. Raise ValueError if a user's function returns NaN or the wrong shape.
    """
    if prerank is None:
        return points[..., 0]
    if isinstance(prerank, str):
        return PRERANKS[prerank](points)
    values = as_float(prerank(points), "The result of prerank")
    if values.shape != points.shape[:2]:
        raise ValueError(
            f"prerank turned points of shape {points.shape} into {values.shape}, but must give one "
            f"number for each point, {points.shape[:2]}. Reduce over the components with axis=-1."
        )
    if np.isnan(values).any():
        raise ValueError("prerank gave NaN for a point that is not missing. Give each a number.")
    return values
