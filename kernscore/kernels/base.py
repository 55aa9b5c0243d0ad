"""What every kernel offers. The operations that make new kernels from old are in `algebra`."""

from collections.abc import Iterator
from functools import cached_property
from types import EllipsisType, ModuleType
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from kernscore.chains import ChainingFunction
from kernscore.engine.algebra import Cone
from kernscore.engine.arrays import Array, as_real
from kernscore.engine.fields import Parameter, as_number
from kernscore.engine.forms import pairwise_form
from kernscore.engine.latex import Formula
from kernscore.engine.layout import broadcast
from kernscore.engine.measure import SignedMeasure
from kernscore.engine.node import check_kind
from kernscore.engine.parameters import Slot, map_parameters
from kernscore.engine.points import call_custom, call_on_points
from kernscore.engine.protocols import E, Leaf
from kernscore.theory.facts import KernelJudge
from kernscore.theory.instances import Instances
from kernscore.theory.leaves import KERNEL_FACTS, KernelLeaf
from kernscore.theory.report import Facts
from kernscore.theory.term import Term
from kernscore.weights import WeightFunction


class Kernel(Cone):
    """A conditionally negative definite kernel ρ(x, x′), in the paper's sign.

    Kernels combine as ``a + b``, ``c * a``, ``a ** alpha``, ``a @ chain``, `centred` and
    `rescaled`. To write your own, define `formula`, and set any facts that you know. A fact is
    True, False, or None for not known; `facts` derives more of them, with reasons.

    Attributes
    ----------
    scalar : bool
        It acts on scalars only, and `formula` gets ``(...)`` in place of ``(..., d)``.
    conditionally_negative_definite : bool or None
        ΣΣ cᵢ cⱼ ρ(xᵢ, xⱼ) ≤ 0 whenever the cᵢ sum to zero. This makes its score proper.
    negative_definite : bool or None
        The same, for any cᵢ.
    zero_diagonal : bool or None
        ρ(x, x) = 0.
    characteristic : bool or None
        Its score is strictly proper.
    integrally_strict : bool or None
        ∬ρ dμ dμ < 0 for every non-zero signed measure μ: −ρ is strictly integrally positive
        definite.

    Examples
    --------
    >>> import kernscore as ks
    >>> kernel = ks.Energy() + 2 * ks.Variogram(p=1)
    >>> kernel([0, 0], [3, 4])
    9.0
    """

    _kind: ClassVar[str] = "kernel"
    _example: ClassVar[str] = "Absolute(), Energy() or Variogram()"
    _tied_to_formula: ClassVar[tuple[str, ...]] = (
        *KERNEL_FACTS,
        *("_form", "_gap", "_diagonal", "_is_distance", "_tuned_power", "_model", "_latex"),
    )

    conditionally_negative_definite: bool | None = None
    negative_definite: bool | None = None
    zero_diagonal: bool | None = None
    characteristic: bool | None = None
    integrally_strict: bool | None = None
    _is_distance: bool = False

    def formula(self, x: Array, y: Array) -> Any:
        """Return ρ for finite points ``(..., d)``, as ``(...)``."""
        raise NotImplementedError(f"{type(self).__name__} must define formula(self, x, y).")

    def __call__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        variable_axis: int | EllipsisType | None = ...,
        **misplaced: Any,
    ) -> Any:
        """Return ρ(x, y) for points ``(..., d)``, or for scalars if ``variable_axis=None``."""
        shapes = as_real(x, "x").shape, as_real(y, "y").shape
        if misplaced or broadcast(*shapes) is None:
            cause = f"takes no {', '.join(misplaced)}" if misplaced else f"got shapes {shapes}"
            raise (TypeError if misplaced else ValueError)(
                f"{self} is a kernel, which compares two points, and it {cause}. "
                f"To score a forecast, use KernelScore({self})(obs, forecast)."
            )
        return call_on_points(self, type(self)._at, {"x": x, "y": y}, variable_axis)

    def facts(self, dim: int | None = None) -> Facts:
        """Derive the five facts above, with reasons.

        Examples
        --------
        >>> import kernscore as ks
        >>> (ks.Energy() + ks.Variogram()).facts().characteristic.status
        'holds'
        """
        return Facts(str(self), tuple(KERNEL_FACTS), Instances([self], dim, KernelJudge))

    def __pow__(self, alpha: float) -> "Kernel":
        return _algebra().Power(self, as_number(alpha, "The power of a kernel"))

    def __matmul__(self, chain: ChainingFunction) -> "Kernel":
        check_kind(chain, "The right side of @", ChainingFunction)
        return _algebra().Chained(self, chain)

    def centred(self, x0: Parameter) -> "Kernel":
        """Return ρ*(x, x′) = ρ(x, x′) − ρ(x, x₀) − ρ(x′, x₀) + ρ(x₀, x₀).

        It has the same score as ρ, but is negative definite and so can be `rescaled`. The last term
        is 0 in the paper, which centres zero-diagonal kernels.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.Absolute().centred(0)(2, 5)
        -4.0
        """
        return _algebra().Centred(self, x0)

    def rescaled(self, weight: WeightFunction) -> "Kernel":
        """Return ρ(x, x′) w(x) w(x′), for a negative definite ρ.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.Absolute().centred(0).rescaled(ks.Above(3))([2, 4], 5)
        array([-0., -8.])
        """
        check_kind(weight, "weight", WeightFunction)
        if not self._rescalable:
            raise ValueError(
                f"{self} is not known to be negative definite, so its product with w(x) w(x′) need "
                "not be a kernel. Centre it first, as in kernel.centred(0).rescaled(weight), or "
                "declare negative_definite=True on your own."
            )
        return _algebra().Rescaled(self, weight)

    def _plus(self, other: "Kernel") -> "Kernel":
        return _algebra().KernelSum((*self._summands(), *other._summands()))

    def _times(self, factor: float) -> "Kernel":
        return _algebra().KernelMultiple(factor, self)

    def _at(self, x: Array, y: Array) -> Array:
        return call_custom(self, x, y) if self._custom else self.formula(x, y)

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        yield 1.0, self, mu

    def _form(self, mu: SignedMeasure) -> Array:
        def for_pairs(slot: Slot) -> Array:  # points come as (n, I, J, d), no longer (n, K, d)
            return slot.value[:, None] if slot.value.ndim > 1 else slot.value

        return pairwise_form(mu, map_parameters(self, for_pairs)._at)

    def _gap(self, x: Array, y: Array) -> Array:
        return self._at(x, y) - self._diagonal(x) / 2 - self._diagonal(y) / 2

    def _diagonal(self, x: Array) -> Array | float:
        return self._at(x, x)

    def _tuned_power(self, alpha: float) -> "Kernel | None":
        """A kernel equal to this one's power, with a faster form than the generic one."""
        return None

    def _split(self) -> tuple["Kernel", ...]:
        """The terms of a sum, even one under a factor or a chain."""
        return (self,)

    @cached_property
    def _rescalable(self) -> bool:
        """Whether it is negative definite, granted that it is a kernel at all."""
        return bool(self.negative_definite or self.integrally_strict)

    @cached_property
    def _is_chained_distance(self) -> bool:
        """Whether its score is a sum of CRPSs and twCRPSs."""
        return self._is_distance and self.scalar

    def _model(self, dim: int) -> Term:
        return KernelLeaf(self, self, f"a finite mean of {self}")

    def _own_weights(self) -> list[WeightFunction | None]:
        parts = [child for child in self._children() if isinstance(child, Kernel)]
        return [weight for part in parts for weight in part._own_weights()] or [None]

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        return formula.fill(self, self._template, x=x, y=y)


def _algebra() -> ModuleType:
    from kernscore.kernels import algebra  # its classes extend Kernel

    return algebra
