"""Ensemble forecasts and single-valued forecasts, as users pass them to a score.

The code that loads and scores both kinds is in `kernscore._ensembles`.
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
    """An ensemble forecast that carries its own member axis and member weights.

    A bare array is read as an ensemble too. Use this class when one call, such as `compare`, takes
    several ensembles that are laid out differently. The values are not copied.

    Parameters
    ----------
    values : array, xarray or pandas object
        The members. If there are no axes for the cases, the same members are used for every case.
    member_axis, member_dim : optional
        The axis or the named dimension that holds the members, as in calling a score. If neither is
        given, those of the call are used.
    weights : array, optional
        The weights of the members, in the form that a call takes as ``member_weights``.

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
        """Return the members and any member weights for alignment, with their block loaders.

        The ensemble's own member axis or dimension overrides the call's. Raise TypeError if both
        the ensemble and the call give member weights.
        """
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
        return ForecastInputs(inputs, EnsembleLoader, tensor_block=TensorEnsembleBlock.of)

    def _without_arrays(self) -> "Ensemble":
        """Return an empty `Ensemble`, since the aligned arrays hold all that scoring needs."""
        return Ensemble(None)


class BareEnsemble(Ensemble):
    """A bare array that is assumed to be an ensemble, so its shape is checked more strictly."""

    _declared = False


@dataclass(frozen=True, eq=False)
class Point(Forecast):
    """A single-valued forecast. It is a point mass, so every estimator gives the same score.

    Its CRPS is its absolute error, which can be compared with the CRPS of an ensemble or of a
    distribution.

    Parameters
    ----------
    values : array, xarray or pandas object
        The forecast values, which have the shape of ``obs`` or broadcast to it. A call's
        `variable_axis` refers to the axes of ``obs``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()([2, 5], ks.Point([3, 3]))
    array([1., 2.])
    """

    _holds: ClassVar[str] = "points"

    values: Any

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        """Return the forecast values for alignment, to be scored as an ensemble of one member."""
        keywords.refuse_members("a Point")
        item = Input(keywords.name, self.values, Role.POINT, keywords.name)
        return ForecastInputs([item], EnsembleLoader, tensor_block=TensorEnsembleBlock.of)
