"""A weight made from the user's function."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs

from kernscore._expression.fields import flag, is_callable
from kernscore._expression.node import node
from kernscore._typing import Array
from kernscore.weights.base import WeightFunction


@node
class CustomWeight(WeightFunction):
    """A weight made from your own function. A value outside [0, 1] raises ValueError.

    Parameters
    ----------
    func : callable
        Takes points ``(..., d)`` and returns ``(...)``. It may be called from several threads.
    scalar : bool
        If True, `func` acts on scalars only, and takes an array ``(...)``.
    indicator, positive : bool, optional
        Facts that you declare; see `WeightFunction`. Verdicts show them as assumptions, and
        `check_weight` tries to refute them.

    Examples
    --------
    >>> import kernscore as ks
    >>> any_day = ks.CustomWeight(lambda z: z.max(axis=-1) >= 50, indicator=True)
    >>> any_day([[0, 60, 5], [30, 30, 30]])
    array([1., 0.])
    """

    _positional: ClassVar[int] = 1

    func: Callable[[Array], Any] = attrs.field(validator=is_callable)
    scalar: bool = flag(False)
    indicator: bool | None = flag(None)
    positive: bool | None = flag(None)

    def formula(self, z: Array) -> Any:
        """Return the user's function at z."""
        return self.func(z)
