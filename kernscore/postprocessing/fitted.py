"""A fitted EMOS model, which holds the coefficients and the status of each fit, and predicts."""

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
# The explanation and advice that the ConvergenceWarning gives for each kind of failure.
_ADVICE = {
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
    """Return a warning text that says which fits failed and what to do, or "" if none failed.

    `status` holds the status of each fit, and `labels` is used to name the failed ones.
    """
    lines = [
        f"{kind.capitalize()}{f' at {labels.places(where)}' if status.ndim else ''}. {advice}"
        for kind, advice in _ADVICE.items()
        if (where := status == kind).any()
    ]
    count = f"{np.isin(status, list(_ADVICE)).sum():,} of {status.size:,} fits"
    heading = f"{count if status.ndim else 'The fit'} did not converge."
    return "\n".join([heading, *lines]) if lines else ""


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FittedEMOS:
    """A fitted EMOS model, as returned by :meth:`CensoredGammaEMOS.fit`.

    The attributes from `alpha` to `omitted` have one value for each fit. That is a scalar for a
    single fit. Otherwise it is an array over the further axes, such as stations, with their labels.

    Attributes
    ----------
    alpha, beta, gamma, delta, xi
        The coefficients of μ = α + β·mean and σ = γ + δ·sd, and the shift ξ.
    negative_log_likelihood
        The mean negative log-likelihood of the training cases.
    status
        How the fit ended. Success is ``"converged"``, or ``"dry"`` if it never rained, in which
        case the coefficients are 0 and no rain is forecast. The failures are ``"too few cases"``,
        ``"no maximum"`` and ``"stopped early"``.
    cases, omitted
        The number of training cases used, and the number left out as missing.
    nan_policy, member_axis, member_dim
        The settings used in the fit, which :meth:`predict` applies to new forecasts.
    obs_unit, forecast_unit
        The units of the training data, as pint units or strings, or None if the data had no units.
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
        """Return the attributes as a dictionary, for pickling."""
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the attributes from a pickle, using the defaults for any that it lacks."""
        FittedEMOS.__init__(self, **state)  # Pickles from the first release have no units.

    @property
    def converged(self) -> Any:
        """Whether each fit reached a maximum of the likelihood. A ``"dry"`` fit counts as one."""
        return (self.status == fit.CONVERGED) | (self.status == fit.DRY)

    @one_warning()
    def predict(
        self,
        forecast: Any,
        *,
        member_axis: int | tuple[int, ...] | None = None,
        member_dim: Dims = None,
    ) -> CensoredShiftedGamma:
        """Return the calibrated distribution for each case of a raw ensemble forecast.

        Parameters
        ----------
        forecast : array_like, DataArray or DataFrame
            Laid out as in the fit, with any number of cases and members. A DataArray may hold any
            of the fitted stations, in any order.
        member_axis, member_dim : optional
            The axis or dimension of the members. The default is the one used in the fit.

        Returns
        -------
        CensoredShiftedGamma
            One distribution for each case, with the labels of `forecast`.

        Warns
        -----
        MismatchWarning
            If the forecast's units, or a scalar coordinate such as its lead time, differ from those
            of the training forecast.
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
        data = align_ensembles([ensemble], Variables())
        mean, sd = map(data.labels.on, predictors(data.arrays[0], self.nan_policy))
        fitted = {name: getattr(self, name) for name in _COEFFICIENTS}
        if is_data_array(mean) and is_data_array(self.alpha):
            fitted = {name: select(value, mean, "forecast") for name, value in fitted.items()}
        else:
            check_fitted_axes(self.alpha, np.shape(self.alpha), mean, "forecast, less its members,")
            fitted = {name: np.asarray(value) for name, value in fitted.items()}
        inputs = [Input("forecast", each, Role.DISTRIBUTION) for each in (mean, sd)]
        inputs += [Input("the fit", each, Role.FITTED) for each in fitted.values()]
        (mean, sd, alpha, beta, gamma, delta, xi), labels = aligned(inputs)
        # Keep one shift for each fit, and not one for each case, but give it the forecast's
        # coordinates.
        if labels.is_xarray:
            own = [dim for dim in labels.dims if dim in getattr(fitted["xi"], "dims", ())]
            xi = labels.over(own).on(xi[tuple(slice(None) if d in own else 0 for d in labels.dims)])
            xi = xi.transpose(*getattr(fitted["xi"], "dims", ()))
        moments = labels.on(alpha + beta * mean), labels.on(gamma + delta * sd), xi
        return CensoredShiftedGamma.from_moments(*(with_unit(m, self.obs_unit) for m in moments))

    def __repr__(self) -> str:
        """Show a single fit's coefficients and status, or count several fits by their status."""
        status = np.asarray(self.status)
        if status.ndim:
            kinds = zip(*np.unique(status, return_counts=True), strict=True)
            summary = f"{status.shape} fits, " + ", ".join(f"{n:,} {kind}" for kind, n in kinds)
        else:
            items = (f"{name}={float(getattr(self, name)):.5g}" for name in _COEFFICIENTS)
            summary = f"{', '.join(items)}, {status}"
        return f"<FittedEMOS: {summary}>"
