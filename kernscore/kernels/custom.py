"""A kernel made from the user's function."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs

from kernscore.expressions.fields import flag, is_callable
from kernscore.expressions.node import node
from kernscore.inputs.arrays import Array
from kernscore.kernels.base import Kernel


@node
class CustomKernel(Kernel):
    """Your own kernel, in the paper's sign: larger for points that are further apart.

    Parameters
    ----------
    func : callable
        Symmetric. Takes two arrays of points ``(..., d)`` and returns ``(...)``. It may be called
        from several threads.
    scalar : bool
        `func` acts on scalars only, and takes ``(...)``.
    conditionally_negative_definite, negative_definite, zero_diagonal : bool, optional
        Facts that you declare; see `Kernel`. Verdicts show them as assumptions, and
        `check_kernel` tries to refute them.
    characteristic, integrally_strict : bool, optional
        Likewise.

    Examples
    --------
    >>> import kernscore as ks
    >>> manhattan = ks.CustomKernel(
    ...     lambda x, y: abs(x - y).sum(axis=-1),
    ...     conditionally_negative_definite=True,
    ...     zero_diagonal=True,
    ... )
    >>> manhattan([0, 0], [3, 4])
    7.0
    """

    _positional: ClassVar[int] = 1
    _custom: ClassVar[bool] = True

    func: Callable[[Array, Array], Any] = attrs.field(validator=is_callable)
    scalar: bool = flag(False)
    conditionally_negative_definite: bool | None = flag(None)
    negative_definite: bool | None = flag(None)
    zero_diagonal: bool | None = flag(None)
    characteristic: bool | None = flag(None)
    integrally_strict: bool | None = flag(None)

    def formula(self, x: Array, y: Array) -> Any:
        return self.func(x, y)
