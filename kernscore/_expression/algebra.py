"""Sums and positive multiples, which kernels and scores form in the same way."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

from kernscore._expression.display import LatexReprMixin
from kernscore._expression.fields import as_number
from kernscore._expression.node import Node, Precedence


class SumAndScaleMixin(LatexReprMixin):
    """A kind of object that is closed under ``a + b`` and ``c * a`` for c > 0, and no more."""

    def _plus(self, other: Any) -> Any:
        raise NotImplementedError

    def _times(self, factor: float) -> Any:
        raise NotImplementedError

    def _summands(self) -> tuple[Any, ...]:
        return (self,)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, int) and other == 0:  # where sum() starts
            return self
        if not isinstance(other, Node) or other._kind != self._kind:
            self._refuse(f"{self} and {other} cannot be added")
        return self._plus(other)

    def __radd__(self, other: int) -> Self:
        return self + other

    def __mul__(self, factor: float) -> Any:
        if isinstance(factor, Node):
            self._refuse(f"{self} and {factor} cannot be multiplied")
        factor = as_number(factor, f"The factor of a {self._kind}")
        if not 0 < factor < math.inf:
            raise ValueError(
                f"The factor of a {self._kind} must be positive and finite, but got {factor:g}: "
                "otherwise a better forecast would not score lower. Use c * a with c > 0."
            )
        return self._times(factor)

    def __rmul__(self, factor: float) -> Any:
        return self * factor

    def __truediv__(self, divisor: float) -> Any:
        divisor = as_number(divisor, f"The divisor of a {self._kind}")
        return self * (1 / divisor if divisor else math.inf)

    def __sub__(self, other: object) -> NoReturn:
        self._refuse(f"A difference of {self._kind}s need not be proper")

    def __neg__(self) -> NoReturn:
        self._refuse(f"A negated {self._kind} is not proper")

    def _refuse(self, cause: str) -> NoReturn:
        raise TypeError(
            f"{cause}. Add a {self._kind} to another {self._kind}, or multiply it by a positive "
            "number. KernelScore(kernel) makes a score of a kernel, and "
            "VerticallyRescaled(base, weight) multiplies a kernel by a weight."
        )


class SumOf(SumAndScaleMixin):
    """The text and the flattening of a sum."""

    _binding: ClassVar[Precedence] = Precedence.SUM
    terms: tuple[Any, ...]

    def _summands(self) -> tuple[Any, ...]:
        return self.terms

    @cached_property
    def _takes_masks(self) -> bool:
        return all(term._takes_masks for term in self.terms)

    def _text(self, write: Callable[[Any], str]) -> str:
        return " + ".join(map(write, self.terms))


class MultipleOf(SumAndScaleMixin):
    """The text of a multiple."""

    _binding: ClassVar[Precedence] = Precedence.PRODUCT
    factor: float
    base: Any

    @cached_property
    def _takes_masks(self) -> bool:
        return bool(self.base._takes_masks)

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"{write(self.factor)} * {self.base._operand(write, Precedence.PRODUCT + 1)}"
