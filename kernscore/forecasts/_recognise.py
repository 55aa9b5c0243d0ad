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
    """A `Forecast` that wraps any distribution object with ``cdf`` and ``ppf`` methods."""

    _has_size: ClassVar[bool] = True

    _holds: ClassVar[str] = "distribution"

    dist: Any

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        """Return the distribution's parameter arrays for alignment, with its block loader."""
        from kernscore._distributions import flatten  # Imported here, to keep start-up quick.

        keywords.refuse_members("a distribution")
        inputs, recipe = flatten.flatten(self.dist, keywords.name, keywords.name)
        return ForecastInputs(inputs, recipe.blocks, of_scalars=True)

    def _without_arrays(self) -> Any:
        """Return the distribution with an empty array in place of each of its array parameters."""
        from kernscore._distributions.flatten import parameter_inputs, with_parameters

        count = len(parameter_inputs(self.dist, "forecast"))
        return with_parameters(self.dist, [np.empty(0)] * count)


def as_forecast(value: Any, name: str) -> Forecast:
    """Return an argument as a `Forecast`, wrapping it if it is a distribution or a bare array.

    Anything that is neither a `Forecast` nor a distribution is taken to be an array of members.
    Raise TypeError for an object that has a ``cdf`` but no ``ppf``.
    """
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
    """Return the arrays of any kind of forecast, with the functions that make blocks of them."""
    kind = as_forecast(value, keywords.name)
    return kind._open(keywords)._replace(source=kind)


def open_members(
    value: Any, keywords: ForecastKeywords, purpose: str, weighted: bool = True
) -> ForecastInputs:
    """Return the `ForecastInputs` of an ensemble or a `Point`. Raise TypeError for other forecasts.

    `purpose` names the function that needs members, for error messages. If `weighted` is False,
    raise ValueError if the members have weights.
    """
    if is_distribution(value) or hasattr(type(value), "cdf"):
        raise TypeError(f"{purpose} does not take a distribution as {keywords.name}. {AS_ENSEMBLE}")
    if not (kind := as_forecast(value, keywords.name))._has_members and not isinstance(kind, Point):
        raise TypeError(
            f"{purpose} needs members, and {keywords.name} is a {type(kind).__name__}, which has "
            "none. Pass an ensemble."
        )
    listed = open_forecast(kind, keywords)
    if not weighted and len(listed.inputs) > 1:
        raise ValueError(
            f"{keywords.name} has weights, but {purpose} counts all members equally. Leave the "
            "weights out, or resample the members by them."
        )
    return listed


def open_tensors(value: Any, keywords: ForecastKeywords) -> ForecastInputs:
    """Return the `ForecastInputs` of a forecast for a loss, whose arrays may be tensors.

    The loss's `member_axis` is ignored if the forecast has no members. Raise TypeError if a loss
    cannot differentiate this kind of forecast.
    """
    if is_distribution(value):
        # Imported here, to keep start-up quick.
        from kernscore.forecasts.distributions._autodiff import open_closed_form

        keywords._replace(member_axis=...).refuse_members("a distribution")
        return open_closed_form(value, keywords.name)
    kind = as_forecast(value, keywords.name)
    if (listed := kind._open(keywords.for_kind(kind))).tensor_block is None:
        raise TypeError(
            f"{keywords.name} is a {type(kind).__name__}, which a Loss cannot differentiate. Pass "
            "members, Quantiles or a Normal."
        )
    return listed


def open_observations(obs: Any) -> Input:
    """Return the observations as an `Input` for alignment.

    Raise TypeError if they are a forecast or a distribution, as the arguments are probably swapped.
    """
    if isinstance(obs, Forecast) or is_distribution(obs):
        kind = "a forecast" if isinstance(obs, Forecast) else "a distribution"
        raise TypeError(f"obs is {kind}. The arguments may be swapped: call score(obs, forecast).")
    return Input("obs", obs, Role.OBS, "obs")
