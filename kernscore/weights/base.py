"""The base class `WeightFunction`, and the weights that &, | and ~ build from others."""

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
    1 − (1 − a)(1 − b). To write your own, subclass `WeightFunction`, define `formula`, and set any
    of the facts below that you know.

    Attributes
    ----------
    scalar : bool
        If True, the weight acts on scalars only, and `formula` gets ``(...)``, not ``(..., d)``.
    indicator : bool or None
        Whether the weight takes only the values 0 and 1. None means that this is not known.
    positive : bool or None
        Whether the weight is positive everywhere. None means that this is not known, although
        `facts` may still be able to decide.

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
        """Return w(z) as ``(...)``, for finite points ``(..., d)``. Subclasses define this."""
        raise NotImplementedError(f"{type(self).__name__} must define formula(self, z).")

    def __call__(self, z: ArrayLike, *, variable_axis: VariableAxis = ...) -> Any:
        """Return w(z) for points ``(..., d)``, or for scalars if ``variable_axis=None``."""
        return call_on_points(self, type(self)._evaluate_points, {"z": z}, variable_axis)

    def facts(self, dim: int | None = None) -> Facts:
        """Return a report on whether the weight is an `indicator` and is `positive`, with reasons.

        Give `dim` to ask about outcomes that have that number of components.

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
        """Return the product of two weights, which for indicators is the intersection."""
        check_kind(other, "The right side of &", WeightFunction)
        return Both.of(self, other)

    def __or__(self, other: "WeightFunction") -> "WeightFunction":
        """Return the weight 1 − (1 − a)(1 − b), which for indicators a and b is the union."""
        check_kind(other, "The right side of |", WeightFunction)
        return Either.of(self, other)

    def __invert__(self) -> "WeightFunction":
        """Return the complementary weight 1 − w."""
        return Complement(self)

    def __bool__(self) -> bool:
        """Raise TypeError, since ``and``, ``or`` and ``not`` cannot combine weights."""
        raise TypeError("A weight is neither true nor false. Combine weights with &, | and ~.")

    def __add__(self, other: object) -> NoReturn:
        """Raise TypeError, since arithmetic on weights could give values outside [0, 1]."""
        raise TypeError(
            "Weights have no arithmetic, as it could leave [0, 1]. Use a & b for the product, "
            "a | b for either, and ~a for 1 - a; or CustomWeight for anything else."
        )

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__

    def _describe(self) -> WeightTraits:
        """Return the record for a user's formula, of which nothing is known."""
        return WeightTraits(self, user_defined=True)

    def _evaluate_points(self, points: Array) -> Array:
        """Return the weight as floats (...), for points (..., d) from any array library.

        A user's weight is clipped to [0, 1] if it is outside only by rounding error. A value
        further outside raises ValueError, or becomes NaN under autodiff.
        """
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
        """Return a mask (...) of the points (..., d) where w > 0, even if w underflows to 0."""
        return (
            self._evaluate_points(points) > 0
            if self.indicator
            else self._traits.logs(points)[0] > -np.inf
        )

    @property
    def _is_stepwise(self) -> bool:
        """Whether the weight is an indicator, and all the points at which it jumps are known."""
        return bool(self.indicator and self._traits.has_all_breakpoints)

    @cached_property
    def _pointwise(self) -> WeightSpec:
        """The weight's routines bundled as a `WeightSpec`, which is what forecast blocks accept."""
        traits, indicator = self._traits, bool(self.indicator)
        intervals = traits.intervals if self._is_stepwise else None
        return WeightSpec(
            self._evaluate_points, traits.breakpoints, self, traits.logs, indicator, intervals
        )


