"""Blocks of mixtures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from kernscore._array_api import NUMPY
from kernscore._distributions.closed_form.crps_only import NormalMixture
from kernscore._distributions.closed_form.normal_logistic import StandardNormal
from kernscore._distributions.closed_form.pieces import Pieces
from kernscore._distributions.laws.base import FAINT, Law, LogMass, log_total
from kernscore._distributions.laws.row_indexing import ALL, Rows
from kernscore._distributions.special.bisection import first_where
from kernscore._inputs.align.levels import ROUNDING
from kernscore._inputs.containers.precision import WEIGHT_ROUNDING
from kernscore._typing import Array, Mask

# Cuts at these quantiles of each component, so that the quadrature overlooks none of them.
_LEVELS = 1e-9, 0.01, 0.5, 0.99, 1 - 1e-9


def check_weights(weights: Any) -> None:
    """Raise for a weight that is infinite, or more negative than rounding explains."""
    if np.any(wrong := np.ma.filled((weights < -WEIGHT_ROUNDING) | np.isinf(weights), False)):
        raise ValueError(
            f"Mixture's weights hold {np.asarray(weights)[wrong][0]:g}, but must be finite and not "
            "negative. Give a component weight 0 to leave it out."
        )


@dataclass(frozen=True, eq=False)
class MixedLaw(Law):
    """K components, and their weights, (n, K). A component counts only where it has weight."""

    components: tuple[Law, ...]
    weights: Array

    @classmethod
    def of(cls, places: Rows, components: Sequence[Law], weights: Sequence[Any]) -> Self:
        """From a weight for each component, each a float or (n, 1)."""
        table = np.hstack([np.broadcast_to(weight, (len(places), 1)) for weight in weights])
        check_weights(table)
        if not (table := np.maximum(table, 0)).any(axis=1).all():
            raise ValueError(
                "Mixture's weights are zero for every component of a case. Give some component a "
                "positive weight, or use NaN to treat the case as missing."
            )
        # By a power of 2, which is exact, so that their sum cannot overflow.
        table = np.ldexp(table, -np.frexp(table.max(axis=1, keepdims=True))[1])
        total = table.sum(axis=1, keepdims=True)
        return cls(places, tuple(components), table / total)

    @property
    def inner(self) -> tuple[Law, ...]:
        return self.components

    @property
    def has_plateaus(self) -> bool:
        return True

    @property
    def atomless(self) -> bool:
        return all(law.atomless for law in self.components)

    @property
    def discrete(self) -> Mask:
        return np.asarray(self._each(lambda law: law.discrete, True).all(axis=0))

    @cached_property
    def origin(self) -> Array | None:
        origins: list[Any] = [law.origin for law in self.components]
        if any(origin is None for origin in origins):
            return None
        table = np.hstack(origins)
        return table[:, :1] if ((table == table[:, :1]).all() or not (table % 1).any()) else None

    @cached_property
    def support(self) -> tuple[Array, Array]:
        lower = self._each(lambda law: law.support[0], np.inf).min(axis=0)
        return lower, self._each(lambda law: law.support[1], -np.inf).max(axis=0)

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        if method in ("ppf", "isf"):
            return self._quantile(x, rows, method == "isf")
        if method.startswith("log"):
            return self.log_beside(x, rows, method == "logsf")
        return np.asarray((self._shares(rows) * self._sides(x, rows, method == "sf")).sum(axis=0))

    def log_between(self, a: Any, b: Any, rows: Rows | slice = ALL) -> LogMass:
        def weighted(law: Law, share: Array) -> LogMass:
            parts = law.log_between(a, b, rows)
            return LogMass(*(np.where(share > 0, part + np.log(share), -np.inf) for part in parts))

        return log_total(list(map(weighted, self.components, self._shares(rows))))

    def knots(self) -> list[Any]:
        each = ([law.quantiles(*_LEVELS), *law.support, *law.knots()] for law in self.components)
        return [knot for knots in each for knot in knots]

    def atoms(self) -> Array:
        each = [
            law.atoms() if law.origin is None else law.quantiles(*_LEVELS) for law in self.inner
        ]
        return np.hstack(each)

    def present(self) -> Mask:
        present = self._each(lambda law: law.present()[:, None], True).all(axis=0)[:, 0]
        return np.asarray(present & ~np.isnan(self.weights).any(axis=1))

    def likelihood(self, y: Array) -> tuple[Array, Mask]:
        """Beside any component's mass at a point, the others' densities count for nothing."""
        found, shares = {law: law.likelihood(y) for law in self.components}, self._shares(ALL)
        logs = self._each(lambda law: found[law][0], -np.inf) + np.log(shares)
        atoms = self._each(lambda law: found[law][1], False) & (logs > -np.inf)
        logs = np.where(atoms == atoms.any(axis=0), logs, -np.inf)
        return reduce(np.logaddexp, logs), atoms.any(axis=0)

    def moments(self) -> tuple[Array, Array] | None:
        found = {law: moments for law in self.components if (moments := law.moments())}
        if len(found) < len(self.components):
            return None
        means = self._each(lambda law: found[law][0], 0.0)
        sds = self._each(lambda law: found[law][1], 0.0)
        mean = ((shares := self._shares(ALL)) * means).sum(axis=0)
        return mean, reduce(np.hypot, np.sqrt(shares) * np.hypot(sds, means - mean))

    def pieces(self) -> Pieces | None:
        shapes = []
        for law, share in zip(self.components, self._shares(ALL), strict=True):
            pieces = law.pieces()
            if not (pieces and pieces.is_whole and type(pieces.family) is StandardNormal):
                return None
            shapes.append((share, *(np.where(share > 0, x, 1) for x in (pieces.loc, pieces.scale))))
        return Pieces(NormalMixture(NUMPY, tuple(shapes)), 0.0, 1.0)

    def _shares(self, rows: Rows | slice) -> Array:
        return self.weights[rows].T[..., None]

    def _each(self, of: Callable[[Law], Any], idle: Any, rows: Rows | slice = ALL) -> Any:
        """Something of every component, (K, L, J), with a harmless value where it has no weight."""
        pairs = zip(self.components, self._shares(rows), strict=True)
        return np.stack([np.where(share > 0, of(law), idle) for law, share in pairs])

    def _sides(self, x: Array, rows: Rows | slice, right: bool) -> Any:
        return self._each(lambda law: law.side(x, rows, right), 0.0, rows)

    def _outweighs(self, x: Array, rows: Rows | slice, passed: Mask) -> Mask:
        """Whether the components ahead have more mass up to x than those passed have beyond it."""
        before = self._each(lambda law: law.log_beside(x, rows, False), -np.inf, rows)
        after = self._each(lambda law: law.log_beside(x, rows, True), -np.inf, rows)
        logs = np.where(passed, after, before) + np.log(self._shares(rows))
        ahead, behind = (
            reduce(np.logaddexp, np.where(m, logs, -np.inf)) for m in (~passed, passed)
        )
        return np.asarray(ahead >= behind)

    def _quantile(self, levels: Array, rows: Rows | slice, right: bool) -> Array:
        """It lies between the components' own."""
        cases, shares = np.arange(len(self))[rows], self._shares(rows)
        side = np.full(len(cases), right)
        own = self._each(lambda law: law.inverse_tail(levels, cases, side), np.nan, rows)
        failed = (np.isnan(own) & (shares > 0)).any(axis=0)  # as SciPy's does far out in a tail
        low = np.where(failed, self.support[0][rows], np.fmin.reduce(own))
        high = np.where(failed, self.support[1][rows], np.fmax.reduce(own))

        def reached(x: Array) -> Mask:
            # Count each component's mass from its nearer end, or a plateau would hide both tails.
            before, after = self._sides(x, rows, False), self._sides(x, rows, True)
            passed = after < before
            early = (shares * passed).sum(axis=0) - (1 - levels if right else levels)
            late = (levels if right else 1 - levels) - (shares * ~passed).sum(axis=0)
            whole = np.where((levels <= 0.5) != right, early, late)
            whole = np.where(np.abs(whole) <= 1e-15 * np.minimum(levels, 0.5), 0, whole)
            rest = (shares * np.where(passed, -after, before)).sum(axis=0)
            found = whole + rest >= -(not self.atomless) * ROUNDING * np.abs(rest)
            if (blind := (whole == 0) & (np.abs(rest) < FAINT)).any():
                found = np.where(blind, self._outweighs(x, rows, passed), found)
            return np.asarray(found)

        found = first_where(
            reached, *(np.nan_to_num(e, posinf=np.inf, neginf=-np.inf) for e in (low, high))
        )
        found = np.where(
            levels == float(right), low, np.where(levels == float(not right), high, found)
        )
        return np.where(np.isnan(low), np.nan, found)
