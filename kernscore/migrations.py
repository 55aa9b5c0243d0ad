"""Let the pickles of earlier releases open, though the modules that they name have moved."""

import sys
from types import ModuleType

from kernscore import errors, threads
from kernscore.kernels import base as kernels

_MOVED: dict[str, ModuleType] = {
    "kernscore.engine.errors": errors,
    "kernscore.engine.threads": threads,
    "kernscore.kernels.algebra": kernels,
}
sys.modules.update(_MOVED)
