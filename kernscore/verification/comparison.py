"""Several forecasts under several scores: means, skill and tests, on the same cases."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore.errors import one_warning, warn
from kernscore.extras import import_extra
from kernscore.inputs.arrays import Array
from kernscore.verification import table
from kernscore.verification.biases import Evidence, notes_on
from kernscore.verification.cases import Cases, paired
from kernscore.verification.entries import (
    Scored,
    name_forecasts,
    name_scores,
    score_each,
    why_improper,
)
from kernscore.verification.events import events_of
from kernscore.verification.footings import check_footings
from kernscore.verification.means import check_dependence, check_length, estimate_mean
from kernscore.verification.significance import estimate_difference, t_test

_CELLS = ("mean", "standard_error", "skill", "skill_standard_error", "statistic", "pvalue")


class ImproperScoreWarning(UserWarning):
    """Forecasts are compared by a score under which a wrong forecast can beat the truth."""


@attrs.frozen(eq=False, repr=False)
class Comparison:
    """What :func:`compare` returns. Print it for the table.

    The arrays have a row for each score and, if two-dimensional, a column for each forecast.

    Attributes
    ----------
    scores, forecasts : tuple
        The names of the rows and of the columns.
    reference
        The name of the forecast that skill and the tests refer to.
    mean, standard_error : ndarray
        The mean score, and its standard error.
    skill, skill_standard_error : ndarray
        ``1 - mean / mean of the reference``, which is NaN unless the latter is positive and
        finite; and its standard error, by the delta method on the paired scores.
    statistic, pvalue : ndarray
        The two-sided Diebold–Mariano test; positive when worse than the reference.
    df : ndarray
        For each score, the degrees of freedom: the effective number of time steps, less one.
    cases, omitted : ndarray
        For each score, the number of cases used, and the number left out for all forecasts
        because some forecast's score is NaN. Cases of zero weight are in neither.
    improper : tuple
        The names of the scores that are known to be improper.
    method : str
        What the standard errors and tests assume, in words.
    notes : tuple of str
        Where the estimator can change the conclusion, and the cure: if the ensembles differ in
        size, or a weighted event is too rare for them.
    """

    scores: tuple[Hashable, ...]
    forecasts: tuple[Hashable, ...]
    reference: Hashable
    mean: Array
    standard_error: Array
    skill: Array
    skill_standard_error: Array
    statistic: Array
    pvalue: Array
    df: Array
    cases: NDArray[np.intp]
    omitted: NDArray[np.intp]
    improper: tuple[Hashable, ...]
    method: str
    notes: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in ({"notes": ()} | state).items():  # which the first release lacked
            object.__setattr__(self, name, value)

    @property
    def best(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """For each score, the forecasts with the lowest mean: one, unless they tie."""
        return {
            score: tuple(self.forecasts[i] for i in np.flatnonzero(marks))
            for score, marks in zip(self.scores, table.lowest(self.mean), strict=True)
        }

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each score and forecast.

        ``to_pandas()["mean"].unstack(sort=False)`` has the layout of the printed table.
        """
        pd = import_extra("pandas", "tutorials", "Comparison.to_pandas")
        columns = {name: getattr(self, name).ravel() for name in _CELLS}
        columns["best"] = table.lowest(self.mean).ravel()
        for name in ("cases", "omitted"):
            columns[name] = np.repeat(getattr(self, name), len(self.forecasts))
        pairs = [(score, forecast) for score in self.scores for forecast in self.forecasts]
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(pairs, names=["score", "forecast"]))

    def __repr__(self) -> str:
        return table.as_text(self)

    def _repr_html_(self) -> str:
        return table.as_html(self)


