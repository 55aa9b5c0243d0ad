"""The record in which a kernel, weight, chain or score states what is true of its formula.

A part builds its record in `_describe`, and the rest of the package reads it as ``part._traits``.
The record always comes from the class that defines the formula. So a subclass with a new formula
inherits no fact, fast routine or proof that was true only of the old one.
"""

import inspect
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, TypeVar

import attrs

T = TypeVar("T")


def per_class(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """Make a function of a class remember its answers, for the classes that were used last."""
    return lru_cache(maxsize=512)(function)


def generic(routine: Callable[..., Any]) -> Any:
    """Return the default for a routine in a record: a function that is right for any part.

    The function takes the part as its first argument, and the record holds it bound to the part.
    """
    return attrs.Factory(lambda traits: partial(routine, traits.part), takes_self=True)


@attrs.frozen(eq=False, repr=False)
class Traits:
    """What any kind of part may state about itself. Every default is safe for any formula."""

    part: Any
    #: The formula is the user's, so its results are checked and its facts are assumptions.
    user_defined: bool = False
    #: The formula in LaTeX, with $name for each field and argument.
    template: str | None = None

    #: Returns the values at which the part jumps. Each broadcasts against points (n, K, d).
    thresholds: Callable[[], list[Any]] | None = None
    #: The fields that hold a weight which the part integrates, so that its jumps do not show.
    integrates: tuple[str, ...] = ()
    #: The fields that hold a weight whose jumps cannot affect a member of the ensemble.
    continuous_despite: tuple[str, ...] = ()
    #: If the part jumps as a member moves: the end of a sentence that says so, and the cure.
    jump_advice: str | None = None
    #: If the part cannot run on tensors: the cause and the cure, with {part} for the part.
    autodiff_obstacle: str | None = None

    #: For a mean over windows: takes the mask (n, d) of observed components, and returns a copy
    #: of the part that leaves the other components out.
    with_mask: Callable[[Any], Any] | None = None
    #: The part can leave out unobserved components if all the parts inside it can.
    passes_masks: bool = False
    #: Takes the grid of a call's components, and returns the part checked against that grid.
    on_grid: Callable[[Any], Any] | None = None
    #: If the part starts by reducing the components to one number, this may return the rest of
    #: the part and that reduction, which overlapping windows can then share.
    split_summary: Callable[[], tuple[Any, Any] | None] | None = None


class Fact:
    """A public attribute that is read from the record, unless the user has declared a value.

    A class attribute or a field of the same name hides this descriptor, which is how users
    declare facts.
    """

    def __init__(self, computed: bool) -> None:
        self._computed = computed

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, part: Any, cls: Any = None) -> Any:
        if part is None:
            return self._of_class(cls)
        value = getattr(part._traits, self._name)
        if not self._computed:
            return value
        if self._name not in part._answers_found:
            part._answers_found[self._name] = value()
        return part._answers_found[self._name]

    def _of_class(self, cls: Any) -> Any:
        """Return the fact for the default parameters, or this descriptor if it needs others."""
        try:
            part = object.__new__(cls)
            for field in attrs.fields(cls) if attrs.has(cls) else ():
                default = None if field.default is attrs.NOTHING else field.default
                object.__setattr__(part, field.name, default)
            return self.__get__(part)
        except Exception:  # Any error means that the class needs real parameters.
            return self


def fact(computed: bool = False) -> Any:
    """Return a `Fact`. If `computed`, the record holds a function that is called on first use."""
    return Fact(computed)


@per_class
def kind_class(cls: type) -> Any:
    """Return the base class of a part's kind, such as `Kernel` or `Score`."""
    return next(base for base in cls.__mro__ if "_kind" in vars(base))


@per_class
def facts_of(cls: type) -> dict[str, Fact]:
    """Return the facts that users may declare on a class of parts, by name."""
    return {name: value for name, value in vars(kind_class(cls)).items() if isinstance(value, Fact)}


def defines_formula(cls: type, kind: str) -> bool:
    """Return whether the body of a class gives a part of this kind a new formula.

    A kernel, weight or chain may have its formula in ``__call__``. A score may not: its own
    ``__call__`` only wraps the parent's score.
    """
    return "formula" in vars(cls) or (kind != "score" and "__call__" in vars(cls))


@per_class
def describing_class(cls: Any) -> Any:
    """Return the class whose `_describe` is true of this class's formula.

    If the formula is newer than every `_describe`, that is the base class of the kind, whose record
    assumes nothing.
    """
    for base in cls.__mro__:
        if "_describe" in vars(base):
            return base
        if defines_formula(base, cls._kind):
            break
    return kind_class(cls)


def forget_declared_facts(cls: Any) -> None:
    """Hide from a class with a new formula the facts that its parents declared for older ones."""
    kind, order = kind_class(cls), cls.__mro__
    author = next(base for base in order if defines_formula(base, cls._kind) or base is kind)
    for name, descriptor in facts_of(cls).items():
        owner = next(base for base in order if name in vars(base))
        if author is cls and owner is not cls and name in inspect.get_annotations(cls):
            setattr(cls, name, None)  # A field for a fact has the default "not known".
        # A plain mixin has no formula, so what it declares is meant for the class that uses it.
        elif owner is not kind and issubclass(owner, kind):
            is_field = attrs.has(owner) and name in attrs.fields_dict(owner)
            # So is what a base class with no formula declares, if a mixin supplies the formula.
            is_partner = not issubclass(author, kind) and owner.formula is kind.formula
            if order.index(owner) > order.index(author) and not (is_field or is_partner):
                setattr(cls, name, descriptor)


def is_declared(part: Any, name: str) -> bool:
    """Return whether the user has set a fact of a part, in place of the one in its record."""
    found = [vars(base)[name] for base in type(part).__mro__ if name in vars(base)]
    is_fact = any(isinstance(value, Fact) for value in found)
    return is_fact and (name in vars(part) or not isinstance(found[0], Fact))
