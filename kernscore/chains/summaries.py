"""Chains that make one number of all the components."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter, finite, parameter, shares, some_weight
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

Reduce = Callable[[np.ufunc], Array]


class _Summary(ChainingFunction):
    """A subclass says how it follows from a reduction, which windows can then share."""

    _components = 1

    def _summary(self, reduce: Reduce, count: int) -> Array:
        raise NotImplementedError

    def formula(self, z: Array) -> Array:
        return self._summary(lambda ufunc: backend(z).reduce(ufunc, z), z.shape[-1])

    def _split_summary(self) -> tuple[ChainingFunction, Pool] | None:
        """Return the identity and this chain's reduction, or None if the components' weights differ."""
        alike = all(value is None for value in self._fields().values())
        return (Identity(), self._summary) if alike else None


def _combination(z: Array, coefficients: Any) -> Array:
    """Σ bᵢ zᵢ, in which a component without a coefficient has no part, even if it is infinite."""
    xp = backend(z)
    z = z if np.all(coefficients) else xp.where(coefficients == 0, 0.0, z)
    return (z * xp.constant(coefficients)).sum(axis=-1, keepdims=True)


@node
class Total(_Summary):
    """v(z) = Σ bᵢ zᵢ: the rain of three days, or of a catchment.

    Parameters
    ----------
    coefficients : array, optional
        The bᵢ; ones by default. It broadcasts against ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> (ks.CRPS() @ ks.Total())([1, 1], [[0, 1], [2, 1]])
    0.5
    """

    _positional: ClassVar[int] = 1
    coefficients: Parameter = parameter(finite, not_all_zero, measure=UnitKind.NONE, default=None)

    def _summary(self, reduce: Reduce, count: int) -> Array:
        return reduce(np.add)

    def formula(self, z: Array) -> Array:
        b = self.coefficients
        return super().formula(z) if b is None else _combination(z, b)

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self, split_summary=self._split_summary, proof_term=self._proof_term, latex=self._latex
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        b = np.zeros((1, dim)) + (1 if self.coefficients is None else self.coefficients)
        return [ChainModel(self, Affine(b), plain=False)]

    def _latex(self, formula: Formula, z: str) -> str:
        if self.coefficients is None:
            return rf"\sum_i {z}_i"
        return rf"\sum_i b_i {z}_i, \quad b = {formula.value('coefficients', self.coefficients)}"


@node
class Mean(_Summary):
    """v(z) = Σ bᵢ zᵢ / Σ bᵢ: the mean of a week, or of an area.

    Parameters
    ----------
    weights : array, optional
        The non-negative bᵢ; ones by default. It broadcasts against ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Mean(weights=[1, 3])([0, 8])
    array([6.])
    """

    _positional: ClassVar[int] = 1
    weights: Parameter = parameter(some_weight, measure=UnitKind.NONE, default=None)

    def _summary(self, reduce: Reduce, count: int) -> Array:
        return reduce(np.add) / count

    def formula(self, z: Array) -> Array:
        if (b := self._scaled(z.shape[-1])) is None:
            return super().formula(z)
        return _combination(z, b) / backend(z).constant(b.sum(axis=-1, keepdims=True))

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self, split_summary=self._split_summary, proof_term=self._proof_term, latex=self._latex
        )

    def _scaled(self, dim: int) -> Array | None:
        """The weights, scaled by a power of two, so that whole numbers still give exact means."""
        if self.weights is None or isinstance(self.weights, float):
            return None
        weights = self.weights + np.zeros(dim)
        weights = np.where(shares(weights, "Mean's weights") > 0, weights, 0)
        return np.ldexp(weights, -np.frexp(weights.max(axis=-1, keepdims=True))[1])

    def _proof_term(self, dim: int) -> list[ChainModel]:
        b = np.zeros((1, dim)) + (1 if (scaled := self._scaled(dim)) is None else scaled)
        return [ChainModel(self, Affine(b, normalised=True), plain=False)]

    def _latex(self, formula: Formula, z: str) -> str:
        if self.weights is None:
            return rf"\frac{{1}}{{d}} \sum_{{i=1}}^d {z}_i"
        return rf"\sum_i b_i {z}_i / \sum_i b_i, \quad b = {formula.value('weights', self.weights)}"


@node
class Maximum(_Summary):
    """v(z) = the largest component: the wettest station, or the hottest day.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Maximum()([[3, 7], [5, 1]])
    array([[7.],
           [5.]])
    """

    def _summary(self, reduce: Reduce, count: int) -> Array:
        return reduce(np.maximum)

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            template=r"\max_i ${z}_i",
            only_chooses=True,
            split_summary=self._split_summary,
            proof_term=lambda dim: [ChainModel(self, ExtremeComponent(dim, largest=True))],
        )


@node
class Minimum(_Summary):
    """v(z) = the smallest component, which is high only if all are, as in a heatwave.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Minimum()([3, 7])
    array([3.])
    """

    def _summary(self, reduce: Reduce, count: int) -> Array:
        return reduce(np.minimum)

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            template=r"\min_i ${z}_i",
            only_chooses=True,
            split_summary=self._split_summary,
            proof_term=lambda dim: [ChainModel(self, ExtremeComponent(dim, largest=False))],
        )
