"""The logarithm and root chains, which damp large values and are defined only on a half-line."""

from typing import ClassVar

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter, constant, finite, parameter, positive
from kernscore._expression.node import node
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array, Mask
from kernscore.chains._traits import ChainTraits
from kernscore.chains.base import ChainingFunction
from kernscore.theory._geometry.curves import Logarithm, Radical
from kernscore.theory._geometry.maps import ByComponent
from kernscore.theory._geometry.numbers import by_component
from kernscore.theory._rules.part_models import ChainModel


class _HalfLineChain(ChainingFunction):
    """The base class for chains that are defined only above some lower limit."""

    def _check_domain(self, values: Array, z: Array, outside: Mask, cure: str) -> Array:
        """Return `values`, after checking that no input `z` is `outside` the chain's domain.

        For NumPy arrays, raise ValueError with the advice `cure`. For tensors, put NaN there.
        """
        if (xp := backend(z)).is_autodiff:
            return xp.where(outside, np.nan, values)
        if outside.any():
            found = np.broadcast_to(z, outside.shape)[outside][0]
            raise ValueError(
                f"{self} is defined for {self._traits.domain} only, but the observations, the "
                f"forecast or a centre of rescaling hold {found:g}. {cure}"
            )
        return values


@node
class Log(_HalfLineChain):
    """v(z) = log(z + offset) in each component, so that errors count relative to the outcome.

    Data at or below −offset raise an error.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Log(offset=1)([0, 9]).round(3)
    array([0.   , 2.303])
    """

    _positional: ClassVar[int] = 1
    offset: Parameter = parameter(finite, measure=UnitKind.DIFFERENCE, default=0.0)

    def formula(self, z: Array) -> Array:
        """Return log(z + offset) for points (..., d), in the same shape."""
        xp, cure = backend(z), "Give a larger offset, such as 1 for counts, or use Root()."
        shifted = z + xp.constant(self.offset)
        return xp.log(self._check_domain(shifted, z, shifted <= 0, cure), out=shifted)

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain is strictly increasing, on z + offset > 0."""
        return ChainTraits(
            self,
            template=r"\log($z + $offset)",
            injective=True,
            increasing=True,
            by_component=True,
            domain="z + offset > 0",
            slope=lambda points: 1 / (points + self.offset)[..., 0],
            proof_term=self._proof_term,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model of the chain: one step, with a logarithm in each component."""
        curves = tuple(map(Logarithm, by_component(self.offset, dim)))
        return [ChainModel(self, ByComponent(curves), plain=False)]


@node
class Root(_HalfLineChain):
    """v(z) = z^(1/order) in each component, which damps large values less than `Log` does.

    Unlike the logarithm, it accepts zeros, such as days with no rain. Negative data raise an error.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Root()([0, 9])
    array([0., 3.])
    """

    _positional: ClassVar[int] = 1
    order: float = constant(positive, default=2.0)

    def formula(self, z: Array) -> Array:
        """Return z^(1/order) for points (..., d), in the same shape."""
        xp, cure = backend(z), "To take such values for 0, use Root() @ Clip(lower=0)."
        z = self._check_domain(z, z, z < 0, cure)
        return xp.cbrt(z) if self.order == 3 else xp.pow(z, 1 / self.order)

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain is strictly increasing, on z ≥ 0."""
        return ChainTraits(
            self,
            template=r"$z^{1/$order}",
            injective=True,
            increasing=True,
            by_component=True,
            domain="z ≥ 0",
            slope=lambda points: points[..., 0] ** (1 / self.order - 1) / self.order,
            proof_term=self._proof_term,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model of the chain: one step, with a root in each component."""
        return [ChainModel(self, ByComponent((Radical(self.order),) * dim), plain=False)]
