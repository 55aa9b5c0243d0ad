"""Chains that select some of the components, or take linear combinations of them."""

from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import whole_numbers
from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._inputs.containers.frozen import lock, matrix_copy
from kernscore._typing import Array
from kernscore.chains._traits import ChainTraits
from kernscore.chains.base import ChainingFunction
from kernscore.theory._geometry.linear_maps import Affine
from kernscore.theory._rules.part_models import ChainModel


def _as_indices(value: Any) -> int | tuple[int, ...]:
    """Convert `Select`'s indices to a tuple of ints, or to a single int if there is only one."""
    cure = "Give the positions of the components, counted from 0; for a mask, np.flatnonzero(mask)."
    indices = whole_numbers(value, "Select's indices", cure)
    return indices if indices[1:] else indices[0]


@node
class Select(ChainingFunction):
    """A chain that keeps only some of the components, chosen by position.

    Parameters
    ----------
    indices : int or list of int
        The positions of the components to keep, counted from 0, or from the end if negative.
        Several variable axes are flattened first, with the last axis varying fastest.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Select([2, 0])([10, 20, 30])
    array([30., 10.])
    """

    _positional: ClassVar[int] = 1
    indices: Any = attrs.field(converter=_as_indices)

    @cached_property
    def _indexed_components(self) -> tuple[int, ...]:  # type: ignore[override]
        """The positions of the selected components, always as a tuple."""
        return self.indices if isinstance(self.indices, tuple) else (self.indices,)

    @cached_property
    def _components(self) -> int:  # type: ignore[override]
        """The number of components that are selected."""
        return len(self._indexed_components)

    def _check_dimension(self, dim: int) -> None:
        """Raise ValueError if any index is out of range for points with `dim` components."""
        if wrong := [at for at in self._indexed_components if not -dim <= at < dim]:
            raise ValueError(
                f"Select's indices hold {wrong[0]}, which is out of range for points with {dim} "
                f"components. Give positions from 0 to {dim - 1}, or check which axis holds the "
                "components."
            )

    def formula(self, z: Array) -> Array:
        """Return the k selected components of points (..., d), as (..., k)."""
        return z[..., list(self._indexed_components)]

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain only picks components, and does no arithmetic."""
        return ChainTraits(self, only_chooses=True, proof_term=self._proof_term, latex=self._latex)

    def _text(self, write: Any) -> str:
        """Return the Python source of the chain, such as ``Select([2, 0])``."""
        shown = np.array(self.indices) if isinstance(self.indices, tuple) else self.indices
        return f"{type(self).__name__}({write(shown)})"

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model of the chain: one linear map that picks the components."""
        return [ChainModel(self, Affine.choosing(list(self._indexed_components), dim))]

    def _latex(self, formula: Formula, z: str) -> str:
        """Return the selected components of the symbol `z`, with their positions, in LaTeX."""
        positions = formula.value("indices", np.array(self._indexed_components, np.float64))
        return rf"({z}_i)_{{i \in I}}, \quad I = {positions}"


def _as_matrix(value: Any) -> Any:
    """Return a read-only copy of `Linear`'s matrix, which must be 2-D, non-empty and finite."""
    matrix, entries = matrix_copy(value, "Linear's matrix")
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(
            f"Linear's matrix has shape {matrix.shape}. Give it a row for each component that "
            "comes out, and a column for each that goes in; for one row, use Total(coefficients)."
        )
    if not np.isfinite(entries).all():
        raise ValueError(
            "Linear's matrix holds an infinite or missing value. Give finite numbers, with 0 "
            "where a component has no part."
        )
    lock(matrix)
    return matrix


@node
class Linear(ChainingFunction):
    """v(z) = Az for a matrix A.

    Use it for the totals of several catchments, for regridding, or for smoothing on any mesh.

    Parameters
    ----------
    matrix : array or sparse matrix
        The matrix A, with a row for each output component and a column for each input component.
        The columns are matched to the components by position.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Linear([[1, 1, 0], [0, 1, 1]])([10, 20, 30])
    array([30., 50.])
    """

    _positional: ClassVar[int] = 1
    matrix: Any = attrs.field(converter=_as_matrix)

    @cached_property
    def _components(self) -> int:  # type: ignore[override]
        """The number of output components, which is the number of rows of the matrix."""
        return int(self.matrix.shape[0])

    @cached_property
    def _dimension(self) -> int:
        """The number of input components, which is the number of columns of the matrix."""
        return int(self.matrix.shape[1])

    def _check_dimension(self, dim: int) -> None:
        """Raise ValueError unless the matrix has `dim` columns."""
        if self._dimension != dim:
            flip = "transpose it, or " * (self._components == dim)
            raise ValueError(
                f"Linear's matrix has {self._dimension} columns, but the points have {dim} "
                f"components. Give it a column for each: {flip}check which axis holds them."
            )

    def formula(self, z: Array) -> Array:
        """Return Az for points (..., d), as (..., k), where A is k × d."""
        xp = backend(z)
        moved = xp.product(self.matrix, z.reshape(-1, z.shape[-1]))
        # A NaN here comes from ∞ − ∞ or 0·∞, which the matrix product may not report itself.
        if not xp.is_autodiff and np.isnan(moved).any():
            raise FloatingPointError
        return xp.as_float(moved.reshape(*z.shape[:-1], self._components))

    def _describe(self) -> ChainTraits:
        """Return a record with the chain's LaTeX template and its model for the prover."""
        return ChainTraits(self, template=r"$matrix\, $z", proof_term=self._proof_term)

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model of the chain: one linear map, with the chain's matrix."""
        return [ChainModel(self, Affine(self.matrix), plain=False)]
