"""Blocks of SciPy's frozen distributions. Freezing is slow, so calls go to the family itself."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from kernscore._array_api import NUMPY
from kernscore._distributions.closed_form import (
    continuous,  # noqa: F401
)
from kernscore._distributions.closed_form.family import CLOSED_FORMS
from kernscore._distributions.closed_form.pieces import Pieces
from kernscore._distributions.laws.base import GRAIN, Law
from kernscore._distributions.laws.censored import CensoredLaw
from kernscore._distributions.laws.finite_support import ListedLaw, MassTable
from kernscore._distributions.laws.row_indexing import ALL, Rows, pick
from kernscore._distributions.laws.validity import is_at, with_distribution
from kernscore._distributions.special.incomplete_gamma import (
    gamma_tail,
    log_density,
    log_gamma_tail,
)
from kernscore._optional import is_instance
from kernscore._typing import Array, Mask


def _tails(gamma: Callable[..., tuple[Any, Any]], swapped: bool = False) -> dict[str, Any]:
    """The tails of a family that are a gamma's, at the shape and point that a function gives."""

    def at(tail: Callable[..., Array], right: bool, *arguments: Any) -> Array:
        return tail(*gamma(*arguments), right != swapped)

    kinds = ("", gamma_tail), ("log", log_gamma_tail)
    return {
        prefix + name: partial(at, tail, name == "sf")
        for prefix, tail in kinds
        for name in ("cdf", "sf")
    }


def _gamma_density(z: Array, a: Any) -> Array:
    return np.where((z < 0) | (z == np.inf), -np.inf, log_density(a, z))


def _laplace_tail(z: Array) -> Array:
    return np.where(z > 0, -z - math.log(2), np.log1p(-np.exp(z) / 2))


def _negative_binomial_mass(k: Array, n: Any, p: Any) -> Array:
    """Its logpmf cancels for a large n, and its pmf does not."""
    mass = scipy.stats.nbinom.pmf(k, n, p)
    return np.where(mass > 1e-290, np.log(mass), scipy.stats.nbinom.logpmf(k, n, p))


_GAMMA = _tails(lambda z, a: (a, np.maximum(z, 0))) | {"logpdf": _gamma_density}
#: By the names of the family and of the method. Each takes a standard point, and the shapes.
REPAIRS: dict[str, dict[str, Callable[..., Array]]] = {
    "gamma": _GAMMA,
    "erlang": _GAMMA,
    "chi2": _tails(lambda z, df: (df / 2, np.maximum(z, 0) / 2)),
    "poisson": _tails(lambda k, mu: (np.maximum(k + 1, 0), mu), swapped=True)
    | {"logpmf": lambda k, mu: np.where(k < 0, -np.inf, log_density(k + 1, mu))},
    "nbinom": {"logpmf": _negative_binomial_mass},
    "laplace": {
        "logpdf": lambda z: -np.abs(z) - math.log(2),
        "logsf": _laplace_tail,
        "logcdf": lambda z: _laplace_tail(-z),
    },
}


#: The families whose logarithmic density in SciPy does not underflow.
_WITH_LOGS = {
    *("norm", "logistic", "laplace", "t", "expon", "gamma", "genpareto", "genextreme", "uniform"),
    *("lognorm", "beta", "poisson", "nbinom"),
}
#: Those whose mean and variance in SciPy hold for all parameters. Many others' cancel.
_WITH_MOMENTS = {*_WITH_LOGS, "binom", "bernoulli", "geom", "chi2"} - {"genextreme", "lognorm"}
# Below this logarithm a density has lost digits, if it was first worked out as it stands.
_SUBNORMAL = -708
# SciPy's fallback for a discrete cdf holds every term of the sum in memory.
_LONGEST_SUM = 10**6


