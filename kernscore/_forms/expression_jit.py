"""Evaluate an elementwise formula in one compiled pass over its arrays.

The formula is written once, for any array library, and must not branch on a value. When it is
called with a `RecordingNamespace` and with `DeferredArray` arguments, it only builds an expression
graph. `evaluate_deferred` translates that graph into instructions, which the interpreter in
`compiled.expression_vm` runs on a few cases at a time.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kernscore._forms.compiled import SOURCES, Op, totals
from kernscore._typing import Array


def _operator(op: Op, swapped: bool = False) -> Callable[[Any, Any], Any]:
    """Return a binary operator method for DeferredArray, which records `op` instead of running it.

    If `swapped`, the operands are recorded in reverse order, as for `__rsub__`.
    """
    return lambda a, b: DeferredArray(op, a.shape, *((b, a) if swapped else (a, b)))


class DeferredArray:
    """A node of an expression graph, which stands for an array (n, 1) that is not yet computed.

    Its operands are other DeferredArrays, NumPy arrays or numbers.
    """

    __array_ufunc__ = None  # This makes a NumPy array on the left defer to our operators.
    dtype = np.dtype(np.float64)

    def __init__(self, op: Op, shape: tuple[int, ...], *operands: Any) -> None:
        self.op, self.shape, self.operands = op, shape, operands

    __add__ = __radd__ = _operator(Op.ADD)
    __mul__ = __rmul__ = __and__ = __rand__ = _operator(Op.MULTIPLY)
    __sub__, __rsub__ = _operator(Op.SUBTRACT), _operator(Op.SUBTRACT, True)
    __truediv__, __rtruediv__ = _operator(Op.DIVIDE), _operator(Op.DIVIDE, True)
    __lt__, __gt__ = _operator(Op.LESS), _operator(Op.LESS, True)
    __le__, __ge__ = _operator(Op.AT_MOST), _operator(Op.AT_MOST, True)
    __eq__ = _operator(Op.EQUAL)
    __hash__ = None  # type: ignore[assignment]

    def __neg__(self) -> Any:
        return self * -1.0

    def __abs__(self) -> "DeferredArray":
        return DeferredArray(Op.ABSOLUTE, self.shape, self)

    def __bool__(self) -> bool:
        raise TypeError("A fused formula must not branch on a value.")


class RecordingNamespace:
    """An array namespace for n cases, whose functions record operations as DeferredArrays."""

    finfo = np.finfo

    def __init__(self, n: int) -> None:
        self._shape = n, 1

    def lifted(self, values: Any) -> Any:
        """Wrap an array in a DeferredArray, so that arithmetic on it is recorded too.

        A scalar is returned unchanged.
        """
        return DeferredArray(Op.INPUT, self._shape, values) if np.ndim(values) else values

    def full_like(self, like: Any, value: float) -> DeferredArray:
        """Return a deferred array (n, 1) that is filled with `value`. `like` is ignored."""
        return DeferredArray(Op.INPUT, self._shape, value)

    def zeros_like(self, like: Any) -> DeferredArray:
        """Return a deferred array (n, 1) of zeros. `like` is ignored."""
        return self.full_like(like, 0.0)

    def astype(self, values: Any, dtype: Any) -> Any:
        """Return the values unchanged, since everything, even a mask, is computed in float64."""
        return values

    def where(self, mask: Any, a: Any, b: Any) -> DeferredArray:
        """Return a deferred array that is `a` where the mask is true, and `b` elsewhere."""
        return DeferredArray(Op.WHERE, self._shape, mask, a, b)

    def only_where(self, mask: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return function(*arguments) for every case. The mask is only a hint, and is ignored."""
        return function(*arguments)

    def clip(self, values: Any, lower: Any, upper: Any) -> Any:
        """Return a deferred array of the values clipped to the bounds. None means no bound."""
        for op, bound in (Op.RAISE, lower), (Op.LOWER, upper):
            values = values if bound is None else DeferredArray(op, self._shape, values, bound)
        return values

    def isnan(self, values: Any) -> Any:
        """Return a deferred mask that is 1 where the values are NaN, and 0 elsewhere."""
        return 1.0 - DeferredArray(Op.EQUAL, self._shape, values, values)

    def isfinite(self, values: Any) -> Any:
        """Return a deferred mask that is 1 where the values are finite, and 0 elsewhere."""
        return DeferredArray(Op.ABSOLUTE, self._shape, values) < math.inf

    def exp(self, values: Any) -> DeferredArray:
        """Return the exponential of the values, as a deferred array."""
        return DeferredArray(Op.EXP, self._shape, values)

    def log(self, values: Any) -> DeferredArray:
        """Return the natural logarithm of the values, as a deferred array."""
        return DeferredArray(Op.LOG, self._shape, values)

    def erfcx(self, values: Any) -> DeferredArray:
        """Return exp(x²) erfc(x) as a deferred array. The values x must not be negative."""
        return DeferredArray(Op.ERFCX, self._shape, values)

    def ndtr(self, values: Any) -> Any:
        """Return the standard normal cdf of the values, as a deferred array."""
        return DeferredArray(Op.NDTR, self._shape, values)

    def erf(self, values: Any) -> Any:
        """Return the error function as a deferred array, with an absolute error near 2⁻⁵²."""
        return 2.0 * self.ndtr(values * math.sqrt(2)) - 1.0


