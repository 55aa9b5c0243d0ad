"""Sums and positive multiples, which kernels and scores form in the same way."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, Self

from kernscore._expression.display import LatexReprMixin
from kernscore._expression.fields import as_number
from kernscore._expression.node import Node, Precedence, bracketed


class SumAndScaleMixin(LatexReprMixin):
    """The operators of kernels and scores: ``a + b``, and ``c * a`` or ``a / c`` for c > 0.

    Subtraction and negation raise TypeError, since the result need not be proper.
    """

    def _plus(self, other: Any) -> Any:
        """Return the node for ``self + other``, where `other` is a part of the same kind."""
        raise NotImplementedError

    def _times(self, factor: float) -> Any:
        """Return the node for ``factor * self``, where `factor` is positive and finite."""
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        if isinstance(other, int) and other == 0:  # The built-in sum() starts from 0.
            return self
        if not isinstance(other, Node) or other._kind != self._kind:
            _refuse(self._kind, f"{self} and {other} cannot be added")
        return self._plus(other)

    def __radd__(self, other: int) -> Self:
        return self + other

    def __mul__(self, factor: float) -> Any:
        if isinstance(factor, Node):
            _refuse(self._kind, f"{self} and {factor} cannot be multiplied")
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
        _refuse(self._kind, f"A difference of {self._kind}s need not be proper")

    def __neg__(self) -> NoReturn:
        _refuse(self._kind, f"A negated {self._kind} is not proper")


class SumOf(SumAndScaleMixin):
    """The base class for a sum of kernels or of scores, which prints as ``a + b``."""

    _precedence: ClassVar[Precedence] = Precedence.SUM
    terms: tuple[Any, ...]

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source of the terms, joined by " + "."""
        return " + ".join(map(write, self.terms))


class MultipleOf(SumAndScaleMixin):
    """The base class for a positive multiple of a kernel or a score, which prints as ``c * a``."""

    _precedence: ClassVar[Precedence] = Precedence.PRODUCT
    factor: float
    base: Any

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``factor * base``, with brackets round the base if needed."""
        return f"{write(self.factor)} * {bracketed(self.base, write, Precedence.PRODUCT + 1)}"


def summands(*parts: Any) -> tuple[Any, ...]:
    """Return the terms of the sum of some parts, with any part that is itself a sum flattened."""
    return tuple(term for p in parts for term in (p.terms if isinstance(p, SumOf) else (p,)))


def _refuse(kind: str, cause: str) -> NoReturn:
    """Raise TypeError for arithmetic that kernels and scores do not support, starting `cause`."""
    raise TypeError(
        f"{cause}. Add a {kind} to another {kind}, or multiply it by a positive number. "
        "KernelScore(kernel) makes a score of a kernel, and VerticallyRescaled(base, weight) "
        "multiplies a kernel by a weight."
    )
