"""Handle finite mixtures of distributions, whose weights may differ from case to case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from kernscore._array_api import NUMPY
from kernscore._distributions.closed_form.crps_only import NormalMixture
from kernscore._distributions.closed_form.normal_logistic import StandardNormal
from kernscore._distributions.closed_form.pieces import Pieces
from kernscore._distributions.laws.base import NEAR_UNDERFLOW, Law, LogMass, log_total
from kernscore._distributions.laws.row_indexing import ALL, Rows
from kernscore._distributions.special.bisection import first_where
from kernscore._inputs.align.levels import ROUNDING
from kernscore._inputs.containers.precision import WEIGHT_ROUNDING
from kernscore._typing import Array, Mask

# The quadrature cuts at these quantiles of each component, so that it overlooks no component.
_LEVELS = 1e-9, 0.01, 0.5, 0.99, 1 - 1e-9


def check_weights(weights: Any) -> None:
    """Raise ValueError for a mixture weight that is infinite, or negative beyond rounding."""
    if np.any(wrong := np.ma.filled((weights < -WEIGHT_ROUNDING) | np.isinf(weights), False)):
        raise ValueError(
            f"Mixture's weights hold {np.asarray(weights)[wrong][0]:g}, but must be finite and not "
            "negative. Give a component weight 0 to leave it out."
        )


@dataclass(frozen=True, eq=False)
class MixedLaw(Law):
    """A block of mixtures of K component laws, with weights (n, K) that sum to 1 in each case.

    In a case where a component has weight 0, that component is ignored and may be missing.
    """

    components: tuple[Law, ...]
    weights: Array

    @classmethod
    def of(cls, places: Rows, components: Sequence[Law], weights: Sequence[Any]) -> Self:
        """Build the mixture from one weight per component, a float or (n, 1), normalising them.

        Raise ValueError for invalid weights, or if all the weights of a case are zero.
        """
        table = np.hstack([np.broadcast_to(weight, (len(places), 1)) for weight in weights])
        check_weights(table)
        if not (table := np.maximum(table, 0)).any(axis=1).all():
            raise ValueError(
                "Mixture's weights are zero for every component of a case. Give some component a "
                "positive weight, or use NaN to treat the case as missing."
            )
        # Rescale the weights so that their sum cannot overflow. Using a power of 2 keeps them
        # exact.
        table = np.ldexp(table, -np.frexp(table.max(axis=1, keepdims=True))[1])
        total = table.sum(axis=1, keepdims=True)
        return cls(places, tuple(components), table / total)

    @property
    def inner(self) -> tuple[Law, ...]:
        """The laws of the mixture's components."""
        return self.components

    @property
    def has_plateaus(self) -> bool:
        """True, since the cdf may be almost flat between well-separated components."""
        return True

    @property
    def atomless(self) -> bool:
        """Whether every component is known to have no atoms."""
        return all(law.atomless for law in self.components)

    @property
    def discrete(self) -> Mask:
        """A mask, (n, 1), of the cases in which every component with weight is discrete."""
        return np.asarray(self._stack(lambda law: law.discrete, True).all(axis=0))

    @cached_property
    def origin(self) -> Array | None:
        """The offset, (n, 1), of an integer lattice that all components share, or else None."""
        origins: list[Any] = [law.origin for law in self.components]
        if any(origin is None for origin in origins):
            return None
        table = np.hstack(origins)
        return table[:, :1] if ((table == table[:, :1]).all() or not (table % 1).any()) else None

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """The lowest and highest ends, (n, 1) each, of the components that have weight."""
        lower = self._stack(lambda law: law.support[0], np.inf).min(axis=0)
        return lower, self._stack(lambda law: law.support[1], -np.inf).max(axis=0)

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate the mixture's cdf, sf, logcdf, logsf, ppf or isf at x, (L, K)."""
        if method in ("ppf", "isf"):
            return self._quantile(x, rows, method == "isf")
        if method.startswith("log"):
            return self.log_one_tail(x, rows, method == "logsf")
        return np.asarray((self._shares(rows) * self._tails(x, rows, method == "sf")).sum(axis=0))

    def log_between(self, a: Any, b: Any, rows: Rows | slice = ALL) -> LogMass:
        """Return log P(a < X ≤ b) and the log of its error, as a weighted sum over components."""

        def weighted(law: Law, share: Array) -> LogMass:
            parts = law.log_between(a, b, rows)
            return LogMass(*(np.where(share > 0, part + np.log(share), -np.inf) for part in parts))

        return log_total(list(map(weighted, self.components, self._shares(rows))))

    def knots(self) -> list[Any]:
        """Return cut points for the quadrature: each component's ends, knots and some quantiles."""
        each = ([law.quantiles(*_LEVELS), *law.support, *law.knots()] for law in self.components)
        return [knot for knots in each for knot in knots]

    def atoms(self) -> Array:
        """Return the components' possible atoms, (n, k). A lattice gives only a few quantiles."""
        each = [
            law.atoms() if law.origin is None else law.quantiles(*_LEVELS) for law in self.inner
        ]
        return np.hstack(each)

    def present(self) -> Mask:
        """Return a mask, (n,), of the cases where no weight or weighted component is missing."""
        present = self._stack(lambda law: law.present()[:, None], True).all(axis=0)[:, 0]
        return np.asarray(present & ~np.isnan(self.weights).any(axis=1))

    def likelihood(self, y: Array) -> tuple[Array, Mask]:
        """Return the mixture's log density or log mass at y, (n, 1), and where it is a mass.

        Where any component has an atom at y, the densities of the other components are ignored.
        """
        found, shares = {law: law.likelihood(y) for law in self.components}, self._shares(ALL)
        logs = self._stack(lambda law: found[law][0], -np.inf) + np.log(shares)
        atoms = self._stack(lambda law: found[law][1], False) & (logs > -np.inf)
        logs = np.where(atoms == atoms.any(axis=0), logs, -np.inf)
        return reduce(np.logaddexp, logs), atoms.any(axis=0)

    def moments(self) -> tuple[Array, Array] | None:
        """Return the mean and standard deviation, (n, 1) each; None if a component lacks them."""
        found = {law: moments for law in self.components if (moments := law.moments())}
        if len(found) < len(self.components):
            return None
        means = self._stack(lambda law: found[law][0], 0.0)
        sds = self._stack(lambda law: found[law][1], 0.0)
        mean = ((shares := self._shares(ALL)) * means).sum(axis=0)
        return mean, reduce(np.hypot, np.sqrt(shares) * np.hypot(sds, means - mean))

    def pieces(self) -> Pieces | None:
        """Return closed-form `Pieces` if all components are plain normals, and otherwise None."""
        shapes = []
        for law, share in zip(self.components, self._shares(ALL), strict=True):
            pieces = law.pieces()
            if not (pieces and pieces.is_whole and type(pieces.family) is StandardNormal):
                return None
            shapes.append((share, *(np.where(share > 0, x, 1) for x in (pieces.loc, pieces.scale))))
        return Pieces(NormalMixture(NUMPY, tuple(shapes)), 0.0, 1.0)

    def _shares(self, rows: Rows | slice) -> Array:
        """Return the mixture weights of the L cases in `rows`, with shape (components, L, 1)."""
        return self.weights[rows].T[..., None]

    def _stack(self, of: Callable[[Law], Any], idle: Any, rows: Rows | slice = ALL) -> Any:
        """Apply `of` to every component law, and stack the results as (components, L, J).

        Where a component has no weight, its result is replaced by the neutral value `idle`.
        """
        pairs = zip(self.components, self._shares(rows), strict=True)
        return np.stack([np.where(share > 0, of(law), idle) for law, share in pairs])

    def _tails(self, x: Array, rows: Rows | slice, right: bool) -> Any:
        """Return each component's P(X > x) if `right`, else P(X ≤ x), as (components, L, J).

        The result is 0 where a component has no weight.
        """
        return self._stack(lambda law: law.side(x, rows, right), 0.0, rows)

    def _outweighs(self, x: Array, rows: Rows | slice, passed: Mask) -> Mask:
        """Return where the components above x put at least as much mass across x as those below.

        `passed`, (components, L, J), marks the components that lie mostly below x. The weighted
        tails are compared as logarithms, to locate a quantile in a gap where they all underflow.
        """
        before = self._stack(lambda law: law.log_one_tail(x, rows, False), -np.inf, rows)
        after = self._stack(lambda law: law.log_one_tail(x, rows, True), -np.inf, rows)
        logs = np.where(passed, after, before) + np.log(self._shares(rows))
        ahead, behind = (
            reduce(np.logaddexp, np.where(m, logs, -np.inf)) for m in (~passed, passed)
        )
        return np.asarray(ahead >= behind)

    def _quantile(self, levels: Array, rows: Rows | slice, right: bool) -> Array:
        """Return the mixture's quantiles at `levels`, (L, J): isf if `right`, and otherwise ppf.

        Each is found by bisection between the lowest and the highest of the components' quantiles.
        """
        cases, shares = np.arange(len(self))[rows], self._shares(rows)
        side = np.full(len(cases), right)
        own = self._stack(lambda law: law.inverse_tail(levels, cases, side), np.nan, rows)
        failed = (np.isnan(own) & (shares > 0)).any(axis=0)  # SciPy's can fail far out in a tail
        low = np.where(failed, self.support[0][rows], np.fmin.reduce(own))
        high = np.where(failed, self.support[1][rows], np.fmax.reduce(own))

        def reached(x: Array) -> Mask:
            """Return where x is at or above the quantile."""
            # Use each component's smaller tail. Between two modes, adding the tails to the
            # components' whole weights would round them away.
            before, after = (self._tails(x, rows, False), self._tails(x, rows, True))
            passed = after < before
            early = (shares * passed).sum(axis=0) - (1 - levels if right else levels)
            late = (levels if right else 1 - levels) - (shares * ~passed).sum(axis=0)
            whole = np.where((levels <= 0.5) != right, early, late)
            whole = np.where(np.abs(whole) <= 1e-15 * np.minimum(levels, 0.5), 0, whole)
            rest = (shares * np.where(passed, -after, before)).sum(axis=0)
            found = whole + rest >= -(not self.atomless) * ROUNDING * np.abs(rest)
            if (blind := (whole == 0) & (np.abs(rest) < NEAR_UNDERFLOW)).any():
                found = np.where(blind, self._outweighs(x, rows, passed), found)
            return np.asarray(found)

        found = first_where(
            reached, *(np.nan_to_num(e, posinf=np.inf, neginf=-np.inf) for e in (low, high))
        )
        found = np.where(
            levels == float(right), low, np.where(levels == float(not right), high, found)
        )
        return np.where(np.isnan(low), np.nan, found)
