"""A chain made from the user's function."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs

from kernscore.chains.base import ChainingFunction
from kernscore.expressions.fields import flag, is_callable
from kernscore.expressions.node import kind_of, node
from kernscore.inputs.arrays import Array
from kernscore.weights import WeightFunction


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

    Examples
    --------
    >>> import numpy as np
    >>> import kernscore as ks
    >>> ks.CustomChain(np.cbrt, injective=True)([8, 27])
    array([2., 3.])
    """

    _positional: ClassVar[int] = 1
    _custom: ClassVar[bool] = True

    func: Callable[[Array], Any] = attrs.field(validator=is_callable)
    scalar: bool = flag(False)
    weight: WeightFunction | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(kind_of(WeightFunction))
    )
    injective: bool | None = flag(None)

    def formula(self, z: Array) -> Any:
        return self.func(z)
