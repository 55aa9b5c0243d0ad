"""Every example in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import re
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest

from kernscore import registry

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

mpl.use("Agg")


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))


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
def test_docstrings(module):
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


def test_the_table_has_every_peer():
    assert {alias for _, alias, _ in CALLS} == set(PEERS)


@pytest.mark.parametrize("package", ["kernscore", "kernscore.postprocessing"])
def test_the_api_reference_has_every_name(package):
    listed = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8").split()
    assert not set(importlib.import_module(package).__all__) - set(listed)
