"""Chains that choose some of the components, or mix them."""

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
    cure = "Give the positions of the components, counted from 0; for a mask, np.flatnonzero(mask)."
    indices = whole_numbers(value, "Select's indices", cure)
    return indices if indices[1:] else indices[0]


@node
class Select(ChainingFunction):
    """v(z) = some of the components, by position.

    Parameters
    ----------
    indices : int or list of int
        Counted from 0, or back from −1. Of several variable axes, the last varies fastest.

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
        return self.indices if isinstance(self.indices, tuple) else (self.indices,)

    @cached_property
    def _components(self) -> int:  # type: ignore[override]
        return len(self._indexed_components)

    def _check_dimension(self, dim: int) -> None:
        if wrong := [at for at in self._indexed_components if not -dim <= at < dim]:
            raise ValueError(
                f"Select's indices hold {wrong[0]}, which is out of range for points with {dim} "
                f"components. Give positions from 0 to {dim - 1}, or check which axis holds the "
                "components."
            )

    def formula(self, z: Array) -> Array:
        return z[..., list(self._indexed_components)]

    def _describe(self) -> ChainTraits:
        return ChainTraits(self, only_chooses=True, proof_term=self._proof_term, latex=self._latex)

    def _text(self, write: Any) -> str:
        shown = np.array(self.indices) if isinstance(self.indices, tuple) else self.indices
        return f"{type(self).__name__}({write(shown)})"

    def _proof_term(self, dim: int) -> list[ChainModel]:
        return [ChainModel(self, Affine.choosing(list(self._indexed_components), dim))]

    def _latex(self, formula: Formula, z: str) -> str:
        positions = formula.value("indices", np.array(self._indexed_components, np.float64))
        return rf"({z}_i)_{{i \in I}}, \quad I = {positions}"


def _as_matrix(value: Any) -> Any:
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
    """v(z) = Az: the totals of several catchments, a regridding, or smoothing on any mesh.

    Parameters
    ----------
    matrix : array or sparse matrix
        A, with a column for each component, by position.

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
        return int(self.matrix.shape[0])

    @cached_property
    def _dimension(self) -> int:
        return int(self.matrix.shape[1])

    def _check_dimension(self, dim: int) -> None:
        if self._dimension != dim:
            flip = "transpose it, or " * (self._components == dim)
            raise ValueError(
                f"Linear's matrix has {self._dimension} columns, but the points have {dim} "
                f"components. Give it a column for each: {flip}check which axis holds them."
            )

    def formula(self, z: Array) -> Array:
        xp = backend(z)
        moved = xp.product(self.matrix, z.reshape(-1, z.shape[-1]))
        if (
            not xp.is_autodiff and np.isnan(moved).any()
        ):  # from ∞ − ∞ or 0·∞, which may go unreported
            raise FloatingPointError
        return xp.as_float(moved.reshape(*z.shape[:-1], self._components))

    def _describe(self) -> ChainTraits:
        return ChainTraits(self, template=r"$matrix\, $z", proof_term=self._proof_term)

    def _proof_term(self, dim: int) -> list[ChainModel]:
        return [ChainModel(self, Affine(self.matrix), plain=False)]
