"""The base class of the diagnostics' results, which displays them as text or as HTML."""

import textwrap

import attrs

from kernscore.verification import _format


@attrs.frozen(eq=False, repr=False, kw_only=True)
class DiagnosticResult:
    """Base class for a result that prints as a small table of named numbers.

    `cases` is the number of cases that were used, and `missing` the number left out for NaN.
    """

    cases: int
    missing: int

    def _summary(self) -> tuple[str, dict[str, float], str]:
        """Return a title, the numbers to show by name, and a sentence on how to read them."""
        raise NotImplementedError

    def _formatted(self) -> tuple[str, dict[str, str], list[str]]:
        """Return the title, the numbers formatted as text, and the notes to print below them."""
        title, numbers, reading = self._summary()
        texts = {
            name: "n/a" if v != v else f"{v:,.0f}" if 1e3 <= v < 1e12 else f"{v:.4g}"
            for name, v in numbers.items()
        }
        left_out = f"{self.missing:,} missing" if self.missing else "none missing"
        return title, texts, [f"{self.cases:,} case{'s' * (self.cases != 1)}; {left_out}.", reading]

    def __repr__(self) -> str:
        title, numbers, notes = self._formatted()
        width = max(map(len, numbers))
        lines = (f"  {name:{width}}   {text}" for name, text in numbers.items())
        return "\n".join([title, *lines, *(textwrap.fill(note, _format.LINE) for note in notes)])

    def _repr_html_(self) -> str:
        """Return the result as an HTML table, for notebooks."""
        title, numbers, notes = self._formatted()
        rows = [
            f'{_format.headers([name], _format.LEFT)}<td style="{_format.RIGHT}">{text}</td>'
            for name, text in numbers.items()
        ]
        return _format.as_html(_format.headers([title, ""], _format.LEFT), rows, notes)
