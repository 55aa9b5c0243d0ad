"""Build the API reference from the public names, so that it cannot leave one out."""

from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.ext.autosummary import Autosummary

import kernscore as ks
import kernscore.postprocessing as pp
from kernscore._exports import DEFINED_IN

NAMES = {f"{m.__name__}.{name}": getattr(m, name) for m in (ks, pp) for name in m.__all__}
#: The page from which autosummary learns which names need a page of their own.
STUBS = "generated/all_names.rst"


def names_in(modules: list[str]) -> list[str]:
    """Return the public names that are defined in some modules or packages, in that order."""
    found = {}
    for module in (f"kernscore.{each}." for each in modules):
        inside = {n: v for n, v in NAMES.items() if f"{DEFINED_IN[v]}.".startswith(module)}
        found |= dict.fromkeys(sorted(inside, key=lambda name: DEFINED_IN[NAMES[name]]))
    return list(found)


class PublicNames(Autosummary):
    """A table of the public names that are defined in the modules given as its arguments."""

    required_arguments, optional_arguments = 1, 20

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        self.content = StringList([f"~{name}" for name in names_in(self.arguments)])
        self.options |= {"toctree": "generated", "signatures": "none"}
        return super().run()


def setup(app: Sphinx) -> dict[str, Any]:
    # Sphinx finds an object's source, and the comments on its attributes, through its __module__.
    for value, module in DEFINED_IN.items():
        value.__module__ = module
    listing = Path(app.srcdir, STUBS)
    listing.parent.mkdir(exist_ok=True)
    listing.write_text("\n   ".join([".. autosummary::", ":toctree: .", "", *NAMES]) + "\n")
    app.add_directive("public-names", PublicNames)
    return {"parallel_read_safe": True}
