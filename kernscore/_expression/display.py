"""Display kernels, weights, chains and scores as LaTeX formulas in a notebook."""

from kernscore._expression.latex import Formula
from kernscore._expression.node import Node
from kernscore._expression.parameters import without_units
from kernscore._expression.recursion_guard import within_depth

# The most characters of LaTeX to display. A browser takes seconds to typeset a longer formula.
_MAX_LATEX_LENGTH = 10_000


def latex_of(part: Node) -> str:
    """Return the whole formula of a part in LaTeX, with the definitions that it needs."""
    with within_depth(part):
        return Formula().of(without_units(part))


class LatexReprMixin(Node):
    """A node that a notebook displays as a typeset formula."""

    def _repr_latex_(self) -> str | None:
        """Return the formula for a notebook, or None to make the notebook show plain text."""
        try:
            text = latex_of(self)
        # The expression is nested too deeply, or has a field that cannot be hashed.
        except (TypeError, ValueError):
            return None
        return f"$${text}$$" if len(text) <= _MAX_LATEX_LENGTH else None
