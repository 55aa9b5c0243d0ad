"""Score distributions whose parameters are PyTorch or JAX tensors, so that a loss has gradients.

Only closed forms are used, since there is no quadrature for tensors. They cover normal and logistic
distributions, which may be censored or truncated. Anything else raises TypeError.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NoReturn, Self

import numpy as np

from kernscore._array_api import backend
from kernscore._distributions.closed_form import crps
from kernscore._distributions.closed_form.narrow_intervals import where_narrow
from kernscore._distributions.closed_form.normal_logistic import StandardLogistic, SteadyNormal
from kernscore._distributions.closed_form.pieces import Pieces
from kernscore._distributions.closed_form.weighting import WeightedPieces
from kernscore._forecast_base.protocol import (
    ForecastInputs,
    Moments,
    QuantileValues,
    TensorInputs,
    require_levels,
)
from kernscore._forms.protocols import ChainSpec, ComposedKernel, WeightSpec
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.tensors import stored_digits
from kernscore._optional import is_instance
from kernscore._typing import Array
from kernscore.forecasts.distributions.bounded import Censored, Truncated
from kernscore.forecasts.distributions.location_scale import Logistic, Normal

# The standard family that holds the formulas of each supported distribution.
_FAMILIES = {Normal: SteadyNormal, Logistic: StandardLogistic}
# The advice that ends an error message when no closed form applies.
_SAMPLE = "pass members that are drawn from it, such as loc + scale * noise."
# The number of steps for a quantile is fixed, so that no branch depends on the tensors' values.
_NEWTON_STEPS = 7
_FAR = 40.0  # Beyond this many scales from the location, the tail's mass is negligible in float64.


def open_closed_form(dist: Any, name: str) -> ForecastInputs:
    """Return the `ForecastInputs` of a normal or logistic distribution, for a loss.

    The distribution may be censored or truncated. The inputs are its location, its scale, and any
    bounds that are not plain numbers, innermost first. Raise TypeError for any other family.
    """
    kinds: list[type] = []
    given: list[tuple[str, Any]] = []
    while type(dist) in (Censored, Truncated):
        kinds.append(type(dist))
        given = [(f"{name}'s lower", dist.lower), (f"{name}'s upper", dist.upper), *given]
        dist = dist.dist
    if is_instance(dist, "torch.distributions", "Normal"):
        dist = Normal(dist.loc, dist.scale)
    if type(dist) not in _FAMILIES:
        raise TypeError(
            f"{name} holds a {type(dist).__name__}, which a Loss cannot differentiate. Use Normal, "
            f"Logistic or torch.distributions.Normal, perhaps Censored or Truncated; or {_SAMPLE}"
        )
    # A bound that is a plain number is kept as a float, so the work for an infinite bound is
    # skipped.
    plain = [float(end) if isinstance(end, int | float) else None for _, end in given]
    given = [pair for pair, end in zip(given, plain, strict=True) if end is None]
    given = [(f"{name}'s loc", dist.loc), (f"{name}'s scale", dist.scale), *given]
    inputs = [Input(label, value, Role.DISTRIBUTION, name) for label, value in given]
    return ForecastInputs(
        inputs, None, True, partial(_tensor_block, _FAMILIES[type(dist)], kinds[::-1], plain)
    )


def _tensor_block(
    family: Any, kinds: list[type], plain: list[float | None], call: TensorInputs
) -> tuple["TensorDistributionBlock", Callable[[], Any]]:
    """Return a block of distributions for a loss, and a function that finds the invalid cases.

    `kinds` lists the `Censored` and `Truncated` wrappers of the standard `family`, innermost first.
    `plain` holds their lower and upper bounds in turn, with None for a bound that is among the
    call's tensors. The returned function gives a mask (n,) of the cases with invalid parameters.
    """
    xp, y = backend(call.obs), call.obs[..., 0]
    loc, scale, *arrays = (array[..., 0] for array in call.forecast)
    valid = xp.isfinite(loc) & (scale >= 0) & (scale < math.inf)
    # A point mass has scale 0. Give it a positive scale that is about as small as the rounding
    # error in y − loc, so that the formulas apply and the score is unchanged.
    least = 1e-15 * xp.stop_gradient(abs(y - loc)) + float(xp.finfo(y.dtype).tiny) ** 0.4
    forecast = Pieces(
        family(xp), loc, xp.where(scale > 0, scale, xp.where(least < math.inf, least, 1.0))
    )
    rest = iter(arrays)
    ends = (next(rest) if end is None else end for end in plain)
    for kind, lower, upper in zip(kinds, ends, ends, strict=True):
        valid = valid & (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
        if kind is Censored:
            forecast = forecast.clipped(lower, upper)
        else:
            forecast = forecast.restricted([(lower, upper)], partial(_between, y, lower, upper))
        for bound in lower, upper:
            y = _snap_to_bound(y, bound, min(call.digits, call.obs_digits))
    block = TensorDistributionBlock(
        WeightedPieces(forecast, y), y[..., None], scale > 0, call.scalar
    )
    return block, lambda: ~valid[:, 0]


def _snap_to_bound(y: Any, bound: Any, digits: int) -> Any:
    """Return the observations y, with those that equal `bound` up to rounding set exactly to it.

    `digits` is the precision of the comparison, in bits. The gradient passes to y unchanged.
    """
    if digits >= stored_digits(y):
        return y
    xp = backend(y)
    on_it = abs(y - bound) < 2.0**-digits * abs(bound)
    return xp.where(on_it, xp.straight_through(xp.where(on_it, bound, y), y), y)


def _between(like: Any, lower: Any, upper: Any, at: Any) -> Any:
    """Return a mask of where ``lower <= at <= upper``, broadcast against the tensor `like`."""
    at = at + backend(like).zeros_like(like)
    return (at >= lower) & (at <= upper)


@dataclass(frozen=True, eq=False)
class TensorDistributionBlock:
    """A block of n distributions with tensor parameters and observations, scored in closed form."""

    closed: WeightedPieces
    obs: Any  # The observations after all the chains so far, (n, 1, 1).
    #: A mask (n, 1) that is False where the scale is 0. Such a point mass has no density, and
    #: cannot be split at a threshold.
    has_width: Any
    scalar: bool  # Whether the outcomes are known to be scalars, and not vectors of one component.
    #: The chains that are applied to `obs` but not to `closed`, starting with the first that gave
    #: no single closed form. Quantiles can still be mapped through them. So can the CRPS, if the
    #: only such chain is a sum of clips.
    chains: tuple[ChainSpec, ...] = ()

    @property
    def points(self) -> Any:
        """The observations, (n, 1, 1), which are the only points that the block holds."""
        return self.obs

    def pushforward(self, chain: Any) -> Self:
        """Return the block after a chain v: forecasts of v(X), with the observations v(y).

        If the chain gives no single closed form, it is applied to the observations and recorded in
        `chains`. Raise TypeError if it changes the number of components.
        """
        if chain.reshapes:
            self.windowed(None)
        closed = None if self.chains else self.closed.pushforward(chain)
        if closed is None or closed.clips is not None:
            return replace(self, obs=chain(self.obs), chains=(*self.chains, chain))
        return replace(self, closed=closed, obs=chain(self.obs))

    def windowed(self, chunk: Any) -> NoReturn:
        """Raise TypeError, since a scalar distribution has no components to split into windows."""
        raise TypeError(
            "forecast is a distribution, which stands for scalars, but the score takes vectors. "
            f"Score each component as a case, with any area weights as case_weights; or {_SAMPLE}"
        )

    def reweighted(self, weight: Any) -> Self:
        """Return the block with the mass at each point z multiplied by the weight w(z).

        Raise TypeError if that has no closed form. The weight must be an indicator of intervals.
        """
        return replace(self, closed=self._pieces.reweighted(weight) or _refuse(weight.source))

    def centred(self, centre: Array) -> Self:
        """Return the block with the mass that `reweighted` removed placed at `centre`.

        This completes a vertical rescaling. Raise TypeError if the result has no closed form.
        """
        xp = backend(self.obs)
        closed = self._pieces.centred((xp.constant(centre) + xp.zeros_like(self.obs))[..., 0])
        return replace(self, closed=closed or _refuse("this rescaling"))

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Any]:
        """Return the forecasts truncated to the weight's region, and a mask (n,) of which exist.

        The mask is False where the region has no mass. Raise TypeError if there is no closed form.
        """
        given = replace(self, closed=self._pieces.conditioned(weight) or _refuse(weight.source))
        return given, self._log_mass(given.closed.forecast) > -math.inf

    def event_probability(self, weight: WeightSpec) -> tuple[Any, Any]:
        """Return the probability C = E w(X) of the weight's event, and 1 − C, each (n,)."""
        inside, outside = map(backend(self.obs).exp, self.log_event_probability(weight))
        return inside, outside

    def log_event_probability(self, weight: WeightSpec) -> tuple[Any, Any]:
        """Return log C and log(1 − C), each (n,), for C = E w(X). A point mass gives NaN."""
        xp, split = backend(self.obs), self.reweighted(weight).closed
        parts = split.forecast, replace(split.forecast, pieces=split.dropped)
        inside, outside = map(self._log_mass, parts)
        some = (xp.maximum(inside, outside) > -math.inf) & self.has_width[:, 0]
        gap = xp.where(some, inside - outside, 0.0)
        inside, outside = (xp.where(some, xp.log_expit(each), math.nan) for each in (gap, -gap))
        return inside, outside

    def sampling_variance(self, weight: WeightSpec) -> float:
        """Return 0, since a distribution's event probability has no sampling error."""
        return 0.0

    def kernel_score(self, kernel: ComposedKernel) -> Any:
        """Return the kernel scores (n,), each as a weighted sum of closed-form CRPS terms.

        Raise TypeError unless the kernel is built from the absolute distance, with weights and
        chains that keep a closed form.
        """
        xp, total = backend(self.obs), 0.0
        for factor, leaf, edited in kernel._expand(self):
            if not leaf._traits.is_distance:
                _refuse(f"the kernel {leaf}")
            if not self.scalar:
                self.windowed(None)
            for term in edited._terms():
                total = total + factor * (
                    self._crps(term)[:, 0] + xp.nan_if_nonfinite(term.obs[..., None])
                )
        return total

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """Return the lower quantiles (n, L) at `levels`, mapped through any recorded chains.

        A quantile at level 0 or 1 that lies beyond the observation is moved to the observation.
        Raise TypeError if the forecast has several pieces, or if a chain may decrease.
        """
        xp, levels = backend(self.obs), require_levels(levels, "a distribution")
        forecast, y = self.closed.forecast, self.closed.obs
        if len(forecast.pieces) != 1 or not all(chain.increasing for chain in self.chains):
            _refuse("the quantiles of several pieces, or behind a chain that may decrease")
        start, stop, lower, upper = forecast.pieces[0]
        inner = xp.clip(
            _newton_quantiles(forecast, y, np.where(levels % 1 > 0, levels, 0.5)), lower, upper
        )
        first, last = (forecast.clip(end, lower, upper) for end in (start, stop))
        values = xp.where(
            levels == 0, xp.maximum(y, first), xp.where(levels == 1, xp.minimum(y, last), inner)
        )
        values = values if forecast.is_only_clipped else xp.where(self.has_width, values, math.nan)
        points = reduce(lambda points, chain: chain(points), self.chains, values[..., None])
        return QuantileValues.complete(
            levels, points[..., 0] + xp.nan_if_nonfinite(self.obs)[:, None]
        )

    def log_likelihood(self) -> Any:
        """Return the log density (n,) at each observation, or the log mass if it is on an atom.

        A forecast whose scale is 0 gives NaN.
        """
        xp, forecast, y = backend(self.obs), self._pieces.forecast, self.closed.obs
        log = forecast.family.log_density((y - forecast.loc) / forecast.scale)
        log = (log - xp.log(forecast.scale))[:, 0]
        if not forecast.is_whole:
            spread = (p for p in forecast.pieces if p.lower is not p.upper)
            inside = (
                _between(y, p.lower, p.upper, y) & (p.lower + xp.zeros_like(y) < p.upper)
                for p in spread
            )
            log = xp.where(reduce(xp.logical_or, inside, y != y)[:, 0], log, -math.inf)
            atom = self._log_mass(forecast.restricted([], lambda at: y == at))
            log = xp.where(atom > -math.inf, atom, log) - self._log_mass(forecast)
        return xp.where(self.has_width[:, 0], log, math.nan) + xp.nan_if_nonfinite(self.obs)

    def moments(self) -> Moments:
        """Return each forecast's mean (n, 1) and standard deviation (n, 1, 1), as `Moments`.

        Raise TypeError if the forecast has been censored, truncated or mapped through a chain.
        """
        xp, forecast = backend(self.obs), self._pieces.forecast
        if not forecast.is_whole:
            _refuse("the variance, once it is censored or truncated")
        sd = xp.where(self.has_width, forecast.family.deviation * forecast.scale, 0.0)
        return Moments(forecast.loc + xp.nan_if_nonfinite(self.obs)[:, None], sd[..., None])

    def components(self, kernel: ComposedKernel) -> NoReturn:
        """Raise TypeError, since a distribution has no separate error and spread terms."""
        _refuse("Scaled")

    def quantile_score(self, levels: WeightSpec) -> NoReturn:
        """Raise TypeError, since a quantile-weighted CRPS needs quadrature over the levels."""
        _refuse(f"the CRPS with the weight {levels.source} on its levels")

    def apply(self, formula: Any) -> NoReturn:
        """Raise TypeError, since a user's formula needs members, and a distribution has none."""
        _refuse("a score whose own formula takes members")

    @property
    def _pieces(self) -> WeightedPieces:
        """The closed-form pieces, `closed`. Raise TypeError if a chain is still to be applied."""
        return _refuse(self.chains[0].source) if self.chains else self.closed

    def _terms(self) -> Iterator[WeightedPieces]:
        """Return an iterator over the closed-form forecasts whose CRPS values sum to this block's.

        There is one term, unless the last chain is a sum of clips, which gives a term for each
        clip. Raise TypeError if there is no closed form.
        """
        closed = self.closed.pushforward(self.chains[0]) if len(self.chains) == 1 else self._pieces
        if closed is None or closed.kept is not None:
            _refuse(self.chains[0].source if self.chains else "this rescaling")
        return closed.terms()

    def _crps(self, term: WeightedPieces) -> Any:
        """Return the closed-form CRPS (n, 1) of one term's forecasts at its observations.

        The result is NaN if the term has no closed form, and for a truncated point mass.
        """
        xp, forecast, y = backend(self.obs), term.forecast, term.obs
        if forecast.is_whole:
            # Far from the location the CRPS is linear in y, so extend it linearly. Otherwise its
            # gradient with respect to the scale would be a difference of large terms.
            miss, reach = y - forecast.loc, _FAR * forecast.scale
            near = abs(miss) < reach
            z = xp.where(near, miss / xp.where(near, forecast.scale, 1.0), _FAR)
            return forecast.scale * forecast.family.crps(z).value + xp.where(
                near, 0.0, abs(miss) - reach
            )
        if not forecast.pieces or (found := term.crps()) is None:
            return xp.where(True, math.nan, forecast.loc)
        score = where_narrow(forecast, y, found.value)
        return score if forecast.is_only_clipped else xp.where(self.has_width, score, math.nan)

    def _log_mass(self, forecast: Pieces) -> Any:
        """Return the log of the total mass (n,) in a forecast's pieces, before it is normalised."""
        return crps.log_mass(forecast, self.closed.obs)[:, 0]


