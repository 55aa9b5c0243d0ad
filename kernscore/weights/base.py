"""What every weight function offers, and their algebra."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kernscore._array_api import backend
from kernscore._expression.direct_call import call_on_points
from kernscore._expression.display import LatexReprMixin
from kernscore._expression.latex import Formula
from kernscore._expression.node import Precedence, bracketed, check_kind, node
from kernscore._expression.traits import fact
from kernscore._expression.user_functions import call_custom
from kernscore._forms.protocols import WeightSpec
from kernscore._inputs.align.input import VariableAxis
from kernscore._inputs.containers.precision import WEIGHT_ROUNDING
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.theory._geometry.regions import all_of, any_of
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.part_facts import WeightProver
from kernscore.theory._rules.part_models import WeightModel
from kernscore.theory.report import Facts
from kernscore.weights._traits import WeightTraits, inner_weights


class WeightFunction(LatexReprMixin):
    """A weight w(z) in [0, 1], which says how much each outcome matters.

    Weights combine as events do: ``a & b`` is the product, ``~a`` is 1 − a, and ``a | b`` is
    1 − (1 − a)(1 − b). To write your own, define `formula`, and set any facts that you know.

    Attributes
    ----------
    scalar : bool
        It acts on scalars only, and `formula` gets ``(...)`` in place of ``(..., d)``.
    indicator : bool or None
        It takes no values but 0 and 1. None means not known.
    positive : bool or None
        It is positive everywhere. None means not known here; `facts` may still decide.

    Examples
    --------
    >>> import kernscore as ks
    >>> tails = ks.Below(0) | ks.Above(9)
    >>> tails([-1, 5, 9])
    array([1., 0., 1.])
    """

    _kind: ClassVar[str] = "weight"

    indicator: bool | None = fact()
    positive: bool | None = fact()

    def formula(self, z: Array) -> Any:
        """Return w for finite points ``(..., d)``, as ``(...)``."""
        raise NotImplementedError(f"{type(self).__name__} must define formula(self, z).")

    def __call__(self, z: ArrayLike, *, variable_axis: VariableAxis = ...) -> Any:
        """Return w(z) for points ``(..., d)``, or for scalars if ``variable_axis=None``."""
        return call_on_points(self, type(self)._evaluate_points, {"z": z}, variable_axis)

    def facts(self, dim: int | None = None) -> Facts:
        """Derive whether it is an `indicator` and whether it is `positive`, with reasons.

        Examples
        --------
        >>> import kernscore as ks
        >>> (ks.Below(1) | ks.Above(0)).facts().positive.status
        'holds'
        """
        return Facts(
            str(self), ("indicator", "positive"), OverParameters([self], dim, WeightProver)
        )

    def __and__(self, other: "WeightFunction") -> "WeightFunction":
        check_kind(other, "The right side of &", WeightFunction)
        return Both.of(self, other)

    def __or__(self, other: "WeightFunction") -> "WeightFunction":
        check_kind(other, "The right side of |", WeightFunction)
        return Either.of(self, other)

    def __invert__(self) -> "WeightFunction":
        return Complement(self)

    def __bool__(self) -> bool:
        raise TypeError("A weight is neither true nor false. Combine weights with &, | and ~.")

    def __add__(self, other: object) -> NoReturn:
        raise TypeError(
            "Weights have no arithmetic, as it could leave [0, 1]. Use a & b for the product, "
            "a | b for either, and ~a for 1 - a; or CustomWeight for anything else."
        )

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__

    def _describe(self) -> WeightTraits:
        """Return the record for a user's formula, of which nothing is known."""
        return WeightTraits(self, user_defined=True)

    def _evaluate_points(self, points: Array) -> Array:
        xp = backend(points)
        if not self._traits.user_defined:
            plain = self.scalar and not self._takes_points
            values = xp.as_float(self.formula(points[..., 0] if plain else points))
            return xp.propagate_nan(points, values) if self.indicator else values
        values = xp.propagate_nan(points, call_custom(self, points))
        if not xp.is_autodiff and not ((values < 0) | (values > 1)).any():
            return values
        outside = abs(values - 0.5) > 0.5 + WEIGHT_ROUNDING
        if xp.is_autodiff:
            values = xp.where(outside, np.nan, values)
        elif outside.any():
            raise ValueError(
                f"{self} returned {values[outside][0]:g}, but a weight must lie in [0, 1]. "
                "Divide it by its largest value, or clip it."
            )
        return xp.clip(values, 0.0, 1.0)

    def _is_positive_at(self, points: Array) -> Any:
        """Where w > 0, even if it is too small for a float."""
        return (
            self._evaluate_points(points) > 0
            if self.indicator
            else self._traits.logs(points)[0] > -np.inf
        )

    @property
    def _is_stepwise(self) -> bool:
        return bool(self.indicator and self._traits.has_all_breakpoints)

    @cached_property
    def _pointwise(self) -> WeightSpec:
        """The weight in the form that blocks of forecasts take."""
        traits, indicator = self._traits, bool(self.indicator)
        intervals = traits.intervals if self._is_stepwise else None
        return WeightSpec(
            self._evaluate_points, traits.breakpoints, self, traits.logs, indicator, intervals
        )


