"""The one private module that pickles and dask graphs may name. It must never move.

A stored object names public classes, and reaches everything else through `call`, by a name that
never changes. So any private class or function can be moved or renamed without a migration. The
registered names, and the arguments and fields that go with them, are part of the stored format.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)

# Importing kernscore fills this, and so it is complete before any pickle is read.
_FUNCTIONS: dict[str, Callable[..., Any]] = {}


def call(name: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Call the function that is registered under a stable name, and return its result."""
    return _FUNCTIONS[name](*arguments, **keywords)


def stable_name(name: str) -> Callable[[F], F]:
    """Return a decorator that registers a function under a name, and leaves it unchanged."""

    def register(function: F) -> F:
        _FUNCTIONS[name] = function
        return function

    return register


def storable(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return an equivalent function that pickles by its stable name, if it has one."""
    names = (name for name, registered in _FUNCTIONS.items() if registered is function)
    return next((partial(call, name) for name in names), function)


def registered(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the original of a function from `storable`."""
    is_named = isinstance(function, partial) and function.func is call
    return _FUNCTIONS[function.args[0]] if is_named else function  # type: ignore[attr-defined]


def pickled_as(name: str) -> Callable[[C], C]:
    """Return a decorator that makes the instances of a private class pickle under a stable name.

    For a sum or a composition, the name is the operation that makes it, such as "score + score".
    """

    def register(cls: Any) -> Any:
        def reduce(self: Any, protocol: int) -> tuple[Any, ...]:
            _, (_, *arguments), *state = object.__reduce_ex__(self, max(protocol, 2))  # type: ignore[str-unpack]
            return call, (name, *arguments), *state

        _FUNCTIONS[name] = partial(cls.__new__, cls)
        cls.__reduce_ex__ = reduce
        return cls

    return register
