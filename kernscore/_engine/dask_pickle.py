"""Pickle a job for dask, which does so both to name it and to send it to a worker."""

import io
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from kernscore._optional import is_instance


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # Unpickling calls __new__ with no arguments, and Normal's then makes a StandardNormal,
        # which ignores its parameters (SciPy 1.17). The worker would score the wrong forecast.
        if is_instance(obj, "scipy.stats", "Normal"):
            return object.__new__, (type(obj),), vars(obj)
        return super().reducer_override(obj)


def pickled(value: object) -> bytes:
    """Return bytes that `pickle.loads` turns back into the value."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()
