"""The record in which a weight function states what is true of its formula."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.latex import Formula
from kernscore._expression.traits import Traits, generic
from kernscore._typing import Array
from kernscore.theory._rules.part_models import WeightModel
from kernscore.weights._antiderivative import intervals_of


def generic_logs(weight: Any, points: Array) -> tuple[Array, Array]:
    """Return log w and log(1 − w), each (...), by evaluating the weight at points (..., d)."""
    xp, values = backend(points), weight._evaluate_points(points)
    with np.errstate(divide="ignore"):
        return xp.log(values), xp.log1p(-values)


def inner_weights(weight: Any) -> list[Any]:
    """Return the weights that are direct children of a weight, such as a and b for ``a & b``."""
    return [child for child in weight._children() if child._kind == "weight"]


def _inner_breakpoints(weight: Any) -> list[Array]:
    """Return the points at which any of a weight's child weights jumps or changes fast."""
    return [point for inner in inner_weights(weight) for point in inner._traits.breakpoints()]


def _proof_term(weight: Any, dim: int) -> WeightModel:
    """Return the prover's model of a weight of which only the declared facts are known."""
    return WeightModel.from_black_box(weight)


def _latex(weight: Any, formula: Formula, z: str) -> str:
    """Return w(z) in LaTeX as a named function of z, for a weight whose formula is not known."""
    return formula.fill(weight, None, z=z)


@attrs.frozen(eq=False, repr=False)
class WeightTraits(Traits):
    """A record of a weight's mathematical facts, its fast routines and its model for the prover.

    The first two fields are the facts that the docstring of `WeightFunction` defines.
    """

    indicator: bool | None = None
    positive: bool | None = None
    #: The weight is a product over the components, each of which has its own antiderivative.
    by_component: bool = False

    #: Returns log w and log(1 − w). A built-in version stays accurate where w rounds to 0 or 1.
    logs: Callable[[Array], tuple[Array, Array]] = generic(generic_logs)
    #: Returns the points at which w jumps or changes fast, if the outcomes have one component.
    breakpoints: Callable[[], list[Array]] = generic(_inner_breakpoints)
    #: The list of breakpoints is complete: the weight jumps or changes fast nowhere else.
    has_all_breakpoints: bool = False
    #: For an indicator with a complete list of breakpoints, returns the (lower, upper) ends of the
    #: intervals on which it is 1.
    intervals: Callable[[], list[tuple[Any, Any]]] = generic(intervals_of)
    #: Returns ∫w at points (..., d) in closed form. If None, `_antiderivative` integrates w.
    antiderivative: Callable[[Array], Array] | None = None

    #: Takes the number of components, and returns what the prover knows of the weight.
    proof_term: Callable[[int], WeightModel] = generic(_proof_term)
    #: Takes the `Formula` that is being built and a symbol z, and returns w(z) in LaTeX.
    latex: Callable[[Formula, str], str] = generic(_latex)
