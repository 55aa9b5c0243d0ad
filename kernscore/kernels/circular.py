"""A kernel for directions and times of day."""

from typing import ClassVar

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter, parameter, positive
from kernscore._expression.node import node
from kernscore._forms.distance import distance_form
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.profiles import profile_of_distance
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.kernels._traits import KernelTraits, generic_form, zero_diagonal_traits
from kernscore.kernels.base import Kernel
from kernscore.theory._rules.features import Arcs
from kernscore.theory._rules.leaves import KernelLeaf


@node
class Circular(Kernel):
    """ρ(x, x′) = the shorter arc between two directions, on scalars (Grimit et al., 2006).

    Its score is the circular CRPS. That is proper, but not strictly: it cannot tell "north or
    south" from "east or west".

    Parameters
    ----------
    period : float or array
        A full turn, in the unit of the data: 360, 2π, or 24 hours.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Circular()(350, 10)
    20.0
    """

    _positional: ClassVar[int] = 1
    scalar = True
    period: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=360.0)

    def formula(self, x: Array, y: Array) -> Array:
        return self._shorter(backend(x).abs(self._wrapped(x) - self._wrapped(y)))

    def _describe(self) -> KernelTraits:
        return zero_diagonal_traits(
            self,
            template=r"\min_{k \in \mathbb{Z}} |$x - $y + k \cdot $period|",
            characteristic=False,
            takes_scalars=True,
            form=self._form,
            proof_term=self._proof_term,
        )

    def _wrapped(self, x: Array) -> Array:
        """Within half a turn of 0. Both steps are exact."""
        xp = backend(x)
        period = xp.as_float(self.period)
        x = xp.fmod(x, period)
        return xp.as_float(x - period * xp.round(x / period))

    def _shorter(self, arc: Array) -> Array:
        xp = backend(arc)
        return xp.as_float(xp.minimum(arc, xp.constant(self.period) - arc))

    def _form(self, mu: SignedMeasure) -> Array:
        if not isinstance(self.period, float):
            return generic_form(self, mu)
        return distance_form(mu.pushforward(self._wrapped), profile_of_distance(self._shorter))

    def _proof_term(self, dim: int) -> KernelLeaf:
        arcs, sees = Arcs(self.period), "how much likelier a direction is than its opposite"
        return KernelLeaf(self, self, None, sees, arcs.features, shifts=arcs.shifts)
