"""Kernels that wrap a user's function, either of two points or of the distance between them."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression import hash_and_repr
from kernscore._expression.fields import flag, is_callable
from kernscore._expression.latex import Formula, text
from kernscore._expression.node import node
from kernscore._expression.user_functions import call_user_function, copy_for_user
from kernscore._forms.distance import distance_form
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pointwise import powered_distances
from kernscore._forms.profiles import profile_of_distance
from kernscore._typing import Array
from kernscore.kernels._traits import KernelTraits, generic_form
from kernscore.kernels.base import Kernel


@node
class CustomKernel(Kernel):
    """A kernel made from your own function of two points.

    Use the paper's sign: like a distance, the kernel is larger for points that are further apart.

    Parameters
    ----------
    func : callable
        A symmetric function that takes two arrays of points ``(..., d)`` and returns ``(...)``.
        It may be called from several threads.
    scalar : bool
        If True, `func` acts on scalars only, and takes arrays ``(...)``.
    conditionally_negative_definite, negative_definite, zero_diagonal : bool, optional
        Facts that you declare; see `Kernel`. Verdicts show them as assumptions, and
        `check_kernel` tries to refute them.
    characteristic, integrally_strict : bool, optional
        Two more facts that you may declare; see `Kernel`.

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

    func: Callable[[Array, Array], Any] = attrs.field(validator=is_callable)
    scalar: bool = flag(False)
    conditionally_negative_definite: bool | None = flag(None)
    negative_definite: bool | None = flag(None)
    zero_diagonal: bool | None = flag(None)
    characteristic: bool | None = flag(None)
    integrally_strict: bool | None = flag(None)

    def formula(self, x: Array, y: Array) -> Any:
        """Return the user's function at x and y."""
        return self.func(x, y)


@node
class RadialKernel(Kernel):
    """ρ(x, x′) = profile(‖x − x′‖), for your own function of the distance.

    This is much faster than the equivalent `CustomKernel`, because kernscore computes the distances
    with its own fast routines.

    Parameters
    ----------
    profile : callable
        Takes an array of distances, and returns the same shape, in the paper's sign: larger for
        points that are further apart. It may be called from several threads.
    scalar : bool
        If True, the kernel is for scalars only, so its score takes scalar outcomes.
    conditionally_negative_definite, negative_definite, zero_diagonal : bool, optional
        Facts that you declare, as for `CustomKernel`.
    characteristic, integrally_strict : bool, optional
        Two more facts that you may declare; see `Kernel`.

    Examples
    --------
    >>> import numpy as np
    >>> import kernscore as ks
    >>> robust = ks.RadialKernel(lambda r: np.log1p(r**2), zero_diagonal=True, characteristic=True)
    >>> round(robust([0, 0], [3, 4]), 4)
    3.2581
    """

    _positional: ClassVar[int] = 1
    _takes_points: ClassVar[bool] = True

    profile: Callable[[Array], Any] = attrs.field(validator=is_callable)
    scalar: bool = flag(False)
    conditionally_negative_definite: bool | None = flag(None)
    negative_definite: bool | None = flag(None)
    zero_diagonal: bool | None = flag(None)
    characteristic: bool | None = flag(None)
    integrally_strict: bool | None = flag(None)

    def formula(self, x: Array, y: Array) -> Array:
        """Return profile(‖x − y‖) as ``(...)``, for points ``(..., d)``."""
        return self._of_distance(powered_distances(x, y, 1))

    def _describe(self) -> KernelTraits:
        """Return a record that marks the kernel as user-defined, but gives it a fast routine."""
        return KernelTraits(self, user_defined=True, form=self._form, latex=self._latex)

    def _of_distance(self, r: Array) -> Array:
        """Return the user's profile at distances `r`. Raise ValueError if it changes the shape."""
        result = call_user_function(
            self, self.profile, copy_for_user(r) if backend(r).is_autodiff else r
        )
        if result.shape != r.shape:
            raise ValueError(
                f"{self} returned shape {tuple(result.shape)} for distances of shape "
                f"{tuple(r.shape)}. Its profile must be vectorised, and return one value for "
                "each distance."
            )
        return result

    def _form(self, mu: SignedMeasure) -> Array:
        """Return the quadratic form −½ ∬ ρ dμ dμ as (n,), by the routine for distances.

        That routine needs a profile that is 0 at 0, so profile(0) is handled as a separate term.
        """
        xp, some = backend(mu.points), mu.points[:, 0]
        origin = (
            self._evaluate_points(some, some)
            if xp.is_autodiff
            else float(self._evaluate_points(*np.zeros((2, 1, 1)))[0])
        )

        def shifted(r: Array) -> Array:
            """Return profile(r) − profile(0). This may overwrite `r`."""
            rho = self._of_distance(r)
            if xp.is_autodiff:  # Under autodiff, this function may use no tensor from outside it.
                return rho - self._of_distance(xp.constant(np.zeros(1)))
            return np.subtract(rho, origin, out=r) if origin or not rho.flags.writeable else rho

        total = (
            distance_form(mu, profile_of_distance(shifted))
            - origin * mu.masses.sum(axis=1) ** 2 / 2
        )
        # If the result is not finite, fall back on the general routine. It copes with an r² that is
        # out of range, and raises an error if the user's profile is at fault.
        return total if xp.is_autodiff or np.isfinite(total).all() else generic_form(self, mu)

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return the name of the user's profile applied to ‖x − y‖, in LaTeX."""
        return rf"{text(hash_and_repr.text(self.profile, True))}(\|{x} - {y}\|)"