@one_warning()
def compare(
    obs: Any,
    forecasts: Any,
    scores: Any,
    *,
    reference: Hashable | None = None,
    case_weights: Any = None,
    member_weights: Mapping[Any, Any] | None = None,
    horizon: int = 1,
    variance: str = "bartlett",
    time_axis: int | None = 0,
    time_dim: Hashable | None = None,
    **options: Any,
) -> Comparison:
    r"""Compare forecasts under several scores, in a table like the paper's.

    A cell has the mean score :math:`\bar S = \sum_i w_i S_i / \sum_i w_i`, its standard error, the
    skill :math:`1 - \bar S / \bar S_\mathrm{ref}` and the :func:`diebold_mariano` test against the
    reference. Under each score, a case that is NaN for one forecast is left out for all, and
    counted. The layout follows the case study of Allen, Ginsbourger and Ziegel.

    Parameters
    ----------
    obs
        The observations, in any form that a score takes.
    forecasts : dict or list
        The forecasts, by name. They may be of any kinds that the scores take, and differ in
        ensemble size. An `Ensemble` may have a layout of its own.
    scores : dict, list or one score
        Scores, or names from the registry. If one of them is for scalars only, all score scalars.
    reference : optional
        The name of the forecast to measure the others against; by default the first.
    case_weights : array_like, optional
        Such as the cosine of latitude. They broadcast to the cases, or are matched by label, and
        must not depend on the outcomes, or the comparison is improper.
    member_weights : dict, optional
        By name, for those forecasts that have them.
    horizon, variance
        Allow for serial dependence, as in :func:`diebold_mariano`, in the standard errors too.
    time_axis : int or None
        Which axis of the cases is time. The cases of one time step (stations, grid points) may
        depend on each other, so they count as one piece of evidence. ``None`` declares every case
        independent, for labelled data too.
    time_dim : str, optional
        The same for xarray. By default the only dimension of the cases, or ``"time"``, or the only
        one that holds dates.
    **options
        Passed to every score: ``estimator``, ``nan_policy``, ``member_axis`` and so on.
        ``member_axis`` and ``member_dim`` apply to the ensembles that have no layout of their
        own, and ``variable_axis`` counts on the first of those.

    Returns
    -------
    Comparison

    Warns
    -----
    ImproperScoreWarning
        If a score is known to be improper.
    MismatchWarning
        If the inputs can be paired, but their dimensions, coordinates or units disagree; or if the
        forecasts have different levels under a `QuantileScore`, or atoms under the `LogScore`.

    Examples
    --------
    >>> import numpy as np
    >>> import kernscore as ks
    >>> rng = np.random.default_rng(1)
    >>> obs, noise = rng.normal(size=500), rng.normal(size=(500, 20))
    >>> forecasts = {"biased": noise + 1, "calibrated": noise}
    >>> result = ks.compare(obs, forecasts, ["crps"])
    >>> result.best
    {'crps': ('calibrated',)}
    >>> bool(result.pvalue[0, 1] < 0.001)
    True
    """
    check_dependence(horizon, variance)
    forecasts, scores = name_forecasts(forecasts), name_scores(scores)
    names = tuple(forecasts)
    reference = names[0] if reference is None else reference
    if reference not in names:
        raise ValueError(f"reference={reference!r} is not a forecast. Use one of {list(names)}.")
    independent = time_axis is None
    if independent and (horizon > 1 or time_dim is not None):
        raise ValueError(
            "time_axis=None declares every case independent, so there is no horizon or time_dim. "
            "Leave out one or the other."
        )

    rows, improper, evidence = [], [], {}
    for scored in score_each(obs, forecasts, scores, member_weights, options):
        name = scored.name
        if reason := why_improper(scored.call):
            improper.append(name)
            warn(
                f"The score {name!r} is improper, so it may favour the worse forecast. {reason}",
                ImproperScoreWarning,
            )
        cases = paired(
            scored.values,
            case_weights,
            time_axis or 0,
            time_dim,
            horizon,
            prefix="time_",
            need_time=not independent,
            beside=[*scored.concentrations.values(), *scored.events, *scored.footings.values()],
        )
        sampling = len(cases.beside) - len(scored.footings)
        footings = dict(zip(scored.footings, cases.beside[sampling:], strict=True))
        check_footings(scored.call.score, footings, cases.weights > 0)
        cases = cases._replace(beside=cases.beside[:sampling])
        size, shape = cases.weights.size, cases.weights.shape
        layout = (size, 1) if independent else (shape[0], math.prod(shape[1:]))
        if horizon > 1:
            check_length(layout[0], horizon)
        series = [values.reshape(layout) for values in cases.scores]
        weights = cases.weights.reshape(layout)
        rows.append(_row(series, weights, names.index(reference), horizon, variance))
        if rows[-1]["cases"] and name not in improper:  # which no estimator would mend
            evidence[name] = _evidence(scored, cases)

    all_can_be_fair = all(score._can_be_fair for score in scores.values())
    return Comparison(
        scores=tuple(scores),
        forecasts=names,
        reference=reference,
        improper=tuple(improper),
        method=_describe(layout, case_weights is not None, horizon, variance),
        notes=notes_on(evidence, options.get("estimator", "empirical"), all_can_be_fair),
        **{field: np.array([row[field] for row in rows]) for field in rows[0]},
    )


def _row(
    series: list[Array], weights: Array, reference: int, horizon: int, variance: str
) -> dict[str, Any]:
    """Summarise one score, given each forecast's values as (time steps, cases in a step)."""
    gaps = np.any([np.isnan(values) for values in series], axis=0) & (weights > 0)
    weights = np.where(gaps, 0.0, weights)
    base = series[reference]
    base_mean, _, df = estimate_mean(base, weights, horizon, variance)
    unit = base_mean if 0 < base_mean < np.inf else np.nan

    cells = []
    for values in series:
        mean, error, _ = estimate_mean(values, weights, horizon, variance)
        ratio = mean / unit
        with np.errstate(invalid="ignore"):  # an infinite score has no skill to speak of
            expected = ratio * base
        ratio_error = estimate_difference(values, expected, weights, horizon, variance)[1] / unit
        test = t_test(estimate_difference(values, base, weights, horizon, variance), "two-sided")
        cells.append((mean, error, 1 - ratio, ratio_error, *test))
    counts = {"df": df, "cases": np.count_nonzero(weights), "omitted": np.count_nonzero(gaps)}
    return dict(zip(_CELLS, np.transpose(cells), strict=True)) | counts


def _evidence(scored: Scored, cases: Cases) -> Evidence:
    """The ensembles' sizes and the events' frequencies.

    A case whose score is only undefined still counts, or outcome weighting would lose its events.
    """
    score: Any = scored.call.score
    names = scored.concentrations
    known = cases.beside[: len(names)] or cases.scores
    weights = cases.weights * ~np.isnan(known).any(axis=0)
    used = weights > 0
    weights = weights[used] / weights.max()
    means = [float(np.average(values[used], weights=weights)) for values in cases.beside]
    sizes = {n: 1 / mean if mean else math.inf for n, mean in zip(names, means, strict=False)}
    seen = zip(events_of(score), means[len(names) :], strict=True)
    rarest = min((e.frequency(mean) for e, mean in seen if not math.isnan(mean)), default=math.inf)
    return Evidence(score._can_be_fair, sizes, rarest)


def _describe(layout: tuple[int, int], weighted: bool, horizon: int, variance: str) -> str:
    steps, width = layout
    units = "cases" if width == 1 else f"{steps:,} time steps, of {width:,} cases each,"
    dependence = (
        "independent" if horizon == 1 else f"uncorrelated from lag {horizon} on ({variance})"
    )
    return f"{'Cases are weighted. ' if weighted else ''}The {units} are taken as {dependence}."
