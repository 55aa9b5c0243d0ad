"""How pytest runs the examples in these pages."""

import os

import pytest

from kernscore import registry

collect_ignore = ["conf.py", "_build", "_extensions", "generated", "tutorials"]

os.environ.setdefault("MPLBACKEND", "Agg")
_BUILT_IN = dict(registry._factories)


@pytest.fixture(autouse=True)
def _built_in_registry(monkeypatch):
    """Each page starts with the built-in names, whatever other examples have registered."""
    monkeypatch.setattr(registry, "_factories", dict(_BUILT_IN))
