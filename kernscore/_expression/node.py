"""What kernels, weights, chains and scores share: each is an immutable node of an expression."""

import enum
import math
import operator
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, lru_cache, reduce
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import attrs

from kernscore._expression import hash_and_repr
from kernscore._expression.recursion_guard import TOO_DEEP, descend, within_depth
from kernscore._inputs.align.grids import Grid
from kernscore._inputs.containers.frozen import lock
from kernscore._typing import Mask

C = TypeVar("C", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(attrs.field,))
def node(cls: C) -> C:
    """Make a frozen attrs class that leaves equality, hashing and text to `Node`."""
    return attrs.frozen(cls, eq=False, repr=False, slots=False)


class Precedence(enum.IntEnum):
    """How tightly Python's operators bind, so that text has just the brackets that it needs."""

    OR = enum.auto()
    AND = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    INVERT = enum.auto()
    POWER = enum.auto()
    CALL = enum.auto()


class ComponentShape(NamedTuple):
    """The components that a part sees."""

    #: Their shape, if they are not those of the outcomes.
    shape: tuple[int, ...] | None = None
    #: Whether it sees them one at a time.
    singly: bool = False

    def dim(self, dim: int) -> int:
        """How many it sees at once, for outcomes of `dim` components."""
        if self.singly:
            return 1
        return dim if self.shape is None else math.prod(self.shape)


OUTCOMES = ComponentShape()


