"""The base class of kernels, weights, chains and scores: an immutable node of an expression."""

import enum
import functools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import attrs

from kernscore._expression import hash_and_repr
from kernscore._expression.recursion_guard import TOO_DEEP, descend, within_depth
from kernscore._expression.traits import (
    Traits,
    describing_class,
    facts_of,
    forget_declared_facts,
    kind_class,
    per_class,
)
from kernscore._inputs.containers.frozen import lock

C = TypeVar("C", bound=type)
T = TypeVar("T")

#: For each kind of part, some that an error message can suggest.
_EXAMPLES = {
    "kernel": "Absolute(), Energy() or Variogram()",
    "weight": "Above(t), Orthant(t) or GaussianCDF(mean, scale)",
    "chain": "Clip(lower=t), OrthantProjection(t) or Collapse(weight, centre)",
    "score": "CRPS() or EnergyScore()",
}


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
    """The components of the points that a part is given, after any chains or windows."""

    #: Their shape, or None if they are the components of the outcomes themselves.
    shape: tuple[int, ...] | None = None
    #: Whether the part is given one component at a time, as it is inside `Marginal`.
    singly: bool = False

    def dim(self, dim: int) -> int:
        """Return how many components the part is given at once, if the outcomes have `dim`."""
        if self.singly:
            return 1
        return dim if self.shape is None else math.prod(self.shape)


#: The shape for a part that is given the outcomes as they are.
OUTCOMES = ComponentShape()


class _UnlockedCachedProperty(functools.cached_property[T]):
    """A cached property without the lock that Python 3.11 shares among all instances."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


class Node:
    """A value that compares, hashes, pickles and prints by its fields.

    The members here describe a node's place in the tree and its fields. Whatever is true only of
    its formula belongs in the record that `_describe` returns.
    """

    #: What error messages call this kind of object.
    _kind: ClassVar[str] = "part"
    #: How many leading fields are written without their names.
    _positional: ClassVar[int] = 0
    _precedence: ClassVar[Precedence] = Precedence.CALL
    #: Whether the formula gets points (..., d) even when the part acts on scalars only.
    _takes_points: ClassVar[bool] = False
    #: The attribute, if any, that holds a chain or windows which transform what the children get.
    _transform_field: ClassVar[str] = ""
    #: The positions of the components that the part picks out. Negative ones count from the end.
    _indexed_components: tuple[int, ...] = ()

    __array_ufunc__ = None  # so that np.float64(2) * node reaches __rmul__

    def __init_subclass__(cls) -> None:
        if _has_default_equality(cls):  # which fails on a field that is an array
            for name in {"__eq__", "__ne__", "__hash__"} & vars(cls).keys():
                delattr(cls, name)
        forget_declared_facts(cls)

    @functools.cached_property
    def scalar(self) -> bool:
        """Whether this acts on scalars only. If not, points have their components last."""
        with within_depth(self):
            for name, child in named_children(self):  # any() would take twice the stack
                if self._child_shape(name, OUTCOMES) == OUTCOMES and child.scalar:
                    return True
        return False

    def _describe(self) -> Any:
        """Return the record of what is true of this class's formula, with these parameters."""
        return Traits(self)

    @_UnlockedCachedProperty
    def _traits(self) -> Any:
        """The record from the `_describe` of the class that defines the formula."""
        return describing_class(type(self))._describe(self)

    @_UnlockedCachedProperty
    def _answers_found(self) -> dict[Hashable, Any]:
        """The answers that `memoised` functions have found for this node."""
        return {}

    @_UnlockedCachedProperty
    def _original(self) -> "Node | None":
        """What the user wrote, if this is a copy with the parameters of one case or window."""
        return None

    @_UnlockedCachedProperty
    def _dimension(self) -> int | None:
        """The number of components that a matrix among the fields demands, if there is one."""
        return None

    def _check_dimension(self, dim: int) -> None:
        """Raise ValueError unless this node, apart from its children, takes `dim` components."""
        if self._dimension not in (None, dim):
            raise ValueError(
                f"{self} is for {self._dimension} components, but the points have {dim}. "
                f"Give it a {dim} × {dim} matrix, or check which axis holds the components."
            )

    def _child_shape(self, name: str, outer: ComponentShape) -> ComponentShape:
        """Return the components given to the child in a field, if this node is given `outer`."""
        return outer

    def _fields(self) -> dict[str, Any]:
        """Return the fields by name, with any attributes that a subclass without attrs has set."""
        declared, known = _attribute_names(type(self))
        fields = {name: getattr(self, name) for name in declared}
        if not known.issuperset(own := vars(self).copy()):
            fields |= {name: value for name, value in own.items() if name not in known}
        return fields

    def _children(self) -> Iterator[Any]:
        """Yield the nodes that the fields hold."""
        return (child for _, child in named_children(self))

    def _walk(self) -> Iterator[Any]:
        """Yield this node and every node inside it, each before its children."""
        waiting = [self]
        while waiting:
            yield (part := waiting.pop())
            waiting += reversed(list(part._children()))

    def _replaced(self, changes: dict[str, Any]) -> Self:
        """Return a copy with some fields changed. No converter or validator is run."""
        copy = object.__new__(type(self))
        Node.__setstate__(copy, self._fields() | changes)
        return copy

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source of this node, using `write` for the value of each field."""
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

    def __getstate__(self) -> dict[str, Any]:
        try:
            descend(8)  # Reach the end of the stack before pickle does, with room left to say so.
            return self._fields()
        except RecursionError:
            raise ValueError(TOO_DEEP) from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A field that was added after the pickle was made takes its default.
        defaults, parameters = _defaults_and_parameters(type(self))
        for name, value in (defaults | state).items():
            if name in parameters:
                lock(value)
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        with within_depth(self):
            return self is other or (type(self) is type(other) and _key(self) == _key(other))

    def __hash__(self) -> int:
        with within_depth(self):
            return hash((type(self), _key(self)))

    def __repr__(self) -> str:
        with within_depth(self):
            return self._text(lambda value: _write(value, brief=False))

    def __str__(self) -> str:
        if self._original is not None:
            return str(self._original)
        with within_depth(self):
            flags = {name for name, value in self._fields().items() if isinstance(value, bool)}
            without_facts = self._replaced(dict.fromkeys(flags.intersection(facts_of(type(self)))))
            return without_facts._text(lambda value: _write(value, brief=True))


def memoised(question: Callable[[Any], T]) -> Callable[[Any], T]:
    """Make a function of one node remember its answer on that node."""

    @functools.wraps(question)
    def answer(part: Any) -> T:
        if question not in (memo := part._answers_found):
            memo[question] = question(part)
        return memo[question]

    return answer


def named_children(part: Node) -> Iterator[tuple[str, Any]]:
    """Yield each node that a part's fields hold, after the name of its field."""
    for name, value in part._fields().items():
        items = value if isinstance(value, tuple) else (value,)
        yield from ((name, item) for item in items if isinstance(item, Node))


