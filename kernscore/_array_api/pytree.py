"""Find the tensors in nested tuples and dataclasses, and put others in their place."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

_PLACE = object()


def taken_apart(nest: Any, kind: type) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """The values of a kind, and the way to rebuild the nest round others. That holds none."""
    found: list[Any] = []

    def take(value: Any) -> Any:
        if not isinstance(value, kind):
            return value
        found.append(value)
        return _PLACE

    frame = _mapped(take, nest)

    def rebuilt(values: Sequence[Any]) -> Any:
        rest = iter(values)
        return _mapped(lambda value: next(rest) if value is _PLACE else value, frame)

    return found, rebuilt


def _mapped(change: Callable[[Any], Any], nest: Any) -> Any:
    if isinstance(nest, tuple):
        return getattr(nest, "_make", tuple)(_mapped(change, item) for item in nest)
    if dataclasses.is_dataclass(nest) and not isinstance(nest, type):
        fields = {name: _mapped(change, value) for name, value in vars(nest).items()}
        return dataclasses.replace(nest, **fields)
    return change(nest)
