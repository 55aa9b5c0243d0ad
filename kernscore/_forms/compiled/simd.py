"""The SIMD functions for the compiled formula of a profile, such as ``simd.sqrt(r2)``.

This module imports numba only when a formula is compiled, so a kernel's own file may import it.
The functions themselves are in `simd_vector` and `simd_math`. A formula's numbers must be turned
into vectors by ``simd.splat``.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    for module in () if name.startswith("_") else ("simd_math", "simd_vector"):
        if name in (functions := vars(import_module(f"{__package__}.{module}"))):
            return functions[name]
    raise AttributeError(f"There is no SIMD function {name!r}.")
