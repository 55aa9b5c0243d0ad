"""Formulas for some of SciPy's families, where its own underflow or lose their digits."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from kernscore._distributions.special.incomplete_gamma import (
    gamma_tail,
    log_density,
    log_gamma_tail,
)
from kernscore._typing import Array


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
