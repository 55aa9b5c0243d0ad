"""Import optional dependencies only when they are used, and recognise their objects."""

import importlib
import sys
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import and return an optional module, or raise an ImportError that says how to install it.

    `extra` is the extra of kernscore that provides the module, and `purpose` is what needs it.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported. Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a clone of kernscore.'
        ) from error


def is_instance(value: object, module: str, *names: str) -> bool:
    """Return whether `value` is an instance of any of the classes `names` in `module`.

    The module is never imported: if it is not loaded yet, no instance of its classes can exist.
    """
    if type(value) is float or (loaded := sys.modules.get(module)) is None:
        return False
    for name in names:  # noqa: SIM110  (a generator would take three times as long)
        if isinstance(value, getattr(loaded, name, ())):
            return True
    return False


def is_compiling() -> bool:
    """Return whether ``torch.compile`` is tracing the calling code, rather than running it."""
    return "torch" in sys.modules and bool(sys.modules["torch"].compiler.is_dynamo_compiling())
