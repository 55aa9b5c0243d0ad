"""The base class `Kernel`, and the kernels that its operators and methods build from others.

Each derived kernel has a formula for pairs of points, and a record of the facts that it inherits.
To compute a score, its `_expand` method moves the operation from the kernel onto the signed measure
μ = forecast − observation, so that the fast routines of the basic kernels still apply.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kernscore._array_api import backend
from kernscore._expression.algebra import MultipleOf, SumAndScaleMixin, SumOf, summands
from kernscore._expression.component_shapes import Transformed
from kernscore._expression.direct_call import call_on_points
from kernscore._expression.fields import Parameter, as_number, finite, parameter
from kernscore._expression.latex import Formula, number
from kernscore._expression.node import Precedence, bracketed, check_kind, matmul_text, node
from kernscore._expression.traits import fact
from kernscore._expression.user_functions import call_custom
from kernscore._forms.protocols import E, LeafKernel
from kernscore._inputs.align.input import VariableAxis
from kernscore._inputs.containers.arrays import as_real, broadcast
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.chains import ChainingFunction
from kernscore.kernels._traits import KernelTraits
from kernscore.theory._geometry.numbers import by_component
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.part_facts import KernelProver
from kernscore.theory._rules import kernel_edits
from kernscore.theory._rules.leaves import KERNEL_FACTS, KernelLeaf, kernel_fact
from kernscore.theory._rules.part_models import under_weight
from kernscore.theory._rules.term import Sum, Term
from kernscore.theory.report import Facts
from kernscore.weights import WeightFunction


class Kernel(SumAndScaleMixin):
    """A conditionally negative definite kernel ρ(x, x′), from which a kernel score is built.

    The sign is the paper's: like a distance, ρ is larger for points that are further apart.

    Kernels combine as ``a + b``, ``c * a``, ``a ** alpha``, ``a @ chain``, `centred` and
    `rescaled`. To write your own, subclass `Kernel`, define `formula`, and set any of the facts
    below that you know. A fact is True, False, or None if it is not known. The method `facts`
    derives more of them, with reasons.

    Attributes
    ----------
    scalar : bool
        If True, the kernel acts on scalars only, and `formula` gets ``(...)``, not ``(..., d)``.
    conditionally_negative_definite : bool or None
        ΣΣ cᵢ cⱼ ρ(xᵢ, xⱼ) ≤ 0 whenever the cᵢ sum to zero. This makes its score proper.
    negative_definite : bool or None
        ΣΣ cᵢ cⱼ ρ(xᵢ, xⱼ) ≤ 0 for all cᵢ, whatever their sum.
    zero_diagonal : bool or None
        ρ(x, x) = 0 for every x.
    characteristic : bool or None
        The kernel's score is strictly proper.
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

    conditionally_negative_definite: bool | None = fact()
    negative_definite: bool | None = fact()
    zero_diagonal: bool | None = fact()
    characteristic: bool | None = fact()
    integrally_strict: bool | None = fact()

    def formula(self, x: Array, y: Array) -> Any:
        """Return ρ(x, y) as ``(...)``, for finite points ``(..., d)``. Subclasses define this."""
        raise NotImplementedError(f"{type(self).__name__} must define formula(self, x, y).")

    def __call__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        variable_axis: VariableAxis = ...,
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
        return call_on_points(self, type(self)._evaluate_points, {"x": x, "y": y}, variable_axis)

    def facts(self, dim: int | None = None) -> Facts:
        """Return a report on which of the five facts listed in `Kernel` hold, with reasons.

        Give `dim` to ask about outcomes that have that number of components.

        Examples
        --------
        >>> import kernscore as ks
        >>> (ks.Energy() + ks.Variogram()).facts().characteristic.status
        'holds'
        """
        return Facts(str(self), tuple(KERNEL_FACTS), OverParameters([self], dim, KernelProver))

    def __pow__(self, alpha: float) -> "Kernel":
        """Return the kernel ρ^alpha, for alpha in (0, 1] and a kernel with a zero diagonal."""
        return Power(self, as_number(alpha, "The power of a kernel"))

    def __matmul__(self, chain: ChainingFunction) -> "Kernel":
        """Return the kernel ρ(v(x), v(x′)), which applies the chain v to both points first."""
        check_kind(chain, "The right side of @", ChainingFunction)
        return Chained(self, chain)

    def centred(self, x0: Parameter) -> "Kernel":
        """Return the centred kernel ρ*(x, x′) = ρ(x, x′) − ρ(x, x₀) − ρ(x′, x₀) + ρ(x₀, x₀).

        The centred kernel has the same score as ρ, but is negative definite and so can be
        `rescaled`. The paper omits the last term, since it centres only kernels with ρ(x, x) = 0.

        Examples
        --------
        >>> import kernscore as ks
        >>> ks.Absolute().centred(0)(2, 5)
        -4.0
        """
        return Centred(self, x0)

    def rescaled(self, weight: WeightFunction) -> "Kernel":
        """Return the vertically rescaled kernel ρ(x, x′) w(x) w(x′), for a weight w.

        Raise ValueError unless ρ is known to be negative definite, as a `centred` kernel is.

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
        return Rescaled(self, weight)

    def _describe(self) -> KernelTraits:
        """Return the record for a user's formula, of which nothing is known."""
        return KernelTraits(self, user_defined=True)

    def _plus(self, other: "Kernel") -> "Kernel":
        """Return the sum of two kernels."""
        return KernelSum(summands(self, other))

    def _times(self, factor: float) -> "Kernel":
        """Return this kernel multiplied by a constant factor."""
        return KernelMultiple(factor, self)

    def _evaluate_points(self, x: Array, y: Array) -> Array:
        """Return ρ(x, y) as (...), for finite points (..., d) from any array library."""
        if self._traits.user_defined:
            return call_custom(self, x, y)
        if self._traits.takes_scalars:
            return self.formula(x[..., 0], y[..., 0])
        return self.formula(x, y)

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield triples (factor, basic kernel, measure) that decompose the quadratic form in `mu`.

        The form is the sum of each factor times its basic kernel's form in its measure. This
        default is for a basic kernel, and yields only (1.0, self, mu).
        """
        yield 1.0, self, mu

    def _split(self) -> tuple["Kernel", ...]:
        """Return the kernels that add up to this one, as a tuple. By default that is (self,).

        Subclasses split a sum into its terms, even if the sum is under a factor or a chain.
        """
        return (self,)

    @property
    def _rescalable(self) -> bool:
        """Whether the kernel may be multiplied by w(x) w(x′) without being centred first.

        That is so if it is known to be negative definite, provided that it is a valid kernel.
        """
        stated = self._traits.rescalable
        return bool(self.negative_definite or self.integrally_strict) if stated is None else stated

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return the weight functions that are in the kernel, with None for unweighted terms.

        This default joins the lists of the child kernels, or returns [None] if there are none.
        """
        parts = [child for child in self._children() if isinstance(child, Kernel)]
        return [weight for part in parts for weight in part._own_weights()] or [None]


