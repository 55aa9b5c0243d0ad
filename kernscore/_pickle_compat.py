"""Open the pickles of the first two releases, which name private modules and classes.

Each module that has gone gets a stand-in in ``sys.modules``, which holds today's objects under
their old names. Later pickles name only public classes and `kernscore._stored`, so these tables
need to change only when one of the objects in them is renamed.
"""

import io
import pickle
import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from kernscore._engine.dask_task import (
    ChunkTask,
    restore_task,
    score_chunk,
    stored_layouts,
    unwrapped,
)
from kernscore._engine.job import scores_of
from kernscore._forecast_base.protocol import ForecastKeywords
from kernscore._forms.windows import GridAxis, Windows
from kernscore._inputs.align import coordinates, mismatch_warnings
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.ensembles import arranged
from kernscore._inputs.align.input import Input, Members, Role, read
from kernscore._inputs.containers import arrays, cf_decoding, frozen, unit_conversion
from kernscore._typing import Array
from kernscore.chains import _window_weight, _windows
from kernscore.forecasts import Ensemble, Probability, Quantiles
from kernscore.forecasts._recognise import open_forecast
from kernscore.kernels import base as kernels
from kernscore.kernels import rescaling
from kernscore.scores import base as scores

_EMPTY = np.empty(0)


class _OldRecord:
    """Stands in for an old private class, and holds its attributes or its tuple of `items`."""

    def __new__(cls, *items: Any) -> Any:
        record = super().__new__(cls)
        vars(record)["items"] = items
        return record

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _OldRecord) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).items()))


def _score_chunk_of_release_1(*chunks: Any, task: tuple[Any, ...]) -> Array:
    """Compute one chunk of a lazy result of the first release, which stored it unaligned."""
    request, layouts, cases, field = task
    inputs, side = [], None
    for chunk, (name, role, dims) in zip(chunks, layouts, strict=True):
        side = name if role is Role.ENSEMBLE else side
        names = [Members(side, 0) if hasattr(dim, "of") else dim for dim in dims]
        inputs.append(read(Input(name, unwrapped(chunk), role, side)).renamed(names))
    sizes = {dim: size for item in inputs for dim, size in item.sizes.items()}
    aligned = [arranged(item, list(cases), sizes, field) for item in inputs]

    forecast, options = request.forecast, request.options
    keywords = ForecastKeywords(forecast.name, member_weights=forecast.weights)
    own = (opened := open_forecast(forecast.values, keywords)).inputs
    if own[0].role is not Role.ENSEMBLE:  # A distribution now has one more array, of positions.
        aligned.insert(
            len(own) - 1, arranged(read(own[-1]).reshaped({}), list(cases), sizes, field)
        )
    restored = restore_task(
        score=request.score,
        compute=request.compute,
        outputs=request.outputs,
        forecast=opened.source._without_arrays(),
        counts=(len(own), 1 + (request.against.weights is not None)),
        layouts=stored_layouts(aligned),
        estimator=options.estimator,
        nan_policy=options.nan_policy,
        scalar=True,
        validate=True,
    )
    return score_chunk(*(array.values for array in aligned), task=restored)


def _score_chunk_of_release_2(*chunks: Any, task: Any, kept: int = 0) -> Array:
    """Compute one chunk of a lazy result of the second release."""
    return score_chunk(*chunks, task=_task_of_release_2(task), kept=kept)


def _task_of_release_2(task: Any) -> ChunkTask:
    """Return today's task for one of the second release, whose job is still a pickle."""
    job = _JobUnpickler(io.BytesIO(task.job)).load()
    job.pop("shortcut")
    return restore_task(forecast=job.pop("blocks")(), layouts=stored_layouts(task.layouts), **job)


class _JobUnpickler(pickle.Unpickler):
    """Reads a job of the second release, in which a private loader stood for the forecast.

    Each loader is replaced by a function that returns the public forecast, without its arrays.
    """

    def find_class(self, module: str, name: str) -> Any:
        """Return the replacement for an old private name, or else the object that has the name."""
        if not module.startswith("kernscore.") or not (name in _IN_JOBS or "._law" in name):
            return super().find_class(module, name)
        if name == "_Blocks":
            return _quantiles if module.endswith("quantiles") else partial(Probability, 0.0)
        if name.endswith("._law"):
            return partial(_our_distribution, super().find_class(module, name.partition(".")[0]))
        return _IN_JOBS[name]


def _quantiles(levels: Array) -> Quantiles:
    """Return a forecast of quantiles at these levels, for no case."""
    return Quantiles(np.empty((0, len(levels))), levels)


