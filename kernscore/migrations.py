"""Let the pickles of earlier releases open, though the modules that they name have moved."""

import pickle
import sys
from types import ModuleType
from typing import Any

from kernscore import errors, threads
from kernscore.engine.job import Job
from kernscore.engine.lazy import score_chunk, unwrapped
from kernscore.forecasts import as_forecast
from kernscore.forecasts.base import Keywords
from kernscore.inputs.arrays import Array
from kernscore.inputs.lining import arranged
from kernscore.inputs.reading import Input, Members, Role, read
from kernscore.kernels import base as kernels
from kernscore.scores import base as scores


class _Record:
    """What the first release's requests, operands and names of axes held."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Record) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).items()))


def _score_chunk(*blocks: Any, task: tuple[Any, ...]) -> Array:
    """Compute one chunk of a lazy result that the first release made."""
    request, layouts, cases, field = task
    inputs, side = [], None
    for block, (name, role, dims) in zip(blocks, layouts, strict=True):
        side = name if role is Role.ENSEMBLE else side
        names = [Members(side, 0) if hasattr(dim, "of") else dim for dim in dims]
        inputs.append(read(Input(name, unwrapped(block), role, side)).renamed(names))
    sizes = {dim: size for item in inputs for dim, size in item.sizes.items()}
    arrays = [arranged(item, list(cases), sizes, field) for item in inputs]

    # Opened with its own parameters left empty, a distribution adds one array to them.
    forecast, old = request.forecast, request.options
    keywords = Keywords(forecast.name, member_weights=forecast.weights)
    opened = as_forecast(forecast.values, forecast.name)._open(keywords)
    if opened.inputs[0].role is not Role.ENSEMBLE:
        places = arranged(read(opened.inputs[-1]).reshaped({}), list(cases), sizes, field)
        arrays.insert(len(opened.inputs) - 1, places)
    counts = len(opened.inputs), 1 + (request.against.weights is not None)
    what = request.score, request.compute, request.outputs, opened.blocks, counts
    return score_chunk(Job(*what, old.estimator, old.nan_policy, True, True), arrays)


def _stand_in(module: str, **names: Any) -> None:
    sys.modules[module] = ModuleType(module)
    vars(sys.modules[module]).update(names)


_stand_in("kernscore.engine.request", Request=_Record, Operand=_Record, Options=_Record)
_stand_in("kernscore.engine.labelled")
_stand_in("kernscore.engine.labelled.by_position", _Axis=_Record)
_stand_in("kernscore.engine.labelled.inputs", Role=Role, Members=_Record)
_stand_in("kernscore.engine.labelled.lazy", _score_chunk=_score_chunk)
_stand_in("kernscore.engine.labelled.task", _unpickled=pickle.loads)
vars(scores)["_scores"] = scores.scores_of
sys.modules["kernscore.engine.errors"] = errors
sys.modules["kernscore.engine.threads"] = threads
sys.modules["kernscore.kernels.algebra"] = kernels