def derived_traits(kernel: Any, **others: Any) -> KernelTraits:
    """Return the record of a kernel that is made from others, with the facts that they all have.

    The kernel must have the methods `_proof_term` and `_latex`. The keywords in `others` set
    further fields of the record, or override the inherited ones.
    """
    parts = [child for child in kernel._children() if isinstance(child, Kernel)]
    shared: dict[str, Any] = {
        name: all(getattr(part, name) for part in parts) or None
        for name in ("conditionally_negative_definite", "negative_definite", "zero_diagonal")
    }
    shared["rescalable"] = all(part._rescalable for part in parts)
    shared["is_chained_distance"] = all(part._traits.is_chained_distance for part in parts)
    return KernelTraits(
        kernel, proof_term=kernel._proof_term, latex=kernel._latex, **shared | others
    )


@pickled_as("kernel + kernel")
@node
class KernelSum(SumOf, Kernel):
    """The sum of several kernels, which is written ``a + b``."""

    terms: tuple[Kernel, ...]

    def formula(self, x: Array, y: Array) -> Any:
        """Return the sum of the terms' values at x and y."""
        return sum(term._evaluate_points(x, y) for term in self.terms)

    def _describe(self) -> KernelTraits:
        """Return a record with the facts that all the terms share."""
        return derived_traits(self, passes_masks=True)

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield the (factor, basic kernel, measure) triples of each term's form in `mu`."""
        for term in self.terms:
            yield from term._expand(mu)

    def _split(self) -> tuple[Kernel, ...]:
        """Return the terms of the sum as a flat tuple, splitting any sums inside them too."""
        return tuple(part for term in self.terms for part in term._split())

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the sum, on outcomes with `dim` components."""
        return Sum(tuple(term._traits.proof_term(dim) for term in self.terms))

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return the sum of the terms at the symbols x and y, in LaTeX."""
        return " + ".join(formula.call(term, x, y) for term in self.terms)


