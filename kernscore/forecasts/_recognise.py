"""Recognise which kind of forecast an argument is, and list its arrays for alignment."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from kernscore._forecast_base.protocol import (
    AS_ENSEMBLE,
    Forecast,
    ForecastInputs,
    ForecastKeywords,
    is_distribution,
)
from kernscore._inputs.align.input import Input, Role
from kernscore.forecasts.ensemble import BareEnsemble, Point


@dataclass(frozen=True, eq=False)
class Distribution(Forecast):
    """Any object with ``cdf`` and ``ppf``."""

    _has_size: ClassVar[bool] = True

    _holds: ClassVar[str] = "distribution"

    dist: Any

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        from kernscore._distributions import flatten  # keeps our own import quick

        keywords.refuse_members("a distribution")
        inputs, recipe = flatten.flatten(self.dist, keywords.name, keywords.name)
        return ForecastInputs(inputs, recipe.blocks, of_scalars=True)

    def _without_arrays(self) -> Any:
        """Return the distribution with an empty array in place of each of its array parameters."""
        from kernscore._distributions.flatten import parameter_inputs, with_parameters

        count = len(parameter_inputs(self.dist, "forecast"))
        return with_parameters(self.dist, [np.empty(0)] * count)


def as_forecast(value: Any, name: str) -> Forecast:
    """Recognise a forecast. Whatever is no other kind is an array of members."""
    if isinstance(value, Forecast):
        return value
    if is_distribution(value):
        return Distribution(value)
    if hasattr(type(value), "cdf"):
        raise TypeError(
            f"{name} has a cdf but no ppf, and a distribution needs both. Give it a ppf, the "
            "inverse of its cdf; or use scipy.stats, or pass a sample."
        )
    return BareEnsemble(value)


def open_forecast(value: Any, keywords: ForecastKeywords) -> ForecastInputs:
    """Return the arrays of any kind of forecast, with the way to score them."""
    kind = as_forecast(value, keywords.name)
    return kind._open(keywords)._replace(source=kind)


def open_members(
    value: Any, keywords: ForecastKeywords, purpose: str, weighted: bool = True
) -> ForecastInputs:
    """Open a forecast for something that needs its members, and perhaps counts them equally."""
    if is_distribution(value) or hasattr(type(value), "cdf"):
        raise TypeError(f"{purpose} does not take a distribution as {keywords.name}. {AS_ENSEMBLE}")
    if not (kind := as_forecast(value, keywords.name))._has_members and not isinstance(kind, Point):
        raise TypeError(
            f"{purpose} needs members, and {keywords.name} is a {type(kind).__name__}, which has "
            "none. Pass an ensemble."
        )
    opened = open_forecast(kind, keywords)
    if not weighted and len(opened.inputs) > 1:
        raise ValueError(
            f"{keywords.name} has weights, but {purpose} counts all members equally. Leave the "
            "weights out, or resample the members by them."
        )
    return opened


def open_tensors(value: Any, keywords: ForecastKeywords) -> ForecastInputs:
    """Open a forecast for a loss, whose keywords about members apply only if it has any."""
    if is_distribution(value):
        from kernscore.forecasts.distributions._autodiff import (
            open_closed,  # keeps our own import quick
        )

        keywords._replace(member_axis=...).refuse_members("a distribution")
        return open_closed(value, keywords.name)
    kind = as_forecast(value, keywords.name)
    if (opened := kind._open(keywords.for_kind(kind))).traced is None:
        raise TypeError(
            f"{keywords.name} is a {type(kind).__name__}, which a Loss cannot differentiate. Pass "
            "members, Quantiles or a Normal."
        )
    return opened


def open_observations(obs: Any) -> Input:
    """The observations, for the reader."""
    if isinstance(obs, Forecast) or is_distribution(obs):
        kind = "a forecast" if isinstance(obs, Forecast) else "a distribution"
        raise TypeError(f"obs is {kind}. The arguments may be swapped: call score(obs, forecast).")
    return Input("obs", obs, Role.OBS, "obs")