def log_product(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return (log w, log(1 − w)) for the product w of two weights, given that pair for each.

    The identity 1 − ab = (1 − a) + a(1 − b) avoids cancellation when the product is near 1.
    """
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
    """The base class of weights that join any number of others with one operator, & or |.

    The terms are held in a flat tuple, so that a long expression does not nest deeply. The methods
    use plain loops, which take the least of Python's stack.
    """

    _takes_points: ClassVar[bool] = True
    #: The symbol of the operator, for printing.
    _sign: ClassVar[str]
    terms: tuple[WeightFunction, ...] = attrs.field()

    @classmethod
    def of(cls, left: Any, right: Any) -> Self:
        """Return the weight that joins `left` and `right` with this class's operator.

        If `left` uses the same operator, its terms are spliced in. Such a group on the right stays
        one bracketed term, unless it holds a group itself: it is then spliced in, to limit nesting.
        """
        nested = type(right) is cls and any(type(term) is cls for term in reversed(right.terms))
        first = left.terms if type(left) is cls else (left,)
        return cls(first + (right.terms if nested else (right,)))

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``a & b`` or ``a | b``, using `write` for each term."""
        return f" {self._sign} ".join(
            [bracketed(w, write, self._precedence + 1) for w in self.terms]
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the fields from a pickle, converting an old pair of operands into `terms`."""
        # The first two releases stored a pair of weights as `left` and `right`.
        super().__setstate__(state if "terms" in state else vars(self.of(**state)))


@pickled_as("weight & weight")
@node
class Both(_Joined):
    """The product of several weights, which is written ``a & b``."""

    _precedence: ClassVar[Precedence] = Precedence.AND
    _sign = "&"

    def formula(self, z: Array) -> Array:
        """Return the product of the terms' weights at z."""
        total = self.terms[0]._evaluate_points(z)
        for term in self.terms[1:]:
            total = total * term._evaluate_points(z)
        return total

    def _describe(self) -> WeightTraits:
        """Return a record: the product is an indicator, or is positive, if all its terms are."""
        return _combined_traits(self, all(term.positive for term in self.terms) or None)

    def _logs(self, points: Array) -> tuple[Array, Array]:
        """Return log w and log(1 − w), each (...), for the product w at points (..., d)."""
        total = self.terms[0]._traits.logs(points)
        for term in self.terms[1:]:
            total = log_product(total, term._traits.logs(points))
        return total

    def _proof_term(self, dim: int) -> WeightModel:
        """Return the prover's model of the product, which intersects the regions of the terms."""
        parts = [term._traits.proof_term(dim) for term in self.terms]
        support, certain = all_of(w.support for w in parts), all_of(w.certain for w in parts)
        return WeightModel.of(self, support, certain, *parts)

    def _latex(self, formula: Formula, z: str) -> str:
        """Return the product of the terms at the symbol z, in LaTeX."""
        return r"\, ".join([formula.call(term, z) for term in self.terms])


@pickled_as("weight | weight")
@node
class Either(_Joined):
    """The union 1 − (1 − a)(1 − b) of two or more weights, which is written ``a | b``."""

    _precedence: ClassVar[Precedence] = Precedence.OR
    _sign = "|"

    def formula(self, z: Array) -> Array:
        """Return 1 − Π(1 − wᵢ(z)), where the wᵢ are the terms."""
        total = self.terms[0]._evaluate_points(z)
        for term in self.terms[1:]:
            # Computing 1 − (1 − a)(1 − b) directly would round small weights to 0.
            total = total + (1 - total) * term._evaluate_points(z)
        return total

    def _describe(self) -> WeightTraits:
        """Return a record: the union is an indicator if all terms are, and positive if any is."""
        return _combined_traits(self, any(term.positive for term in self.terms) or None)

    def _logs(self, points: Array) -> tuple[Array, Array]:
        """Return log w and log(1 − w), each (...), for the union w at points (..., d)."""
        rest = self.terms[0]._traits.logs(points)[::-1]
        for term in self.terms[1:]:
            rest = log_product(rest, term._traits.logs(points)[::-1])
        return rest[::-1]

    def _proof_term(self, dim: int) -> WeightModel:
        """Return the prover's model of ``a | b``, which takes the union of the terms' regions."""
        parts = [term._traits.proof_term(dim) for term in self.terms]
        support, certain = any_of(w.support for w in parts), any_of(w.certain for w in parts)
        return WeightModel.of(self, support, certain, *parts)

    def _latex(self, formula: Formula, z: str) -> str:
        """Return 1 − (1 − a(z))(1 − b(z))… in LaTeX, for the symbol z."""
        return "1 - " + "".join([f"(1 - {formula.call(term, z)})" for term in self.terms])


@pickled_as("~weight")
@node
class Complement(WeightFunction):
    """The complement 1 − w of a weight, which is written ``~a``."""

    _precedence: ClassVar[Precedence] = Precedence.INVERT
    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field()

    def formula(self, z: Array) -> Array:
        """Return 1 − w(z), using logarithms for a smooth w to stay accurate where w is near 1."""
        return (
            1 - self.weight._evaluate_points(z)
            if self.indicator
            else backend(z).exp(self._logs(z)[0])
        )

    def _describe(self) -> WeightTraits:
        """Return a record stating that the complement is an indicator if the inner weight is."""
        return attrs.evolve(_combined_traits(self), indicator=self.weight.indicator)

    def _logs(self, points: Array) -> tuple[Array, Array]:
        """Return log(1 − w) and log w, each (...), for the inner weight w at points (..., d)."""
        return self.weight._traits.logs(points)[::-1]

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``~weight``, using `write` for the operand."""
        return f"~{bracketed(self.weight, write, Precedence.INVERT)}"

    def _proof_term(self, dim: int) -> WeightModel:
        """Return the prover's model of 1 − w, which is positive where w < 1, and 1 where w = 0."""
        inner = self.weight._traits.proof_term(dim)
        return WeightModel.of(self, ~inner.certain, ~inner.support, inner)

    def _latex(self, formula: Formula, z: str) -> str:
        """Return 1 − w(z) in LaTeX, for the symbol z."""
        return f"1 - {formula.call(self.weight, z)}"
