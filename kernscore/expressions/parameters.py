"""Find the array parameters anywhere in an expression, and put other values in their place."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import attrs

from kernscore.expressions.fields import Varies
from kernscore.expressions.node import Node, field_name

N = TypeVar("N", bound=Node)


class Slot(NamedTuple):
    """One array parameter of one node."""

    owner: Node
    name: str  # as an error message gives it
    varies: Varies
    value: Any

    @property
    def has_components(self) -> bool:
        """Whether the owner's formula expects a last axis of components on this parameter."""
        on_points = self.owner._takes_points or not self.owner.scalar
        return self.varies is Varies.BY_COMPONENT and on_points


def array_parameters(root: Node) -> list[Slot]:
    """List the parameters that are not plain numbers, in the order that `with_values` takes."""
    slots: list[Slot] = []

    def record(slot: Slot) -> Any:
        slots.append(slot)
        return slot.value

    map_parameters(root, record)
    return slots


def with_values(root: N, values: Iterable[Any], *, validate: bool = False) -> N:
    """Copy an expression, with one new value for each of its `array_parameters`."""
    remaining = iter(values)
    return map_parameters(root, lambda slot: next(remaining), validate=validate)


def map_parameters(root: N, change: Callable[[Slot], Any], *, validate: bool = False) -> N:
    """Copy an expression with each array parameter changed. Untouched nodes are shared."""
    cls = type(root)
    declared = attrs.fields_dict(cls) if attrs.has(cls) else {}
    changes: dict[str, Any] = {}
    for name, old in root._fields().items():
        varies = declared[name].metadata.get(Varies) if name in declared else None
        if varies is None:
            new = _map_nodes(old, change, validate)
        elif old is None or isinstance(old, float):
            continue
        else:
            new = change(Slot(root, field_name(root, declared[name]), varies, old))
        if new is not old:
            changes[name] = new
    if not changes:
        return root
    copy = root._replaced(changes)
    if validate and declared:
        attrs.validate(copy)  # type: ignore[arg-type]
    return copy


def _map_nodes(value: Any, change: Callable[[Slot], Any], validate: bool) -> Any:
    if isinstance(value, Node):
        return map_parameters(value, change, validate=validate)
    if not isinstance(value, tuple):
        return value
    items = tuple(_map_nodes(item, change, validate) for item in value)
    return value if all(map(operator.is_, items, value)) else items
