"""Check correlation matrices, label them, and match them to margins."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._inputs.align.casewise import aligned
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.align.matching import order
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.predicates import is_data_array, is_pandas
from kernscore._inputs.fitted_labels import check_fitted_axes, select
from kernscore._typing import Array
from kernscore.postprocessing._copula.margins import AlignedMargins

# How far a correlation matrix may be from symmetric, and its diagonal from 1.
_ROUNDING = 1e-6


def check_correlation(correlation: Any) -> None:
    """Raise ValueError unless the last two axes hold positive definite correlation matrices."""
    matrix = np.asarray(correlation)
    if matrix.ndim < 2 or not matrix.shape[-1] == matrix.shape[-2] > 0:
        raise ValueError(
            f"correlation has shape {matrix.shape}, but must be (..., d, d). For two variables, "
            "pass [[1, r], [r, 1]]."
        )
    diagonal = np.diagonal(matrix, axis1=-2, axis2=-1)
    if not (
        np.isfinite(matrix).all()
        and np.allclose(matrix, matrix.mT, rtol=0, atol=_ROUNDING)
        and np.allclose(diagonal, 1, rtol=0, atol=_ROUNDING)
    ):
        raise ValueError(
            "correlation must be finite and symmetric, with ones on its diagonal. Divide a "
            "covariance by the standard deviations."
        )
    if (np.linalg.eigvalsh(matrix) < 1e-12).any():
        raise ValueError(
            "correlation is not positive definite, so the copula has no density. Shrink it towards "
            "the identity, or use comonotonic_copula for perfect dependence."
        )


def label_matrices(correlation: Array, labels: Labels) -> Any:
    """Return correlation matrices (..., d, d) with labels, given the labels of an array (..., d).

    The result is a DataFrame, a DataArray whose last dimension is named ``other_<variable>``, or
    the plain array if there are no labels.
    """
    if not labels.dims:
        return correlation
    variable = labels.dims[-1]
    if labels.is_pandas:
        return labels.over([variable, variable]).on(correlation)
    other = f"other_{variable}"
    array = labels.inserted(-1, other).on(correlation)
    if variable in array.indexes:
        return array.assign_coords({other: array.indexes[variable].to_numpy()})
    return array


def matrices_for(correlation: Any, margins: AlignedMargins, variable_dim: Hashable | None) -> Array:
    """Return the correlation matrices as a plain array (..., d, d), aligned with the margins.

    Labelled variables and stations are selected and reordered to match the margins, so that the
    leading axes broadcast against the margins' cases. Raise ValueError if the two do not match.
    """
    template = margins.labels[:-1].on(np.broadcast_to(0.0, margins.shape))
    if is_data_array(template) and variable_dim not in template.dims:
        raise ValueError(
            f"variable_dim={variable_dim!r} is not a dimension of margins, which has "
            f"{template.dims}. Name the one along which the copula joins them."
        )
    if is_data_array(template) and is_data_array(correlation):
        *_, variable, other = correlation.dims
        # Reorder both the rows and the columns to match the margins' variables.
        rows = correlation[variable].copy(data=np.arange(correlation.sizes[variable]))
        at = select(rows, template, "margins").to_numpy()
        chosen = select(correlation, template, "margins", own=(variable, other))
        chosen = chosen.isel({variable: at, other: at})
        inputs = Input("margins", template), Input("correlation", chosen, Role.FITTED)
        (_, matrices), _ = aligned(inputs, [variable, other])
        return matrices.reshape(matrices.shape[-2:]) if chosen.ndim == 2 else matrices

    matrices = np.asarray(correlation)
    if is_pandas(template) and is_pandas(correlation):
        at = order(correlation.columns, "correlation", template.axes[-1], "margins")
        matrices = matrices[at][:, at]
    if margins.shape[-1:] != matrices.shape[-1:]:
        raise ValueError(
            f"correlation is for {matrices.shape[-1]} variables, but margins has shape "
            f"{margins.shape}. Put the variables last in it, and check member_axis."
        )
    if matrices.ndim > 2:
        check_fitted_axes(correlation, matrices.shape[:-1], template, "margins")
    return matrices