@pickled_as("number * kernel")
@node
class KernelMultiple(MultipleOf, Kernel):
    """A kernel multiplied by a constant, which is written ``c * a``."""

    factor: float
    base: Kernel

    def formula(self, x: Array, y: Array) -> Array:
        """Return the factor times the base kernel's value at x and y."""
        return self.factor * self.base._evaluate_points(x, y)

    def _describe(self) -> KernelTraits:
        """Return a record with the facts inherited from the base kernel, and a rule for powers."""
        return derived_traits(self, passes_masks=True, power=self._power)

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield the base kernel's (factor, basic kernel, measure) triples, with factors scaled."""
        for factor, leaf, edited in self.base._expand(mu):
            yield self.factor * factor, leaf, edited

    def _power(self, alpha: float) -> Kernel:
        """Return this kernel cρ raised to the power alpha, as the kernel c^alpha · ρ^alpha."""
        return self.factor**alpha * self.base**alpha

    def _split(self) -> tuple[Kernel, ...]:
        """Return the additive terms of the base kernel, each multiplied by the factor."""
        return tuple(self.factor * term for term in self.base._split())

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the base kernel times the factor, on `dim` components."""
        return Sum((self.base._traits.proof_term(dim),), self.factor)

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return the factor times the base kernel at the symbols x and y, in LaTeX."""
        return rf"{number(self.factor)}\, {formula.call(self.base, x, y)}"


