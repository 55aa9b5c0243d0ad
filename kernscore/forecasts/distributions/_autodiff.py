"""Distributions whose parameters are tensors. They have closed forms, and no quadrature."""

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
    given_levels,
)
from kernscore._forms.protocols import ChainSpec, ComposedKernel, WeightSpec
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.tensors import stored_digits
from kernscore._optional import is_instance
from kernscore._typing import Array
from kernscore.forecasts.distributions.censored import Censored
from kernscore.forecasts.distributions.logistic import Logistic
from kernscore.forecasts.distributions.normal import Normal
from kernscore.forecasts.distributions.truncated import Truncated

_FAMILIES = {Normal: SteadyNormal, Logistic: StandardLogistic}
_SAMPLE = "pass members that are drawn from it, such as loc + scale * noise."
_NEWTON_STEPS = 7
_FAR = 40.0  # scales, beyond which no mass is left in float64


def open_closed(dist: Any, name: str) -> ForecastInputs:
    """The parameters of a distribution that has a closed form: its family's, then each bound."""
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
    # A bound that is a plain number stays one, so that an infinite one costs nothing.
    plain = [float(end) if isinstance(end, int | float) else None for _, end in given]
    given = [pair for pair, end in zip(given, plain, strict=True) if end is None]
    given = [(f"{name}'s loc", dist.loc), (f"{name}'s scale", dist.scale), *given]
    inputs = [Input(label, value, Role.DISTRIBUTION, name) for label, value in given]
    return ForecastInputs(
        inputs, None, True, partial(_built, _FAMILIES[type(dist)], kinds[::-1], plain)
    )


