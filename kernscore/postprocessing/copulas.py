"""Copulas without parameters, which only reorder each margin's quantiles."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._inputs.align.casewise import aligned
from kernscore._inputs.align.ensembles import AlignedInputs, align_ensembles, like_ensemble
from kernscore._inputs.align.input import Dims, LabelSource, Members, Variables
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.postprocessing._copula.margins import AlignedMargins, has_quantiles, read_margins
from kernscore.postprocessing._emos.predictors import read_ensemble


@one_warning()
def independence_copula(
    margins: Any,
    m: int | None = None,
    *,
    rng: Any = None,
    member_axis: int | None = None,
    member_dim: Hashable = "member",
) -> Any:
    """Shuffle each margin's quantiles at the levels i/(m + 1), independently of the others.

    Parameters
    ----------
    margins : distribution or array_like
        A distribution with a ``ppf`` and parameters ``(..., d)``, such as the prediction of EMOS.
        Alternatively, an array of its quantiles in increasing order, laid out like the result.
    m : int, optional
        The number of members. It is required if `margins` is a distribution.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    member_axis, member_dim : optional
        The position of the members, and their name if there are labels. By default they are next
        to last, as scores on vectors expect, or in the columns of a DataFrame.

    Returns
    -------
    ndarray, DataArray or DataFrame
        The ensemble, ``(..., m, d)``. A missing margin gives NaN for that variable alone.

    Examples
    --------
    >>> from kernscore.postprocessing import CensoredShiftedGamma, independence_copula
    >>> three_days = CensoredShiftedGamma(shape=[1, 2, 3], scale=5, shift=1)
    >>> independence_copula(three_days, 21, rng=0).shape
    (21, 3)
    """
    given = read_margins(margins, m, member_axis, member_dim)
    return given.restore(np.random.default_rng(rng).permuted(given.quantiles(), axis=-1))


@one_warning()
def comonotonic_copula(
    margins: Any,
    m: int | None = None,
    *,
    rng: Any = None,
    member_axis: int | None = None,
    member_dim: Hashable = "member",
) -> Any:
    """Give member i the quantile at level i/(m + 1) of every margin: perfect dependence.

    The arguments and the result are those of :func:`independence_copula`. `rng` has no effect. It
    is accepted so that the two functions can be called in the same way.

    Examples
    --------
    >>> import scipy.stats
    >>> from kernscore.postprocessing import comonotonic_copula
    >>> comonotonic_copula(scipy.stats.uniform(scale=[4, 40]), 3)
    array([[ 1., 10.],
           [ 2., 20.],
           [ 3., 30.]])
    """
    given = read_margins(margins, m, member_axis, member_dim)
    return given.restore(given.quantiles())


@one_warning()
def ensemble_copula_coupling(
    margins: Any,
    raw: Any,
    *,
    rng: Any = None,
    member_axis: int | tuple[int, ...] | None = None,
    member_dim: Dims = "member",
) -> Any:
    """Put each margin's quantiles in the rank order of the raw ensemble (Schefzik et al., 2013).

    Parameters
    ----------
    margins : distribution or array_like
        As for :func:`independence_copula`.
    raw : array_like, DataArray, DataFrame or Ensemble
        The raw ensemble, ``(..., M, d)``. Labelled data are matched by label.
    rng : int or numpy.random.Generator, optional
        The source of randomness for breaking ties, such as those between dry members.
    member_axis, member_dim : optional
        As for :func:`independence_copula`. If `raw` has several member axes, margins given as
        quantiles must have their members on the last axis, or along the dimension ``"member"``.

    Returns
    -------
    ndarray, DataArray or DataFrame
        An ensemble laid out as `raw` is. If a raw member is missing, the ranks are undefined, so
        all members are NaN for that variable of that case.

    Examples
    --------
    >>> from kernscore.postprocessing import ensemble_copula_coupling
    >>> ensemble_copula_coupling([10, 20, 30], raw=[5, 1, 3])
    array([30., 10., 20.])
    """
    if has_quantiles(raw):
        raise TypeError("raw is a distribution. Pass the margins first, and the raw ensemble next.")
    ensemble = read_ensemble(raw, "raw", member_axis, member_dim, "A copula")
    if ensemble.member_axis is None:
        flat = ensemble.source is LabelSource.PANDAS or ensemble.values.ndim < 2
        ensemble = ensemble._replace(member_axis=-1 if flat else -2)
    data = align_ensembles([ensemble], Variables())
    members = data.arrays[0].whole()[..., 0]

    # Margins given as quantiles have their members where `raw` does. If `raw` has several member
    # axes, the quantiles have a single one instead: the last axis, or "member".
    own = [at for at, dim in enumerate(data.inputs[0].dims) if isinstance(dim, Members)]
    axis, dim = own[0] - len(ensemble.dims), ensemble.dims[own[0]]
    named = ensemble.source is LabelSource.XARRAY
    axis, dim = (-1, "member") if len(own) > 1 else (axis, dim if named else member_dim)
    given = read_margins(margins, members.shape[-1], None if named else axis, dim)
    quantiles = _aligned_quantiles(data, given)
    if quantiles.shape != members.shape:
        raise ValueError(
            f"raw has shape {ensemble.values.shape}, or {data.shape} without its members, but the "
            f"margins have shape {given.shape}. Set member_axis to the position of the members, "
            "which is -2 by default."
        )

    order = np.lexsort((np.random.default_rng(rng).random(members.shape), members))
    coupled = np.empty(members.shape)
    np.put_along_axis(coupled, order, quantiles, axis=-1)
    coupled[np.isnan(members).any(axis=-1)] = np.nan
    return like_ensemble(coupled, ensemble, data, given.labels.unit)


def _aligned_quantiles(raw: AlignedInputs, margins: AlignedMargins) -> Array:
    """Return the margins' quantiles (..., m), with their cases aligned to the raw ensemble's.

    Labelled cases are matched by label, and others are left in place. Units are ignored, because
    only the ranks of the raw members matter.
    """
    ours, theirs = raw.labels, margins.labels
    if not (ours.is_xarray or theirs.is_xarray or (ours.along and theirs.along)):
        return margins.quantiles()
    if ours.is_xarray and theirs.is_xarray and set(ours.dims) != set(theirs.dims[:-1]):
        raise ValueError(
            f"raw has dimensions {ours.dims}, but margins has {theirs.dims[:-1]}. Apart from the "
            "members they must be the same: rename or select."
        )
    cases = ours.on(np.broadcast_to(0.0, raw.shape))
    (_, quantiles), _ = aligned({"raw": cases, "margins": theirs.on(margins.quantiles())})
    return quantiles
