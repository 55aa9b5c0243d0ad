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
    """One parameter of one node that is more than a plain number."""

    owner: Node
    name: str  # as an error message gives it
    varies: Varies | None  # None if it is the same in every case, whatever its shape
    measure: UnitKind
    value: Any
    sight: ComponentShape = OUTCOMES  # of the owner

    @property
    def is_array(self) -> bool:
        """Whether it may differ from case to case."""
        return self.varies is not None and not isinstance(self.value, float)

    @property
    def has_components(self) -> bool:
        """Whether this parameter needs a last axis of components, when the score is evaluated."""
        if self.sight.singly:  # it is cut up before it reaches the owner's formula
            return self.varies is not None
        on_points = self.owner._takes_points or not self.owner.scalar
        return self.varies is Varies.BY_COMPONENT and on_points

    def as_input(self) -> Input:
        """The parameter, for the reader."""
        item = Input(self.name, self.value, Role.BY_CASE, measure=self.measure)
        if not (self.is_array and (self.sight.singly or self.varies is Varies.BY_COMPONENT)):
            return item
        if self.sight.shape is None:
            return item._replace(role=Role.BY_COMPONENT)
        return item._replace(sees=self.sight.shape)


def slots_of(root: Node, sight: ComponentShape = OUTCOMES) -> list[Slot]:
    """List the parameters that are not plain numbers."""
    slots: list[Slot] = []

    def record(slot: Slot) -> Any:
        slots.append(slot)
        return slot.value

    map_slots(root, record, sight=sight)
    return slots


def array_parameters(root: Node, sight: ComponentShape = OUTCOMES) -> list[Slot]:
    """List the parameters that are arrays, in the order that `with_values` takes."""
    return [slot for slot in slots_of(root, sight) if slot.is_array]


def with_values(root: N, values: Iterable[Any], *, validate: bool = False) -> N:
    """Copy an expression, with one new value for each of its `array_parameters`."""
    remaining = iter(values)
    return map_parameters(root, lambda slot: next(remaining), validate=validate)


def printed_as(copy: N, original: Node) -> N:
    """Let a copy with other parameters print as the original, in whose name it is judged."""
    for own, theirs in () if copy is original else zip(copy._walk(), original._walk(), strict=True):
        if own is not theirs:
            vars(own)["_original"] = theirs
    return copy


def map_parameters(root: N, change: Callable[[Slot], Any], *, validate: bool = False) -> N:
    """Copy an expression with each array parameter changed."""
    return map_slots(root, lambda slot: change(slot) if slot.is_array else slot.value, validate)


def without_units(root: N, unit: Any = ...) -> N:
    """Copy an expression with its quantities as numbers: in the data's unit, or in the first's."""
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
    root: N, change: Callable[[Slot], Any], validate: bool = False, sight: ComponentShape = OUTCOMES
) -> N:
    """Copy an expression with each of its slots changed. Untouched nodes are shared."""
    cls = type(root)
    declared = attrs.fields_dict(cls) if attrs.has(cls) else {}
    changes: dict[str, Any] = {}
    for name, old in root._fields().items():
        new, metadata = old, declared[name].metadata if name in declared else {}
        if UnitKind in metadata and old is not None and type(old) is not float:
            label = field_name(root, declared[name])
            new = change(Slot(root, label, metadata.get(Varies), metadata[UnitKind], old, sight))
        elif isinstance(old, Node):
            new = map_slots(old, change, validate, root._child_shape(name, sight))
        elif isinstance(old, tuple):
            inner = change, validate, root._child_shape(name, sight)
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