def bracketed(part: Node, write: Callable[[Any], str], least: int) -> str:
    """Return the text of an operand, in brackets unless its precedence is at least `least`."""
    return write(part) if part._precedence >= least else f"({write(part)})"


def matmul_text(left: Node, right: Node, write: Callable[[Any], str]) -> str:
    """Return the text ``left @ right``, with just the brackets that it needs."""
    precedence = Precedence.PRODUCT
    return f"{bracketed(left, write, precedence)} @ {bracketed(right, write, precedence + 1)}"


@memoised
def _key(part: Node) -> Hashable:
    """Return a hashable stand-in for a node's fields, by which nodes of one class compare."""
    return hash_and_repr.key(part._fields())


@per_class
def _attribute_names(cls: Any) -> tuple[tuple[str, ...], frozenset[str]]:
    """Return the names of a class's attrs fields, and those together with its cached properties."""
    declared = tuple(attrs.fields_dict(cls) if attrs.has(cls) else ())
    members = {name: value for base in cls.__mro__[::-1] for name, value in vars(base).items()}
    cached = (name for name in members if isinstance(members[name], functools.cached_property))
    return declared, frozenset((*declared, *cached))


@per_class
def _defaults_and_parameters(cls: Any) -> tuple[dict[str, Any], frozenset[str]]:
    """Return a class's plain defaults by field, and the fields whose arrays must be read-only.

    Those are the fields with a converter, in a class whose formula is built in. The converter has
    made a private copy, whereas any other array may still belong to the user.
    """
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    plain = (field for field in fields if isinstance(field.default, float | bool | None))
    copied = (field.name for field in fields if field.converter is not None)
    is_built_in = describing_class(cls) is not kind_class(cls)
    return {field.name: field.default for field in plain}, frozenset(copied if is_built_in else ())


def _has_default_equality(cls: type) -> bool:
    """Return whether a plain ``@attrs.frozen`` has just given this class its own ``__eq__``."""
    code = getattr(vars(cls).get("__eq__"), "__code__", None)
    generated = code is not None and code.co_filename.startswith("<attrs generated")
    return generated and all(field.eq and not field.eq_key for field in attrs.fields(cls))


def _write(value: Any, brief: bool) -> str:
    """Return the text of a field's value: as `str` shows it if `brief`, and else as `repr` does."""
    if isinstance(value, Node):
        return str(value) if brief else repr(value)
    return hash_and_repr.text(value, brief)


def check_kind(value: object, name: str, *kinds: type[Node]) -> None:
    """Raise TypeError unless an argument is one of these kinds of part, and suggest one that is."""
    if isinstance(value, kinds):
        return
    cure = f"Pass one such as {_EXAMPLES[kinds[0]._kind]}."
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
    """Return an attrs validator for a field that must hold one of these kinds of part."""
    return lambda owner, field, value: check_kind(value, field_name(owner, field), *kinds)


def field_name(owner: object, field: Any) -> str:
    """Return the name that an error message gives a constructor's argument, as in "Above's t"."""
    return f"{type(owner).__name__}'s {field.name}"
