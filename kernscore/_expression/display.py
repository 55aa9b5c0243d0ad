"""A part that shows as mathematics."""

from kernscore._expression.latex import Formula
from kernscore._expression.node import Node
from kernscore._expression.parameters import without_units
from kernscore._expression.recursion_guard import within_depth

# A browser takes seconds to set a longer formula, and nobody reads it.
_LONGEST = 10_000


class LatexReprMixin(Node):
    """A node with a `_latex`."""

    def _formula_text(self) -> str:
        with within_depth(self):
            return Formula().of(without_units(self))

    def _repr_latex_(self) -> str | None:
        """For a notebook, which shows the plain text where this is None."""
        try:
            text = self._formula_text()
        except (TypeError, ValueError):  # it is too deep, or has a field that cannot be hashed
            return None
        return f"$${text}$$" if len(text) <= _LONGEST else None
