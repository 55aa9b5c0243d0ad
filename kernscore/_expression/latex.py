"""Build one LaTeX formula, with a symbol and a definition for each kernel, weight and chain."""

import re
from collections.abc import Callable
from string import Template
from typing import Any, NamedTuple

import numpy as np

from kernscore._expression import hash_and_repr

_MOST_ENTRIES = 6
_NUMBERS = int, float  # and no bool, which is a fact
#: For each kind of part but a score, its letter and its arguments.
_SYMBOLS = {"kernel": (r"\rho", "x", "x'"), "weight": ("w", "z"), "chain": ("v", "z")}


def text(words: str) -> str:
    """The user's words, which stay words: no character of theirs is read as LaTeX."""
    spelled = {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", " ": "\\ "}
    spelled |= {"<": "<", ">": ">"} | {sign: f"\\{sign}" for sign in "#$%&_{}"}

    def escape(match: re.Match[str]) -> str:
        return f"{{{spelled.get(match[0], '?')}}}"

    return rf"\mathrm{{{re.sub(r'[^A-Za-z0-9.,:;=+*/()-]', escape, words)}}}"


def number(value: float) -> str:
    """A number; a negative one is bracketed, so that it can follow a sign."""
    digits = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{value:.12g}")
    digits = digits.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    return f"({digits})" if value < 0 or "cdot" in digits else digits


class ScoreContext(NamedTuple):
    """Where a score stands: under which forecast, and behind which chains."""

    formula: "Formula"
    forecast: str = "P"
    seen: Callable[[str], str] = str

    def pushforward(self, chain: Any) -> "ScoreContext":
        return self._replace(seen=lambda z: self.formula.call(chain.source, self.seen(z)))

    def mean(self, expression: str) -> str:
        return rf"\mathbb{{E}}_{{{self.forecast}}}[{expression}]"


class Formula:
    """Collects the definitions that a formula needs."""

    def __init__(self) -> None:
        self._symbols: dict[Any, str] = {}
        self._counts: dict[str, int] = {}
        self._definitions: dict[str, str] = {}
        # By name and identity, the number of each array. It is held, so that its id stays its own.
        self._arrays: dict[str, dict[int, tuple[int, Any]]] = {}

    def fresh(self, letter: str) -> str:
        """A symbol that is not yet in use."""
        self._counts[letter] = self._counts.get(letter, 0) + 1
        return f"{letter}_{{{self._counts[letter]}}}"

    def define(self, symbol: str, definition: str) -> None:
        self._definitions[symbol] = definition

    def call(self, part: Any, *arguments: str) -> str:
        """A kernel, weight or chain at some arguments, by its symbol."""
        if part not in self._symbols:
            letter, *names = _SYMBOLS[part._kind]
            symbol = self._symbols[part] = self.fresh(letter)
            self.define(symbol, "")  # holds its place before the parts that it uses
            self.define(
                symbol, f"{symbol}({', '.join(names)}) = {part._traits.latex(self, *names)}"
            )
        return f"{self._symbols[part]}({', '.join(arguments)})"

    def of(self, part: Any) -> str:
        """The whole formula of a score, a kernel, a weight or a chain."""
        if part._kind == "score":
            return self._finish(f"S(P, y) = {part._traits.latex(ScoreContext(self))}")
        self.call(part)
        return self._finish()

    def value(self, name: str, value: Any) -> str:
        """A parameter: its numbers if they are few, and otherwise a name of its own."""
        if isinstance(value, float):
            return number(value)
        if isinstance(value, np.ndarray) and value.ndim == 1 and len(value) <= _MOST_ENTRIES:
            return f"({', '.join(number(x).strip('()') for x in value)})"
        namesakes = self._arrays.setdefault(name, {})
        at = namesakes.setdefault(id(value), (len(namesakes) + 1, value))[0]
        return text(name) if at == 1 else f"{text(name)}^{{({at})}}"

    def fill(self, part: Any, template: str | None, **arguments: str) -> str:
        """A part's own formula, from a template in its fields; or its name, if it has none."""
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
        """The whole formula, with its definitions on the lines below."""
        lines = [*first, *self._definitions.values()]
        body = " \\\\\n".join(line.replace(" = ", " &= ", 1) for line in lines)
        return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"
