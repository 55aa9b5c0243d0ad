"""Build the manual with ``sphinx-build -W --keep-going -b html docs docs/_build/html``."""

import os
import sys
import urllib.request
from pathlib import Path

import kernscore

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "kernscore"
author = "The kernscore developers"
release = version = kernscore.__version__
language = "en_GB"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "myst_parser",
    "public_names",
    "score_catalogue",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "generated/all_names.rst"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath", "amsmath", "colon_fence"]
myst_heading_anchors = 3

# The docstrings give types in words; the annotations would only repeat them.
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
autosummary_generate = ["generated/all_names.rst"]  # which public_names writes
# Some file systems cannot tell this page from that of the function `catalogue`.
autosummary_filename_map = {"kernscore.Catalogue": "kernscore.Catalogue-class"}
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

intersphinx_timeout = 5
MANUALS = {
    "python": "https://docs.python.org/3",
    "numpy": "https://numpy.org/doc/stable",
    "scipy": "https://docs.scipy.org/doc/scipy",
    "pandas": "https://pandas.pydata.org/docs",
    "xarray": "https://docs.xarray.dev/en/stable",
    "matplotlib": "https://matplotlib.org/stable",
}


def reachable(url: str) -> bool:
    """An inventory that cannot be fetched is a warning, and so an error: ask first."""
    if os.environ.get("KERNSCORE_OFFLINE"):
        return False
    try:
        urllib.request.urlopen(f"{url}/objects.inv", timeout=intersphinx_timeout).close()
    except OSError:
        return False
    return True


intersphinx_mapping = {name: (url, None) for name, url in MANUALS.items() if reachable(url)}

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "tutorial_order.position",
    "capture_repr": (),
    "doc_module": ("kernscore",),
    "reference_url": {"kernscore": None},
    "backreferences_dir": "generated/used_in",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "remove_config_comments": True,
    "image_srcset": ["2x"],
}

html_theme = "pydata_sphinx_theme"
html_title = "kernscore"
html_static_path = ["_static"]
html_css_files = ["kernscore.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {"navbar_align": "left", "show_toc_level": 2}
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
