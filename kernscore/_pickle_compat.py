"""Let the pickles of earlier releases open, though the modules that they name have moved."""

import pickle
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from kernscore._engine.dask_blocks import score_chunk, unwrapped
from kernscore._engine.job import Job
from kernscore._forecast_base.protocol import ForecastKeywords
from kernscore._inputs.align.ensembles import arranged
from kernscore._inputs.align.input import Input, Members, Role, read
from kernscore._typing import Array
from kernscore.forecasts import as_forecast, probability, quantiles
from kernscore.kernels import base as kernels
from kernscore.kernels import rescaling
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
    keywords = ForecastKeywords(forecast.name, member_weights=forecast.weights)
    opened = as_forecast(forecast.values, forecast.name)._open(keywords)
    if opened.inputs[0].role is not Role.ENSEMBLE:
        places = arranged(read(opened.inputs[-1]).reshaped({}), list(cases), sizes, field)
        arrays.insert(len(opened.inputs) - 1, places)
    counts = len(opened.inputs), 1 + (request.against.weights is not None)
    what = request.score, request.compute, request.outputs, opened.blocks, counts
    return score_chunk(Job(*what, old.estimator, old.nan_policy, True, True), arrays)


#: The modules that held public names in some release, and no longer exist.
_PUBLIC_MODULES = (
    *("engine.errors", "engine.threads", "threads", "forecasts.ensembles", "forecasts.fairness"),
    *("inputs.valid_times", "scores.moments", "scores.pinball", "verification.cards"),
    *("verification.diagnostics.curves", "verification.entries", "verification.pictures"),
    *("verification.plots.cards", "verification.ranks", "forecasts.point"),
)
_D, _L = "_distributions.", "_distributions.laws."
#: For each private name that a stored object may hold, where it is today.
_MOVED = {
    "chains.covers": {
        "Margins": "chains._windows.SingleComponents",
        "Patches": "chains._windows.Patches",
    },
    "chains.window_weight": {"WindowWeight": "chains._window_weight.WindowWeight"},
    "forms.windows": {"Axis": "_forms.windows.GridAxis", "Windows": "_forms.windows.Windows"},
    "inputs.stored": {"Noted": "_inputs.containers.frozen.LabelledScalar"},
    "inputs.arrays": {n: f"_inputs.containers.arrays.{n}" for n in ("with_nan", "as_real")},
    "inputs.coordinates": {"_doubt": "_inputs.align.coordinates._doubt"},
    "inputs.encoding": {"_decoded": "_inputs.containers.cf_decoding._decoded"},
    "inputs.mismatches": {"_after": "_inputs.align.mismatch_warnings._after"},
    "inputs.units": {"_restored": "_inputs.containers.unit_conversion._restored"},
    "inputs.reading": {"Role": "_inputs.align.input.Role"},
    "inputs.rows": {"Arranged": "_inputs.align.aligned_array.AlignedArray"},
    "engine.job": {"_unpickled": "_engine.job._unpickled"},
    "engine.lazy": {n: f"_engine.dask_blocks.{n}" for n in ("_Task", "_score_chunk")},
    "forecasts.ensembles.loading": {"EnsembleBlocks": "_ensembles.loading.EnsembleLoader"},
    "forecasts.ensembles.unread": {"UnreadBlocks": "_ensembles.zero_copy.ZeroCopyLoader"},
    "forecasts.distributions.recipes": {"Recipe": f"{_D}flatten.Recipe"},
    "forecasts.distributions.frozen": {"frozen_law": f"{_L}scipy_frozen.frozen_law"},
    "forecasts.distributions.families": {
        "Family": f"{_L}adapters.Adapter",
        "_Record": f"{_L}adapters._AttrsAdapter",
        **{n: f"{_L}adapters.{n}" for n in ("_Foreign", "_Newer", "_OneByOne", "_older_law")},
    },
}


def _stand_in(module: str, **names: Any) -> None:
    def find(name: str) -> Any:
        if name in _MOVED.get(module, ()):
            home, _, name = _MOVED[module][name].rpartition(".")
            return getattr(import_module(f"kernscore.{home}"), name)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(sys.modules["kernscore"], name)

    sys.modules[f"kernscore.{module}"] = stand_in = ModuleType(f"kernscore.{module}")
    vars(stand_in).update(names, __getattr__=find)


for _module in {*_PUBLIC_MODULES, *_MOVED}:
    _stand_in(_module)
_stand_in("engine.request", Request=_Record, Operand=_Record, Options=_Record)
_stand_in("engine.labelled.by_position", _Axis=_Record)
_stand_in("engine.labelled.inputs", Role=Role, Members=_Record)
_stand_in("engine.labelled.lazy", _score_chunk=_score_chunk)
_stand_in("engine.labelled.task", _unpickled=pickle.loads)
for _module in ("engine", "engine.labelled", "inputs", "forms", "forecasts.distributions"):
    _stand_in(_module)
vars(scores)["_scores"] = scores.scores_of
sys.modules["kernscore.kernels.algebra"] = kernels
vars(rescaling)["Undeclared"] = rescaling.AutoCentred
vars(probability)["_Blocks"] = probability._ProbabilityLoader
vars(quantiles)["_Blocks"] = quantiles._QuantileLoader
