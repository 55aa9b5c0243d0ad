"""Cut each case's panels until its integral is accurate, or plainly cannot be."""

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

_MOST_PANELS = 2**16  # in a block, and so in one case
_PANELS_AT_ONCE = 4096
_MOST_ROUNDS = 400
_BLANK = np.array([np.inf, np.inf, -np.inf, *np.zeros(len(Panels._fields) - 3)])


class TooManyPanels(Exception):
    """The block needs too many panels, and must be scored in smaller parts."""


class Integral(NamedTuple):
    """Each is (n,). The value and its error are in units of exp(log_unit)."""

    value: Array
    error: Array
    log_unit: Array
    spread: Array  # a typical width of the forecast


def integrate(
    law: Law, path: TransformPath, integrand: Gap | Mass, marks: Array, wanted: Mask
) -> Integral:
    """Integrate the `wanted` cases, with cuts at the marks, (n, k). The others give 0."""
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
        if len(law) > 1 and len(rows) * (table.shape[2] + a.shape[1]) > _room(law):
            raise TooManyPanels
        table = _merged(table, _summaries(law, path, a, b, rows, ends))
        panels = Panels(*table)
        value, errors, noise, result.log_unit[rows] = integrand(panels, rows)
        result.value[rows], result.error[rows] = value, errors.sum(axis=1) + noise

        allowed = np.maximum(integrand.tolerance * value - noise, noise)[:, None]
        counts = np.isfinite(panels.a).sum(axis=1, keepdims=True)
        # Leave alone the panels whose errors together take up little of what is allowed.
        share = np.count_nonzero(errors > allowed / (4 * counts), axis=1, keepdims=True)
        cut = (errors > 0.75 * allowed / np.maximum(share, 1)) & (remaining > 0)
        cut &= (errors.sum(axis=1, keepdims=True) > allowed) & (counts < _MOST_PANELS)
        cut &= errors >= 1e-6 * errors.max(axis=1, keepdims=True)
        at = np.nonzero(cut)
        middle = _middles(law, Panels(*table[:, at[0], at[1]]), rows[at[0]], edges.spread)
        cut[at] = possible = (panels.a[at] < middle) & (middle < panels.b[at])
        at, middle = (at[0][possible], at[1][possible]), middle[possible]

        turn = np.cumsum(cut, axis=1)[at] - 1
        a, b = np.zeros((2, len(rows), 2 * (turn.max(initial=0) + 1)))
        a[at[0], 2 * turn], b[at[0], 2 * turn] = panels.a[at], middle
        a[at[0], 2 * turn + 1], b[at[0], 2 * turn + 1] = middle, panels.b[at]
        table[:, *at] = _BLANK[:, None]
        going = cut.any(axis=1)
        rows, table, a, b = rows[going], table[:, going], a[going], b[going]
    result.error[:] += np.exp(edges.log_rest - result.log_unit)
    return result


def _room(law: Law) -> int:
    return max(_MOST_PANELS, 64 * len(law)) if law.hides else _MOST_PANELS


def _summaries(law: Law, path: TransformPath, a: Array, b: Array, rows: Rows, ends: Array) -> Array:
    """A table of panels, (fields, n, P), blank where a = b."""
    table = np.empty((len(_BLANK), *a.shape))
    table[...] = _BLANK[:, None, None]
    columns, cases = np.nonzero((a < b).T)  # by columns, so that each part has few of any one case
    step = max(_PANELS_AT_ONCE, 2 * len(law))
    for start in range(0, len(cases), step):
        checkpoint()
        at = cases[start : start + step], columns[start : start + step]
        table[:, *at] = summarise(law, path, a[at], b[at], rows[at[0]], ends[rows[at[0]]])
    return table


def _merged(old: Array, new: Array) -> Array:
    """One table, in the order of x, with the blanks last and as few as may be."""
    table = np.concatenate([old, new], axis=2)
    fields, cases, width = table.shape
    order = np.argsort(table[0], axis=1, kind="stable")[:, : np.isfinite(table[0]).sum(1).max()]
    return table.reshape(fields, -1).take(order + width * np.arange(cases)[:, None], axis=1)


def _middles(law: Law, panels: Panels, rows: Rows, spread: Array) -> Array:
    """Where to cut: on an atom if there seems to be one, and otherwise towards the trouble."""
    a, b = panels.a, panels.b
    centre, lower, upper, width = (x[rows, 0] for x in (law.median, *law.support, spread))
    if law.origin is not None:
        lower, upper = -np.inf, np.inf
    # Halve on a logarithmic scale in a long tail, or near an end of the support.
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
