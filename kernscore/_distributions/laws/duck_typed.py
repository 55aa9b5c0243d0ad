"""Blocks of any other object with ``cdf`` and ``ppf``, which we know only by calling it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from kernscore._distributions.laws.base import GRAIN, Law
from kernscore._distributions.laws.row_indexing import ALL, Rows, on_rows, pick
from kernscore._distributions.laws.validity import with_distribution
from kernscore._typing import Array, Mask

# A rise of the cdf from one float to the next that no density explains.
_JUMP = 1e-9


class Caller(Protocol):
    """An object that stands for a distribution."""

    #: Whether it is one of SciPy's.
    by_case: ClassVar[bool]

    def method(self, name: str, parameters: dict[str, Any]) -> Callable[[Array], Any] | None:
        """A method, by the name that frozen distributions use, with some parameters changed."""

    def is_lattice(self) -> bool:
        """Whether all its mass is known to lie on whole numbers."""

    def parameters(self) -> dict[str, Any]:
        """Those that can be seen."""


@dataclass(frozen=True, eq=False)
class ForeignLaw(Law):
    """An object, with the parameters of these cases if they can be sliced."""

    caller: Caller
    arrays: dict[str, Any]
    #: If it hides array parameters, their shape.
    hidden: tuple[int, ...]

    @property
    def trusted(self) -> bool:
        return self.caller.by_case

    @property
    def hides(self) -> bool:
        return bool(self.hidden)

    @cached_property
    def origin(self) -> Array | None:
        return np.zeros((len(self), 1)) if self.caller.is_lattice() else None

    @property
    def atomless(self) -> bool:
        return self.trusted and self.origin is None

    @property
    def discrete(self) -> bool:
        return self.origin is not None or not (self.has("logpdf") or self.has("pdf"))

    @cached_property
    def grain(self) -> float:
        if not self.has("sf"):
            return GRAIN
        if self.trusted:
            return 0.0
        tail = self.call("sf", self.quantiles(0.9993, 0.99997), ALL)
        faint = tail[(tail > 0) & (tail < 1e-3)] / GRAIN
        return GRAIN if faint.size and (faint == np.rint(faint)).all() else 0.0

    def has(self, method: str) -> bool:
        return self.caller.method(method, {}) is not None

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        if not x.size:
            return x
        if self.origin is not None and method not in ("ppf", "isf"):
            x = self.floor(x, rows)
        function = self.caller.method(method, {k: pick(v, rows) for k, v in self.arrays.items()})
        assert function is not None
        if not self.hidden:
            return np.array(function(x), np.float64).reshape(x.shape)

        def whole(points: Array) -> Array:
            result = function(points.T.reshape(-1, *self.hidden))
            return np.asarray(result, np.float64).reshape(points.shape[::-1]).T

        # Most formulas are quick at infinity.
        filler = np.full((np.prod(self.hidden), 1), 0.5 if method in ("ppf", "isf") else np.inf)
        return on_rows(whole, x, self.places[rows].astype(np.intp), filler)

    @property
    def is_shared(self) -> bool:
        return not (self.arrays or self.hidden)

    def present(self) -> Mask:
        present = with_distribution(self.median, self.caller.parameters() | self.arrays)
        if not self.trusted:
            _check_cdf(self if present.all() else self.cases(present))
        return present

    def atoms(self) -> Array:
        """We can look only at the ends of the support, where censoring puts them."""
        ends = np.hstack(self.support)
        ends = np.where(np.isfinite(ends), ends, self.median)
        return np.where(self._jump(ends) > _JUMP, ends, np.nan)

    def likelihood(self, y: Array) -> tuple[Array, Mask | bool]:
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
        """The mass at x, beyond what the float before it has."""
        if self.atomless:
            return np.zeros(x.shape)
        below = np.nextafter(x, -np.inf)
        cdf = [self.side(at, ALL, False) for at in (np.nextafter(below, -np.inf), below, x)]
        return np.where(cdf[2] - cdf[1] > 16 * (cdf[1] - cdf[0]), cdf[2] - cdf[1], 0)


def _check_cdf(law: Law) -> None:
    x = law.quantiles(0.1, 0.9)
    cdf = law.call("cdf", x, ALL)
    wrong = (np.diff(cdf, prepend=0, append=1) < -1e-6).any(axis=1)
    if wrong.any():
        (low, high), (first, second) = x[wrong][0], cdf[wrong][0]
        raise ValueError(
            f"forecast has cdf({low:g}) = {first:g} and cdf({high:g}) = {second:g}, which no "
            "distribution has. Make cdf(x) the probability of x or less, rising from 0 to 1."
        )
