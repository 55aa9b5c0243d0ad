"""New kernels from old. Each operation is its formula, its facts and its edit of the measure."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from kernscore.chains import ChainingFunction
from kernscore.engine.algebra import MultipleOf, SumOf
from kernscore.engine.arrays import Array
from kernscore.engine.fields import Parameter, finite, parameter
from kernscore.engine.latex import Formula, number
from kernscore.engine.node import Binding, node
from kernscore.engine.protocols import E, Leaf
from kernscore.kernels.base import Kernel
from kernscore.theory import kernel_edits
from kernscore.theory.leaves import KernelLeaf, kernel_fact
from kernscore.theory.numbers import by_component
from kernscore.theory.own_weights import behind_chain, under_weight
from kernscore.theory.term import Sum, Term
from kernscore.weights import WeightFunction


def _inherited(fact: str) -> Any:
    """A fact that holds if it holds of every kernel inside."""

    def read(self: Kernel) -> bool | None:
        parts = (child for child in self._children() if isinstance(child, Kernel))
        return all(getattr(part, fact) for part in parts) or None

    return cached_property(read)


class _Derived(Kernel):
    conditionally_negative_definite = _inherited("conditionally_negative_definite")
    negative_definite = _inherited("negative_definite")
    zero_diagonal = _inherited("zero_diagonal")
    _rescalable = _inherited("_rescalable")
    _is_chained_distance = _inherited("_is_chained_distance")


@node
class KernelSum(SumOf, _Derived):
    """``a + b``."""

    terms: tuple[Kernel, ...]

    def formula(self, x: Array, y: Array) -> Any:
        return sum(term._at(x, y) for term in self.terms)

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        for term in self.terms:
            yield from term._reduce(mu)

    def _split(self) -> tuple[Kernel, ...]:
        return tuple(part for term in self.terms for part in term._split())

    def _model(self, dim: int) -> Term:
        return Sum(tuple(term._model(dim) for term in self.terms))

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        return " + ".join(formula.call(term, x, y) for term in self.terms)


@node
class KernelMultiple(MultipleOf, _Derived):
    """``c * a``."""

    factor: float
    base: Kernel

    def formula(self, x: Array, y: Array) -> Array:
        return self.factor * self.base._at(x, y)

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        for factor, leaf, edited in self.base._reduce(mu):
            yield self.factor * factor, leaf, edited

    def _tuned_power(self, alpha: float) -> Kernel:
        return self.factor**alpha * self.base**alpha

    def _split(self) -> tuple[Kernel, ...]:
        return tuple(self.factor * term for term in self.base._split())

    def _model(self, dim: int) -> Term:
        return Sum((self.base._model(dim),), self.factor)

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        return rf"{number(self.factor)}\, {formula.call(self.base, x, y)}"


@node
class Chained(_Derived):
    """``a @ chain``: threshold weighting moves the points."""

    _binding: ClassVar[Binding] = Binding.PRODUCT
    base: Kernel
    chain: ChainingFunction

    def formula(self, x: Array, y: Array) -> Array:
        return self.base._at(self.chain._at(x), self.chain._at(y))

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        return self.base._reduce(self.chain._move(mu))

    def _tuned_power(self, alpha: float) -> Kernel:
        return self.base**alpha @ self.chain

    def _split(self) -> tuple[Kernel, ...]:
        return tuple(term @ self.chain for term in self.base._split())

    def _text(self, write: Callable[[Any], str]) -> str:
        return self._infix(write, self.base, "@", self.chain)

    def _model(self, dim: int) -> Term:
        return kernel_edits.moved(self.base._model(dim), self.chain._model(dim))

    def _own_weights(self) -> list[WeightFunction | None]:
        return behind_chain(self.chain, self.base._own_weights())

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        return formula.call(self.base, formula.call(self.chain, x), formula.call(self.chain, y))


@node
class Centred(_Derived):
    """``a.centred(x0)``: the mass that is left over goes to the centre."""

    _takes_points: ClassVar[bool] = True
    zero_diagonal = None
    _rescalable = True
    _is_chained_distance = False
    base: Kernel
    centre: Parameter = parameter(finite)

    @cached_property
    def negative_definite(self) -> bool | None:  # type: ignore[override]
        return self.base.conditionally_negative_definite or self.base.negative_definite or None

    def formula(self, x: Array, y: Array) -> Array:
        rho, centre = self.base._at, np.zeros(x.shape[-1]) + self.centre
        centre = np.broadcast_to(centre, np.broadcast_shapes(x.shape, y.shape, centre.shape))
        return rho(x, y) - rho(x, centre) - rho(y, centre) + rho(centre, centre)

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        return self.base._reduce(mu.balanced(self.centre))

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"{self.base._operand(write, Binding.CALL)}.centred({write(self.centre)})"

    def _model(self, dim: int) -> Term:
        return kernel_edits.Centred(self.base._model(dim), by_component(self.centre, dim))

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        c = formula.value("centre", self.centre)
        terms = " - ".join(formula.call(self.base, *pair) for pair in ((x, y), (x, c), (y, c)))
        return terms if self.base.zero_diagonal else f"{terms} + {formula.call(self.base, c, c)}"


@node
class Rescaled(_Derived):
    """``a.rescaled(weight)``: vertical rescaling multiplies the masses."""

    zero_diagonal = None
    _is_chained_distance = False
    base: Kernel
    weight: WeightFunction

    def formula(self, x: Array, y: Array) -> Array:
        return self.base._at(x, y) * self.weight._at(x) * self.weight._at(y)

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        return self.base._reduce(mu.reweighted(self.weight._pointwise))

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"{self.base._operand(write, Binding.CALL)}.rescaled({write(self.weight)})"

    def _model(self, dim: int) -> Term:
        return kernel_edits.Rescaled(self.base._model(dim), self.weight._model(dim))

    def _own_weights(self) -> list[WeightFunction | None]:
        return under_weight(self.weight, self.base._own_weights())

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        factors = formula.call(self.base, x, y), *(formula.call(self.weight, z) for z in (x, y))
        return r"\, ".join(factors)


@node
class Power(_Derived):
    """``a ** alpha``."""

    _binding: ClassVar[Binding] = Binding.POWER
    negative_definite = None
    _rescalable = False
    _is_chained_distance = False
    base: Kernel
    alpha: float

    def __attrs_post_init__(self) -> None:
        if not 0 < self.alpha <= 1:
            raise ValueError(
                f"The power of a kernel must lie in (0, 1], but got {self.alpha:g}: a higher one "
                "need not be conditionally negative definite. For distances, use Energy(beta) "
                "with beta up to 2."
            )
        if not self.base.zero_diagonal:
            raise ValueError(
                f"{self.base} is not known to have a zero diagonal, so its power need not be a "
                "kernel. Take the power of one that has, such as Energy or Variogram, or declare "
                "zero_diagonal=True on your own."
            )

    def formula(self, x: Array, y: Array) -> Array:
        return self.base._at(x, y) ** self.alpha

    def _reduce(self, mu: E) -> Iterator[tuple[float, Leaf, E]]:
        return super()._reduce(mu) if self._tuned is None else self._tuned._reduce(mu)

    @cached_property
    def _tuned(self) -> Kernel | None:
        return self.base if self.alpha == 1 else self.base._tuned_power(self.alpha)

    def _tuned_power(self, alpha: float) -> Kernel:
        return self.base ** (self.alpha * alpha)

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"{self.base._operand(write, Binding.CALL)} ** {write(self.alpha)}"

    def _model(self, dim: int) -> Term:
        if self._tuned is not None:
            return self._tuned._model(dim)
        inner = self.base._model(dim)
        kernels = (part.kernel for part in inner.walk() if isinstance(part, KernelLeaf))
        assumed = (kernel_fact(kernel, "zero_diagonal") for kernel in kernels if kernel._custom)
        return kernel_edits.Powered(inner, self.alpha, tuple(assumed))

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        return f"{formula.call(self.base, x, y)}^{{{number(self.alpha)}}}"
