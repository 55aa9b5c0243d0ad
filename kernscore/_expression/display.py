"""A part that shows as mathematics."""

from kernscore._expression.latex import Formula
from kernscore._expression.node import Node
from kernscore._expression.parameters import without_units
from kernscore._expression.recursion_guard import within_depth

# A browser takes seconds to set a longer formula, and nobody reads it.
_LONGEST = 10_000


def latex_of(part: Node) -> str:
    """Return the whole formula of a part in LaTeX, with the definitions that it needs."""
    with within_depth(part):
        return Formula().of(without_units(part))


class LatexReprMixin(Node):
    """A node with a `_latex`."""

    def _repr_latex_(self) -> str | None:
        """For a notebook, which shows the plain text where this is None."""
        try:
            text = latex_of(self)
        except (TypeError, ValueError):  # it is too deep, or has a field that cannot be hashed
            return None
        return f"$${text}$$" if len(text) <= _LONGEST else None
