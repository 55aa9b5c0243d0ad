"""Adaptive quadrature for the scores of distributions that have no closed form.

The real line is split into intervals, called panels, separately for each case. The panels with the
largest errors are split in two until the integral is accurate, or until splitting cannot help.

`edges` chooses the first panels, `panels` summarises the distribution within each, and `integrands`
combines the summaries into an integral and its error. `costs` holds the functions to integrate.
"""

from typing import NamedTuple

import numpy as np

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.quadrature.edges import first_edges
from kernscore._distributions.quadrature.integrands import Gap, Mass
from kernscore._distributions.quadrature.panels import Panels, summarise
from kernscore._distributions.transforms import TransformPath
from kernscore._threads import checkpoint
from kernscore._typing import Array, Mask

_MOST_PANELS = 2**16  # The limit on the panels of a block of cases, and so also of one case.
# Panels are evaluated in batches of about this many, to limit the memory used.
_PANELS_AT_ONCE = 4096
_MOST_ROUNDS = 400
# The fields of an unused slot in a table of panels. It has no mass, and it sorts last.
_BLANK = np.array([np.inf, np.inf, -np.inf, *np.zeros(len(Panels._fields) - 3)])


class TooManyPanels(Exception):
    """Raised when a block of cases needs too many panels, and must be scored in smaller parts."""


class Integral(NamedTuple):
    """The result of `integrate`. Each field has shape (n,).

    Multiply `value` and `error` by exp(log_unit) to get the integral and its estimated error.
    """

    value: Array
    error: Array
    log_unit: Array
    spread: Array  # A typical width of the forecast distribution.


def integrate(
    law: Law, path: TransformPath, integrand: Gap | Mass, marks: Array, wanted: Mask
) -> Integral:
    """Return the integral and its estimated error for each of n distributions, adaptively.

    `path` holds the score's chains and weights. `marks`, (n, k), are points that must be edges of
    panels. Only the cases in the mask `wanted`, (n,), are integrated, and the others give 0. A
    divergent integral gives ∞. Raise TooManyPanels if the block of cases must be split up.
    """
    if not wanted.any():
        return Integral._make(np.zeros((4, len(law))))
    edges = first_edges(law, path, marks, integrand.tail, wanted)
    result = Integral._make([*np.zeros((3, len(law))), edges.spread[:, 0]])
    result.value[edges.infinite] = np.inf
    rows = np.flatnonzero(wanted & ~edges.infinite & (edges.log_rest < np.inf))
    ends = edges.points[:, [1, -1]]
    a, b = edges.points[rows, :-1], edges.points[rows, 1:]
    table = np.empty((len(_BLANK), len(rows), 0))
    for remaining in range(_MOST_ROUNDS, -1, -1):
        if not len(rows):
            break
        if len(law) > 1 and len(rows) * (table.shape[2] + a.shape[1]) > _panel_limit(law):
            raise TooManyPanels
        table = _merged(table, _summaries(law, path, a, b, rows, ends))
        panels = Panels(*table)
        value, errors, noise, result.log_unit[rows] = integrand(panels, rows)
        result.value[rows], result.error[rows] = value, errors.sum(axis=1) + noise

        allowed = np.maximum(integrand.tolerance * value - noise, noise)[:, None]
        counts = np.isfinite(panels.a).sum(axis=1, keepdims=True)
        # Do not split panels whose errors together use only a small part of the allowed error.
        share = np.count_nonzero(errors > allowed / (4 * counts), axis=1, keepdims=True)
        cut = (errors > 0.75 * allowed / np.maximum(share, 1)) & (remaining > 0)
        cut &= (errors.sum(axis=1, keepdims=True) > allowed) & (counts < _MOST_PANELS)
        cut &= errors >= 1e-6 * errors.max(axis=1, keepdims=True)
        at = np.nonzero(cut)
        middle = _split_points(law, Panels(*table[:, at[0], at[1]]), rows[at[0]], edges.spread)
        cut[at] = possible = (panels.a[at] < middle) & (middle < panels.b[at])
        at, middle = (at[0][possible], at[1][possible]), middle[possible]

        # Replace each split panel by its two halves, and drop the cases that are finished.
        turn = np.cumsum(cut, axis=1)[at] - 1
        a, b = np.zeros((2, len(rows), 2 * (turn.max(initial=0) + 1)))
        a[at[0], 2 * turn], b[at[0], 2 * turn] = panels.a[at], middle
        a[at[0], 2 * turn + 1], b[at[0], 2 * turn + 1] = middle, panels.b[at]
        table[:, *at] = _BLANK[:, None]
        going = cut.any(axis=1)
        rows, table, a, b = rows[going], table[:, going], a[going], b[going]
    result.error[:] += np.exp(edges.log_rest - result.log_unit)
    return result


