"""Every example in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import re
import runpy
from pathlib import Path
from unittest import mock

import matplotlib as mpl
import numpy as np
import pytest

import kernscore as ks
from kernscore import registry
from kernscore._distributions.laws import scipy_frozen
from kernscore._exports import DEFINED_IN

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "kernscore").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
MIGRATING = ROOT / "docs" / "migrating.md"
PEERS = {"sr": "scoringrules", "sp": "scores.probability", "ps": "properscoring"}
CALLS = re.findall(
    r"^\| `((sr|sp|ps)\..*?)` \| `(.*)` \|$", MIGRATING.read_text(encoding="utf-8"), re.MULTILINE
)

CHOICES = re.findall(
    r"^\| [^|]+ \| ([^|]+) \| `([^|]+)` \| (`[^|]+`|none) \| `[^|]+` \|$",
    (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8"),
    re.MULTILINE,
)

mpl.use("Agg")


@pytest.fixture(autouse=True)
def _own_registries(monkeypatch):
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))
    with mock.patch.dict(scipy_frozen.CLOSED_FORMS):
        yield


def run_page(page):
    """Run a page's examples, and return the names that they define."""
    text = page.read_text(encoding="utf-8")
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "page"}, page.name, str(page), 0)
    assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
    return test.globs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page):
    if "import torch" in page.read_text(encoding="utf-8"):
        pytest.importorskip("torch")
    run_page(page)
    assert "```python" not in page.read_text(encoding="utf-8"), "only pycon blocks are run"


@pytest.mark.parametrize("module", MODULES)
def test_docstrings(module, monkeypatch):
    importlib.import_module(module)
    for value in [value for value, home in DEFINED_IN.items() if home == module]:
        monkeypatch.setattr(value, "__module__", module)  # or doctest would take it for an import
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted
    assert not failed


@pytest.fixture(scope="module")
def migrating():
    return run_page(MIGRATING)


@pytest.mark.parametrize(("theirs", "alias", "ours"), CALLS, ids=[call[0] for call in CALLS])
def test_the_table_of_calls(theirs, alias, ours, migrating):
    names = migrating | {alias: pytest.importorskip(PEERS[alias])}
    np.testing.assert_allclose(eval(ours, names), eval(theirs, names), 1e-10, 1e-12, False)


@pytest.mark.parametrize(("kind", "text", "estimator"), CHOICES, ids=[row[1] for row in CHOICES])
def test_each_score_that_is_recommended_is_proper_and_takes_its_kind(kind, text, estimator):
    rng, grid = np.random.default_rng(0), (4, 5)
    names = vars(ks) | {"t": 0.5, "mean": 0.0, "sd": 2.0, "grid": grid, "area": np.ones(20)}
    score, dim = eval(text, names), () if "vector" not in kind and "field" not in kind else (20,)
    obs, members = rng.random((6, *dim)), np.sort(rng.random((6, 5, *dim)), axis=1)
    forecasts = {
        "quantiles": lambda: ks.Quantiles(members, [0.1, 0.3, 0.5, 0.7, 0.9]),
        "distribution": lambda: ks.Normal(members[:, 0], 1),
        "probability": lambda: ks.Probability(members[:, 0]),
    }
    forecast = next((make() for word, make in forecasts.items() if word in kind.lower()), members)
    options = {} if estimator == "none" else {"estimator": eval(estimator.strip("`"), names)}
    assert np.isfinite(score(obs, forecast, **options)).all()
    assert score.properties(dim=dim[0] if dim else 1).proper.status == "holds"


def test_the_table_of_choices_is_read_whole():
    page = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
    assert len(CHOICES) == page[: page.index("\n## ")].count("\n| ") - 1


@pytest.mark.slow
def test_the_first_picture_is_drawn(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "figures" / "idea.py"))["draw"](tmp_path / "idea.png")
    assert (
        mpl.image.imread(tmp_path / "idea.png").shape
        == mpl.image.imread(ROOT / "docs" / "figures" / "idea.png").shape
    )


def test_the_table_has_every_peer():
    assert {alias for _, alias, _ in CALLS} == set(PEERS)


@pytest.mark.parametrize("package", ["kernscore", "kernscore.postprocessing"])
def test_the_api_reference_has_every_name_in_one_section(package):
    page = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    sections = [text.split() for text in re.findall(r"public-names::(.*?)(?:\n\n|\Z)", page, re.S)]
    module = importlib.import_module(package)
    for name in module.__all__:
        home = f"{DEFINED_IN[getattr(module, name)]}."
        found = [s for s in sections if home.startswith(tuple(f"kernscore.{m}." for m in s))]
        assert len(found) == 1, name
