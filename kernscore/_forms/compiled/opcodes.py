"""What the recorder of a formula and the loop that runs it agree on. It needs no numba."""

import enum

#: The rows of lanes in a register. A formula's registers should fit the first-level cache.
ROWS = 32
#: The arrays that the loop takes. The last holds any further inputs as its columns.
SOURCES = 6


class Op(enum.IntEnum):
    """A step. Truth is 1, and falsehood 0."""

    INPUT, OUTPUT, ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, EQUAL = range(9)
    RAISE, LOWER, WHERE, ABSOLUTE, EXP, LOG, ERFCX, NDTR = range(9, 17)
