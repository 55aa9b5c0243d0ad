"""A kernel for directions and times of day."""

from typing import ClassVar

from kernscore.expressions.fields import Parameter, parameter, positive
from kernscore.expressions.node import node
from kernscore.forms import OfDistance, distance_form
from kernscore.forms.measure import SignedMeasure
from kernscore.inputs.arrays import Array
from kernscore.inputs.units import Measure
from kernscore.kernels.distance import ZeroDiagonal
from kernscore.libraries import namespace
from kernscore.theory.rules.features import Arcs
from kernscore.theory.rules.leaves import KernelLeaf


@node
class Circular(ZeroDiagonal):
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

    _template = r"\min_{k \in \mathbb{Z}} |$x - $y + k \cdot $period|"
    _positional: ClassVar[int] = 1
    scalar = True
    characteristic = False
    period: Parameter = parameter(positive, measure=Measure.DIFFERENCE, default=360.0)

    def formula(self, x: Array, y: Array) -> Array:
        return self._shorter(namespace(x).abs(self._wrapped(x) - self._wrapped(y)))

    def _wrapped(self, x: Array) -> Array:
        """Within half a turn of 0. Both steps are exact."""
        xp = namespace(x)
        period = xp.real(self.period)
        x = xp.fmod(x, period)
        return xp.real(x - period * xp.round(x / period))

    def _shorter(self, arc: Array) -> Array:
        xp = namespace(arc)
        return xp.real(xp.minimum(arc, xp.constant(self.period) - arc))

    def _at(self, x: Array, y: Array) -> Array:
        return super()._at(x, y) if self._custom else self.formula(x[..., 0], y[..., 0])

    def _form(self, mu: SignedMeasure) -> Array:
        if not isinstance(self.period, float):
            return super()._form(mu)
        return distance_form(mu.moved(self._wrapped), OfDistance(self._shorter))

    def _model(self, dim: int) -> KernelLeaf:
        arcs, sees = Arcs(self.period), "how much likelier a direction is than its opposite"
        return KernelLeaf(self, self, None, sees, arcs.features, shifts=arcs.shifts)