def _built(
    family: Any, kinds: list[type], plain: list[float | None], batch: TensorInputs
) -> tuple["TensorDistributionBlock", Callable[[], Any]]:
    xp, y = backend(batch.obs), batch.obs[..., 0]
    loc, scale, *arrays = (array[..., 0] for array in batch.forecast)
    sound = xp.isfinite(loc) & (scale >= 0) & (scale < math.inf)
    # A point mass is as good as a distribution that is far narrower than the rounding of its miss.
    least = 1e-15 * xp.stop_gradient(abs(y - loc)) + float(xp.finfo(y.dtype).tiny) ** 0.4
    forecast = Pieces(
        family(xp), loc, xp.where(scale > 0, scale, xp.where(least < math.inf, least, 1.0))
    )
    rest = iter(arrays)
    ends = (next(rest) if end is None else end for end in plain)
    for kind, lower, upper in zip(kinds, ends, ends, strict=True):
        sound = sound & (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
        if kind is Censored:
            forecast = forecast.clipped(lower, upper)
        else:
            forecast = forecast.restricted([(lower, upper)], partial(_between, y, lower, upper))
        for bound in lower, upper:
            y = _onto(y, bound, min(batch.digits, batch.obs_digits))
    forecasts = TensorDistributionBlock(
        WeightedPieces(forecast, y), y[..., None], scale > 0, batch.scalar
    )
    return forecasts, lambda: ~sound[:, 0]


def _onto(y: Any, bound: Any, digits: int) -> Any:
    """Observations, put on a bound where they equal it in so many bits."""
    if digits >= stored_digits(y):
        return y
    xp = backend(y)
    on_it = abs(y - bound) < 2.0**-digits * abs(bound)
    return xp.where(on_it, xp.straight_through(xp.where(on_it, bound, y), y), y)


def _between(like: Any, lower: Any, upper: Any, at: Any) -> Any:
    at = at + backend(like).zeros_like(like)
    return (at >= lower) & (at <= upper)


@dataclass(frozen=True, eq=False)
class TensorDistributionBlock:
    """n distributions, each with its observation."""

    closed: WeightedPieces
    obs: Any  # (n, 1, 1)
    #: (n, 1). A point mass has none, and so no density and no mass that can be cut in two.
    has_width: Any
    scalar: bool  # whether the call is plainly one on scalars
    #: The chains since the last edit that left a closed form. Only quantiles can pass them.
    chains: tuple[ChainSpec, ...] = ()

    @property
    def points(self) -> Any:
        """The observations."""
        return self.obs

    def pushforward(self, chain: Any) -> Self:
        """The forecasts of v(X), with the observations v(y)."""
        if chain.reshapes:
            self.windowed(None)
        closed = None if self.chains else self.closed.pushforward(chain)
        if closed is None or closed.clips is not None:
            return replace(self, obs=chain(self.obs), chains=(*self.chains, chain))
        return replace(self, closed=closed, obs=chain(self.obs))

    def windowed(self, chunk: Any) -> NoReturn:
        """Refuse: it has no components."""
        raise TypeError(
            "forecast is a distribution, which stands for scalars, but the score takes vectors. "
            f"Score each component as a case, with any area weights as case_weights; or {_SAMPLE}"
        )

    def reweighted(self, weight: Any) -> Self:
        """Multiply the mass at each point z by w(z)."""
        return replace(self, closed=self._unmoved.reweighted(weight) or _refuse(weight.source))

    def centred(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""
        xp = backend(self.obs)
        closed = self._unmoved.centred((xp.constant(centre) + xp.zeros_like(self.obs))[..., 0])
        return replace(self, closed=closed or _refuse("this rescaling"))

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Any]:
        """P_w, and the cases where it exists."""
        given = replace(self, closed=self._unmoved.conditioned(weight) or _refuse(weight.source))
        return given, self._log_mass(given.closed.forecast) > -math.inf

    def event_probability(self, weight: WeightSpec) -> tuple[Any, Any]:
        """C = E w(X), and 1 − C."""
        inside, outside = map(backend(self.obs).exp, self.log_event_probability(weight))
        return inside, outside

    def log_event_probability(self, weight: WeightSpec) -> tuple[Any, Any]:
        """log C and log(1 − C)."""
        xp, split = backend(self.obs), self.reweighted(weight).closed
        parts = split.forecast, replace(split.forecast, pieces=split.dropped)
        inside, outside = map(self._log_mass, parts)
        some = (xp.maximum(inside, outside) > -math.inf) & self.has_width[:, 0]
        gap = xp.where(some, inside - outside, 0.0)
        inside, outside = (xp.where(some, xp.log_expit(each), math.nan) for each in (gap, -gap))
        return inside, outside

    def sampling_variance(self, weight: WeightSpec) -> float:
        """0, as nothing is sampled."""
        return 0.0

    def kernel_score(self, kernel: ComposedKernel) -> Any:
        """The kernel score, if every leaf of the kernel is the distance."""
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
        """The lower quantiles. At level 0 or 1, one goes no further out than the observation."""
        xp, levels = backend(self.obs), given_levels(levels, "a distribution")
        forecast, y = self.closed.forecast, self.closed.obs
        if len(forecast.pieces) != 1 or not all(chain.increasing for chain in self.chains):
            _refuse("the quantiles of several pieces, or behind a chain that may decrease")
        start, stop, lower, upper = forecast.pieces[0]
        inner = xp.clip(
            _quantiles(forecast, y, np.where(levels % 1 > 0, levels, 0.5)), lower, upper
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
        """The logarithm of the density at the observation, or of the mass there."""
        xp, forecast, y = backend(self.obs), self._unmoved.forecast, self.closed.obs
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
        """Those of the family."""
        xp, forecast = backend(self.obs), self._unmoved.forecast
        if not forecast.is_whole:
            _refuse("the variance, once it is censored or truncated")
        sd = xp.where(self.has_width, forecast.family.deviation * forecast.scale, 0.0)
        return Moments(forecast.loc + xp.nan_if_nonfinite(self.obs)[:, None], sd[..., None])

    def components(self, kernel: ComposedKernel) -> NoReturn:
        """Refuse, as for any distribution."""
        _refuse("Scaled")

    def quantile_score(self, levels: WeightSpec) -> NoReturn:
        """Refuse: it is an integral over the levels."""
        _refuse(f"the CRPS with the weight {levels.source} on its levels")

    def apply(self, formula: Any) -> NoReturn:
        """Refuse a user's score, which needs members."""
        _refuse("a score whose own formula takes members")

    @property
    def _unmoved(self) -> WeightedPieces:
        return _refuse(self.chains[0].source) if self.chains else self.closed

    def _terms(self) -> Iterator[WeightedPieces]:
        """A last chain that is a sum of clips makes the CRPS a sum too."""
        closed = self.closed.pushforward(self.chains[0]) if len(self.chains) == 1 else self._unmoved
        if closed is None or closed.kept is not None:
            _refuse(self.chains[0].source if self.chains else "this rescaling")
        return closed.terms()

    def _crps(self, term: WeightedPieces) -> Any:
        xp, forecast, y = backend(self.obs), term.forecast, term.obs
        if forecast.is_whole:
            # Far out it is linear, and the slope in the scale would be a difference of large terms.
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
        return crps.log_mass(forecast, self.closed.obs)[:, 0]


def _quantiles(forecast: Pieces, y: Any, levels: Array) -> Any:
    """Those of one piece of a symmetric family, by Newton's method in the lighter tail."""
    xp, family, piece = forecast.xp, forecast.family, forecast.pieces[0]

    def log_beyond(end: Any, side: int) -> Any:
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
    for _ in range(_NEWTON_STEPS):  # the last step's gradient is that of the root itself
        s = xp.stop_gradient(s)
        tail = family.log_tail(s)
        s = s + (tail - target) * xp.exp(tail - family.log_density(s))
    return forecast.loc + forecast.scale * xp.where(above < below, s, -s)


def _refuse(what: object) -> NoReturn:
    raise TypeError(
        f"forecast is a distribution, which has no closed form under {what}, and a Loss has no "
        f"quadrature. Use the CRPS, weighted by intervals such as Above(t); or {_SAMPLE}"
    )