class Node:
    """A value that compares, hashes, pickles and prints by its fields."""

    #: What error messages call this kind of object, and one that would do.
    _kind: ClassVar[str]
    _example: ClassVar[str]
    #: How many leading fields are written without their names.
    _positional: ClassVar[int] = 0
    _binding: ClassVar[Precedence] = Precedence.CALL
    #: Facts and short cuts that are true of one formula, and so are not inherited by another.
    _tied_to_formula: ClassVar[tuple[str, ...]] = ()
    #: Whether the formula is the user's: its results are checked, and its facts are assumptions.
    _custom: ClassVar[bool] = False
    #: Whether a built-in formula gets points (..., d) even when it acts on scalars only.
    _takes_points: ClassVar[bool] = False
    #: Its formula in LaTeX, with $name for each field and argument.
    _template: ClassVar[str | None] = None
    #: Fields that older pickles lack, with the values that they then take.
    _added_fields: ClassVar[dict[str, Any]] = {}
    #: Whether its own parts see other components than it does.
    _is_view: bool = False
    #: The fewest components that it can take.
    _least_dimension: int = 1
    #: How many components it singles out, or passes over to reach those, from both ends.
    _indexed_components: int = 0

    __array_ufunc__ = None  # so that np.float64(2) * node reaches __rmul__

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        if _has_default_equality(cls):  # which fails on a field that is an array
            for name in {"__eq__", "__ne__", "__hash__"} & own.keys():
                delattr(cls, name)
        if cls.__module__.startswith("kernscore.") or not {"formula", "__call__"} & own.keys():
            return
        cls._custom, cls._template = True, None
        kind = next(base for base in cls.__mro__ if "_tied_to_formula" in vars(base))
        for name in vars(kind)["_tied_to_formula"]:
            parent = next(base for base in cls.__mro__ if name in vars(base))
            if parent is not cls and issubclass(parent, kind):
                setattr(cls, name, vars(kind)[name])

    @cached_property
    def scalar(self) -> bool:
        """Whether this acts on scalars only. If not, points have their components last."""
        with within_depth(self):
            for name, child in self._named_children():  # any() would take twice the stack
                if self._child_shape(name, OUTCOMES) == OUTCOMES and child.scalar:
                    return True
        return False

    @cached_property
    def _dimension(self) -> int | None:
        """The number of components that a matrix among the fields demands."""
        return None

    @cached_property
    def _has_view(self) -> bool:
        """Whether it holds a summary, a linear map or windows."""
        return any(part._is_view for part in self._walk())

    @cached_property
    def _takes_masks(self) -> bool:
        """Whether it can leave out the components of a field that were not observed."""
        return False

    def _check_dimension(self, dim: int) -> None:
        """Raise unless it can take points of so many components, whatever its parts can."""
        if self._dimension not in (None, dim):
            raise ValueError(
                f"{self} is for {self._dimension} components, but the points have {dim}. "
                f"Give it a {dim} × {dim} matrix, or check which axis holds the components."
            )

    def _child_shape(self, name: str, outer: ComponentShape) -> ComponentShape:
        """What the part in one of its fields sees, given what it sees itself."""
        return outer

    def _on_grid(self, grid: Grid) -> Self:
        """Itself, checked against the axes of a call's components and matched with them."""
        return self._with_children(lambda child: child._on_grid(grid))

    def _masked(self, observed: Mask) -> Self:
        """Itself, for n cases of which only some components, (n, d), were observed."""
        return self._with_children(lambda child: child._masked(observed))

    def _pooled(self) -> tuple[Any, Any] | None:
        """If the first thing that it does is to sum the components up: the rest, and that pool."""
        return None

    def _has_observed(self) -> Mask | bool:
        """Once masked, the cases in which it still has something to score."""
        return reduce(operator.and_, (child._has_observed() for child in self._children()), True)

    def _fields(self) -> dict[str, Any]:
        """The fields, with whatever a subclass that does not use attrs has set."""
        declared, known = _names_of(type(self))  # type: ignore[arg-type]
        fields = {name: getattr(self, name) for name in declared}
        if not known.issuperset(own := vars(self).copy()):
            fields |= {name: value for name, value in own.items() if name not in known}
        return fields

    def _children(self) -> Iterator["Node"]:
        return (child for _, child in self._named_children())

    def _named_children(self) -> Iterator[tuple[str, "Node"]]:
        for name, value in self._fields().items():
            items = value if isinstance(value, tuple) else (value,)
            yield from ((name, item) for item in items if isinstance(item, Node))

    def _with_children(self, change: Callable[[Any], "Node"]) -> Self:
        """A copy in which the children that see what it sees are changed."""
        changes: dict[str, Any] = {}
        for name in {name for name, _ in self._named_children()}:
            if self._child_shape(name, OUTCOMES) == OUTCOMES:
                old = getattr(self, name)
                items = old if isinstance(old, tuple) else (old,)
                new = tuple(change(item) if isinstance(item, Node) else item for item in items)
                if not all(map(operator.is_, new, items)):
                    changes[name] = new if isinstance(old, tuple) else new[0]
        return self._replaced(changes) if changes else self

    def _walk(self) -> Iterator["Node"]:
        """Itself and every node inside it, each before its children."""
        waiting = [self]
        while waiting:
            yield (part := waiting.pop())
            waiting += reversed(list(part._children()))

    def _jumps(self) -> list[Any]:
        """The values at which it jumps. Each broadcasts against points (n, K, d)."""
        return [jump for child in self._children() for jump in child._jumps()]

    def _parts_used(self) -> Iterator["Node"]:
        """The children that we evaluate. A user's formula may have others, as declared facts."""
        return iter(()) if self._custom else self._children()

    def _why_not_differentiable(self) -> str | None:
        """If it, or a part that it uses, cannot be evaluated on tensors: the cause and the cure."""
        return next(
            filter(None, (part._why_not_differentiable() for part in self._parts_used())), None
        )

    def _why_it_jumps(self) -> str | None:
        """If it jumps as a member moves: the part that does so, and a smooth one."""
        return next(filter(None, (part._why_it_jumps() for part in self._parts_used())), None)

    def _replaced(self, changes: dict[str, Any]) -> Self:
        """A copy with some fields changed, without validation."""
        copy = object.__new__(type(self))
        Node.__setstate__(copy, self._fields() | changes)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        try:
            descend(8)  # to meet the end of the stack before pickle does, with room to say so
            return self._fields()
        except RecursionError:
            raise ValueError(TOO_DEEP) from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in (self._added_fields | state).items():
            if not self._custom:
                lock(value)
            object.__setattr__(self, name, value)

    @cached_property
    def _key(self) -> Hashable:
        return hash_and_repr.key(self._fields())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        with within_depth(self):
            return self is other or (type(self) is type(other) and self._key == other._key)

    def __hash__(self) -> int:
        with within_depth(self):
            return hash((type(self), self._key))

    def __repr__(self) -> str:
        with within_depth(self):
            return self._text(lambda value: _write(value, brief=False))

    @cached_property
    def _original(self) -> "Node | None":
        """What the user wrote, if this is a copy with the parameters of one case or window."""
        return None

    def __str__(self) -> str:
        if self._original is not None:
            return str(self._original)
        with within_depth(self):
            facts = {name for name, value in self._fields().items() if isinstance(value, bool)}
            undeclared = self._replaced(dict.fromkeys(facts.intersection(self._tied_to_formula)))
            return undeclared._text(lambda value: _write(value, brief=True))

    def _text(self, write: Callable[[Any], str]) -> str:
        cls = type(self)
        declared = attrs.fields_dict(cls) if attrs.has(cls) else {}
        arguments: list[str] = []
        for position, (name, value) in enumerate(self._fields().items()):
            default = declared[name].default if name in declared else attrs.NOTHING
            if value is default or (isinstance(value, float | bool) and value == default):
                continue
            bare = len(arguments) == position < self._positional
            arguments.append(write(value) if bare else f"{name}={write(value)}")
        return f"{cls.__name__}({', '.join(arguments)})"

    def _operand(self, write: Callable[[Any], str], least: int) -> str:
        """This node's text, in brackets unless it binds at least so tightly."""
        return write(self) if self._binding >= least else f"({write(self)})"

    def _infix(self, write: Callable[[Any], str], left: "Node", sign: str, right: "Node") -> str:
        first, second = (
            left._operand(write, self._binding),
            right._operand(write, self._binding + 1),
        )
        return f"{first} {sign} {second}"


