"""The Gaussian copula, with the three samplers of the paper's appendix."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import scipy

from kernscore._expression.hash_and_repr import key
from kernscore._inputs.containers.frozen import frozen_copy
from kernscore._inputs.containers.predicates import is_data_array
from kernscore._typing import Array
from kernscore.errors import check_choice, one_warning, warn
from kernscore.postprocessing._copula import grid
from kernscore.postprocessing._copula.correlation import estimate_correlation
from kernscore.postprocessing._copula.margins import AlignedMargins, read_margins
from kernscore.postprocessing._copula.matrices import (
    check_correlation,
    label_matrices,
    matrices_for,
)
from kernscore.postprocessing._copula.normal_scores import normal_scores
from kernscore.postprocessing.fitted import ConvergenceWarning


class WeightedEnsemble(NamedTuple):
    """An ensemble's members, and their weights to pass to a score as ``member_weights``."""

    members: Any
    member_weights: Any


def _frozen(correlation: Any) -> Any:
    """Return a read-only copy of the correlation matrices, with any labels kept."""
    return frozen_copy(correlation, "correlation")


@attrs.frozen
class GaussianCopula:
    r"""The dependence of a multivariate normal distribution, given its correlation matrix R.

    .. math:: c(u) \propto \exp\{-\tfrac12 z^\top (R^{-1} - I) z\}, \qquad z_i = \Phi^{-1}(u_i)

    Parameters
    ----------
    correlation : array_like, DataArray or DataFrame
        A positive definite correlation matrix ``(d, d)``, or ``(..., d, d)`` for one matrix at each
        station. In a DataArray, the next to last dimension is that of the variables. The last has
        a different name, but the same labels.

    Examples
    --------
    >>> from kernscore.postprocessing import CensoredShiftedGamma, GaussianCopula
    >>> two_days = CensoredShiftedGamma(shape=[2, 3], scale=5, shift=1)
    >>> copula = GaussianCopula([[1, 0.6], [0.6, 1]])
    >>> copula.sample(two_days, 5, rng=0).shape
    (5, 2)
    >>> members, member_weights = copula.sample(two_days, 5, method="weighted")
    >>> members.shape, member_weights.shape
    ((25, 2), (25,))
    """

    correlation: Any = attrs.field(converter=_frozen, eq=key)

    def __attrs_post_init__(self) -> None:
        check_correlation(self.correlation)

    @classmethod
    @one_warning()
    def fit(
        cls,
        obs: Any,
        margins: Any,
        *,
        pool: bool = False,
        variable_dim: Hashable | None = None,
        case_dim: Hashable | None = None,
    ) -> Self:
        r"""Return a copula with the estimated correlations of :math:`z = \Phi^{-1}(F(y))`.

        Here :math:`F` is the forecast for the observation :math:`y`, and :math:`z` is its normal
        score. A dry day shows only that :math:`z \le \Phi^{-1}(F(0))`, so it enters the likelihood
        as a censored value. Each pair of variables is fitted by maximum likelihood, on the cases
        that have both. The matrix is then made positive definite if necessary.

        Parameters
        ----------
        obs : array_like, DataArray or DataFrame
            The training observations, ``(cases, ..., d)``. Further axes each get their own fit.
        margins : distribution
            The forecasts for those observations. Their ``cdf`` must be continuous, except for an
            atom at a lower limit of 0.
        pool : bool
            Fit one matrix to all stations together.
        variable_dim, case_dim : optional
            For DataArrays, the dimensions of the variables and of the cases. `variable_dim` is
            required. `case_dim` defaults to the first of the other dimensions.

        Warns
        -----
        ConvergenceWarning
            If a variable is never wet, or a pair has fewer than three complete cases. The affected
            correlations are set to 0.
        """
        scores, censored, labels = normal_scores(obs, margins, variable_dim, case_dim)
        d = scores.shape[-1]
        if pool:
            scores, censored = scores.reshape(-1, d), censored.reshape(-1, d)
        labels = labels[-1:] if pool else labels[1:]
        groups = scores.shape[1:-1]
        correlation, informed = np.empty((*groups, d, d)), np.empty(groups, dtype=bool)
        for at in np.ndindex(groups):
            correlation[at], informed[at] = estimate_correlation(scores[:, *at], censored[:, *at])
        if not informed.all():
            where = f" at {labels[:-1].places(~informed)}" if groups else ""
            warn(
                f"Some correlations cannot be estimated{where}, and are set to 0: a variable is "
                "never wet, or a pair has under three complete cases. Add cases, or pool stations "
                "with pool=True.",
                ConvergenceWarning,
            )
        return cls(label_matrices(correlation, labels))

    @one_warning()
    def sample(
        self,
        margins: Any,
        m: int | None = None,
        *,
        method: str = "sequential",
        rng: Any = None,
        member_axis: int | None = None,
        member_dim: Hashable = "member",
        variable_dim: Hashable | None = None,
        max_bytes: float = 2**30,
    ) -> Any:
        """Join margins ``(..., d)`` into an ensemble ``(..., members, d)``.

        Parameters
        ----------
        margins, m, rng, member_axis, member_dim
            As for :func:`independence_copula`.
        method : {"sequential", "random", "weighted"}
            ``"sequential"``
                The paper's method. Draw a combination of the levels i/(m + 1), with probability
                proportional to the copula's density. Remove all combinations that share a level
                with it, and repeat until there are m members. Each quantile is used once.
            ``"random"``
                Make m independent draws. This needs no grid, so it suits any number of variables.
                `margins` must be a distribution.
            ``"weighted"``
                Return all m^d combinations, weighted by the density. Nothing is random.
        variable_dim : optional
            For labelled margins, the dimension of the variables; by default that of the fit.
        max_bytes : int
            The memory limit for the grid of m^d combinations. If the grid needs more, ValueError
            is raised before any work is done.

        Returns
        -------
        ndarray or DataArray, or WeightedEnsemble
            The ensemble. With ``method="weighted"`` it is a WeightedEnsemble, which is the pair
            ``(members, member_weights)``.
        """
        check_choice("method", method, ("sequential", "random", "weighted"))
        if variable_dim is None and is_data_array(self.correlation):
            variable_dim = self.correlation.dims[-2]
        read = read_margins(margins, m, member_axis, member_dim, variable_dim)
        correlation = matrices_for(self.correlation, read, variable_dim)
        if method == "random":
            return _sample_random(correlation, read, np.random.default_rng(rng))
        _check_size(method, correlation, read, max_bytes)
        if method == "weighted":
            return _sample_weighted(correlation, read)
        return _sample_sequential(correlation, read, np.random.default_rng(rng))


