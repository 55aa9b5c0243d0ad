"""Ensembles: `plan` shapes a block, `loading` fills it, and `estimators` scores it.

`traced` scores tensors, and `averages` holds what the two share. `unread` spares a large call the
loading, where it can.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from kernscore._ensembles.autodiff import TensorEnsembleBlock
from kernscore._ensembles.loading import EnsembleLoader
from kernscore._forecast_base.protocol import Forecast, ForecastInputs, ForecastKeywords
from kernscore._inputs.align.input import Dims, Input, MemberAxis, Role
from kernscore._inputs.containers.unit_conversion import UnitKind


@dataclass(frozen=True, eq=False)
class Ensemble(Forecast):
    """An ensemble that carries its own layout and weights.

    A bare array is an ensemble too. This is for one call, such as `compare`, that takes several
    which are laid out differently. The values are not copied.

    Parameters
    ----------
    values : array, xarray or pandas object
        The members. With no axes of cases, they serve for every case.
    member_axis, member_dim : optional
        Where the members are, as in calling a score; by default, where the call says.
    weights : array, optional
        As the ``member_weights`` of a call.

    Examples
    --------
    >>> import kernscore as ks
    >>> members_first = ks.Ensemble([[3, 3], [1, 1]], member_axis=0, weights=[1, 3])
    >>> ks.CRPS()([0, 2], members_first)
    array([1.125, 0.625])
    """

    _has_members: ClassVar[bool] = True
    _has_size: ClassVar[bool] = True

    _holds: ClassVar[str] = "points"

    values: Any
    _: KW_ONLY
    member_axis: MemberAxis = ...
    member_dim: Dims = ...
    weights: Any = None

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        name, axis, dim = keywords.name, keywords.member_axis, keywords.member_dim
        if self.member_axis is not ... or self.member_dim is not ...:
            axis, dim = self.member_axis, self.member_dim
        inputs = [
            Input(name, self.values, Role.ENSEMBLE, name, UnitKind.VALUE, axis, dim, self._declared)
        ]
        if self.weights is not None and keywords.member_weights is not None:
            raise TypeError(
                f"{name} has weights of its own, and {keywords.weights_name} gives others. "
                "Leave one of them out."
            )
        for label, weights in (
            (f"{name}'s weights", self.weights),
            (keywords.weights_name, keywords.member_weights),
        ):
            if weights is not None:
                inputs.append(Input(label, weights, Role.WEIGHTS, name, UnitKind.NONE))
        return ForecastInputs(inputs, EnsembleLoader, traced=TensorEnsembleBlock.of)

    def _without_arrays(self) -> "Ensemble":
        """Return an empty ensemble, since the arrays of a call say all that scoring needs."""
        return Ensemble(None)


class BareEnsemble(Ensemble):
    """An array that is taken for an ensemble, and so must look like one."""

    _declared = False


@dataclass(frozen=True, eq=False)
class Point(Forecast):
    """A single-valued forecast. It is a point mass, so every estimator gives the same score.

    Its CRPS is its absolute error, and so it compares with ensembles and distributions.

    Parameters
    ----------
    values : array, xarray or pandas object
        Shaped as ``obs`` is, or broadcasting to it. A call's `variable_axis` counts on ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()([2, 5], ks.Point([3, 3]))
    array([1., 2.])
    """

    _holds: ClassVar[str] = "points"

    values: Any

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        keywords.refuse_members("a Point")
        item = Input(keywords.name, self.values, Role.POINT, keywords.name)
        return ForecastInputs([item], EnsembleLoader, traced=TensorEnsembleBlock.of)