def log_product(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """log w and log(1 − w) of a product, from its factors': 1 − ab = (1 − a) + a(1 − b)."""
    return a[0] + b[0], backend(a[1]).logaddexp(a[1], a[0] + b[1])


def _combined_traits(weight: Any, positive: bool | None = None) -> WeightTraits:
    """Return the record of a weight that &, | or ~ has made from others."""
    parts = inner_weights(weight)
    return WeightTraits(
        weight,
        indicator=all(part.indicator for part in parts) or None,
        positive=positive,
        logs=weight._logs,
        has_all_breakpoints=all(part._traits.has_all_breakpoints for part in parts),
        proof_term=weight._proof_term,
        latex=weight._latex,
    )


@node
class _Joined(WeightFunction):
    """Any number of weights under one operator, side by side, so that a long run nests nothing.

    The methods use plain loops, which take the least of Python's stack.
    """

    _takes_points: ClassVar[bool] = True
    _sign: ClassVar[str]
    terms: tuple[WeightFunction, ...] = attrs.field()

    @classmethod
    def of(cls, left: Any, right: Any) -> Self:
        """Join two weights. A group on the right keeps its brackets, unless it has one inside."""
        nested = type(right) is cls and any(type(term) is cls for term in reversed(right.terms))
        first = left.terms if type(left) is cls else (left,)
        return cls(first + (right.terms if nested else (right,)))

    def _text(self, write: Callable[[Any], str]) -> str:
        return f" {self._sign} ".join(
            [bracketed(w, write, self._precedence + 1) for w in self.terms]
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first two releases stored a pair of weights as `left` and `right`.
        super().__setstate__(state if "terms" in state else vars(self.of(**state)))


@pickled_as("weight & weight")
@node
class Both(_Joined):
    """``a & b``."""

    _precedence: ClassVar[Precedence] = Precedence.AND
    _sign = "&"

    def formula(self, z: Array) -> Array:
        total = self.terms[0]._evaluate_points(z)
        for term in self.terms[1:]:
            total = total * term._evaluate_points(z)
        return total

    def _describe(self) -> WeightTraits:
        return _combined_traits(self, all(term.positive for term in self.terms) or None)

    def _logs(self, points: Array) -> tuple[Array, Array]:
        total = self.terms[0]._traits.logs(points)
        for term in self.terms[1:]:
            total = log_product(total, term._traits.logs(points))
        return total

    def _proof_term(self, dim: int) -> WeightModel:
        parts = [term._traits.proof_term(dim) for term in self.terms]
        support, certain = all_of(w.support for w in parts), all_of(w.certain for w in parts)
        return WeightModel.of(self, support, certain, *parts)

    def _latex(self, formula: Formula, z: str) -> str:
        return r"\, ".join([formula.call(term, z) for term in self.terms])


@pickled_as("weight | weight")
@node
class Either(_Joined):
    """``a | b``."""

    _precedence: ClassVar[Precedence] = Precedence.OR
    _sign = "|"

    def formula(self, z: Array) -> Array:
        total = self.terms[0]._evaluate_points(z)
        for term in self.terms[1:]:
            total = total + (1 - total) * term._evaluate_points(
                z
            )  # 1 − (1 − a)(1 − b) would lose small values
        return total

    def _describe(self) -> WeightTraits:
        return _combined_traits(self, any(term.positive for term in self.terms) or None)

    def _logs(self, points: Array) -> tuple[Array, Array]:
        rest = self.terms[0]._traits.logs(points)[::-1]
        for term in self.terms[1:]:
            rest = log_product(rest, term._traits.logs(points)[::-1])
        return rest[::-1]

    def _proof_term(self, dim: int) -> WeightModel:
        parts = [term._traits.proof_term(dim) for term in self.terms]
        support, certain = any_of(w.support for w in parts), any_of(w.certain for w in parts)
        return WeightModel.of(self, support, certain, *parts)

    def _latex(self, formula: Formula, z: str) -> str:
        return "1 - " + "".join([f"(1 - {formula.call(term, z)})" for term in self.terms])


@pickled_as("~weight")
@node
class Complement(WeightFunction):
    """``~a``."""

    _precedence: ClassVar[Precedence] = Precedence.INVERT
    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field()

    def formula(self, z: Array) -> Array:
        return (
            1 - self.weight._evaluate_points(z)
            if self.indicator
            else backend(z).exp(self._logs(z)[0])
        )

    def _describe(self) -> WeightTraits:
        return attrs.evolve(_combined_traits(self), indicator=self.weight.indicator)

    def _logs(self, points: Array) -> tuple[Array, Array]:
        return self.weight._traits.logs(points)[::-1]

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"~{bracketed(self.weight, write, Precedence.INVERT)}"

    def _proof_term(self, dim: int) -> WeightModel:
        inner = self.weight._traits.proof_term(dim)
        return WeightModel.of(self, ~inner.certain, ~inner.support, inner)

    def _latex(self, formula: Formula, z: str) -> str:
        return f"1 - {formula.call(self.weight, z)}"
