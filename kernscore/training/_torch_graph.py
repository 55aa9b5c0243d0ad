"""The single node that a loss adds to a ``torch.compile`` graph. See `_torch_compile` for why."""

from dataclasses import fields
from typing import Any

import torch

from kernscore.forecasts import Ensemble, Point, Probability, Quantiles
from kernscore.forecasts.distributions.bounded import Censored, Truncated
from kernscore.forecasts.distributions.location_scale import Logistic, Normal
from kernscore.training._live_losses import LOSSES

# The forecast classes that can be packed into tuples.
_CLASSES: Any = Ensemble, Point, Quantiles, Probability, Normal, Logistic, Censored, Truncated
# For each class's name, the class and the names of its fields.
KINDS = {kind.__name__: (kind, tuple(f.name for f in fields(kind))) for kind in _CLASSES}


@torch.compiler.allow_in_graph
def loss(name: str, obs: Any, forecast: Any, *weights: Any) -> Any:
    """Return the value of the loss registered as `name`, for a forecast packed into tuples.

    `weights` are the member weights and the case weights.
    """
    return LOSSES[name]._evaluate(obs, _unpacked(forecast), *weights)


def _unpacked(packed: Any) -> Any:
    """Rebuild a forecast, or one of its fields, from the tuples made by `_torch_compile._packed`.

    Symbolic numbers become floats. Raise TypeError if quantile levels have become a tensor.
    """
    name, *values = packed
    if name is None:
        (value,) = values
        return float(value) if isinstance(value, torch.SymFloat | torch.SymInt) else value
    kind, names = KINDS[name]
    given = dict(zip(names, map(_unpacked, values), strict=True))
    if isinstance(given.get("levels"), torch.Tensor):
        raise TypeError("Quantiles' levels are an array, which torch.compile hides. Pass a list.")
    return kind(**given)
