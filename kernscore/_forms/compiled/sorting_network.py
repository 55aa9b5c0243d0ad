"""A sorting network, which sorts a case in each lane."""

from typing import Any

from kernscore._forms.compiled.jit import fetch, inlined
from kernscore._forms.compiled.simd_load_store import load, store
from kernscore._forms.compiled.simd_vector import if_less
from kernscore._typing import Array


@inlined
def _in_order(a: Any, b: Any) -> Any:
    # With a comparison each, these are a minimum and a maximum, not masked stores.
    return if_less(b, a, b, a), if_less(a, b, b, a)


@inlined
def _merge_twos(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Sort four values, given a ≤ b and c ≤ d."""
    (a, c), (b, d) = _in_order(a, c), _in_order(b, d)
    return a, *_in_order(b, c), d


@inlined
def load_four(x: Array, four: int) -> Any:
    return load(x, 4 * four), load(x, 4 * four + 1), load(x, 4 * four + 2), load(x, 4 * four + 3)


@inlined
def _store_four(x: Array, four: int, values: Any) -> None:
    for k in range(4):
        store(x, 4 * four + k, values[k])


@inlined
def _merge_fours(x: Array, i: int, j: int) -> None:
    """Of two sorted fours, leave the lower values in the first and the higher in the second."""
    a, b = load_four(x, i), load_four(x, j)
    even, odd = _merge_twos(a[0], a[2], b[0], b[2]), _merge_twos(a[1], a[3], b[1], b[3])
    low, high = _in_order(odd[1], even[2])
    _store_four(x, i, (even[0], *_in_order(odd[0], even[1]), low))
    _store_four(x, j, (high, *_in_order(odd[2], even[3]), odd[3]))


@inlined
def sort(x: Array, fours: int, rows: Array, ahead: int) -> None:
    """Batcher's merge exchange, whose comparisons do not depend on the data (Knuth, 5.2.2 M).

    It moves sorted fours in place of single values, which halves the stores that limit its speed.
    Meanwhile it fetches the next cases from `rows`.
    """
    for i in range(fours):
        a, b, c, d = load_four(x, i)
        _store_four(x, i, _merge_twos(*_in_order(a, b) + _in_order(c, d)))
        ahead = fetch(rows, ahead, 1)
    top = 1
    while 2 * top < fours:
        top *= 2
    p = top
    while p:
        q, i, step = top, 0, p
        while step:
            bit = i
            while i + step < fours:
                _merge_fours(x, i, i + step)
                ahead = fetch(rows, ahead, 1)
                i = ((i | p) + 1) & ~p | bit  # the next index with i & p == bit
            q, i, step = q >> 1, p, q - p
        p >>= 1
