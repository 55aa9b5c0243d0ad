"""The kernel of the variogram score."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from kernscore._expression.fields import constant, positive
from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._forms.pointwise import variogram_distances
from kernscore._forms.variogram import variogram_form, variogram_zero_copy
from kernscore._forms.variogram_pairs import VariogramPairs, variogram_pairs
from kernscore._inputs.containers.frozen import lock, matrix_copy
from kernscore._inputs.containers.precision import zero_tiny_negatives
from kernscore._inputs.containers.predicates import is_sparse
from kernscore._typing import Array
from kernscore.kernels._traits import KernelTraits, template_latex, zero_diagonal_traits
from kernscore.kernels.base import Kernel
from kernscore.theory._rules.features import Differences
from kernscore.theory._rules.leaves import KernelLeaf, finite_moment


def as_pair_weights(value: Any) -> Any:
    """Return a read-only copy of a dense or sparse matrix of pair weights, or None for None.

    Raise ValueError unless the matrix is square, finite and non-negative. Negative entries that are
    only rounding error are set to 0.
    """
    if value is None:
        return None
    matrix, entries = matrix_copy(value, "pair_weights")
    entries[...] = zero_tiny_negatives(entries)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"pair_weights has shape {matrix.shape}. Give a square matrix, with a row and a column "
            "for each component."
        )
    if not (entries.min(initial=0) >= 0 and entries.max(initial=0) < np.inf):
        raise ValueError(
            "pair_weights holds a negative, infinite or missing value. Give finite weights of 0 "
            "or more; the diagonal does not matter, so set it to 0."
        )
    if is_sparse(matrix):
        matrix.eliminate_zeros()
    lock(matrix)
    return matrix


@node
class Variogram(Kernel):
    r"""The kernel of the variogram score (Scheuerer and Hamill, 2015), which assesses dependence.

    .. math:: \rho(x, x') = \sum_i \sum_j h_{ij} (|x_i - x_j|^p - |x'_i - x'_j|^p)^2

    The sum runs over all ordered pairs of components. Adding the same constant to every component
    leaves the kernel unchanged, so its score is not strictly proper.

    Parameters
    ----------
    p : float
        The order of the variogram, which must be positive.
    pair_weights : array or sparse matrix, optional
        The non-negative weights hᵢⱼ, of shape ``(d, d)``. They are all 1 by default. Pairs with
        zero weight are skipped, which saves time.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Variogram(p=1)([0, 0], [3, 5])
    8.0
    """

    p: float = constant(positive, default=0.5)
    pair_weights: Any = attrs.field(default=None, converter=as_pair_weights)

    @cached_property
    def _dimension(self) -> int | None:
        """The number of components that `pair_weights` requires, or None if it is not given."""
        return None if self.pair_weights is None else self.pair_weights.shape[0]

    @cached_property
    def _pairs(self) -> VariogramPairs | None:
        """The pairs of components that have weight, with their weights, or None if all weigh 1."""
        return None if self.pair_weights is None else variogram_pairs(self.pair_weights)

    def formula(self, x: Array, y: Array) -> Array:
        """Return the variogram kernel as ``(...)``, for points ``(..., d)``."""
        return variogram_distances(x, y, self.p, self._pairs)

    def _describe(self) -> KernelTraits:
        """Return a record stating that ρ has a zero diagonal and is not characteristic."""
        return zero_diagonal_traits(
            self,
            template=r"\sum_i \sum_j h_{ij} (|${x}_i - ${x}_j|^{$p} - |${y}_i - ${y}_j|^{$p})^2",
            characteristic=False,
            form=lambda mu: variogram_form(mu, self.p, self._pairs),
            zero_copy=lambda mu: variogram_zero_copy(self.p, self._pairs, mu),
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> KernelLeaf:
        """Return the prover's term: the score depends only on differences between components."""
        exact, moment = Differences(dim, self.p, self.pair_weights), finite_moment(2 * self.p)
        sees = "the sizes of differences between components"
        return KernelLeaf(self, self, moment, sees, exact.features, ignores=exact.shifts)

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return the variogram kernel at the symbols x and y in LaTeX, with the weights h."""
        h = "1" if self.pair_weights is None else formula.value("pair_weights", self.pair_weights)
        return rf"{template_latex(self, formula, x, y)}, \quad h = {h}"