def _newton_quantiles(forecast: Pieces, y: Any, levels: Array) -> Any:
    """Return the quantiles (n, L) of a symmetric family, truncated to the forecast's first piece.

    `levels` must lie strictly between 0 and 1, and `y`, (n, 1), only gives the shape. Censoring is
    ignored. Each quantile is found by Newton's method in the lighter tail, and is differentiable.
    """
    xp, family, piece = forecast.xp, forecast.family, forecast.pieces[0]

    def log_beyond(end: Any, side: int) -> Any:
        """Return the log of the family's mass above `end` if `side` is 1, or below it if −1."""
        end = end + xp.zeros_like(y)
        z = (xp.where(xp.isinf(end), 0.0, end) - forecast.loc) / forecast.scale
        certain = xp.where(side * end > 0, -math.inf, 0.0)
        return xp.where(xp.isinf(end), certain, family.log_tail(side * z))

    shares = xp.constant(np.log1p(-levels)), xp.constant(np.log(levels))
    above, below = (
        xp.logaddexp(
            shares[0] + log_beyond(piece.start, side), shares[1] + log_beyond(piece.stop, side)
        )
        for side in (1, -1)
    )
    target = xp.where(above < below, above, below)
    s = xp.sqrt(-2 * xp.stop_gradient(target))
    # Only the last step is differentiated. At convergence, its gradient is that of the root.
    for _ in range(_NEWTON_STEPS):
        s = xp.stop_gradient(s)
        tail = family.log_tail(s)
        s = s + (tail - target) * xp.exp(tail - family.log_density(s))
    return forecast.loc + forecast.scale * xp.where(above < below, s, -s)


def _refuse(what: object) -> NoReturn:
    """Raise a TypeError which says that a distribution has no closed form under `what`."""
    raise TypeError(
        f"forecast is a distribution, which has no closed form under {what}, and a Loss has no "
        f"quadrature. Use the CRPS, weighted by intervals such as Above(t); or {_SAMPLE}"
    )
