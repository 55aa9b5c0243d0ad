"""Copulas without parameters, which only reorder each margin's quantiles."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore.inputs.kinds import is_data_array, is_pandas
from kernscore.postprocessing.labels import check_axis, require_dim, strip
from kernscore.postprocessing.margins import has_quantiles, read_margins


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
        A distribution with a ``ppf`` and parameters ``(..., d)``, such as the prediction of EMOS;
        or its quantiles, in increasing order and laid out as the result is.
    m : int, optional
        The number of members. Quantiles need none.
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
    read = read_margins(margins, m, member_axis, member_dim)
    return read.restore(np.random.default_rng(rng).permuted(read.quantiles(), axis=-1))


def comonotonic_copula(
    margins: Any,
    m: int | None = None,
    *,
    rng: Any = None,
    member_axis: int | None = None,
    member_dim: Hashable = "member",
) -> Any:
    """Give member i the quantile at level i/(m + 1) of every margin: perfect dependence.

    The arguments and the result are those of :func:`independence_copula`. `rng` has no effect, and
    is there so that one copula can stand in for another.

    Examples
    --------
    >>> import scipy.stats
    >>> from kernscore.postprocessing import comonotonic_copula
    >>> comonotonic_copula(scipy.stats.uniform(scale=[4, 40]), 3)
    array([[ 1., 10.],
           [ 2., 20.],
           [ 3., 30.]])
    """
    read = read_margins(margins, m, member_axis, member_dim)
    return read.restore(read.quantiles())


def ensemble_copula_coupling(
    margins: Any,
    raw: Any,
    *,
    rng: Any = None,
    member_axis: int | None = None,
    member_dim: Hashable = "member",
) -> Any:
    """Put each margin's quantiles in the rank order of the raw ensemble (Schefzik et al., 2013).

    Parameters
    ----------
    margins : distribution or array_like
        As for :func:`independence_copula`.
    raw : array_like, DataArray or DataFrame
        The raw ensemble, ``(..., M, d)``. Labelled data are matched by label.
    rng : int or numpy.random.Generator, optional
        Breaks ties, such as those between dry members.
    member_axis, member_dim : optional
        As for :func:`independence_copula`.

    Returns
    -------
    ndarray, DataArray or DataFrame
        An ensemble laid out as `raw` is. Where a raw member is missing there is no order, so that
        variable of that case is NaN.

    Examples
    --------
    >>> from kernscore.postprocessing import ensemble_copula_coupling
    >>> ensemble_copula_coupling([10, 20, 30], raw=[5, 1, 3])
    array([30., 10., 20.])
    """
    if has_quantiles(raw):
        raise TypeError("raw is a distribution. Pass the margins first, and the raw ensemble next.")
    if is_data_array(raw):
        require_dim(raw, "raw", "member_dim", member_dim)
    (members,), labels = strip({"raw": raw})
    if is_data_array(raw):
        axis = raw.get_axis_num(member_dim) - raw.ndim
    else:
        default = -1 if is_pandas(raw) or members.ndim < 2 else -2
        axis = check_axis(default if member_axis is None else member_axis, "raw", members.ndim)
    members = np.moveaxis(members, axis, -1)

    hint = "Set member_axis to the position of the members, which is -2 by default."
    read = read_margins(
        margins, members.shape[-1], None if is_data_array(raw) else axis, member_dim
    )
    quantiles = read.labels.on(read.quantiles())
    if is_data_array(raw) or is_data_array(quantiles):
        if is_data_array(raw) and is_data_array(quantiles) and set(raw.dims) != set(quantiles.dims):
            raise ValueError(
                f"raw has dimensions {raw.dims}, but margins has {quantiles.dims[:-1]}. Apart from "
                "the members they must be the same: rename or select."
            )
        (_, quantiles), _ = strip({"raw": raw, "margins": quantiles})
        quantiles = np.moveaxis(quantiles, axis, -1)
    elif is_pandas(raw) and is_pandas(quantiles) and raw.ndim == quantiles.ndim == 2:
        rows = (raw if axis == -1 else raw.T).iloc[:, 0]
        (_, quantiles), _ = strip({"raw": rows, "margins": quantiles})
    if np.shape(quantiles) != members.shape:
        raise ValueError(
            f"raw has shape {np.shape(raw)}, or {members.shape[:-1]} without its members, but the "
            f"margins have shape {read.shape}. {hint}"
        )

    order = np.lexsort((np.random.default_rng(rng).random(members.shape), members))
    coupled = np.empty(members.shape)
    np.put_along_axis(coupled, order, np.asarray(quantiles), axis=-1)
    coupled[np.isnan(members).any(axis=-1)] = np.nan
    return labels.on(np.ascontiguousarray(np.moveaxis(coupled, -1, axis)))