def _sample_random(correlation: Array, margins: AlignedMargins, rng: np.random.Generator) -> Any:
    """Return an ensemble of m independent draws from the Gaussian copula with these margins.

    The result is in the caller's layout. Raise TypeError if the margins are only quantiles.
    """
    if margins.distribution is None:
        raise TypeError(
            'method="random" needs margins to be a distribution, not its quantiles. Pass the '
            'distribution, or use method="sequential".'
        )
    z = np.linalg.cholesky(correlation) @ rng.standard_normal((*margins.shape, margins.m))
    return margins.restore(margins.ppf(scipy.special.ndtr(z)))


def _sample_sequential(
    correlation: Array, margins: AlignedMargins, rng: np.random.Generator
) -> Any:
    """Return an ensemble that reorders each margin's m quantiles to follow the Gaussian copula.

    The order comes from the paper's sequential draw, which uses every quantile exactly once.
    `correlation` is (..., d, d). The result is in the caller's layout.
    """
    groups = correlation.shape[:-2]
    drawn = np.empty((*margins.shape, margins.m), dtype=np.intp)
    for at in np.ndindex(groups):
        where: Any = [i if size > 1 else slice(None) for i, size in zip(at, groups, strict=True)]
        part = drawn[..., *where, :, :]
        density = grid.log_density_on_grid(correlation[at], margins.m)
        cases = math.prod(part.shape[:-2])
        part[...] = grid.draw_in_sequence(density, cases, rng).reshape(part.shape)
    return margins.restore(np.take_along_axis(margins.quantiles(), drawn, axis=-1))


def _sample_weighted(correlation: Array, margins: AlignedMargins) -> WeightedEnsemble:
    """Return all m^d combinations of the margins' quantiles, weighted by the copula's density.

    Each case's weights sum to 1. With a single correlation matrix they have shape (m^d,), and all
    cases share them. The members are in the caller's layout.
    """
    (*cases, d), m = margins.shape, margins.m
    weights = np.empty((*correlation.shape[:-2], m**d))
    for at in np.ndindex(weights.shape[:-1]):
        weights[at] = np.exp(grid.log_density_on_grid(correlation[at], m)).ravel()
    weights /= weights.sum(axis=-1, keepdims=True)

    # Build the members in the default layout, so that `restore` need not copy them.
    quantiles, members = margins.quantiles(), np.empty((*cases, m**d, d))
    for variable in range(d):
        blocks = members.reshape(*cases, m**variable, m, m ** (d - variable - 1), d)
        blocks[..., variable] = quantiles[..., variable, None, :, None]

    dims = margins.labels.dims
    if weights.ndim == 1:
        labels = margins.labels.over(dims[-1:])
    else:
        weights = np.broadcast_to(weights, (*cases, m**d))
        labels = margins.labels.over(dims[:-2] + dims[-1:])
        if not dims:  # Without labels, put the weights' member axis where the ensemble has it.
            weights = np.moveaxis(weights, -1, min(margins.member_axis + 1, -1))
    return WeightedEnsemble(margins.restore(members.swapaxes(-1, -2)), labels.on(weights))


def _check_size(method: str, correlation: Array, margins: AlignedMargins, max_bytes: float) -> None:
    """Raise ValueError if sampling on the m^d grid by `method` needs more than `max_bytes`."""
    (*cases, d), m = margins.shape, margins.m
    grids = 3
    if method == "weighted":
        grids += d * math.prod(cases) + math.prod(correlation.shape[:-2])
    if 8 * grids * m**d <= max_bytes:
        return
    if 8 * 3 * m**d > max_bytes:
        what, advice = "", 'method="random" or ensemble_copula_coupling, which need no grid'
    else:
        what = f" for each of {math.prod(cases):,} cases"
        advice = 'method="sequential", or pass fewer cases at a time'
    raise ValueError(
        f"A grid of {m}^{d} combinations{what} is too large to hold: method={method!r} would need "
        f"more than max_bytes={max_bytes:,}. Use {advice}; or lower m."
    )
