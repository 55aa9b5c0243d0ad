"""Build one LaTeX formula, with a symbol and a definition for each kernel, weight and chain."""

import re
from collections.abc import Callable
from string import Template
from typing import Any, NamedTuple

import numpy as np

from kernscore._expression import hash_and_repr

# The most elements of a parameter that are written out. A longer array is shown by its name.
_MOST_ENTRIES = 6
# The exact types of the fields that are shown. A bool is left out, as it declares a fact.
_NUMBERS = int, float
#: For each kind of part other than a score: its letter, then the names of its arguments.
_SYMBOLS = {"kernel": (r"\rho", "x", "x'"), "weight": ("w", "z"), "chain": ("v", "z")}


def text(words: str) -> str:
    """Return plain text as upright LaTeX, escaped so that no character is read as markup."""
    spelled = {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", " ": "\\ "}
    spelled |= {"<": "<", ">": ">"} | {sign: f"\\{sign}" for sign in "#$%&_{}"}

    def escape(match: re.Match[str]) -> str:
        return f"{{{spelled.get(match[0], '?')}}}"

    return rf"\mathrm{{{re.sub(r'[^A-Za-z0-9.,:;=+*/()-]', escape, words)}}}"


def number(value: float) -> str:
    """Return a number in LaTeX, in brackets if it is negative or has a power of ten."""
    digits = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{value:.12g}")
    digits = digits.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    return f"({digits})" if value < 0 or "cdot" in digits else digits


class ScoreContext(NamedTuple):
    """The context for writing a score in LaTeX: its forecast, and the chains applied before it."""

    formula: "Formula"
    # The symbol for the forecast distribution.
    forecast: str = "P"
    # Takes the symbol of a point, and returns its LaTeX after the enclosing chains and windows.
    seen: Callable[[str], str] = str

    def pushforward(self, chain: Any) -> "ScoreContext":
        """Return a context in which `chain`, a `ChainSpec`, is also applied to every point."""
        return self._replace(seen=lambda z: self.formula.call(chain.source, self.seen(z)))

    def mean(self, expression: str) -> str:
        """Return the expectation of a LaTeX `expression` under the forecast, in LaTeX."""
        return rf"\mathbb{{E}}_{{{self.forecast}}}[{expression}]"


class Formula:
    """A builder of one LaTeX formula, which assigns symbols and collects their definitions."""

    def __init__(self) -> None:
        self._symbols: dict[Any, str] = {}
        self._counts: dict[str, int] = {}
        self._definitions: dict[str, str] = {}
        # For each parameter name, this maps the id of an array to its serial number and the array
        # itself. Keeping the array stops Python from reusing its id.
        self._arrays: dict[str, dict[int, tuple[int, Any]]] = {}

    def fresh(self, letter: str) -> str:
        """Return a new LaTeX symbol: `letter` with the next unused number as its subscript."""
        self._counts[letter] = self._counts.get(letter, 0) + 1
        return f"{letter}_{{{self._counts[letter]}}}"

    def define(self, symbol: str, definition: str) -> None:
        """Record the line of LaTeX that defines `symbol`, to be listed with the formula."""
        self._definitions[symbol] = definition

    def call(self, part: Any, *arguments: str) -> str:
        """Return the LaTeX for a kernel, weight or chain applied to `arguments`, such as w_1(y).

        The first time that a part is used, it is given a symbol, and its definition is recorded.
        """
        if part not in self._symbols:
            letter, *names = _SYMBOLS[part._kind]
            symbol = self._symbols[part] = self.fresh(letter)
            # Reserve a line, so that this definition precedes those of the parts that it uses.
            self.define(symbol, "")
            self.define(
                symbol, f"{symbol}({', '.join(names)}) = {part._traits.latex(self, *names)}"
            )
        return f"{self._symbols[part]}({', '.join(arguments)})"

    def of(self, part: Any) -> str:
        """Return the complete LaTeX of a score, kernel, weight or chain, with its definitions."""
        if part._kind == "score":
            return self._finish(f"S(P, y) = {part._traits.latex(ScoreContext(self))}")
        self.call(part)
        return self._finish()

    def value(self, name: str, value: Any) -> str:
        """Return a parameter in LaTeX: its numbers if there are few, and otherwise its `name`.

        Different arrays with the same name are told apart by a superscript.
        """
        if isinstance(value, float):
            return number(value)
        if isinstance(value, np.ndarray) and value.ndim == 1 and len(value) <= _MOST_ENTRIES:
            return f"({', '.join(number(x).strip('()') for x in value)})"
        namesakes = self._arrays.setdefault(name, {})
        at = namesakes.setdefault(id(value), (len(namesakes) + 1, value))[0]
        return text(name) if at == 1 else f"{text(name)}^{{({at})}}"

    def fill(self, part: Any, template: str | None, **arguments: str) -> str:
        """Return a LaTeX `template` with the part's fields and the `arguments` substituted in.

        If the template is None, write a call of the part's function or class by its name.
        """
        if template is None:
            function = getattr(part, "func", None)
            name = type(part).__name__ if function is None else hash_and_repr.text(function, True)
            own = part._fields() if function is None else {}
            numbers = (f"; {text(k)}={number(v)}" for k, v in own.items() if type(v) in _NUMBERS)
            return f"{text(name)}({', '.join(arguments.values())}{''.join(numbers)})"
        used = Template(template).get_identifiers()
        fields = {name: self.value(name, v) for name, v in part._fields().items() if name in used}
        return Template(template).substitute(fields | arguments)

    def _finish(self, *first: str) -> str:
        """Return an ``aligned`` LaTeX block of the lines `first`, followed by the definitions."""
        lines = [*first, *self._definitions.values()]
        body = " \\\\\n".join(line.replace(" = ", " &= ", 1) for line in lines)
        return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"
