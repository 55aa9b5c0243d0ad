"""Choose how a call is computed, before any work is done.

The choice depends on the call alone: on the score, the kind of forecast, the shapes and the array
library. It never depends on the data's values, or on what the process has run before.
"""

import enum
import logging
from typing import Any, Literal, NamedTuple

from kernscore._ensembles.block_size import is_large
from kernscore._ensembles.zero_copy import ZeroCopyBlock
from kernscore._expression.component_shapes import reshapes_components
from kernscore._expression.node import memoised
from kernscore._expression.parameters import array_parameters, slots_of
from kernscore._forms.compiled import compiling, loops_for, worth_compiling
from kernscore._forms.zero_copy import Obstacle

logger = logging.getLogger("kernscore")

# A call on fewer distributions than this is over long before numba has loaded.
_MANY_DISTRIBUTIONS = 2**19


class Route(enum.StrEnum):
    """The ways to compute a score. All of them give the same values, but for rounding."""

    #: The inputs are aligned, then copied and scored a block of cases at a time.
    GENERAL = "general"
    #: A few bare float64 arrays need no alignment, and are scored as one block.
    SMALL = "small-call"
    #: Compiled loops read the members of a large ensemble where they lie in memory.
    ZERO_COPY = "zero-copy"
    #: A dask graph is built, and each of its chunks gets a plan of its own when it is computed.
    LAZY = "lazy"
    #: Tensors are scored all at once, by operations that PyTorch or JAX can differentiate.
    AUTODIFF = "autodiff"


class CallOutline(NamedTuple):
    """What a plan may depend on, apart from the score."""

    cases: int
    #: What the forecast holds for each case: "points", a "distribution" or a "summary".
    holds: str = "points"
    members: int = 1
    dim: int = 1
    library: Literal["numpy", "dask", "autodiff"] = "numpy"
    #: The call asks for the scores of an ensemble whose members have equal weights.
    equal_members: bool = False
    #: The inputs are small bare arrays, which need no alignment.
    small_and_bare: bool = False
    #: How many values of the score's parameters each case is scored with, as in a threshold sweep.
    sweep: int = 1


class Plan(NamedTuple):
    """The route of a call, and whether the call repays the loading of compiled loops."""

    route: Route
    compiled: bool = False

    def log(self, score: Any, cases: int) -> None:
        """Log the route at the DEBUG level."""
        loops = ", with compiled loops" if self.compiled else ""
        logger.debug("%s takes the %s route for %d cases%s.", score, self.route, cases, loops)


_SMALL = Plan(Route.SMALL)


def choose_plan(score: Any, call: CallOutline) -> Plan:
    """Return the plan for a call of a score."""
    if call.library != "numpy":
        return Plan(Route.LAZY if call.library == "dask" else Route.AUTODIFF)
    if call.small_and_bare and not _needs_alignment(score) and not worth_compiling(large=False):
        return _SMALL
    cases = call.cases * call.sweep
    if call.holds == "points":
        large = is_large(cases, call.members + 1, call.dim)
    else:
        large = call.holds == "distribution" and cases >= _MANY_DISTRIBUTIONS
    with compiling(worth_compiling(large)):
        compiled = loops_for("jit") is not None
        if compiled and call.equal_members and cases and _suits_zero_copy(score, call):
            return Plan(Route.ZERO_COPY, compiled)
    return Plan(Route.GENERAL, compiled)


@memoised
def _needs_alignment(score: Any) -> bool:
    """Return whether a score has parameters or windows that a call must match with the data."""
    return bool(slots_of(score)) or reshapes_components(score)


def _suits_zero_copy(score: Any, call: CallOutline) -> bool:
    """Return whether the compiled loops can compute all of a score on the members in place."""
    block = ZeroCopyBlock.empty(call.members, call.dim)
    if not score._traits.suits_zero_copy(block) or Obstacle.SCORE in block.obstacles:
        return False
    # A threshold that rules out one case need not rule out the others.
    return not block.obstacles or bool(array_parameters(score))
