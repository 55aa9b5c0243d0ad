"""The kernel of the circular CRPS, for periodic quantities such as directions and times of day."""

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

    Its score is the circular CRPS, which is proper but not strictly proper. For example, it cannot
    tell an even chance of north or south from an even chance of east or west.

    Parameters
    ----------
    period : float or array
        The length of a full turn in the unit of the data, such as 360, 2π, or 24 hours.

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
        """Return the length of the shorter arc between the scalar angles x and y."""
        return self._shorter_arc(backend(x).abs(self._wrapped(x) - self._wrapped(y)))

    def _describe(self) -> KernelTraits:
        """Return a record stating that ρ has a zero diagonal and is not characteristic."""
        return zero_diagonal_traits(
            self,
            template=r"\min_{k \in \mathbb{Z}} |$x - $y + k \cdot $period|",
            characteristic=False,
            takes_scalars=True,
            form=self._form,
            proof_term=self._proof_term,
        )

    def _wrapped(self, x: Array) -> Array:
        """Return angles shifted by whole periods to within half a period of 0, in the same shape.

        Neither the remainder nor the subtraction introduces any rounding error.
        """
        xp = backend(x)
        period = xp.as_float(self.period)
        x = xp.fmod(x, period)
        return xp.as_float(x - period * xp.round(x / period))

    def _shorter_arc(self, arc: Array) -> Array:
        """Return min(arc, period − arc) elementwise: the shorter way round the circle."""
        xp = backend(arc)
        return xp.as_float(xp.minimum(arc, xp.constant(self.period) - arc))

    def _form(self, mu: SignedMeasure) -> Array:
        """Return the quadratic form −½ ∬ ρ dμ dμ of the circular kernel for n measures, as (n,).

        A single period allows the fast routine for distances. An array needs the general routine.
        """
        if not isinstance(self.period, float):
            return generic_form(self, mu)
        return distance_form(mu.pushforward(self._wrapped), profile_of_distance(self._shorter_arc))

    def _proof_term(self, dim: int) -> KernelLeaf:
        """Return the prover's term, which says what the circular CRPS can and cannot tell apart."""
        arcs, sees = Arcs(self.period), "how much likelier a direction is than its opposite"
        return KernelLeaf(self, self, None, sees, arcs.features, shifts=arcs.shifts)
