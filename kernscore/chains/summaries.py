"""Chains that reduce all the components to one number: their total, mean, maximum or minimum."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter, check_mean_weights, finite, parameter, shares
from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._forms.windows import Pool
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.chains._traits import ChainTraits
from kernscore.chains.base import ChainingFunction
from kernscore.chains.monotone import Identity
from kernscore.theory._geometry.linear_maps import Affine, ExtremeComponent
from kernscore.theory._rules.part_models import ChainModel
from kernscore.weights.indicators import not_all_zero

# A function that takes a ufunc, such as np.add, and reduces the components with it.
Reduce = Callable[[np.ufunc], Array]


class _Summary(ChainingFunction):
    """The base class for chains that reduce all the components to one number.

    A subclass writes its formula in `_summary`, in terms of a ufunc reduction. Overlapping windows
    can then share the work of that reduction.
    """

    _components = 1

    def _summary(self, reduce: Reduce, count: int) -> Array:
        """Return the summary of `count` components, given ``reduce(ufunc)`` that reduces them."""
        raise NotImplementedError

    def formula(self, z: Array) -> Array:
        """Return the summary of the components of points (..., d), as (..., 1)."""
        return self._summary(lambda ufunc: backend(z).reduce(ufunc, z), z.shape[-1])

    def _split_summary(self) -> tuple[ChainingFunction, Pool] | None:
        """Split the chain into `Identity()` and a reduction that overlapping windows can share.

        Return that pair, or None if the chain was given coefficients or weights.
        """
        alike = all(value is None for value in self._fields().values())
        return (Identity(), self._summary) if alike else None


def _weighted_sum(z: Array, coefficients: Any) -> Array:
    """Return Σ bᵢ zᵢ for points (..., d) and coefficients b, as (..., 1).

    A component whose coefficient is zero is ignored, even if it is infinite.
    """
    xp = backend(z)
    z = z if np.all(coefficients) else xp.where(coefficients == 0, 0.0, z)
    return (z * xp.constant(coefficients)).sum(axis=-1, keepdims=True)


@node
class Total(_Summary):
    """v(z) = Σ bᵢ zᵢ, such as the total rainfall over three days or over a catchment.

    Parameters
    ----------
    coefficients : array, optional
        The coefficients bᵢ, which are all 1 by default. The array broadcasts against ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> (ks.CRPS() @ ks.Total())([1, 1], [[0, 1], [2, 1]])
    0.5
    """

    _positional: ClassVar[int] = 1
    coefficients: Parameter = parameter(finite, not_all_zero, measure=UnitKind.NONE, default=None)

    def _summary(self, reduce: Reduce, count: int) -> Array:
        """Return the unweighted sum of the components."""
        return reduce(np.add)

    def formula(self, z: Array) -> Array:
        """Return Σ bᵢ zᵢ for points (..., d), as (..., 1)."""
        b = self.coefficients
        return super().formula(z) if b is None else _weighted_sum(z, b)

    def _describe(self) -> ChainTraits:
        """Return a record stating that windows can share the sum if there are no coefficients."""
        return ChainTraits(
            self, split_summary=self._split_summary, proof_term=self._proof_term, latex=self._latex
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model of the chain: one linear map, with one row of coefficients."""
        b = np.zeros((1, dim)) + (1 if self.coefficients is None else self.coefficients)
        return [ChainModel(self, Affine(b), plain=False)]

    def _latex(self, formula: Formula, z: str) -> str:
        """Return the sum of the components of the symbol `z`, with any coefficients, in LaTeX."""
        if self.coefficients is None:
            return rf"\sum_i {z}_i"
        return rf"\sum_i b_i {z}_i, \quad b = {formula.value('coefficients', self.coefficients)}"


@node
class Mean(_Summary):
    """v(z) = Σ bᵢ zᵢ / Σ bᵢ, such as the mean over a week or over an area.

    Parameters
    ----------
    weights : array, optional
        The non-negative weights bᵢ, all 1 by default. The array broadcasts against ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Mean(weights=[1, 3])([0, 8])
    array([6.])
    """

    _positional: ClassVar[int] = 1
    weights: Parameter = parameter(check_mean_weights, measure=UnitKind.NONE, default=None)

    def _summary(self, reduce: Reduce, count: int) -> Array:
        """Return the unweighted mean of the `count` components."""
        return reduce(np.add) / count

    def formula(self, z: Array) -> Array:
        """Return Σ bᵢ zᵢ / Σ bᵢ for points (..., d), as (..., 1)."""
        if (b := self._scaled(z.shape[-1])) is None:
            return super().formula(z)
        return _weighted_sum(z, b) / backend(z).constant(b.sum(axis=-1, keepdims=True))

    def _describe(self) -> ChainTraits:
        """Return a record stating that windows can share the sum if there are no weights."""
        return ChainTraits(
            self, split_summary=self._split_summary, proof_term=self._proof_term, latex=self._latex
        )

    def _scaled(self, dim: int) -> Array | None:
        """Return the weights, (..., dim), scaled so that the largest is in [0.5, 1).

        The scale is a power of two, so whole numbers still give exact means. Return None if the
        weights are not an array, in which case the mean is unweighted.
        """
        if self.weights is None or isinstance(self.weights, float):
            return None
        weights = self.weights + np.zeros(dim)
        weights = np.where(shares(weights, "Mean's weights") > 0, weights, 0)
        return np.ldexp(weights, -np.frexp(weights.max(axis=-1, keepdims=True))[1])

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model of the chain: one linear map, with one row of weights."""
        b = np.zeros((1, dim)) + (1 if (scaled := self._scaled(dim)) is None else scaled)
        return [ChainModel(self, Affine(b, normalised=True), plain=False)]

    def _latex(self, formula: Formula, z: str) -> str:
        """Return the mean of the components of the symbol `z`, with any weights, in LaTeX."""
        if self.weights is None:
            return rf"\frac{{1}}{{d}} \sum_{{i=1}}^d {z}_i"
        return rf"\sum_i b_i {z}_i / \sum_i b_i, \quad b = {formula.value('weights', self.weights)}"


@node
class Maximum(_Summary):
    """v(z) = the largest component, such as the wettest station or the hottest day.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Maximum()([[3, 7], [5, 1]])
    array([[7.],
           [5.]])
    """

    def _summary(self, reduce: Reduce, count: int) -> Array:
        """Return the largest of the components."""
        return reduce(np.maximum)

    def _describe(self) -> ChainTraits:
        """Return a record stating that v picks the largest component, with no arithmetic."""
        return ChainTraits(
            self,
            template=r"\max_i ${z}_i",
            only_chooses=True,
            split_summary=self._split_summary,
            proof_term=lambda dim: [ChainModel(self, ExtremeComponent(dim, largest=True))],
        )


@node
class Minimum(_Summary):
    """v(z) = the smallest component, which is high only if all of them are, as in a heatwave.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Minimum()([3, 7])
    array([3.])
    """

    def _summary(self, reduce: Reduce, count: int) -> Array:
        """Return the smallest of the components."""
        return reduce(np.minimum)

    def _describe(self) -> ChainTraits:
        """Return a record stating that v picks the smallest component, with no arithmetic."""
        return ChainTraits(
            self,
            template=r"\min_i ${z}_i",
            only_chooses=True,
            split_summary=self._split_summary,
            proof_term=lambda dim: [ChainModel(self, ExtremeComponent(dim, largest=False))],
        )
