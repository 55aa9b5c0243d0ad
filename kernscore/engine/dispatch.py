"""Send a request down the path that suits its input, and shape the answer for the user."""

from typing import Any

import numpy as np

from kernscore.engine.labelled.by_name import run_by_name
from kernscore.engine.labelled.by_position import run_by_position
from kernscore.engine.labelled.datasets import run_datasets
from kernscore.engine.labelled.inputs import has_distribution, inputs_of
from kernscore.engine.labelled.task import run_plain
from kernscore.engine.request import Outcome, Request
from kernscore.errors import warn_undefined
from kernscore.forecasts.distributions import is_distribution
from kernscore.inputs.kinds import is_dataset, is_labelled, is_lazy, is_xarray


def evaluate(request: Request) -> tuple[Any, ...]:
    """Return the request's outputs, labelled as its input is. One plain case gives floats."""
    results, undefined = _route(request)
    if undefined:
        first: Any = results[0]
        parts = first.data_vars.values() if is_dataset(first) else [first]
        warn_undefined(undefined, sum(part.size for part in parts))
    return tuple(
        float(result) if isinstance(result, np.ndarray) and not result.ndim else result
        for result in results
    )


def _route(request: Request) -> Outcome:
    against = request.against
    if has_distribution(request) and (against.has_members or is_distribution(against.values)):
        return run_plain(request)  # which refuses, whatever the labels
    forecast = request.forecast.values
    if hasattr(type(forecast), "cdf") and not has_distribution(request):
        raise TypeError(
            f"{request.forecast.name} has a cdf but no ppf, and a distribution needs both. Give it "
            "a ppf, the inverse of its cdf; or use scipy.stats, or pass a sample."
        )
    inputs = inputs_of(request)
    named = [item for item in inputs if is_xarray(item.values)]
    if any(item.is_operand for item in named):
        if any(is_dataset(item.values) for item in named):
            return run_datasets(request, inputs)
        return run_by_name(request, inputs)
    if named:
        raise TypeError(
            f"{named[0].name} is an xarray object, but the data are not, so its labels cannot be "
            "matched. Make the observations and the forecast DataArrays or, if it is in their "
            "order already, pass its .to_numpy()."
        )
    for role in ("member", "variable"):
        if (dim := getattr(request.options, f"{role}_dim")) is not ...:
            cure = f"{role}_axis=None" if dim is None else f"{role}_axis"
            raise TypeError(
                f"{role}_dim={dim!r} is for xarray input, and the data have no named dimensions. "
                f"Use {cure}, or make them DataArrays."
            )
    if any(is_labelled(item.values) or is_lazy(item.values) for item in inputs):
        return run_by_position(request, inputs)
    return run_plain(request)