def _panel_limit(law: Law) -> int:
    """Return the largest total number of panels allowed for this block of distributions.

    The limit grows with the number of cases if the parameters cannot be sliced, because every call
    then evaluates all the cases, and splitting the block would only add work.
    """
    return max(_MOST_PANELS, 64 * len(law)) if law.hides_parameters else _MOST_PANELS


def _summaries(law: Law, path: TransformPath, a: Array, b: Array, rows: Rows, ends: Array) -> Array:
    """Summarise the panels (a, b] in batches, and return the fields of `Panels` as (fields, L, P).

    `a` and `b` are (L, P), and `rows`, (L,), gives each row's case. `ends`, (n, 2), holds every
    case's outermost edges. Slots with a = b are left blank.
    """
    table = np.empty((len(_BLANK), *a.shape))
    table[...] = _BLANK[:, None, None]
    # Go column by column, so that each batch has only a few panels from any one case.
    columns, cases = np.nonzero((a < b).T)
    step = max(_PANELS_AT_ONCE, 2 * len(law))
    for start in range(0, len(cases), step):
        checkpoint()
        at = cases[start : start + step], columns[start : start + step]
        table[:, *at] = summarise(law, path, a[at], b[at], rows[at[0]], ends[rows[at[0]]])
    return table


def _merged(old: Array, new: Array) -> Array:
    """Merge two tables of panels, (fields, L, P) each, and return one sorted by left edge.

    Blank slots go last in each row, and columns that are blank in every row are dropped.
    """
    table = np.concatenate([old, new], axis=2)
    fields, cases, width = table.shape
    order = np.argsort(table[0], axis=1, kind="stable")[:, : np.isfinite(table[0]).sum(1).max()]
    return table.reshape(fields, -1).take(order + width * np.arange(cases)[:, None], axis=1)


def _split_points(law: Law, panels: Panels, rows: Rows, spread: Array) -> Array:
    """Return the point at which to split each of L panels, (L,). `rows` gives each panel's case.

    The point is an atom if the panel seems to hold one. Otherwise it is a midpoint on a logarithmic
    scale, nearer to the median or to an end of the support. `spread`, (n, 1), is each case's width.
    """
    a, b = panels.a, panels.b
    centre, lower, upper, width = (x[rows, 0] for x in (law.median, *law.support, spread))
    if law.origin is not None:
        lower, upper = -np.inf, np.inf
    # In a long tail, or near an end of the support, bisect on a logarithmic scale.
    ratio = (np.abs(b - centre) + width) / (np.abs(a - centre) + width)
    for end in (lower, upper):
        other = np.abs((b - end) / (a - end))
        ratio = np.where(np.abs(np.log(other)) > np.abs(np.log(ratio)), other, ratio)
    middle = a + (b - a) / (1 + np.sqrt(np.clip(ratio, 0.01, 100)))
    if law.origin is not None:
        steps = np.maximum(law.floor(middle[:, None], rows), law.floor(a[:, None], rows) + 1)
        return (law.origin[rows] + steps)[:, 0]
    if (steps := panels.level > 0).any():
        level, right = panels.level[steps, None], (a >= centre)[steps]
        atom = law.inverse_tail(level, rows[steps], right)[:, 0]
        middle[steps] = np.where((a[steps] < atom) & (atom < b[steps]), atom, middle[steps])
    return middle
