"""Weighted kernel scores for probabilistic forecasts.

The mathematics is that of Allen, Ginsbourger and Ziegel, "Evaluating forecasts for high-impact
events using transformed kernel scores" (arXiv:2202.12732), which the documentation calls the paper.
"""

# Each public name is written once: here, or in the __init__ of the package that defines it.

import importlib as _importlib
import typing as _standard_typing

from kernscore import _exports, _pickle_compat  # noqa: F401
from kernscore._array_api import namespace as namespace
from kernscore._inputs.valid_times import at_valid_time as at_valid_time
from kernscore._threads import get_num_threads as get_num_threads
from kernscore._threads import set_num_threads as set_num_threads
from kernscore.chains import *
from kernscore.errors import GradientWarning as GradientWarning
from kernscore.errors import InferenceWarning as InferenceWarning
from kernscore.errors import MismatchWarning as MismatchWarning
from kernscore.errors import UndefinedScoreWarning as UndefinedScoreWarning
from kernscore.forecasts import *
from kernscore.kernels import *
from kernscore.registry import catalogue as catalogue
from kernscore.registry import get_score as get_score
from kernscore.registry import list_scores as list_scores
from kernscore.registry import register_score as register_score
from kernscore.scores import *
from kernscore.theory import *
from kernscore.weights import *

__version__ = "0.1.0"

_exports.publish(__name__)
_LOADED_NAMES = globals().pop("__all__")  # `__getattr__` adds the names that load on first use.
#: These load on first use, which keeps the import quick.
_LAZY_PACKAGES = ("forecasts.distributions", "training", "checks", "verification")

if _standard_typing.TYPE_CHECKING:
    from kernscore import postprocessing as postprocessing
    from kernscore.checks import *
    from kernscore.forecasts.distributions import *
    from kernscore.training import *
    from kernscore.verification import *


def __getattr__(name: str) -> object:
    """Return a public name whose package has not been loaded yet."""
    if name == "postprocessing":
        return _importlib.import_module("kernscore.postprocessing")
    packages = (_importlib.import_module(f"kernscore.{each}") for each in _LAZY_PACKAGES)
    if name == "__all__":
        return sorted([*_LOADED_NAMES, *(own for package in packages for own in package.__all__)])
    for package in () if name.startswith("_") else packages:
        if name in package.__all__:
            return globals().setdefault(name, getattr(package, name))
    known = name.lower().removesuffix("_ensemble")
    cure = f". Use get_score({known!r}), and call the result." if known in list_scores() else ""
    raise AttributeError(f"module 'kernscore' has no attribute {name!r}{cure}")


def __dir__() -> list[str]:
    """Return the names in this module, with those that load on first use."""
    return sorted({*globals(), *_importlib.import_module(__name__).__all__})
