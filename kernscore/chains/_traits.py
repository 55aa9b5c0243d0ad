"""The record in which a chaining function states what is true of its formula."""

from collections.abc import Callable
from typing import Any

import attrs

from kernscore._expression.latex import Formula
from kernscore._expression.traits import Traits, generic
from kernscore._typing import Array
from kernscore.theory._rules.part_models import ChainModel


def _weight_breakpoints(chain: Any) -> list[Array]:
    """Return the breakpoints of a chain's weight, or an empty list if the chain has no weight."""
    return [] if chain.weight is None else chain.weight._traits.breakpoints()


def _proof_term(chain: Any, dim: int) -> list[ChainModel]:
    """Return a one-step model for the prover, using only the facts declared about the chain."""
    return [ChainModel.from_black_box(chain)]


def _template_latex(chain: Any, formula: Formula, z: str) -> str:
    """Return v(z) in LaTeX: the chain's template filled in, or its name if it has none."""
    return formula.fill(chain, chain._traits.template, z=z)


@attrs.frozen(eq=False, repr=False)
class ChainTraits(Traits):
    """The record of a chain's facts, its fast routines and its model for the prover.

    `injective` and `weight` supply the public attributes of `ChainingFunction` with those names.
    """

    # The chain never maps two points to the same point. None means that this is not known.
    injective: bool | None = None
    #: Returns the weight that corresponds to the chain, or None if there is no such weight.
    weight: Callable[[], Any] = lambda: None
    #: On scalars, the chain never decreases.
    increasing: bool = False
    #: Each output component depends only on the input component in the same position.
    by_component: bool = False
    #: The chain does no arithmetic: each output is an input component or one of its parameters.
    only_chooses: bool = False
    #: Where the chain is defined, in words, if that is not everywhere.
    domain: str | None = None

    #: If the chain sends every point of zero weight to one point, this returns it, for d = 1.
    collapse_point: Callable[[], Any] | None = None
    #: Returns the derivative at points (..., 1), as (...). If None, the derivative is the weight.
    slope: Callable[[Array], Array] | None = None
    #: Returns, for one component, the points at which the chain jumps, bends or changes fast.
    breakpoints: Callable[[], list[Array]] = generic(_weight_breakpoints)

    #: Takes the number of components, and returns the prover's model of each step, in order.
    proof_term: Callable[[int], list[ChainModel]] = generic(_proof_term)
    #: Takes the `Formula` that is being built and a symbol z, and returns v(z) in LaTeX.
    latex: Callable[[Formula, str], str] = generic(_template_latex)
