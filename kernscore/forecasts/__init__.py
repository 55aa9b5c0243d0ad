"""The kinds of forecast, and which of them an argument is."""

from typing import Any

from kernscore._forecast_base.estimators import AlmostFair
from kernscore._forecast_base.protocol import (
    AS_ENSEMBLE,
    Forecast,
    ForecastInputs,
    ForecastKeywords,
    is_distribution,
)
from kernscore._inputs.align.input import Input, Role
from kernscore.forecasts._distribution import Distribution
from kernscore.forecasts.ensemble import BareEnsemble, Ensemble, Point
from kernscore.forecasts.probability import Probability
from kernscore.forecasts.quantiles import Quantiles

__all__ = [
    "AlmostFair",
    "Ensemble",
    "Point",
    "Probability",
    "Quantiles",
    "as_forecast",
    "open_members",
    "open_observations",
    "open_tensors",
]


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
    opened = kind._open(keywords)
    if not weighted and len(opened.inputs) > 1:
        raise ValueError(
            f"{keywords.name} has weights, but {purpose} counts all members equally. Leave the "
            "weights out, or resample the members by them."
        )
    return opened


def open_tensors(value: Any, keywords: ForecastKeywords) -> ForecastInputs:
    """Open a forecast for a loss, whose keywords about members apply only if it has any."""
    if is_distribution(value):
        from kernscore.forecasts._autodiff import open_closed  # keeps our own import quick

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
