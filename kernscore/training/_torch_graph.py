"""The one node that a loss adds to a graph of ``torch.compile``. See `compiling`."""

from dataclasses import fields
from typing import Any

import torch

from kernscore.forecasts import Ensemble, Point, Probability, Quantiles
from kernscore.forecasts.distributions.censored import Censored
from kernscore.forecasts.distributions.logistic import Logistic
from kernscore.forecasts.distributions.normal import Normal
from kernscore.forecasts.distributions.truncated import Truncated
from kernscore.training._live_losses import LOSSES

_HOLDERS: Any = Ensemble, Point, Quantiles, Probability, Normal, Logistic, Censored, Truncated
KINDS = {kind.__name__: (kind, tuple(f.name for f in fields(kind))) for kind in _HOLDERS}


@torch.compiler.allow_in_graph
def loss(name: str, obs: Any, forecast: Any, *weights: Any) -> Any:
    """The call of a loss, from its name and a packed forecast."""
    return LOSSES[name]._evaluate(obs, _unpacked(forecast), *weights)


def _unpacked(packed: Any) -> Any:
    name, *values = packed
    if name is None:
        (value,) = values
        return float(value) if isinstance(value, torch.SymFloat | torch.SymInt) else value
    kind, names = KINDS[name]
    given = dict(zip(names, map(_unpacked, values), strict=True))
    if isinstance(given.get("levels"), torch.Tensor):
        raise TypeError("Quantiles' levels are an array, which torch.compile hides. Pass a list.")
    return kind(**given)
