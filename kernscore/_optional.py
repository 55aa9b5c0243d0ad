"""Optional dependencies, imported only when they are used."""

import importlib
import sys
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported. Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a clone of kernscore.'
        ) from error


def is_instance(value: object, module: str, *names: str) -> bool:
    """Test for a class of an optional module without importing it.

    Nobody can hold such an object unless the module is loaded already.
    """
    if type(value) is float or (loaded := sys.modules.get(module)) is None:
        return False
    for name in names:  # noqa: SIM110  (a generator would take three times as long)
        if isinstance(value, getattr(loaded, name, ())):
            return True
    return False


def is_compiling() -> bool:
    """Whether the front end of ``torch.compile`` is reading the caller, and not running it."""
    return "torch" in sys.modules and bool(sys.modules["torch"].compiler.is_dynamo_compiling())