class _Program:
    """The instructions that compute some DeferredArrays, with the inputs and constants they need.

    Each instruction in `steps` is a tuple (op, result, a, b, c). An arithmetic instruction writes
    to the register `result`. Each operand is a register or, if it is negative, a constant. INPUT
    reads column b of source array a, and OUTPUT writes operand a to output number `result`.
    """

    def __init__(self, results: Sequence[DeferredArray]) -> None:
        self.steps: list[tuple[int, ...]] = []
        self.inputs: list[Any] = []
        self.constants: list[float] = []
        self.registers = 0
        # The register or constant that holds each term, keyed by the id of the term.
        self._places: dict[int, int] = {}
        # The registers whose values are no longer needed, and which can be used again.
        self._free: list[int] = []
        # The number of uses that each term has left, keyed by the id of the term.
        self._uses: Counter[int] = Counter()
        waiting: list[Any] = list(results)
        while waiting:
            self._uses[id(term := waiting.pop())] += 1
            if isinstance(term, DeferredArray) and self._uses[id(term)] == 1:
                waiting += term.operands
        for at, term in enumerate(results):
            self.steps.append((Op.OUTPUT, at, self._place(term), 0, 0))

    def _place(self, term: Any) -> int:
        """Return the register that holds a term, or a negative index if the term is a constant.

        The first time that a term is seen, this adds the instructions that compute it.
        """
        if id(term) not in self._places:
            self._places[id(term)] = self._emit_term(term)
        return self._places[id(term)]

    def _emit_term(self, term: Any) -> int:
        """Add the instructions that compute or load a new term, and return its register.

        A single number is stored as a constant instead, and its negative index is returned. The
        register of an operand is freed after its last use.
        """
        if isinstance(term, DeferredArray) and term.op is not Op.INPUT:
            places = list(map(self._place, term.operands))
            for operand, place in zip(term.operands, places, strict=True):
                self._uses[id(operand)] -= 1
                self._free += [place] * (place >= 0 and not self._uses[id(operand)])
            return self._emit(term.op, *places)
        if np.size(value := term.operands[0] if isinstance(term, DeferredArray) else term) == 1:
            self.constants.append(float(np.ravel(value)[0]))
            return -len(self.constants)
        self.inputs.append(value)
        source = min(len(self.inputs), SOURCES) - 1
        return self._emit(Op.INPUT, source, len(self.inputs) - 1 - source)

    def _emit(self, op: Op, *places: int) -> int:
        """Append an instruction with the given operands, and return the register of its result."""
        result = self._free.pop() if self._free else self.registers
        self.registers = max(self.registers, result + 1)
        self.steps.append((op, result, *places, 0, 0)[:5])
        return result


def evaluate_deferred(results: Sequence[DeferredArray], loops: Any) -> list[Array]:
    """Compute some DeferredArrays in one compiled pass. Return a NumPy array (n, 1) for each.

    `loops` is the module `compiled.expression_vm`.
    """
    program, n = _Program(results), results[0].shape[0]
    given = [np.require(values, np.float64, "A") for values in program.inputs]
    sources = [np.broadcast_to(values, (n, 1)) for values in given]
    if len(sources) > SOURCES:
        sources[SOURCES - 1 :] = [np.hstack(sources[SOURCES - 1 :])]
    sources += [np.empty((1, 1))] * (SOURCES - len(sources))
    out = totals(n, len(results))
    steps, constants = np.array(program.steps, np.intp), np.array(program.constants)
    loops.run(steps, constants, program.registers, tuple(sources), out)
    return list(out[:, :n, None])
