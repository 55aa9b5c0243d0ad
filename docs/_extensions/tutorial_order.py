"""The order of the gallery: from first steps to the paper's studies."""

from pathlib import Path

ORDER = [
    "quickstart",
    "forecasters_dilemma",
    "composition",
    "properties",
    "compound_events",
    "kinds",
    "hindcast",
    "gridded",
    "fields",
    "simulation_study",
    "innsbruck",
    "diagnosis",
    "training",
    "floods",
]


def position(filename: str) -> tuple[int, str]:
    """A sort key, which puts a tutorial that is not listed last."""
    name = Path(filename).stem
    return ORDER.index(name) if name in ORDER else len(ORDER), name