@pickled_as("kernel @ chain")
@node
class Chained(Transformed, Kernel):
    """The kernel ρ(v(x), v(x′)) of threshold weighting, which is written ``a @ chain``."""

    _precedence: ClassVar[Precedence] = Precedence.PRODUCT
    base: Kernel
    chain: ChainingFunction

    def formula(self, x: Array, y: Array) -> Array:
        """Return ρ(v(x), v(y)), where ρ is the base kernel and v is the chain."""
        return self.base._evaluate_points(
            self.chain._evaluate_points(x), self.chain._evaluate_points(y)
        )

    def _describe(self) -> KernelTraits:
        """Return a record with the facts inherited from the base kernel, and a rule for powers."""
        by_component = self.chain._traits.by_component
        return derived_traits(self, passes_masks=by_component, power=self._power)

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield the base kernel's (factor, basic kernel, measure) triples for the chained `mu`.

        The chain is first applied to each point of the measure, and the masses stay as they are.
        """
        return self.base._expand(self.chain._pushforward(mu))

    def _power(self, alpha: float) -> Kernel:
        """Return this kernel raised to the power alpha, as ``base**alpha @ chain``."""
        return self.base**alpha @ self.chain

    def _split(self) -> tuple[Kernel, ...]:
        """Return the additive terms of the base kernel, each composed with the chain."""
        return tuple(term @ self.chain for term in self.base._split())

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``base @ chain``, using `write` for each operand."""
        return matmul_text(self.base, self.chain, write)

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the base kernel after the chain, on `dim` components."""
        return kernel_edits.moved(
            self.base._traits.proof_term(self.chain._components or dim),
            self.chain._traits.proof_term(dim),
        )

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return the chain's weight, if any, and the base kernel's, as weights on the outcomes.

        An entry of None stands for an unweighted term.
        """
        return self.chain._composed_weights(self.base._own_weights())

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return ρ(v(x), v(y)) in LaTeX, for the symbols x and y."""
        return formula.call(self.base, formula.call(self.chain, x), formula.call(self.chain, y))


@pickled_as("kernel.centred")
@node
class Centred(Kernel):
    """A kernel centred at a point, which is written ``a.centred(x0)``. See `Kernel.centred`."""

    _takes_points: ClassVar[bool] = True
    base: Kernel
    centre: Parameter = parameter(finite)

    def formula(self, x: Array, y: Array) -> Array:
        """Return ρ(x, y) − ρ(x, x₀) − ρ(y, x₀) + ρ(x₀, x₀), where x₀ is the centre."""
        rho, centre = self.base._evaluate_points, np.zeros(x.shape[-1]) + self.centre
        centre = backend(x).broadcast_to(
            centre, np.broadcast_shapes(x.shape, y.shape, centre.shape)
        )
        return rho(x, y) - rho(x, centre) - rho(y, centre) + rho(centre, centre)

    def _describe(self) -> KernelTraits:
        """Return a record stating that centring a valid kernel makes it negative definite."""
        base = self.base
        return derived_traits(
            self,
            negative_definite=base.conditionally_negative_definite
            or base.negative_definite
            or None,
            zero_diagonal=None,
            rescalable=True,
            is_chained_distance=False,
        )

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield the base kernel's (factor, basic kernel, measure) triples for the centred `mu`.

        The measure first gains a point at the centre, whose mass makes the total mass zero.
        """
        return self.base._expand(mu.centred(self.centre))

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``base.centred(x0)``, using `write` for each field."""
        return f"{bracketed(self.base, write, Precedence.CALL)}.centred({write(self.centre)})"

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the centred base kernel, on `dim` components."""
        return kernel_edits.CentredTerm(
            self.base._traits.proof_term(dim), by_component(self.centre, dim)
        )

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return the centred kernel at the symbols x and y in LaTeX, omitting a zero ρ(x₀, x₀)."""
        c = formula.value("centre", self.centre)
        terms = " - ".join(formula.call(self.base, *pair) for pair in ((x, y), (x, c), (y, c)))
        return terms if self.base.zero_diagonal else f"{terms} + {formula.call(self.base, c, c)}"


@pickled_as("kernel.rescaled")
@node
class Rescaled(Kernel):
    """The vertically rescaled kernel ρ(x, x′) w(x) w(x′), written ``a.rescaled(weight)``."""

    base: Kernel
    weight: WeightFunction

    def formula(self, x: Array, y: Array) -> Array:
        """Return ρ(x, y) w(x) w(y), where ρ is the base kernel and w is the weight."""
        return (
            self.base._evaluate_points(x, y)
            * self.weight._evaluate_points(x)
            * self.weight._evaluate_points(y)
        )

    def _describe(self) -> KernelTraits:
        """Return a record stating that the kernel inherits the base kernel's definiteness."""
        return derived_traits(self, zero_diagonal=None, is_chained_distance=False)

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield the base kernel's (factor, basic kernel, measure) triples for the reweighted `mu`.

        Each mass of the measure is first multiplied by the weight at its point.
        """
        return self.base._expand(mu.reweighted(self.weight._pointwise))

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``base.rescaled(weight)``, using `write` for each field."""
        return f"{bracketed(self.base, write, Precedence.CALL)}.rescaled({write(self.weight)})"

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the base kernel times the weights, on `dim` components."""
        return kernel_edits.RescaledTerm(
            self.base._traits.proof_term(dim), self.weight._traits.proof_term(dim)
        )

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return a list of the rescaling weight and then any weights inside the base kernel."""
        return under_weight(self.weight, self.base._own_weights())

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return ρ(x, y) w(x) w(y) in LaTeX, for the symbols x and y."""
        factors = formula.call(self.base, x, y), *(formula.call(self.weight, z) for z in (x, y))
        return r"\, ".join(factors)


@pickled_as("kernel ** number")
@node
class Power(Kernel):
    """A kernel with a zero diagonal raised to a power in (0, 1], written ``a ** alpha``."""

    _precedence: ClassVar[Precedence] = Precedence.POWER
    base: Kernel
    alpha: float

    def __attrs_post_init__(self) -> None:
        """Raise ValueError unless 0 < alpha ≤ 1 and the base is known to have a zero diagonal."""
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
        """Return ρ(x, y)^alpha, where ρ is the base kernel."""
        return backend(x).pow(self.base._evaluate_points(x, y), self.alpha)

    def _describe(self) -> KernelTraits:
        """Return a record that keeps conditional negative definiteness and the zero diagonal."""
        return derived_traits(
            self,
            negative_definite=None,
            rescalable=False,
            is_chained_distance=False,
            power=self._power,
        )

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield the (factor, basic kernel, measure) triples of the quadratic form in `mu`.

        They come from a simpler equivalent kernel, if there is one. Otherwise the power counts as a
        basic kernel, and the only triple is (1.0, self, mu).
        """
        return super()._expand(mu) if self._equivalent is None else self._equivalent._expand(mu)

    @cached_property
    def _equivalent(self) -> Kernel | None:
        """A simpler kernel that equals this power, or None if none is known.

        For example, ``Energy(1) ** 0.5`` equals ``Energy(0.5)``, which has faster routines.
        """
        if self.alpha == 1:
            return self.base
        power = self.base._traits.power
        return power and power(self.alpha)

    def _power(self, alpha: float) -> Kernel:
        """Return this kernel raised to a further power alpha, by multiplying the exponents."""
        return self.base ** (self.alpha * alpha)

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``base ** alpha``, using `write` for each operand."""
        return f"{bracketed(self.base, write, Precedence.CALL)} ** {write(self.alpha)}"

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the power, or for an equivalent kernel if there is one.

        The term records as assumptions that any user-defined kernels inside have zero diagonals.
        """
        if self._equivalent is not None:
            return self._equivalent._traits.proof_term(dim)
        inner = self.base._traits.proof_term(dim)
        kernels = (part.kernel for part in inner.walk() if isinstance(part, KernelLeaf))
        assumed = (
            kernel_fact(kernel, "zero_diagonal")
            for kernel in kernels
            if kernel._traits.user_defined
        )
        return kernel_edits.Powered(inner, self.alpha, tuple(assumed))

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return ρ(x, y)^alpha in LaTeX, for the symbols x and y."""
        return f"{formula.call(self.base, x, y)}^{{{number(self.alpha)}}}"
