"""A part that shows as mathematics."""

from kernscore.expressions.depth import within_depth
from kernscore.expressions.latex import Formula
from kernscore.expressions.node import Node
from kernscore.expressions.parameters import without_units

# A browser takes seconds to set a longer formula, and nobody reads it.
_LONGEST = 10_000


class Shown(Node):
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
