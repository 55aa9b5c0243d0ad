"""Handle SciPy's frozen distributions, replacing some formulas that fail in the far tails.

Freezing a distribution is slow, so we call the family's methods and pass the parameters to them.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from kernscore._array_api import NUMPY

# Importing these registers their closed forms.
from kernscore._distributions.closed_form import (  # noqa: F401
    continuous,
    crps_only,
    normal_logistic,
)
from kernscore._distributions.closed_form.family import CLOSED_FORMS
from kernscore._distributions.closed_form.pieces import Pieces
from kernscore._distributions.laws.base import GRAIN, Law
from kernscore._distributions.laws.censored import CensoredLaw
from kernscore._distributions.laws.finite_support import ListedLaw, MassTable
from kernscore._distributions.laws.row_indexing import ALL, Rows, pick
from kernscore._distributions.laws.validity import equals_atom, present_cases
from kernscore._distributions.special.incomplete_gamma import (
    gamma_tail,
    log_density,
    log_gamma_tail,
)
from kernscore._optional import is_instance
from kernscore._typing import Array, Mask


def _gamma_tails(gamma: Callable[..., tuple[Any, Any]], swapped: bool = False) -> dict[str, Any]:
    """Return cdf, sf, logcdf and logsf functions, by name, for a family related to the gamma.

    `gamma` maps a point and the family's shapes to the shape and point of a gamma of scale 1.
    `swapped` means that the family's left tail is the gamma's right tail, as for the Poisson.
    """

    def at(tail: Callable[..., Array], right: bool, *arguments: Any) -> Array:
        return tail(*gamma(*arguments), right != swapped)

    kinds = ("", gamma_tail), ("log", log_gamma_tail)
    return {
        prefix + name: partial(at, tail, name == "sf")
        for prefix, tail in kinds
        for name in ("cdf", "sf")
    }


def _gamma_logpdf(z: Array, a: Any) -> Array:
    """Return the log density at z of the gamma with shape `a` and scale 1; −∞ off the support."""
    return np.where((z < 0) | (z == np.inf), -np.inf, log_density(a, z))


def _laplace_logsf(z: Array) -> Array:
    """Return log P(Z > z) for a standard Laplace variable Z."""
    return np.where(z > 0, -z - math.log(2), np.log1p(-np.exp(z) / 2))


def _nbinom_logpmf(k: Array, n: Any, p: Any) -> Array:
    """Return the log probability of k under the negative binomial with parameters n and p.

    SciPy's logpmf loses digits for a large n, so take the log of its pmf unless that underflows.
    """
    mass = scipy.stats.nbinom.pmf(k, n, p)
    return np.where(mass > 1e-290, np.log(mass), scipy.stats.nbinom.logpmf(k, n, p))


_GAMMA = _gamma_tails(lambda z, a: (a, np.maximum(z, 0))) | {"logpdf": _gamma_logpdf}
#: More accurate replacements for SciPy's methods, by the names of the family and of the method.
#: Each takes a standardised point, and then the family's shape parameters.
REPAIRS: dict[str, dict[str, Callable[..., Array]]] = {
    "gamma": _GAMMA,
    "erlang": _GAMMA,
    "chi2": _gamma_tails(lambda z, df: (df / 2, np.maximum(z, 0) / 2)),
    "poisson": _gamma_tails(lambda k, mu: (np.maximum(k + 1, 0), mu), swapped=True)
    | {"logpmf": lambda k, mu: np.where(k < 0, -np.inf, log_density(k + 1, mu))},
    "nbinom": {"logpmf": _nbinom_logpmf},
    "laplace": {
        "logpdf": lambda z: -np.abs(z) - math.log(2),
        "logsf": _laplace_logsf,
        "logcdf": lambda z: _laplace_logsf(-z),
    },
}


#: The families whose log density does not underflow in the far tails.
_WITH_LOGS = {
    *("norm", "logistic", "laplace", "t", "expon", "gamma", "genpareto", "genextreme", "uniform"),
    *("lognorm", "beta", "poisson", "nbinom"),
}
#: The families whose mean and variance in SciPy are accurate for all parameters. The formulas of
#: many others lose digits by cancellation.
_WITH_MOMENTS = {*_WITH_LOGS, "binom", "bernoulli", "geom", "chi2"} - {"genextreme", "lognorm"}
# A log density below this has lost digits, if it was computed as the logarithm of the density.
_SUBNORMAL = -708
# SciPy's fallback for a discrete cdf holds every term of the sum in memory, so we return NaN at
# points beyond this.
_LONGEST_SUM = 10**6


def frozen_law(family: Any, parameters: dict[str, Any], places: Rows) -> Law:
    """Build the law of a block of cases from a SciPy family and its parameters by name.

    Each parameter is a float or (n, 1). A case that is a point mass, such as one with scale 0, is
    represented by censoring a valid distribution to that point.
    """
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
    """A block of distributions from one family of ``scipy.stats``.

    `parameters` maps each name to a float, or to an array (n, 1).
    """

    family: Any
    parameters: dict[str, Any]

    @cached_property
    def is_lattice(self) -> bool:
        """Whether the family is one of SciPy's discrete ones."""
        return is_instance(self.family, "scipy.stats", "rv_discrete")

    @property
    def loc(self) -> Any:
        """The location parameter, as a float or (n, 1). The default is 0."""
        return self.parameters.get("loc", 0.0)

    @property
    def scale(self) -> Any:
        """The scale parameter, as a float or (n, 1). The default is 1."""
        return self.parameters.get("scale", 1.0)

    @property
    def atomless(self) -> bool:
        """Whether the family is continuous, and so has no atoms."""
        return not self.is_lattice

    @cached_property
    def origin(self) -> Array | None:
        """The location, (n, 1), that shifts a discrete family's integers; None if continuous."""
        return self.column(self.loc) if self.is_lattice else None

    @property
    def complement_error(self) -> float:
        """The absolute error of the right tail: 0 if the family has its own sf, otherwise 2⁻⁵³."""
        return 0.0 if self.has("sf") else GRAIN

    def column(self, value: Any) -> Array:
        """Broadcast a value to the shape (n, 1), with one row for each case."""
        return np.broadcast_to(value, (len(self), 1))

    def has(self, method: str) -> bool:
        """Return whether the family has this method. An sf that is only 1 − cdf does not count."""
        if method in ("logpdf", "logpmf"):
            return self.is_lattice == (method == "logpmf")
        # The inherited sf is 1 − cdf, which loses digits for every family but the uniform.
        return method != "sf" or not self._inherits("_sf") or self._name == "uniform"

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate the family's method, or our replacement for it, at x, (L, K), for `rows`."""
        if not x.size:
            return x
        shapes = [pick(shape, rows) for shape in self._shapes]
        loc, scale = pick(self.loc, rows), pick(self.scale, rows)
        function = getattr(self.family, method)
        if method in ("ppf", "isf"):
            if not self.is_lattice:
                return np.asarray(function(x, *shapes, loc=loc, scale=scale))
            # SciPy's discrete ppf(0) is one step below the support, so raise it to the support.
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
        """Whether all the parameters are scalars, so that all cases have one distribution."""
        return not any(np.ndim(value) for value in self.parameters.values())

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """The lower and upper ends of the family's support, shifted and scaled, (n, 1) each."""
        lower, upper = (self.loc + self.scale * end for end in self.family.support(*self._shapes))
        return self.column(lower), self.column(upper)

    def knots(self) -> list[Any]:
        """Return a list that holds the bin edges of an ``rv_histogram``, and is otherwise empty."""
        bins = getattr(self.family, "_hbins", None)  # only rv_histogram has this attribute
        return [] if bins is None else [bins[None] * self.scale + self.loc]

    def present(self) -> Mask:
        """Return a mask, (n,), of the non-missing cases. Raise for invalid parameters."""
        present = np.ones(len(self), bool)
        if not len(self) or self._is_plainly_valid():
            return present
        # Only the median can tell whether an infinite shape is allowed. It is slow, so compute it
        # for the suspect cases alone.
        plain = np.isfinite(sum(self.parameters.values()) + self.column(0.0)) & (self.scale > 0)
        odd = ~(plain & ~np.isnan(self.family.support(*self._shapes)[0]))[:, 0]
        present[odd] = present_cases((some := self.cases(odd)).median, some.parameters)
        return present

    def point_masses(self) -> tuple[Any, Any]:
        """Return which cases have all their mass on one point, and where those points are.

        Each result is a scalar or (n, 1). The second is meaningful only where the first is true.
        """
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
        """Return the log density or log mass at points y, (n, 1), and where it is a mass."""
        if self.origin is None:
            return self._log_density("logpdf", y), False
        y = self.nearest(y)
        on_lattice = y == self.origin + self.floor(y)
        logs = np.where(on_lattice, self._log_density("logpmf", y), -np.inf)
        return logs, logs > -np.inf

    def nearest(self, y: Array) -> Array:
        """Return points y, (n, 1), snapped to any shifted atom that they miss only by rounding."""
        if self.origin is None:
            return y
        atom = self.origin + np.rint(y - self.origin)
        return np.where(equals_atom(y, atom, self.origin), atom, y)

    def moments(self) -> tuple[Array, Array] | None:
        """Return SciPy's mean and standard deviation, (n, 1) each, or None if unreliable."""
        if self._name not in _WITH_MOMENTS:
            return None
        mean, variance = self.family.stats(*self._shapes)
        if np.isnan(variance).any():
            return None
        return self.column(self.loc + self.scale * mean), self.column(
            self.scale * np.sqrt(variance)
        )

    def pieces(self) -> Pieces | None:
        """Return the law as `Pieces` if its family has a closed-form CRPS, and otherwise None."""
        if (standard := CLOSED_FORMS.get(self._name)) is None:
            return None
        shapes = (shape if np.ndim(shape) else np.float64(shape) for shape in self._shapes)
        return Pieces(standard(NUMPY, tuple(shapes)), self.loc, self.scale)

    def unshifted(self) -> tuple[Law, Any]:
        """Return the law with ``loc=0``, and the location that was removed.

        Floats are dense enough near 0 for the quadrature to resolve even a very narrow forecast.
        """
        return replace(self, parameters=self.parameters | {"loc": 0.0}), self.loc

    def _is_plainly_valid(self) -> bool:
        """Return True if a quick test shows that every case has finite, valid parameters.

        False means only that the cases need a closer look.
        """
        ranges = {name: (np.min(value), np.max(value)) for name, value in self.parameters.items()}
        if not np.isfinite(list(ranges.values())).all() or ranges.get("scale", (1,))[0] <= 0:
            return False
        # A family that inherits both methods allows any positive shapes.
        if self._inherits("_argcheck") and self._inherits("_get_support"):
            return all(ranges[name][0] > 0 for name in shape_names(self.family))
        return not (self._shapes and np.isnan(self.family.support(*self._shapes)[0]).any())

    def _log_density(self, method: str, y: Array) -> Array:
        """Return "logpdf" or "logpmf" at y, (n, 1), with NaN where it underflowed in a far tail."""
        logs = self.call(method, y, ALL)
        if self._name in _WITH_LOGS or self.knots() or not (logs < _SUBNORMAL).any():
            return logs
        lower, upper = self.support
        faint = (logs < _SUBNORMAL) & (logs == np.log(np.exp(logs))) & (y > lower) & (y < upper)
        faint &= np.minimum(self.side(y, ALL, False), self.side(y, ALL, True)) < 1e-15
        return np.where(faint, np.nan, logs)

    @cached_property
    def _shapes(self) -> list[Any]:
        """The values of the family's shape parameters, in SciPy's order."""
        return [self.parameters[name] for name in shape_names(self.family)]

    @cached_property
    def _name(self) -> str:
        """The family's name in ``scipy.stats``, or "" for a custom or modified family.

        A subclass may have other formulas, so it must not get the standard family's closed forms.
        """
        own: Any = getattr(sys.modules["scipy.stats"], self.family.name, None)
        same = type(own) is type(self.family) and (own.a, own.b) == (self.family.a, self.family.b)
        return self.family.name if same else ""

    def _inherits(self, method: str) -> bool:
        """Return whether the family uses SciPy's generic version of a method, and not its own."""
        owner = getattr(type(self.family), method).__qualname__.partition(".")[0]
        return owner in ("rv_continuous", "rv_discrete", "rv_generic")


def shape_names(family: Any) -> list[str]:
    """Return the names of a SciPy family's shape parameters, which precede loc and scale."""
    return list((family.shapes or "").replace(",", " ").split())
