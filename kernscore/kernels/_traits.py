"""The record in which a kernel states what is true of its formula."""

from collections.abc import Callable
from typing import Any

import attrs

from kernscore._expression.latex import Formula
from kernscore._expression.parameters import Slot, map_parameters
from kernscore._expression.traits import Traits, generic
from kernscore._forms.distance import distance_zero_copy
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pairwise import pairwise_form
from kernscore._forms.profiles import Profile
from kernscore._forms.zero_copy import ZeroCopyEnsemble, ZeroCopyRoutine
from kernscore._typing import Array
from kernscore.theory._rules.leaves import KernelLeaf
from kernscore.theory._rules.term import Term


def generic_form(kernel: Any, mu: SignedMeasure) -> Array:
    """Return −½ ∬ ρ dμ dμ for n measures, (n,), by evaluating ρ at every pair of their points."""

    def for_pairs(slot: Slot) -> Array:
        """Return an array parameter with one more axis, to broadcast against (n, I, J, d)."""
        return slot.value[:, None] if slot.value.ndim > 1 else slot.value

    return pairwise_form(mu, map_parameters(kernel, for_pairs)._evaluate_points)


def _zero_copy(kernel: Any, mu: ZeroCopyEnsemble) -> ZeroCopyRoutine | None:
    """Return a routine that scores an ensemble without copying it, from the kernel's profile.

    Return None if the kernel has no radial profile, or if no such routine suits the ensemble.
    """
    return distance_zero_copy(kernel._traits.profile, None, mu)


def _semimetric(kernel: Any, x: Array, y: Array) -> Array:
    """Return ρ(x, y) − ½ρ(x, x) − ½ρ(y, y), for points (..., d)."""
    diagonal = kernel._traits.diagonal
    return kernel._evaluate_points(x, y) - diagonal(x) / 2 - diagonal(y) / 2


def _diagonal(kernel: Any, x: Array) -> Array:
    """Return ρ(x, x), for points (..., d)."""
    return kernel._evaluate_points(x, x)


def _proof_term(kernel: Any, dim: int) -> Term:
    """Return the prover's term for a kernel of which only the declared facts are known."""
    return KernelLeaf(kernel, kernel, f"a finite mean of {kernel}")


def template_latex(kernel: Any, formula: Formula, x: str, y: str) -> str:
    """Return ρ(x, y) in LaTeX: the kernel's template filled in, or its name if it has none."""
    return formula.fill(kernel, kernel._traits.template, x=x, y=y)


@attrs.frozen(eq=False, repr=False)
class KernelTraits(Traits):
    """A record of a kernel's mathematical facts, its fast routines and its term for the prover.

    The first five fields are the facts that the docstring of `Kernel` defines.
    """

    conditionally_negative_definite: bool | None = None
    negative_definite: bool | None = None
    zero_diagonal: bool | None = None
    characteristic: bool | None = None
    integrally_strict: bool | None = None
    #: Whether the kernel may be multiplied by w(x) w(x′) without being centred first, because it is
    #: negative definite provided that it is a valid kernel. If None, the facts above decide.
    rescalable: bool | None = None
    #: The kernel is |x − x′| when there is one component.
    is_distance: bool = False
    #: The kernel takes scalars, and its score is a sum of CRPSs, each perhaps after chains.
    is_chained_distance: bool = False
    #: The built-in formula gets scalars (...), and not points (..., 1).
    takes_scalars: bool = False

    #: If the kernel is a constant plus a function of the squared distance r² that is 0 at 0, this
    #: field holds the function.
    profile: Profile | None = None
    #: Returns −½ ∬ ρ dμ dμ, (n,), for a block of signed measures.
    form: Callable[[SignedMeasure], Array] = generic(generic_form)
    #: Returns a routine that scores an ensemble without copying its members, or None.
    zero_copy: Callable[[ZeroCopyEnsemble], ZeroCopyRoutine | None] = generic(_zero_copy)
    #: Returns ρ(x, y) − ½ρ(x, x) − ½ρ(y, y), which has the same score and a zero diagonal.
    semimetric: Callable[[Array, Array], Array] = generic(_semimetric)
    #: Returns ρ(x, x).
    diagonal: Callable[[Array], Array | float] = generic(_diagonal)
    #: Takes an exponent α, and returns a kernel that equals ρ^α but has faster routines.
    power: Callable[[float], Any] | None = None

    #: Takes the number of components, and returns what the prover knows of the kernel.
    proof_term: Callable[[int], Term] = generic(_proof_term)
    #: Takes the `Formula` that is being built and symbols x and y, and returns ρ(x, y) in LaTeX.
    latex: Callable[[Formula, str, str], str] = generic(template_latex)


def zero_diagonal_traits(kernel: Any, **others: Any) -> KernelTraits:
    """Return the record of a conditionally negative definite kernel that has ρ(x, x) = 0.

    The keywords in `others` set further fields of the record.
    """
    shortcuts = {"semimetric": kernel._evaluate_points, "diagonal": lambda x: 0.0}
    return KernelTraits(
        kernel,
        conditionally_negative_definite=True,
        negative_definite=False,
        zero_diagonal=True,
        integrally_strict=False,
        **shortcuts | others,
    )