def _tabulated_cdf() -> Any:
    """Return a tabulated distribution function, for no case."""
    return _public_name("TabulatedCDF")(np.empty((0, 1)), [0])


def _distribution(recipe: Any) -> Any:
    """Return the distribution that an old recipe made, with its array parameters empty."""
    build, array_names, numbers, parts, *_ = recipe.items
    if hasattr(build, "items"):  # It held an adapter, which held the distribution itself.
        return build.items[0].dist
    return build(numbers | dict.fromkeys(array_names, _EMPTY), *map(_distribution, parts))


def _our_distribution(cls: type, parameters: dict[str, Any], *parts: Any) -> Any:
    """Return one of kernscore's distributions, from its parameters and the distributions in it."""
    if cls.__name__ == "Mixture":
        return cls(parts, list(parameters.values()))
    return cls(*parts, **parameters)


def _scipy_distribution(family: Any, renamed: dict[str, str], parameters: dict[str, Any]) -> Any:
    """Return a frozen SciPy distribution. `renamed` maps parameters' names to the family's own."""
    return family(**{renamed.get(name, name): value for name, value in parameters.items()})


#: The replacements for the private names in a job of the second release.
_IN_JOBS: dict[str, Any] = {
    **dict.fromkeys(("EnsembleBlocks", "UnreadBlocks"), partial(Ensemble, None)),
    **dict.fromkeys(("Recipe", "Family", "_Foreign", "_Newer", "_OneByOne", "_Record"), _OldRecord),
    "Recipe.blocks": _distribution,
    "_Blocks": None,  # Two modules had a class of this name, and `find_class` tells them apart.
    "_blocks": _tabulated_cdf,
    "_older_law": _scipy_distribution,
    "frozen_law": lambda family, parameters: _scipy_distribution(family, {}, parameters),
}

#: The modules that have gone, with the private names that a pickle may take from each.
_GONE: dict[str, dict[str, Any]] = {
    "chains.covers": {"Margins": _windows.SingleComponents, "Patches": _windows.Patches},
    "chains.window_weight": {"WindowWeight": _window_weight.WindowWeight},
    "engine.job": {"_unpickled": bytes},
    "engine.labelled.by_position": {"_Axis": _OldRecord},
    "engine.labelled.inputs": {"Role": Role, "Members": _OldRecord},
    "engine.labelled.lazy": {"_score_chunk": _score_chunk_of_release_1},
    "engine.labelled.task": {"_unpickled": pickle.loads},
    "engine.lazy": {"_Task": _OldRecord, "_score_chunk": _score_chunk_of_release_2},
    "engine.request": dict.fromkeys(("Request", "Operand", "Options"), _OldRecord),
    "forms.windows": {"Axis": GridAxis, "Windows": Windows},
    "inputs.arrays": {"with_nan": arrays.with_nan, "as_real": arrays.as_real},
    "inputs.coordinates": {"_doubt": coordinates._warn_if_different},
    "inputs.encoding": {"_decoded": cf_decoding._decoded},
    "inputs.mismatches": {"_after": mismatch_warnings._after},
    "inputs.reading": {"Role": Role},
    "inputs.rows": {"Arranged": AlignedArray},
    "inputs.stored": {"Noted": frozen.LabelledScalar},
    "inputs.units": {"_restored": unit_conversion._restored},
    "kernels.algebra": {name: value for name, value in vars(kernels).items() if name[0].isupper()},
}
#: The modules that have gone, and that held only public names or other modules.
_GONE_PUBLIC = """
    engine engine.errors engine.labelled engine.threads forms inputs inputs.valid_times threads
    forecasts.censored forecasts.ensembles forecasts.fairness forecasts.logistic forecasts.mixture
    forecasts.normal forecasts.point forecasts.tabulated forecasts.truncated
    scores.moments scores.pinball verification.cards verification.diagnostics.curves
    verification.entries verification.pictures verification.plots.cards verification.ranks
"""


def _public_name(name: str) -> Any:
    """Return a public class or function, as the attribute of a stand-in module."""
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(sys.modules["kernscore"], name)


for _module in (*_GONE, *_GONE_PUBLIC.split()):
    sys.modules[f"kernscore.{_module}"] = _stand_in = ModuleType(f"kernscore.{_module}")
    vars(_stand_in).update(_GONE.get(_module, {}), __getattr__=_public_name)

# These modules still exist, but the names have changed.
vars(scores).update(_scores=scores_of, scores_of=scores_of)
vars(rescaling).update(Undeclared=rescaling.AutoCentred)
