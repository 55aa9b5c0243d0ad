"""The base class of the bounded kernels −k(r/s), where r is the distance and s is a scale.

The function k is positive definite, with k(0) = 1.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter
from kernscore._forms.distance import distance_form
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pointwise import squared_distances
from kernscore._forms.profiles import Profile
from kernscore._typing import Array
from kernscore.kernels._traits import KernelTraits
from kernscore.kernels.base import Kernel
from kernscore.theory._rules.leaves import KernelLeaf


class BoundedRadialKernel(Kernel):
    """A bounded kernel of the scaled distance, which is integrally strict in every dimension.

    A subclass has a field `scale`, and defines `formula`. Its `_describe` calls `_bounded_traits`.
    """

    scale: Parameter

    def _scaled_squares(self, x: Array, y: Array) -> Array:
        """Return the squared scaled distance ‖(x − y)/scale‖² as (...), for points (..., d)."""
        with np.errstate(over="ignore"):  # An overflow is harmless, since k is 0 at infinity.
            return (((x - y) / backend(x).constant(self.scale)) ** 2).sum(axis=-1)

    def _bounded_traits(
        self, template: str, profile_for: Callable[[float], Profile]
    ) -> KernelTraits:
        """Return the record of a kernel −k(r/s), which is negative definite and characteristic.

        `template` is the formula in LaTeX. `profile_for` takes the scale s, and returns the profile
        1 − k as a function of the squared distance r².
        """
        # A single scale of moderate size can go into the profile, which saves dividing all the
        # points by it.
        in_profile = isinstance(self.scale, float) and 1e-100 < self.scale < 1e100
        profile = profile_for(self.scale if in_profile else 1.0)

        def form(mu: SignedMeasure) -> Array:
            """Return −½ ∬ ρ dμ dμ, (n,), from the form of the profile 1 − k and the total mass."""
            if not in_profile:
                mu, anchor = mu.anchored()
                mu = replace(mu, points=(mu.points - anchor) / backend(anchor).constant(self.scale))
            return distance_form(mu, profile) + mu.masses.sum(axis=1) ** 2 / 2

        def semimetric(x: Array, y: Array) -> Array:
            """Return 1 − k as (...), for points (..., d)."""
            with np.errstate(over="ignore"):
                return profile(
                    squared_distances(x, y) if in_profile else self._scaled_squares(x, y)
                )

        return KernelTraits(
            self,
            template=template,
            conditionally_negative_definite=True,
            negative_definite=True,
            zero_diagonal=False,
            characteristic=True,
            integrally_strict=True,
            profile=profile if in_profile else None,
            form=form,
            semimetric=semimetric,
            diagonal=lambda x: -1.0,
            proof_term=lambda dim: KernelLeaf(self, self),
        )
