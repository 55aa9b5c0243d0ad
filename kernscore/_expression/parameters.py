"""Find the parameters anywhere in an expression, and put other values in their place."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import attrs

from kernscore._expression.fields import Varies
from kernscore._expression.node import OUTCOMES, ComponentShape, Node, field_name
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.containers.arrays import numbers_in
from kernscore._inputs.containers.frozen import without_unit
from kernscore._inputs.containers.predicates import has_quantity
from kernscore._inputs.containers.unit_conversion import UnitKind

N = TypeVar("N", bound=Node)


class Slot(NamedTuple):
    """A parameter of one node whose value is not a plain float, such as an array or a quantity."""

    owner: Node
    name: str  # The name that error messages use, such as "Above's t".
    varies: Varies | None  # None if the value is the same in every case, whatever its shape.
    measure: UnitKind
    value: Any
    owner_shape: ComponentShape = OUTCOMES  # The component shape of the owner's input.

    @property
    def is_array(self) -> bool:
        """Whether the parameter is an array that may differ between cases or components."""
        return self.varies is not None and not isinstance(self.value, float)

    @property
    def has_components(self) -> bool:
        """Whether this parameter needs a last axis of components, when the score is evaluated."""
        # `Marginal` splits the parameter by component before the owner's formula gets it.
        if self.owner_shape.singly:
            return self.varies is not None
        on_points = self.owner._takes_points or not self.owner.scalar
        return self.varies is Varies.BY_COMPONENT and on_points

    def as_input(self) -> Input:
        """Return the parameter as an `Input`, whose role says how to align it with the data."""
        item = Input(self.name, self.value, Role.BY_CASE, measure=self.measure)
        if not (self.is_array and (self.owner_shape.singly or self.varies is Varies.BY_COMPONENT)):
            return item
        if self.owner_shape.shape is None:
            return item._replace(role=Role.BY_COMPONENT)
        return item._replace(sees=self.owner_shape.shape)


def slots_of(root: Node, shape: ComponentShape = OUTCOMES) -> list[Slot]:
    """Return a `Slot` for each parameter in an expression that is not a plain float or None.

    `shape` is the component shape of the input to `root`.
    """
    slots: list[Slot] = []

    def record(slot: Slot) -> Any:
        slots.append(slot)
        return slot.value

    map_slots(root, record, shape=shape)
    return slots


def array_parameters(root: Node, shape: ComponentShape = OUTCOMES) -> list[Slot]:
    """Return a `Slot` for each array parameter, in the order that `with_values` expects."""
    return [slot for slot in slots_of(root, shape) if slot.is_array]


def with_values(root: N, values: Iterable[Any], *, validate: bool = False) -> N:
    """Return a copy of an expression, with the next of `values` in each array parameter.

    The order is that of `array_parameters`. If `validate`, the changed nodes are validated again.
    """
    remaining = iter(values)
    return map_parameters(root, lambda slot: next(remaining), validate=validate)


def printed_as(copy: N, original: Node) -> N:
    """Mark `copy` in place so that `str` shows it as `original`, and return `copy`.

    The two expressions differ only in their parameters. Messages then quote what the user wrote.
    """
    for own, theirs in () if copy is original else zip(copy._walk(), original._walk(), strict=True):
        if own is not theirs:
            vars(own)["_original"] = theirs
    return copy


def map_parameters(root: N, change: Callable[[Slot], Any], *, validate: bool = False) -> N:
    """Return a copy of an expression with each array parameter replaced by ``change(slot)``."""
    return map_slots(root, lambda slot: change(slot) if slot.is_array else slot.value, validate)


def without_units(root: N, unit: Any = ...) -> N:
    """Return a copy of an expression with its pint quantities converted to numbers in `unit`.

    `unit` is the unit of the data, or None if they have none. If it is left out, the unit of one of
    the quantities is used, preferably one that has a dimension and is a value such as a threshold.
    """
    if not (quantities := [slot for slot in slots_of(root) if has_quantity(slot.value)]):
        return root
    if unit is ...:
        units = (numbers_in(slot.value, slot.name).unit for slot in quantities)
        pairs = zip(units, quantities, strict=True)
        unit, _ = min(pairs, key=lambda pair: (pair[0].dimensionless, pair[1].measure.value))

    def change(slot: Slot) -> Any:
        convert = has_quantity(slot.value)
        return without_unit(slot.value, slot.name, slot.measure, unit) if convert else slot.value

    return map_slots(root, change, validate=True)


def map_slots(
    root: N, change: Callable[[Slot], Any], validate: bool = False, shape: ComponentShape = OUTCOMES
) -> N:
    """Return a copy of an expression with the value of each `Slot` replaced by ``change(slot)``.

    Unchanged nodes are shared with the original. If `validate`, the changed nodes are validated
    again. `shape` is the component shape of the input to `root`.
    """
    cls = type(root)
    declared = attrs.fields_dict(cls) if attrs.has(cls) else {}
    changes: dict[str, Any] = {}
    for name, old in root._fields().items():
        new, metadata = old, declared[name].metadata if name in declared else {}
        if UnitKind in metadata and old is not None and type(old) is not float:
            label = field_name(root, declared[name])
            new = change(Slot(root, label, metadata.get(Varies), metadata[UnitKind], old, shape))
        elif isinstance(old, Node):
            new = map_slots(old, change, validate, root._child_shape(name, shape))
        elif isinstance(old, tuple):
            inner = change, validate, root._child_shape(name, shape)
            items = [map_slots(x, *inner) if isinstance(x, Node) else x for x in old]
            new = old if all(map(operator.is_, items, old)) else tuple(items)
        if new is not old:
            changes[name] = new
    if not changes:
        return root
    copy = root._replaced(changes)
    if validate and declared:
        attrs.validate(copy)  # type: ignore[arg-type]
    return copy
