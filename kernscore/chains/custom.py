"""A chain made from the user's function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import attrs

from kernscore._expression.fields import flag, is_callable, whole_numbers
from kernscore._expression.node import kind_of, node
from kernscore._typing import Array
from kernscore.chains.base import ChainingFunction
from kernscore.weights import WeightFunction


def _as_count(value: Any) -> int | None:
    """Convert `CustomChain`'s `components` to one positive int, or raise. None stays None."""
    if value is None:
        return None
    cure = "Give the number of components that func returns, 1 or more."
    count, *others = whole_numbers(value, "CustomChain's components", cure)
    if others or count < 1:
        raise ValueError(f"CustomChain's components is {value!r}. {cure}")
    return count


@node
class CustomChain(ChainingFunction):
    """A chain made from your own function.

    Parameters
    ----------
    func : callable
        A function that takes points ``(..., d)`` and returns an array of the same shape. It may be
        called from several threads at once.
    scalar : bool
        If True, `func` acts on scalars only, and takes an array ``(...)``.
    weight : WeightFunction, optional
        The weight that says which outcomes the chain emphasises. A score's local properties, such
        as being localising, are checked against this weight.
    injective : bool, optional
        Declares whether `func` keeps distinct points distinct. Verdicts show this as an
        assumption, and `check_chain` tries to refute it.
    components : int, optional
        If `func` changes the number of components, the number k that it returns, as ``(..., k)``.
        With k = 1, it may return ``(...)`` instead.

    Examples
    --------
    >>> import numpy as np
    >>> import kernscore as ks
    >>> ks.CustomChain(np.cbrt, injective=True)([8, 27])
    array([2., 3.])
    >>> ks.CustomChain(lambda z: np.ptp(z, axis=-1), components=1)([4, 9, 5])
    array([5.])
    """

    _positional: ClassVar[int] = 1

    func: Callable[[Array], Any] = attrs.field(validator=is_callable)
    scalar: bool = flag(False)
    weight: WeightFunction | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(kind_of(WeightFunction))
    )
    injective: bool | None = flag(None)
    components: int | None = attrs.field(default=None, kw_only=True, converter=_as_count)

    @cached_property
    def _components(self) -> int | None:  # type: ignore[override]
        """The declared number of output components, or None if `func` keeps the shape."""
        return self.components

    def formula(self, z: Array) -> Any:
        """Return ``func(z)``."""
        return self.func(z)
