"""The task that scores one chunk of a dask array, and the form in which it is stored.

Users may pickle a result before it is computed, so the arguments of `restore_task` are a stored
format. They are public objects and plain values.
"""

import io
import pickle
from typing import Any

import numpy as np

from kernscore._engine.job import Job, warn_undefined
from kernscore._expression.parameters import map_parameters
from kernscore._forecast_base.protocol import ForecastKeywords
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.input import Role
from kernscore._optional import is_instance
from kernscore._stored import call, registered, stable_name, storable
from kernscore._threads import single_threaded
from kernscore._typing import Array
from kernscore.forecasts._recognise import open_forecast


class ChunkTask:
    """A job, and the layout of each of its arrays, whose values arrive with each chunk.

    This is a plain class, because dask would search a tuple or a dataclass for its own keys.
    """

    def __init__(self, job: Job, layouts: list[AlignedArray]) -> None:
        self.job, self.layouts = job, layouts

    def __reduce__(self) -> tuple[Any, ...]:
        job = self.job
        # The array parameters of the score and the forecast travel as chunks, and not here.
        arguments = {
            "score": map_parameters(job.score, lambda slot: np.empty(0)),
            "compute": storable(job.compute),
            "outputs": job.outputs,
            "forecast": job.forecast.source._without_arrays(),
            "counts": job.counts,
            "layouts": stored_layouts(self.layouts),
            "estimator": job.estimator,
            "nan_policy": job.nan_policy,
            "scalar": job.scalar,
            "validate": job.validate,
        }
        return call, ("chunk task", _pickled(arguments))


def stored_layouts(arrays: list[AlignedArray]) -> list[tuple[Any, ...]]:
    """Return everything about aligned arrays but their values, as the tuples that a task stores."""
    return [(a.name, a.role.value, a.inner, a.core, a.by_case, a.digits) for a in arrays]


def restore_task(*, compute: Any, forecast: Any, layouts: list[Any], **settings: Any) -> ChunkTask:
    """Return the task that `ChunkTask.__reduce__` has described. The `settings` are the job's."""
    opened = open_forecast(forecast, ForecastKeywords())
    arrays = [AlignedArray(name, Role(role), None, *rest) for name, role, *rest in layouts]
    return ChunkTask(Job(compute=registered(compute), forecast=opened, **settings), arrays)


@stable_name("score chunk")
def score_chunk(*chunks: Any, task: ChunkTask, kept: int = 0) -> Array:
    """Return the stacked outputs for one chunk of each array, with `kept` last axes of length 1."""
    pairs = zip(task.layouts, chunks, strict=True)
    arrays = [layout._replace(values=unwrapped(chunk)) for layout, chunk in pairs]
    with single_threaded():  # The scheduler already keeps every core busy.
        results, undefined = task.job(arrays)
    warn_undefined(task.job.score, undefined, results[0].size, "In one chunk: ")
    return np.stack(results)[(..., *[None] * kept)]


def unwrapped(chunk: Any) -> Any:
    """Return a chunk without the lists that dask nests it in, one for each axis that is dropped."""
    while isinstance(chunk, list):
        (chunk,) = chunk
    return chunk


@stable_name("chunk task")
def _unpickle_task(arguments: bytes) -> ChunkTask:
    """Return the task whose arguments `_pickled` has stored."""
    return restore_task(**pickle.loads(arguments))


def _pickled(value: object) -> bytes:
    """Return the pickle of a value that may hold lambdas, or one of SciPy's newer distributions."""
    import cloudpickle  # type: ignore[import-untyped]  # It comes with dask.

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            # Unpickling calls __new__ with no arguments, and Normal's then makes a StandardNormal,
            # which ignores its parameters (SciPy 1.17). The worker would score the wrong forecast.
            if is_instance(obj, "scipy.stats", "Normal"):
                return object.__new__, (type(obj),), vars(obj)
            return super().reducer_override(obj)

    buffer = io.BytesIO()
    Pickler(buffer).dump(value)
    return buffer.getvalue()