def frozen_law(family: Any, parameters: dict[str, Any], places: Rows) -> Law:
    """The distributions of a SciPy family. Any that is a point mass is censored to its point."""
    if hasattr(family, "xk"):
        return ListedLaw(places, MassTable.of(family.xk, family.pk), parameters.get("loc", 0.0))
    law = FrozenLaw(places, family, parameters)
    single, at = law.point_masses()
    if not np.any(single):
        return law
    if not law.is_lattice:
        law = replace(law, parameters=parameters | {"scale": law.column(law.scale + single)})
    bounds = (law.column(np.where(single, at, end)) for end in (-np.inf, np.inf))
    return CensoredLaw(places, law, *bounds)


@dataclass(frozen=True, eq=False)
class FrozenLaw(Law):
    """A family of ``scipy.stats``, with its parameters by name."""

    family: Any
    parameters: dict[str, Any]

    @cached_property
    def is_lattice(self) -> bool:
        """Whether it is one of the discrete families."""
        return is_instance(self.family, "scipy.stats", "rv_discrete")

    @property
    def loc(self) -> Any:
        """A float, or (n, 1)."""
        return self.parameters.get("loc", 0.0)

    @property
    def scale(self) -> Any:
        """Likewise."""
        return self.parameters.get("scale", 1.0)

    @property
    def atomless(self) -> bool:
        return not self.is_lattice

    @cached_property
    def origin(self) -> Array | None:
        return self.column(self.loc) if self.is_lattice else None

    @property
    def grain(self) -> float:
        return 0.0 if self.has("sf") else GRAIN

    def column(self, value: Any) -> Array:
        """A value for each case, (n, 1)."""
        return np.broadcast_to(value, (len(self), 1))

    def has(self, method: str) -> bool:
        if method in ("logpdf", "logpmf"):
            return self.is_lattice == (method == "logpmf")
        # The inherited sf is 1 − cdf, which only for the uniform loses nothing.
        return method != "sf" or not self._inherits("_sf") or self._name == "uniform"

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        if not x.size:
            return x
        shapes = [pick(shape, rows) for shape in self._shapes]
        loc, scale = pick(self.loc, rows), pick(self.scale, rows)
        function = getattr(self.family, method)
        if method in ("ppf", "isf"):
            if not self.is_lattice:
                return np.asarray(function(x, *shapes, loc=loc, scale=scale))
            # ppf(0) is one step below the support.
            return np.asarray(
                np.maximum(function(x, *shapes), self.family.support(*shapes)[0]) + loc
            )
        z = self.floor(x, rows) if self.is_lattice else (x - loc) / scale
        function = REPAIRS.get(self._name, {}).get(method, function)
        if method.endswith(("cdf", "sf")) and self.is_lattice and self._inherits("_cdf"):
            z = np.where((z > _LONGEST_SUM) & (z < np.inf), np.nan, z)
        result = np.asarray(function(z, *shapes), np.float64)
        return result - np.log(scale) if method == "logpdf" else result

    @property
    def is_shared(self) -> bool:
        return not any(np.ndim(value) for value in self.parameters.values())

    @cached_property
    def support(self) -> tuple[Array, Array]:
        lower, upper = (self.loc + self.scale * end for end in self.family.support(*self._shapes))
        return self.column(lower), self.column(upper)

    def knots(self) -> list[Any]:
        bins = getattr(self.family, "_hbins", None)  # of a histogram
        return [] if bins is None else [bins[None] * self.scale + self.loc]

    def present(self) -> Mask:
        present = np.ones(len(self), bool)
        if not len(self) or self._is_plainly_valid():
            return present
        # Only the median, which is slow, can tell whether an infinite shape is allowed.
        plain = np.isfinite(sum(self.parameters.values()) + self.column(0.0)) & (self.scale > 0)
        odd = ~(plain & ~np.isnan(self.family.support(*self._shapes)[0]))[:, 0]
        present[odd] = with_distribution((some := self.cases(odd)).median, some.parameters)
        return present

    def point_masses(self) -> tuple[Any, Any]:
        """The cases that have all their mass on one point, and those points."""
        if not self.is_lattice:
            single = self.scale == 0
            if self._shapes and np.any(single):
                single = single & ~np.isnan(self.family.support(*self._shapes)[0])
            return single & np.isfinite(self.loc) if np.any(single) else False, self.loc
        extreme = any(np.any((shape == 0) | (shape == 1)) for shape in self._shapes)
        if not extreme or self._inherits("_stats"):
            return False, self.loc
        mean, variance = self.family.stats(*self._shapes)
        return variance == 0, self.loc + mean

    def likelihood(self, y: Array) -> tuple[Array, Mask | bool]:
        if self.origin is None:
            return self._log_density("logpdf", y), False
        y = self.nearest(y)
        on_lattice = y == self.origin + self.floor(y)
        logs = np.where(on_lattice, self._log_density("logpmf", y), -np.inf)
        return logs, logs > -np.inf

    def nearest(self, y: Array) -> Array:
        if self.origin is None:
            return y
        atom = self.origin + np.rint(y - self.origin)
        return np.where(is_at(y, atom, self.origin), atom, y)

    def moments(self) -> tuple[Array, Array] | None:
        if self._name not in _WITH_MOMENTS:
            return None
        mean, variance = self.family.stats(*self._shapes)
        if np.isnan(variance).any():
            return None
        return self.column(self.loc + self.scale * mean), self.column(
            self.scale * np.sqrt(variance)
        )

    def pieces(self) -> Pieces | None:
        if (standard := CLOSED_FORMS.get(self._name)) is None:
            return None
        shapes = (shape if np.ndim(shape) else np.float64(shape) for shape in self._shapes)
        return Pieces(standard(NUMPY, tuple(shapes)), self.loc, self.scale)

    def unshifted(self) -> tuple[Law, Any]:
        """Near 0 there are floats enough for the narrowest forecast."""
        return replace(self, parameters=self.parameters | {"loc": 0.0}), self.loc

    def _is_plainly_valid(self) -> bool:
        """Whether every case is, by a test that is quick for the usual families."""
        ranges = {name: (np.min(value), np.max(value)) for name, value in self.parameters.items()}
        if not np.isfinite(list(ranges.values())).all() or ranges.get("scale", (1,))[0] <= 0:
            return False
        if self._inherits("_argcheck") and self._inherits("_get_support"):  # any positive shapes
            return all(ranges[name][0] > 0 for name in shape_names(self.family))
        return not (self._shapes and np.isnan(self.family.support(*self._shapes)[0]).any())

    def _log_density(self, method: str, y: Array) -> Array:
        """With NaN where it has only underflowed, far out in a tail."""
        logs = self.call(method, y, ALL)
        if self._name in _WITH_LOGS or self.knots() or not (logs < _SUBNORMAL).any():
            return logs
        lower, upper = self.support
        faint = (logs < _SUBNORMAL) & (logs == np.log(np.exp(logs))) & (y > lower) & (y < upper)
        faint &= np.minimum(self.side(y, ALL, False), self.side(y, ALL, True)) < 1e-15
        return np.where(faint, np.nan, logs)

    @cached_property
    def _shapes(self) -> list[Any]:
        return [self.parameters[name] for name in shape_names(self.family)]

    @cached_property
    def _name(self) -> str:
        """That of the family, unless it is a subclass, whose formulas may be others."""
        own: Any = getattr(sys.modules["scipy.stats"], self.family.name, None)
        same = type(own) is type(self.family) and (own.a, own.b) == (self.family.a, self.family.b)
        return self.family.name if same else ""

    def _inherits(self, method: str) -> bool:
        owner = getattr(type(self.family), method).__qualname__.partition(".")[0]
        return owner in ("rv_continuous", "rv_discrete", "rv_generic")


def shape_names(family: Any) -> list[str]:
    """The parameters of a SciPy family that come before ``loc`` and ``scale``."""
    return list((family.shapes or "").replace(",", " ").split())
