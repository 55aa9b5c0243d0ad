"""Rank histograms, for scalars and for vectors."""

from collections.abc import Callable, Hashable
from types import EllipsisType
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore.engine.request import Options, VariableDim
from kernscore.errors import check_choice
from kernscore.inputs.arrays import Array, as_float
from kernscore.verification.pooling import pooled_blocks
from kernscore.verification.preranks import PRERANKS


@attrs.frozen(eq=False)
class RankHistogram:
    """What :func:`rank_histogram` returns. :func:`plot_rank_histogram` draws it.

    Attributes
    ----------
    counts : ndarray
        How often the observation took each of the M + 1 ranks, from lowest to highest.
    missing : int
        The cases that have no rank, because the observation or some member is missing.
    prerank : str or None
        The name of the pre-rank, for vectors.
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
        """The share of those cases at each rank: about 1/(M + 1) for a calibrated ensemble."""
        return self.counts / (self.cases or np.nan)


def rank_histogram(
    obs: Any,
    forecast: Any,
    prerank: str | Callable[[Array], Any] | None = None,
    rng: Any = None,
    *,
    member_axis: int | EllipsisType = ...,
    variable_axis: int | EllipsisType | None = ...,
    member_dim: Hashable = ...,
    variable_dim: VariableDim = ...,
) -> RankHistogram:
    r"""Count the ranks of the observations among their ensembles, with ties broken at random.

    The rank is uniform on :math:`b + 1, \dots, b + e + 1` when :math:`b` members are below the
    observation and :math:`e` equal it. A calibrated ensemble gives a flat histogram.

    Parameters
    ----------
    obs, forecast : array_like, DataArray, or Series and DataFrame
        Scalars, ``(...)`` and ``(..., M)``; or, with a `prerank`, vectors, ``(..., d)`` and
        ``(..., M, d)``. Labelled data are matched by label. The members count equally.
        A dask array is loaded whole.
    prerank : str or callable, optional
        How to give each of a case's M + 1 vectors a number, by which they are then ranked:

        ``"multivariate"``
            How many of them are no larger in any component (Gneiting et al., 2008), as in the
            paper. In many dimensions nearly all tie, and any ensemble looks calibrated.
        ``"average"``
            The mean of its components' ranks (Thorarinsdottir et al., 2016).
        ``"band_depth"``
            How central it is: the number of pairs that enclose each component (same source).
        a function
            From points ``(n, M + 1, d)`` to ``(n, M + 1)``, such as ``lambda z: z.max(axis=-1)``.
            It is called on blocks of cases, and must treat a case's points alike.
    rng : int or numpy.random.Generator, optional
        Breaks the ties.
    member_axis, variable_axis, member_dim, variable_dim
        As in calling a score.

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
    rng = np.random.default_rng(rng)
    options = Options(
        member_axis=member_axis,
        variable_axis=variable_axis,
        member_dim=member_dim,
        variable_dim=variable_dim,
    )
    members, blocks = pooled_blocks(obs, forecast, prerank is not None, options)
    counts, missing = np.zeros(members + 1, dtype=np.intp), 0
    for points in blocks:
        gaps = np.isnan(points).any(axis=(1, 2))
        missing += int(gaps.sum())
        if gaps.all():
            continue
        values = _preranks(points[~gaps], prerank)
        below = (values[:, 1:] < values[:, :1]).sum(axis=1)
        ties = (values[:, 1:] == values[:, :1]).sum(axis=1)
        counts += np.bincount(below + rng.integers(ties + 1), minlength=members + 1)
    name = getattr(prerank, "__name__", "custom") if callable(prerank) else prerank
    return RankHistogram(counts, missing, "custom" if name == "<lambda>" else name)


def _preranks(points: Array, prerank: str | Callable[[Array], Any] | None) -> NDArray[Any]:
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
