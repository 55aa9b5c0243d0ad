"""A fitted EMOS model: its coefficients, how each fit ended, and its predictions."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.align.casewise import aligned
from kernscore._inputs.align.ensembles import align_ensembles
from kernscore._inputs.align.input import Dims, Input, Role, Variables, in_unit
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.frozen import with_unit
from kernscore._inputs.containers.predicates import is_data_array
from kernscore._inputs.containers.unit_conversion import UnitKind, check_units
from kernscore._inputs.fitted_labels import check_fitted_axes, select
from kernscore.errors import one_warning
from kernscore.postprocessing._emos import fit
from kernscore.postprocessing._emos.predictors import predictors, read_ensemble
from kernscore.postprocessing.distribution import CensoredShiftedGamma

_COEFFICIENTS = ("alpha", "beta", "gamma", "delta", "xi")
_CURES = {
    fit.TOO_FEW: (
        f"There are fewer than {fit.LEAST_CASES} complete cases, so the coefficients and "
        'predictions are NaN. Add cases, or pass nan_policy="omit" if members are missing.'
    ),
    fit.UNBOUNDED: (
        "The likelihood grows without bound, as the wet observations are too few or too alike. Do "
        "not trust these predictions: add cases, or pool stations."
    ),
    fit.STOPPED: (
        "The search ended short of a maximum, and its best point is kept. Raise max_iterations, "
        "or add cases if few are wet."
    ),
}


class ConvergenceWarning(UserWarning):
    """Some fits did not reach a maximum of the likelihood. The message says which, and why."""


def describe_failures(status: NDArray[np.str_], labels: Labels) -> str:
    """Say where fits did not converge, and what to do; or nothing, if all did."""
    lines = [
        f"{kind.capitalize()}{f' at {labels.places(where)}' if status.ndim else ''}. {cure}"
        for kind, cure in _CURES.items()
        if (where := status == kind).any()
    ]
    count = f"{np.isin(status, list(_CURES)).sum():,} of {status.size:,} fits"
    heading = f"{count if status.ndim else 'The fit'} did not converge."
    return "\n".join([heading, *lines]) if lines else ""


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FittedEMOS:
    """What :meth:`CensoredGammaEMOS.fit` returns.

    Up to `omitted`, each attribute has a value for each fit: one number, or an array over the
    further axes, with their labels.

    Attributes
    ----------
    alpha, beta, gamma, delta, xi
        The coefficients of μ = α + β·mean and σ = γ + δ·sd, and the shift ξ.
    negative_log_likelihood
        Its mean over the training cases.
    status
        ``"converged"``; ``"dry"``, where it never rained, so that the coefficients are 0 and no
        rain is forecast; or a failure: ``"too few cases"``, ``"no maximum"``, ``"stopped early"``.
    cases, omitted
        The number of training cases used, and the number left out as missing.
    nan_policy, member_axis, member_dim
        How :meth:`predict` reads a forecast: as the fit did.
    obs_unit, forecast_unit
        The units of the training data, as pint's or as text; None if they had none.
    """

    alpha: Any
    beta: Any
    gamma: Any
    delta: Any
    xi: Any
    negative_log_likelihood: Any
    status: Any
    cases: Any
    omitted: Any
    nan_policy: str
    member_axis: int | tuple[int, ...]
    member_dim: Dims
    obs_unit: Any = None
    forecast_unit: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        FittedEMOS.__init__(self, **state)  # the first release stored no units

    @property
    def converged(self) -> Any:
        """For each fit, whether it reached a maximum of the likelihood, as a dry one has."""
        return (self.status == fit.CONVERGED) | (self.status == fit.DRY)

    @one_warning()
    def predict(
        self,
        forecast: Any,
        *,
        member_axis: int | tuple[int, ...] | None = None,
        member_dim: Dims = None,
    ) -> CensoredShiftedGamma:
        """Return the calibrated distribution for each ensemble.

        Parameters
        ----------
        forecast : array_like, DataArray or DataFrame
            Laid out as in the fit, with any number of cases and members. A DataArray may hold any
            of the fitted stations, in any order.
        member_axis, member_dim : optional
            Where it has its members, if not where they were in the fit.

        Warns
        -----
        MismatchWarning
            If its units, or a scalar coordinate such as its lead, are not those of the fit.
        """
        ensemble = read_ensemble(
            forecast,
            "forecast",
            self.member_axis if member_axis is None else member_axis,
            self.member_dim if member_dim is None else member_dim,
            "EMOS",
        )
        ensemble = in_unit(ensemble, self.forecast_unit)
        check_units(
            "forecast", ensemble.unit, "the training forecast", self.forecast_unit, UnitKind.VALUE
        )
        lined = align_ensembles([ensemble], Variables())
        mean, sd = map(lined.labels.on, predictors(lined.arrays[0], self.nan_policy))
        fitted = {name: getattr(self, name) for name in _COEFFICIENTS}
        if is_data_array(mean) and is_data_array(self.alpha):
            fitted = {name: select(value, mean, "forecast") for name, value in fitted.items()}
        else:
            check_fitted_axes(self.alpha, np.shape(self.alpha), mean, "forecast, less its members,")
            fitted = {name: np.asarray(value) for name, value in fitted.items()}
        inputs = [Input("forecast", each, Role.DISTRIBUTION) for each in (mean, sd)]
        inputs += [Input("the fit", each, Role.FITTED) for each in fitted.values()]
        (mean, sd, alpha, beta, gamma, delta, xi), labels = aligned(inputs)
        if labels.is_xarray:  # one shift for each fit, with the coordinates of the forecast
            own = [dim for dim in labels.dims if dim in getattr(fitted["xi"], "dims", ())]
            xi = labels.over(own).on(xi[tuple(slice(None) if d in own else 0 for d in labels.dims)])
            xi = xi.transpose(*getattr(fitted["xi"], "dims", ()))
        moments = labels.on(alpha + beta * mean), labels.on(gamma + delta * sd), xi
        return CensoredShiftedGamma.from_moments(*(with_unit(m, self.obs_unit) for m in moments))

    def __repr__(self) -> str:
        status = np.asarray(self.status)
        if status.ndim:
            kinds = zip(*np.unique(status, return_counts=True), strict=True)
            summary = f"{status.shape} fits, " + ", ".join(f"{n:,} {kind}" for kind, n in kinds)
        else:
            items = (f"{name}={float(getattr(self, name)):.5g}" for name in _COEFFICIENTS)
            summary = f"{', '.join(items)}, {status}"
        return f"<FittedEMOS: {summary}>"
