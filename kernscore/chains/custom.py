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
    if value is None:
        return None
    cure = "Give the number of components that func returns, 1 or more."
    count, *others = whole_numbers(value, "CustomChain's components", cure)
    if others or count < 1:
        raise ValueError(f"CustomChain's components is {value!r}. {cure}")
    return count


@node
class CustomChain(ChainingFunction):
    """Your own chain.

    Parameters
    ----------
    func : callable
        Takes points ``(..., d)`` and returns the same shape. It may be called from several threads.
    scalar : bool
        `func` acts on scalars only, and takes ``(...)``.
    weight : WeightFunction, optional
        The weight that it stands for, against which a score's local properties are judged.
    injective : bool, optional
        A fact that you declare. Verdicts show it as an assumption, and `check_chain` tries to
        refute it.
    components : int, optional
        The number k of components that `func` returns, as ``(..., k)``, if it changes that. With
        k = 1 it may return ``(...)``.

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
        return self.components

    def formula(self, z: Array) -> Any:
        return self.func(z)