@lru_cache(maxsize=512)
def _names_of(cls: Any) -> tuple[tuple[str, ...], frozenset[str]]:
    """A class's declared fields; and those with its cached properties."""
    declared = tuple(attrs.fields_dict(cls) if attrs.has(cls) else ())
    cached = (name for name in dir(cls) if isinstance(getattr(cls, name, None), cached_property))
    return declared, frozenset((*declared, *cached))


def _has_default_equality(cls: type) -> bool:
    """Whether a plain ``@attrs.frozen`` has just made this class, with its own ``__eq__``."""
    code = getattr(vars(cls).get("__eq__"), "__code__", None)
    generated = code is not None and code.co_filename.startswith("<attrs generated")
    return generated and all(field.eq and not field.eq_key for field in attrs.fields(cls))


def _write(value: Any, brief: bool) -> str:
    if isinstance(value, Node):
        return str(value) if brief else repr(value)
    return hash_and_repr.text(value, brief)


def check_kind(value: object, name: str, *kinds: type[Node]) -> None:
    """Raise unless an argument is one of these kinds of object, and say what would do."""
    if isinstance(value, kinds):
        return
    cure = f"Pass one such as {kinds[0]._example}."
    if isinstance(value, Node):
        found = f"{value} is a {value._kind}"
    elif isinstance(value, type) and issubclass(value, kinds):
        found, cure = f"{value.__name__} is a class", f"Call it: {value.__name__}(...)."
    else:
        found = f"got {type(value).__name__}"
        if callable(value) and kinds[0]._kind != "score":
            cure = f"Wrap a function as Custom{kinds[0]._kind.title()}(func)."
    wanted = " or a ".join(kind._kind for kind in kinds)
    raise TypeError(f"{name} must be a {wanted}, but {found}. {cure}")


def kind_of(*kinds: type[Node]) -> Callable[[Any, Any, Any], None]:
    """An attrs validator for a field that holds another node."""
    return lambda owner, field, value: check_kind(value, field_name(owner, field), *kinds)


def field_name(owner: object, field: Any) -> str:
    """How an error message names an argument of a constructor."""
    return f"{type(owner).__name__}'s {field.name}"
