"""Publish the names that a package imports, so that each public name is written only once."""

import sys
from types import ModuleType


def publish(package: str, home: str = "kernscore") -> None:
    """Make public everything that a package's ``__init__`` has imported so far.

    The names become the package's ``__all__``. Each class and function is also marked as coming
    from `home`, which is then the only module that its pickles name.
    """
    contents = vars(sys.modules[package])
    exported = {
        name: value
        for name, value in contents.items()
        if not name.startswith("_") and not isinstance(value, ModuleType)
    }
    for value in exported.values():
        if value.__module__ != home:
            DEFINED_IN[value], value.__module__ = value.__module__, home
    contents["__all__"] = sorted(exported)


#: The module that holds the source of each public class and function, for the manual's links.
DEFINED_IN: dict[object, str] = {}
