"""The record in which a chaining function states what is true of its formula."""

from collections.abc import Callable
from typing import Any

import attrs

from kernscore._expression.latex import Formula
from kernscore._expression.traits import Traits, generic
from kernscore._typing import Array
from kernscore.theory._rules.part_models import ChainModel


def _weight_breakpoints(chain: Any) -> list[Array]:
    """Return the breakpoints of the weight that a chain stands for, if it has one."""
    return [] if chain.weight is None else chain.weight._traits.breakpoints()


def _proof_term(chain: Any, dim: int) -> list[ChainModel]:
    """Return the prover's model of a chain of which only the declared facts are known."""
    return [ChainModel.from_black_box(chain)]


def _template_latex(chain: Any, formula: Formula, z: str) -> str:
    """Return v(z) in LaTeX: the chain's template filled in, or its name if it has none."""
    return formula.fill(chain, chain._traits.template, z=z)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class ChainTraits(Traits):
    """A chain's facts, fast routines and model for the prover. `ChainingFunction` defines two."""

    injective: bool | None = None
    #: Returns the weight that the chain stands for, if any.
    weight: Callable[[], Any] = lambda: None
    #: On scalars, the chain never decreases.
    increasing: bool = False
    #: Each component that comes out depends on the same one going in, and on no other.
    by_component: bool = False
    #: The chain does no arithmetic, but chooses among the components and its own parameters.
    only_chooses: bool = False
    #: Where the chain is defined, in words, if that is not everywhere.
    domain: str | None = None

    #: If the chain sends all the points without weight to one point, this returns it, for d = 1.
    collapse_point: Callable[[], Any] | None = None
    #: Returns the derivative at points (..., 1), as (...). None means that it is the weight.
    slope: Callable[[Array], Array] | None = None
    #: Returns, for one component, the points at which the chain jumps, bends or changes fast.
    breakpoints: Callable[[], list[Array]] = generic(_weight_breakpoints)

    #: Takes the number of components, and returns the prover's model of each step, in order.
    proof_term: Callable[[int], list[ChainModel]] = generic(_proof_term)
    #: Takes the `Formula` that is being built and a symbol, and returns v at that in LaTeX.
    latex: Callable[[Formula, str], str] = generic(_template_latex)
