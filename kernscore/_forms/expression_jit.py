"""Run a formula that never branches on a value in one compiled pass over its arrays.

The formula is written once, for any array library. Given a `RecordingNamespace` namespace and `DeferredArray`s for
its arrays, it only records its steps, and `evaluated` then runs them on a few values at a time.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kernscore._forms.compiled import totals
from kernscore._forms.compiled.opcodes import SOURCES, Op
from kernscore._typing import Array


def _operator(op: Op, swapped: bool = False) -> Callable[[Any, Any], Any]:
    return lambda a, b: DeferredArray(op, a.shape, *((b, a) if swapped else (a, b)))


class DeferredArray:
    """An array (n, 1) that is yet to be computed. Its operands are terms, arrays or numbers."""

    __array_ufunc__ = None  # so that an array on the left gives way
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
    """The namespace, for n cases."""

    finfo = np.finfo

    def __init__(self, n: int) -> None:
        self._shape = n, 1

    def lifted(self, values: Any) -> Any:
        """An array as a term, so that the arithmetic on it waits too."""
        return DeferredArray(Op.INPUT, self._shape, values) if np.ndim(values) else values

    def full_like(self, like: Any, value: float) -> DeferredArray:
        return DeferredArray(Op.INPUT, self._shape, value)

    def zeros_like(self, like: Any) -> DeferredArray:
        return self.full_like(like, 0.0)

    def astype(self, values: Any, dtype: Any) -> Any:
        return values

    def where(self, mask: Any, a: Any, b: Any) -> DeferredArray:
        return DeferredArray(Op.WHERE, self._shape, mask, a, b)

    def only_where(self, mask: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def clip(self, values: Any, lower: Any, upper: Any) -> Any:
        for op, bound in (Op.RAISE, lower), (Op.LOWER, upper):
            values = values if bound is None else DeferredArray(op, self._shape, values, bound)
        return values

    def isnan(self, values: Any) -> Any:
        return 1.0 - DeferredArray(Op.EQUAL, self._shape, values, values)

    def isfinite(self, values: Any) -> Any:
        return DeferredArray(Op.ABSOLUTE, self._shape, values) < math.inf

    def exp(self, values: Any) -> DeferredArray:
        return DeferredArray(Op.EXP, self._shape, values)

    def log(self, values: Any) -> DeferredArray:
        return DeferredArray(Op.LOG, self._shape, values)

    def erfcx(self, values: Any) -> DeferredArray:
        """For values of 0 or more."""
        return DeferredArray(Op.ERFCX, self._shape, values)

    def ndtr(self, values: Any) -> Any:
        return DeferredArray(Op.NDTR, self._shape, values)

    def erf(self, values: Any) -> Any:
        """To an absolute error near 2⁻⁵²."""
        return 2.0 * self.ndtr(values * math.sqrt(2)) - 1.0


class _Program:
    """Steps (op, result, a, b, c), whose places are registers or, if negative, constants."""

    def __init__(self, results: Sequence[DeferredArray]) -> None:
        self.steps: list[tuple[int, ...]] = []
        self.inputs: list[Any] = []
        self.constants: list[float] = []
        self.registers = 0
        self._places: dict[int, int] = {}
        self._free: list[int] = []
        self._uses: Counter[int] = Counter()
        waiting: list[Any] = list(results)
        while waiting:
            self._uses[id(term := waiting.pop())] += 1
            if isinstance(term, DeferredArray) and self._uses[id(term)] == 1:
                waiting += term.operands
        for at, term in enumerate(results):
            self.steps.append((Op.OUTPUT, at, self._place(term), 0, 0))

    def _place(self, term: Any) -> int:
        if id(term) not in self._places:
            self._places[id(term)] = self._computed(term)
        return self._places[id(term)]

    def _computed(self, term: Any) -> int:
        if isinstance(term, DeferredArray) and term.op is not Op.INPUT:
            places = list(map(self._place, term.operands))
            for operand, place in zip(term.operands, places, strict=True):
                self._uses[id(operand)] -= 1
                self._free += [place] * (place >= 0 and not self._uses[id(operand)])
            return self._step(term.op, *places)
        if np.size(value := term.operands[0] if isinstance(term, DeferredArray) else term) == 1:
            self.constants.append(float(np.ravel(value)[0]))
            return -len(self.constants)
        self.inputs.append(value)
        source = min(len(self.inputs), SOURCES) - 1
        return self._step(Op.INPUT, source, len(self.inputs) - 1 - source)

    def _step(self, op: Op, *places: int) -> int:
        result = self._free.pop() if self._free else self.registers
        self.registers = max(self.registers, result + 1)
        self.steps.append((op, result, *places, 0, 0)[:5])
        return result


def evaluated(results: Sequence[DeferredArray], loops: Any) -> list[Array]:
    """The values of some terms, (n, 1) each."""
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
