"""The compiled interpreter that runs the formulas recorded by `expression_jit`.

One buffer of SIMD vectors holds the constants, one row each, and then the registers, ROWS rows
each.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numba.core.types import UniTuple, intp
from numpy.polynomial import Chebyshev, Polynomial

from kernscore._forms.compiled import LANES, ROWS, SOURCES, Op
from kernscore._forms.compiled.jit import MASSES, OUT_ROWS, WEIGHTS, buffer, compiled, inlined
from kernscore._forms.compiled.simd_load_store import load, prefetch, read, store, write
from kernscore._forms.compiled.simd_math import exp, log, polynomial
from kernscore._forms.compiled.simd_vector import absolute, if_at_most, if_equal, if_less, splat
from kernscore._typing import Array

# The constant c in t = (x − c)/(x + c), which maps x ≥ 0 to [−1, 1) for the polynomial fit of
# erfcx.
_BEND = 3.75


def _erfcx_terms() -> Array:
    """Return the 24 coefficients, highest power first, of a polynomial fit to (1 + 2x) erfcx(x).

    Its variable is (x − 3.75)/(x + 3.75), after Shepherd and Laframboise (1981). It is fitted at
    many points, so that SciPy's own rounding errors average out.
    """
    t = np.cos(np.pi * (np.arange(2048) + 0.5) / 2048)
    x, fit = _BEND * (1 + t) / (1 - t), Chebyshev([0.0])
    for _ in range(2):  # The second fit corrects the rounding errors of the first.
        fit += Chebyshev.fit(t, (1 + 2 * x) * scipy.special.erfcx(x) - fit(t), 23, (-1, 1))
    return np.array(fit.convert(kind=Polynomial).coef[::-1])


_HIGH, _LOW = _erfcx_terms().reshape(2, 12)


@inlined
def erfcx(x: Any) -> Any:
    """Return exp(x²) erfc(x) in each lane of a SIMD vector, for x ≥ 0.

    The polynomial is evaluated in two independent halves, so that the CPU can overlap them.
    """
    x = if_less(splat(1e300), x, splat(1e300), x)
    t, scale = (x - splat(_BEND)) / (x + splat(_BEND)), splat(1.0) / (splat(1.0) + x + x)
    fourth = (t * t) * (t * t)
    return (polynomial(t, _HIGH) * (fourth * fourth * fourth) + polynomial(t, _LOW)) * scale


@inlined
def ndtr(x: Any) -> Any:
    """Return the standard normal cdf in each lane of a SIMD vector."""
    tail = splat(0.5) * erfcx(absolute(x) * splat(0.5**0.5)) * exp(x * x * splat(-0.5))
    return if_less(x, splat(0.0), tail, splat(1.0) - tail)


@inlined
def _operand_rows(place: int, base: int) -> tuple[int, int]:
    """Return the first buffer row of an operand, and the stride between its rows.

    A negative `place` is a constant, with stride 0. Any other is a register, with stride 1. `base`
    is the row at which the registers begin.
    """
    return (base + place, 0) if place < 0 else (base + place * ROWS, 1)


def _stepper(function: Callable[[Any, Any, Any], Any]) -> Any:
    """Return a compiled step that applies a function of three operands to a whole register.

    Each operation gets a loop of its own, so that the opcode is not tested again for every row.
    """
    value = inlined(function)

    def step(x: Array, places: Any) -> None:
        result, (a, i), (b, j), (c, k) = places
        # Take two rows at a time, so that the CPU can overlap their long chains of dependent
        # operations.
        for row in range(0, ROWS, 2):
            first = value(load(x, a), load(x, b), load(x, c))
            second = value(load(x, a + i), load(x, b + j), load(x, c + k))
            store(x, result + row, first)
            store(x, result + row + 1, second)
            a, b, c = a + 2 * i, b + 2 * j, c + 2 * k

    return inlined(step)


_add, _subtract = _stepper(lambda a, b, c: a + b), _stepper(lambda a, b, c: a - b)
_multiply, _divide = _stepper(lambda a, b, c: a * b), _stepper(lambda a, b, c: a / b)
_less = _stepper(lambda a, b, c: if_less(a, b, splat(1.0), splat(0.0)))
_at_most = _stepper(lambda a, b, c: if_at_most(a, b, splat(1.0), splat(0.0)))
_equal = _stepper(lambda a, b, c: if_equal(a, b, splat(1.0), splat(0.0)))
_raise = _stepper(lambda a, b, c: if_less(a, b, b, a))
_lower = _stepper(lambda a, b, c: if_less(b, a, b, a))
_where = _stepper(lambda a, b, c: if_equal(a, splat(0.0), c, b))
_absolute, _erfcx = _stepper(lambda a, b, c: absolute(a)), _stepper(lambda a, b, c: erfcx(a))
_ndtr = _stepper(lambda a, b, c: ndtr(a))
_exp, _log = _stepper(lambda a, b, c: exp(a)), _stepper(lambda a, b, c: log(a))


@inlined
def _take_step(op: int, x: Array, places: Any) -> None:
    """Execute the instruction with opcode `op` on the registers in the buffer x, in place.

    `places` holds the first row of the result, and then (first row, stride) for three operands.
    """
    if op == Op.ADD:
        _add(x, places)
    elif op == Op.SUBTRACT:
        _subtract(x, places)
    elif op == Op.MULTIPLY:
        _multiply(x, places)
    elif op == Op.DIVIDE:
        _divide(x, places)
    elif op == Op.LESS:
        _less(x, places)
    elif op == Op.AT_MOST:
        _at_most(x, places)
    elif op == Op.EQUAL:
        _equal(x, places)
    elif op == Op.RAISE:
        _raise(x, places)
    elif op == Op.LOWER:
        _lower(x, places)
    elif op == Op.WHERE:
        _where(x, places)
    elif op == Op.ABSOLUTE:
        _absolute(x, places)
    elif op == Op.EXP:
        _exp(x, places)
    elif op == Op.LOG:
        _log(x, places)
    elif op == Op.ERFCX:
        _erfcx(x, places)
    else:
        _ndtr(x, places)


@compiled(intp[:, ::1], WEIGHTS, intp, UniTuple(MASSES, SOURCES), OUT_ROWS)
def run(steps: Any, constants: Array, registers: int, inputs: Any, out: Array) -> None:
    """Run the instructions `steps` on every case of the inputs, and write to out (results, n).

    All the instructions are run on one batch of ROWS·LANES cases before the next batch begins.
    `registers` is the number of registers that they use.
    """
    x, base = buffer(len(constants) + (registers + 1) * ROWS), len(constants)
    for at in range(base):
        store(x, base - 1 - at, splat(constants[at]))
    for first in range(0, out.shape[1], ROWS * LANES):
        rows = min(ROWS, (out.shape[1] - first) // LANES)
        for s in range(len(steps)):
            op, result, a = steps[s, 0], steps[s, 1], _operand_rows(steps[s, 2], base)
            if op == Op.INPUT:
                source, column = inputs[steps[s, 2]], steps[s, 3]
                for row in range(rows):
                    prefetch(source, (first + (ROWS + row) * LANES) * source.strides[0])
                    values = read(source, (first + row * LANES, column))
                    store(x, base + result * ROWS + row, values)
            elif op == Op.OUTPUT:
                for row in range(rows):
                    write(out.T, (first + row * LANES, result), load(x, a[0] + a[1] * row))
            else:
                b, c = _operand_rows(steps[s, 3], base), _operand_rows(steps[s, 4], base)
                _take_step(op, x, (base + result * ROWS, a, b, c))
