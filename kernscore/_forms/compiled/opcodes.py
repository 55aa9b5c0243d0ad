"""The instruction set that `expression_jit` writes and `expression_vm` runs.

This module does not import numba, so a formula can be recorded without it.
"""

import enum

#: The number of SIMD vectors in one register of the interpreter. All the registers of a formula
#: should fit the first-level cache.
ROWS = 32
#: The number of input arrays that the interpreter takes. If a formula has more inputs, they become
#: the columns of the last array.
SOURCES = 6


class Op(enum.IntEnum):
    """The operation that one instruction performs. Comparisons give 1 for true, and 0 for false.

    RAISE clips its first operand from below, and LOWER clips it from above.
    """

    INPUT, OUTPUT, ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, EQUAL = range(9)
    RAISE, LOWER, WHERE, ABSOLUTE, EXP, LOG, ERFCX, NDTR = range(9, 17)
