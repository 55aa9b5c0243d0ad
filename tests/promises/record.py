"""Store the specimens and the public interface of a release.

In a checkout of that release, with this folder, run ``python -m tests.promises.record FOLDER``.
"""

import json
import pickle
import sys
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

from tests.promises import specimens, specimens_2


class Pickler(pickle.Pickler):
    """Other libraries' objects go through their constructors: their formats are not our promise."""

    def reducer_override(self, obj):
        if isinstance(obj, xr.DataArray):
            coords = {name: (coord.dims, coord.to_numpy()) for name, coord in obj.coords.items()}
            return xr.DataArray, (obj.data, coords, obj.dims)
        if isinstance(obj, pd.Series):
            return series, (obj.to_numpy(), obj.index.tolist(), obj.index.name)
        if isinstance(obj, pd.Index):
            return pd.Index, (obj.tolist(), None, False, obj.name)
        if scipy.sparse.issparse(obj):
            return scipy.sparse.csr_array, (obj.toarray(),)
        if isinstance(obj, BaseException):  # dask would have them pickled through tblib
            return obj.__reduce__()
        return NotImplemented


def series(values, labels, name):
    return pd.Series(values, pd.Index(labels, name=name))


def scoring_tasks(make_results):
    """Our task in each graph, with its arrays and its answer. The rest is in the format of dask."""
    with mock.patch("dask.array.blockwise", wraps=da.blockwise) as blockwise:
        make_results()
    tasks = []
    for (function, _, *arguments), keywords in blockwise.call_args_list:
        arrays, task = [array.compute() for array in arguments[::2]], keywords["task"]
        tasks.append((function, arrays, task, function(*arrays, task=task)))
    return tasks


def reading_tasks(make_results):
    """The tasks that prepare lazy input, each as (function, arguments, answer)."""
    calls, map_blocks, delayed = [], da.Array.map_blocks, dask.delayed

    def record_map(array, function, *arguments, **keywords):
        calls.append((function, (array, *arguments)))
        return map_blocks(array, function, *arguments, **keywords)

    def record_delayed(function, **keywords):
        def record_call(*arguments):
            calls.append((function, arguments))
            return delayed(function, **keywords)(*arguments)

        return record_call if callable(function) else delayed(function, **keywords)

    with (
        mock.patch.object(da.Array, "map_blocks", record_map),
        mock.patch("dask.delayed", record_delayed),
    ):
        make_results()
    ours = [call for call in calls if b"kernscore" in pickle.dumps(call[0])]
    computed = [(function, dask.compute(*arguments)) for function, arguments in ours]
    return [(function, arguments, function(*arguments)) for function, arguments in computed]


def main(folder):
    from tests.promises import record  # so that the pickle does not name __main__

    things = [*specimens_2.parts(), *specimens_2.scores(), *specimens.models()]
    forecasts = specimens_2.forecasts()
    stored = {
        "objects": things,
        "behaviour": [np.asarray(specimens.behaviour(thing)) for thing in things],
        "forecasts": [(*pair, np.asarray(pair[0](specimens.OBS, pair[1]))) for pair in forecasts],
        "losses": specimens_2.losses(),
        "results": specimens_2.results(),
        "names": specimens.public_names(),
    }
    files = {
        "objects.pickle": stored,
        "lazy.pickle": scoring_tasks(specimens_2.lazy_results),
        "lazy_reading.pickle": reading_tasks(specimens_2.lazy_readings),
    }
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        with open(folder / name, "wb") as file:
            record.Pickler(file).dump(content)
    lines = (
        f"{json.dumps(name)}: {json.dumps(own)}" for name, own in specimens.interface().items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
