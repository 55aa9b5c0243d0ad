"""Programs written against a release keep working, and what they stored opens whole.

record.py made the files in release_1 at commit 9ee6a52, and those in release_2 at commit 189ecb6.
"""

import json
import pickle
import warnings
from collections.abc import Mapping
from pathlib import Path

import attrs
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks
from tests.promises import specimens, specimens_2

pytestmark = pytest.mark.filterwarnings("error")
FOLDER = Path(__file__).parent
PROGRAMS = {"release_1": specimens, "release_2": specimens_2}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
#: What the first release did not store, and what cannot be worked out from the rest.
ADDED = {ks.Comparison: {"events", "weighted", "cautions"}}


def load(release, name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Converting non-nanosecond")  # as older xarray does
        return pickle.loads((FOLDER / release / name).read_bytes())


@pytest.fixture(scope="module", params=list(PROGRAMS))
def release(request):
    return request.param


@pytest.fixture(scope="module")
def stored(release):
    return load(release, "objects.pickle")


def assert_same(old, new, added=ADDED):
    """Equal in every field, to the accuracy of a fit."""
    assert type(old) is type(new)
    if isinstance(new, ks.Verdict):  # whose wording and choice of example may improve
        assert (old.status, old.excluded_atoms) == (new.status, new.excluded_atoms)
        assert old.explain()
    elif isinstance(new, Mapping):
        assert old or not new
        for name in old:
            assert_same(old[name], new[name])
    elif isinstance(new, tuple):
        for pair in zip(old, new, strict=True):
            assert_same(*pair)
    elif isinstance(new, Exception):
        assert_same((old.args, *vars(old).values()), (new.args, *vars(new).values()))
    elif attrs.has(type(new)):
        for name in attrs.fields_dict(type(new)).keys() - added.get(type(new), set()):
            assert_same(getattr(old, name), getattr(new, name))
    elif np.asarray(new).dtype.kind == "f":
        assert_allclose(old, new, rtol=1e-4, atol=1e-6)
    else:
        assert_array_equal(old, new)
    if isinstance(new, xr.DataArray):
        xr.testing.assert_equal(old.coords, new.coords)


def test_parts_and_scores_open_compare_equal_and_score_the_same(release, stored):
    fresh = [*PROGRAMS[release].parts(), *PROGRAMS[release].scores()]
    for new, old, values in zip(fresh, stored["objects"], stored["behaviour"], strict=False):
        assert (old, hash(old), repr(old)) == (new, hash(new), repr(new))
        assert_allclose(specimens.behaviour(old), values, rtol=1e-12, atol=1e-14, err_msg=str(old))
        assert pickle.loads(pickle.dumps(old)) == new


def test_models_open_and_predict_the_same(stored):
    fresh = specimens.models()
    own = (stored[key][-len(fresh) :] for key in ("objects", "behaviour"))
    for new, old, values in zip(fresh, *own, strict=True):
        assert_same(old, new)
        assert_same(pickle.loads(pickle.dumps(old)), new)
        refitted = isinstance(old, ks.postprocessing.CensoredGammaEMOS)
        assert_allclose(specimens.behaviour(old), values, rtol=1e-4 if refitted else 1e-10)


def test_results_open_whole_and_print(release, stored):
    for old, new in zip(stored["results"], PROGRAMS[release].results(), strict=True):
        assert_same(old, new, ADDED if release == "release_1" else {})
        assert repr(old)
        assert getattr(old, "_repr_html_", old.__repr__)()


def test_an_old_comparison_does_not_know_its_events():
    stored = load("release_1", "objects.pickle")
    (old,) = (result for result in stored["results"] if isinstance(result, ks.Comparison))
    assert_array_equal(old.events, [np.nan, np.nan])
    assert "Events" not in str(old)


def test_forecasts_and_losses_open_and_score_the_same():
    stored = load("release_2", "objects.pickle")
    for score, forecast, values in stored["forecasts"]:
        assert_allclose(score(specimens.OBS, forecast), values, rtol=1e-10)
    for old, new in zip(stored["losses"], specimens_2.losses(), strict=True):
        assert repr(old) == repr(new)
        obs, members = jnp.array([1.5]), jnp.array([[0.0, 2.0, 5.0]])
        assert old(obs, members) == new(obs, members)


def test_lazy_results_open_and_compute_the_same(release):
    fresh = PROGRAMS[release].lazy_results()
    for (function, arrays, task, values), new in zip(
        load(release, "lazy.pickle"), fresh, strict=True
    ):
        assert_allclose(function(*arrays, task=task), values, rtol=1e-7)
        assert_allclose(np.sort(np.asarray(new), None), np.sort(values[-1], None), rtol=1e-7)


def test_the_tasks_that_read_lazy_input_open_and_compute_the_same():
    tasks = load("release_2", "lazy_reading.pickle")
    assert len({function for function, _, _ in tasks}) == 5
    for function, arguments, values in tasks:
        assert_array_equal(function(*arguments), values)


def test_pickled_classes_and_functions_are_todays(stored):
    assert stored["names"].items() <= specimens.public_names().items()


def test_every_public_class_of_the_release_has_a_specimen(stored):
    classes = [thing for thing in stored["names"].values() if isinstance(thing, type)]
    things = [*stored["objects"], *stored["results"], *stored.get("losses", ())]
    things += [thing for row in stored.get("forecasts", ()) for thing in row]
    things += [loss.estimator for loss in stored.get("losses", ())]
    assert [cls for cls in classes if not any(isinstance(thing, cls) for thing in things)] == []


def test_every_name_and_argument_is_kept(release):
    now = specimens.interface()
    for name, before in json.loads((FOLDER / release / "interface.json").read_text()).items():
        assert name in now
        if before is None:
            continue
        assert [item for item in before if item not in now[name]] == [], name
        order = [item for item in before if item[1] in POSITIONAL]
        assert now[name][: len(order)] == order, name
        added = [item for item in now[name] if item not in before]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name
