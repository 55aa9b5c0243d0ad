"""Store the specimens and the public interface of a release.

In a checkout of that release, with this folder, run ``python -m tests.promises.record FOLDER``.
"""

import json
import pickle
import sys
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

from tests.promises import specimens


class Pickler(pickle.Pickler):
    """Other libraries' objects go through their constructors: their formats are not our promise."""

    def reducer_override(self, obj):
        if isinstance(obj, xr.DataArray):
            coords = {name: (coord.dims, coord.to_numpy()) for name, coord in obj.coords.items()}
            return xr.DataArray, (obj.data, coords, obj.dims)
        if isinstance(obj, pd.Series):
            return series, (obj.to_numpy(), obj.index.tolist(), obj.index.name)
        if scipy.sparse.issparse(obj):
            return scipy.sparse.csr_array, (obj.toarray(),)
        return NotImplemented


def series(values, labels, name):
    return pd.Series(values, pd.Index(labels, name=name))


def tasks_of_lazy_results():
    """Our part of each graph, with its arrays and its answer. The rest is in the format of dask."""
    with mock.patch("dask.array.blockwise", wraps=da.blockwise) as blockwise:
        specimens.lazy_results()
    tasks = []
    for (function, _, *arguments), keywords in blockwise.call_args_list:
        arrays, task = [array.compute() for array in arguments[::2]], keywords["task"]
        tasks.append((function, arrays, task, function(*arrays, task=task)))
    return tasks


def main(folder):
    from tests.promises import record  # so that the pickle does not name __main__

    things = [*specimens.parts(), *specimens.scores(), *specimens.models()]
    stored = {
        "objects": things,
        "behaviour": [np.asarray(specimens.behaviour(thing)) for thing in things],
        "results": specimens.results(),
        "names": specimens.public_names(),
    }
    with open(folder / "objects.pickle", "wb") as file:
        record.Pickler(file).dump(stored)
    with open(folder / "lazy.pickle", "wb") as file:
        record.Pickler(file).dump(tasks_of_lazy_results())
    lines = (
        f"{json.dumps(name)}: {json.dumps(own)}" for name, own in specimens.interface().items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
