"""Handle any object with ``cdf`` and ``ppf`` for which we have no special law, by calling it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from kernscore._distributions.laws.base import GRAIN, Law
from kernscore._distributions.laws.row_indexing import ALL, Rows, on_rows, pick
from kernscore._distributions.laws.validity import present_cases
from kernscore._typing import Array, Mask

# If the cdf rises by more than this from one float to the next, we take the rise to be an atom.
_JUMP = 1e-9


class Caller(Protocol):
    """The part of the `Adapter` interface that `ForeignLaw` needs to call a distribution."""

    #: Whether each parameter holds one number per case. Here that means that the object is SciPy's.
    by_case: ClassVar[bool]

    def method(self, name: str, parameters: dict[str, Any]) -> Callable[[Array], Any] | None:
        """Return the method with this SciPy name, with some parameters replaced, or None."""

    def is_lattice(self) -> bool:
        """Return whether all the distribution's mass is known to lie on the integers."""

    def parameters(self) -> dict[str, Any]:
        """Return the distribution's accessible parameters, by name."""


@dataclass(frozen=True, eq=False)
class ForeignLaw(Law):
    """A block of distributions that are evaluated by calling the methods of the user's object."""

    caller: Caller
    # The array parameters of this block's cases, (n, 1) each, if the object lets us slice them.
    arrays: dict[str, Any]
    #: The shape of the object's cases if it hides its array parameters, and otherwise ().
    hidden: tuple[int, ...]

    @property
    def trusted(self) -> bool:
        """Whether the object is SciPy's, so that its formulas are valid outside the support too."""
        return self.caller.by_case

    @property
    def hides_parameters(self) -> bool:
        """Whether the object has array parameters that cannot be sliced."""
        return bool(self.hidden)

    @cached_property
    def origin(self) -> Array | None:
        """Zeros, (n, 1), if all the mass is known to lie on the integers, and otherwise None."""
        return np.zeros((len(self), 1)) if self.caller.is_lattice() else None

    @property
    def atomless(self) -> bool:
        """Whether the object is one of SciPy's continuous distributions, and so has no atoms."""
        return self.trusted and self.origin is None

    @property
    def discrete(self) -> bool:
        """Whether the object counts as discrete: it lies on the integers, or has no density."""
        return self.origin is not None or not (self.has("logpdf") or self.has("pdf"))

    @cached_property
    def complement_error(self) -> float:
        """The absolute error of the right tail: 2⁻⁵³ if it is computed as 1 − cdf, otherwise 0.

        A user's sf is taken to be 1 − cdf if its small values are all multiples of 2⁻⁵³.
        """
        if not self.has("sf"):
            return GRAIN
        if self.trusted:
            return 0.0
        tail = self.call("sf", self.quantiles(0.9993, 0.99997), ALL)
        faint = tail[(tail > 0) & (tail < 1e-3)] / GRAIN
        return GRAIN if faint.size and (faint == np.rint(faint)).all() else 0.0

    def has(self, method: str) -> bool:
        """Return whether the object has the method with this SciPy name."""
        return self.caller.method(method, {}) is not None

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate the object's method with this SciPy name at x, (L, K), for the cases `rows`."""
        if not x.size:
            return x
        if self.origin is not None and method not in ("ppf", "isf"):
            x = self.floor(x, rows)
        function = self.caller.method(method, {k: pick(v, rows) for k, v in self.arrays.items()})
        assert function is not None
        if not self.hidden:
            return np.array(function(x), np.float64).reshape(x.shape)

        def whole(points: Array) -> Array:
            """Evaluate at points (N, J), which have a row for each of the object's hidden cases."""
            result = function(points.T.reshape(-1, *self.hidden))
            return np.asarray(result, np.float64).reshape(points.shape[::-1]).T

        # Pad the unused cases with infinity, where most formulas are quick, or with the level 0.5.
        filler = np.full((np.prod(self.hidden), 1), 0.5 if method in ("ppf", "isf") else np.inf)
        return on_rows(whole, x, self.places[rows].astype(np.intp), filler)

    @property
    def is_shared(self) -> bool:
        """Whether the object has no array parameters, so that all cases have one distribution."""
        return not (self.arrays or self.hidden)

    def present(self) -> Mask:
        """Return a mask, (n,), of the non-missing cases. Raise for invalid parameters or cdfs."""
        present = present_cases(self.median, self.caller.parameters() | self.arrays)
        if not self.trusted:
            _check_cdf(self if present.all() else self.cases(present))
        return present

    def atoms(self) -> Array:
        """Return the two ends of the support, (n, 2), with NaN where the cdf does not jump.

        We cannot search everywhere for atoms, so we look where censoring puts them. The median is
        tried in place of an infinite end.
        """
        ends = np.hstack(self.support)
        ends = np.where(np.isfinite(ends), ends, self.median)
        return np.where(self._jump(ends) > _JUMP, ends, np.nan)

    def likelihood(self, y: Array) -> tuple[Array, Mask | bool]:
        """Return the log density or log mass at points y, (n, 1), and where it is a mass.

        Where the cdf jumps at y, the jump is the mass. Raise TypeError if the object has neither a
        density nor a mass function.
        """
        if self.origin is not None:
            logs = np.where(y == np.floor(y), self.call("logpmf", y, ALL), -np.inf)
            return logs, logs > -np.inf
        method = next(filter(self.has, ("logpdf", "pdf", "logpmf", "pmf")), None)
        if method is None:
            raise TypeError(
                "forecast has no logpdf, pdf, logpmf or pmf, and LogScore needs one. Give it one, "
                "or use CRPS(), which needs only the cdf."
            )
        logs = self.call(method, y, ALL)
        logs = logs if method.startswith("log") else np.log(logs)
        if method.endswith("pmf"):
            return logs, logs > -np.inf
        jump = self._jump(y)
        return np.where(jump > _JUMP, np.log(jump), logs), jump > _JUMP

    def _jump(self, x: Array) -> Array:
        """Return the jump of the cdf at points x, (n, K), or 0 where it has none.

        The rise from the previous float counts as a jump if it is over 16 times the rise before it.
        """
        if self.atomless:
            return np.zeros(x.shape)
        below = np.nextafter(x, -np.inf)
        cdf = [self.side(at, ALL, False) for at in (np.nextafter(below, -np.inf), below, x)]
        return np.where(cdf[2] - cdf[1] > 16 * (cdf[1] - cdf[0]), cdf[2] - cdf[1], 0)


def _check_cdf(law: Law) -> None:
    """Raise ValueError if the cdf decreases or leaves [0, 1] at the 10% and 90% quantiles."""
    x = law.quantiles(0.1, 0.9)
    cdf = law.call("cdf", x, ALL)
    wrong = (np.diff(cdf, prepend=0, append=1) < -1e-6).any(axis=1)
    if wrong.any():
        (low, high), (first, second) = x[wrong][0], cdf[wrong][0]
        raise ValueError(
            f"forecast has cdf({low:g}) = {first:g} and cdf({high:g}) = {second:g}, which no "
            "distribution has. Make cdf(x) the probability of x or less, rising from 0 to 1."
        )
