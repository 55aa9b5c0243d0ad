"""Compare several forecasts on the same cases: mean scores, skill and significance tests."""

from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.outer_join import scores_by_name
from kernscore._inputs.result_frames import as_frame
from kernscore._optional import import_extra
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.verification import _format
from kernscore.verification._inference import inference_warnings
from kernscore.verification._inference.grouping import Timing
from kernscore.verification._inference.hac_variance import Dependence, Horizon
from kernscore.verification._inference.paired_cases import named_scores
from kernscore.verification._inference.score_table import ImproperScoreWarning, Scored
from kernscore.verification._summarise import CELLS, Findings, score_and_summarise, summarise

# Pickles made by the first release look for `ImproperScoreWarning` in this module.
__all__ = ["Comparison", "ImproperScoreWarning", "compare", "compare_scores", "comparison_of"]


@attrs.frozen(eq=False, repr=False)
class Comparison:
    """The result of :func:`compare`. Print it to see the table.

    Each array has a row for each score and, if two-dimensional, a column for each forecast.

    Attributes
    ----------
    scores, forecasts : tuple
        The names of the rows and of the columns.
    reference
        The name of the forecast that the skill and the tests refer to.
    mean, standard_error : ndarray
        The mean score, and its standard error.
    skill, skill_standard_error : ndarray
        The skill is ``1 - mean / mean of the reference``. It is NaN unless the reference's mean is
        positive and finite. Its standard error comes from the delta method on the paired scores.
    statistic, pvalue : ndarray
        The two-sided Diebold–Mariano test against the reference. The statistic is positive when the
        forecast is worse than the reference.
    df : ndarray
        For each score, the degrees of freedom of the test: the effective number of time steps minus
        one or, with ``horizon="auto"``, the number of cosines in the estimate of the variance.
    cases, omitted : ndarray
        For each score, the number of cases used, and the number left out for all forecasts
        because some forecast's score is NaN. Cases of zero weight are counted in neither.
    improper : tuple
        The names of the scores that are known to be improper.
    method : str
        A sentence that says what the standard errors and tests assume.
    notes : tuple of str
        Notes on where the choice of estimator can change the conclusion, and what to do about it.
        A note is added if the ensembles differ in size, or if a weighted event is too rare for
        ensembles of their size.
    events : ndarray
        For each score, the number of events observed: the sum of the weight w(y) over the cases
        used. For an unweighted score it is the number of cases, and it is NaN if not known.
        Nested weights are multiplied, and a sum of scores takes the largest of its terms' weights.
        A field counts as at most one event, however many of its windows contain one.
    weighted : tuple
        The names of the scores that have a weight on outcomes.
    cautions : tuple of str
        The messages of the `InferenceWarning`, if one was issued.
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
    events: Array = attrs.Factory(lambda self: np.full(len(self.scores), np.nan), takes_self=True)
    weighted: tuple[Hashable, ...] = ()
    cautions: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields as a dict, for pickling."""
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the fields from a pickle, using the defaults for any that it lacks."""
        # Pickles made by the first release lack the fields that have defaults.
        Comparison.__init__(self, **state)

    @property
    def best(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """A dict from each score's name to the names of the forecasts with the lowest mean.

        Each tuple holds one name, unless several forecasts tie.
        """
        return {
            score: tuple(self.forecasts[i] for i in np.flatnonzero(marks))
            for score, marks in zip(self.scores, _format.lowest(self.mean), strict=True)
        }

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each score and forecast.

        ``to_pandas()["mean"].unstack(sort=False)`` has the layout of the printed table.
        """
        import_extra("pandas", "tutorials", "Comparison.to_pandas")
        columns = {name: getattr(self, name) for name in CELLS} | {
            "best": _format.lowest(self.mean)
        }
        for name in ("cases", "omitted", "events"):
            columns[name] = np.repeat(getattr(self, name), len(self.forecasts))
        return as_frame(columns, [("score", self.scores), ("forecast", self.forecasts)])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        """Return the table as HTML, for display in a notebook."""
        return self._table().html()

    def _table(self) -> _format.ResultTable:
        """Return the table to display: a row for each score, and notes on the cases and events."""
        each = enumerate(zip(self.mean, self.standard_error, self.skill, self.pvalue, strict=True))
        rows = [
            _format.TableRow([_format.score_label(self, at)], _format.cells(self, *row))
            for at, row in each
        ]
        groups: dict[tuple[int, int], list[str]] = {}
        for name, cases, omitted in zip(self.scores, self.cases, self.omitted, strict=True):
            groups.setdefault((cases, omitted), []).append(str(name))
        notes = []
        for (cases, omitted), names in groups.items():
            scope = f"{', '.join(names)}: " if len(groups) > 1 else ""
            left_out = f"{omitted:,} missing or undefined, left out for every forecast"
            used = f"{cases:,} case{'s' * int(cases != 1)}"
            notes.append(f"{scope}{used}; {left_out if omitted else 'none left out'}.")
        seen: dict[str, list[str]] = {}
        for name, events in zip(self.scores, self.events, strict=True):
            if name in self.weighted:
                seen.setdefault(f"{events:,.1f}".removesuffix(".0"), []).append(str(name))
        if listed := "; ".join(f"{count} by {', '.join(names)}" for count, names in seen.items()):
            notes.append(f"Events seen: {listed}.")
        return _format.ResultTable(self, [""], rows, "p-value", notes)


@one_warning()
def compare(
    obs: Any,
    forecasts: Any,
    scores: Any,
    *,
    reference: Hashable | None = None,
    case_weights: Any = None,
    member_weights: Mapping[Any, Any] | None = None,
    horizon: Horizon = 1,
    variance: str = "bartlett",
    time_axis: int | None = 0,
    time_dim: Hashable | None = None,
    **options: Any,
) -> Comparison:
    r"""Compare forecasts under several scores, in a table of means, skills and tests.

    Each cell has the mean score :math:`\bar S = \sum_i w_i S_i / \sum_i w_i`, its standard error,
    the skill :math:`1 - \bar S / \bar S_\mathrm{ref}` and the :func:`diebold_mariano` test against
    the reference. Under each score, a case that is NaN for one forecast is left out for all, and is
    counted as omitted. The layout follows the case study of Allen, Ginsbourger and Ziegel.

    Parameters
    ----------
    obs
        The observations, in any form that a score takes.
    forecasts : dict or list
        The forecasts, by name. They may be of any kinds that the scores take, and may differ in
        ensemble size. An `Ensemble` may specify its own member axis or dimension.
    scores : dict, list or one score
        Scores, or their names in the registry. If any of them accepts only scalar outcomes, then
        all of them treat the outcomes as scalars.
    reference : optional
        The name of the forecast to measure the others against; by default the first.
    case_weights : array_like, optional
        Weights for the mean over cases, such as the cosine of latitude. They broadcast to the
        cases, or are matched by label. They must not depend on the outcomes, since that would make
        the comparison improper.
    member_weights : dict, optional
        The weights of the ensemble members, by forecast name, for the forecasts that have them.
    horizon, variance
        How to allow for serial dependence, as in :func:`diebold_mariano`. They apply to both the
        tests and the standard errors. ``horizon="auto"`` is recommended for real time series.
    time_axis : int or None
        Which axis of the cases is time. The cases of one time step (stations, grid points) may
        depend on each other, so they count as one piece of evidence. ``None`` declares every case
        independent, for labelled data too.
    time_dim : str, optional
        Which dimension is time, for xarray data. The default is the only dimension of the cases,
        or else ``"time"``, or else the only dimension that holds dates. It may also name an index,
        a level or a coordinate, of xarray or pandas data. Rows that share a value of that label
        then form one time step.
    **options
        Passed to every score: ``estimator``, ``nan_policy``, ``member_axis`` and so on.
        ``member_axis`` and ``member_dim`` apply to the ensembles that do not specify their own,
        and ``variable_axis`` refers to the axes of the first such ensemble.

    Returns
    -------
    Comparison

    Warns
    -----
    ImproperScoreWarning
        If a score is known to be improper.
    InferenceWarning
        If the differences are clearly more dependent than `horizon` allows, if dates repeat and
        there is no `time_dim`, or if fewer than 10 of a weighted score's events were observed.
    MismatchWarning
        If the inputs can be paired, but their dimensions, coordinates or units disagree; or if the
        forecasts have different levels under a `QuantileScore`, or different atoms (point masses)
        under the `LogScore`.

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
    found = score_and_summarise(
        obs,
        forecasts,
        scores,
        None,
        reference=reference,
        case_weights=case_weights,
        member_weights=member_weights,
        horizon=horizon,
        variance=variance,
        time_axis=time_axis,
        time_dim=time_dim,
        **options,
    )
    return comparison_of(found)


@one_warning()
def compare_scores(
    scores: Any,
    *,
    name: Hashable = "score",
    reference: Hashable | None = None,
    case_weights: Any = None,
    horizon: Horizon = 1,
    variance: str = "bartlett",
    time_axis: int | None = 0,
    time_dim: Hashable | None = None,
) -> Comparison:
    """Make the table of :func:`compare` from scores that were computed elsewhere.

    Parameters
    ----------
    scores : dict or DataFrame
        Each forecast's score in each case, by name; lower is better. Cases are matched by label,
        or else by position. A case that is NaN for one forecast is left out for all, and is
        counted as omitted.
    name : optional
        The name of the score, which labels the table's only row.
    reference, case_weights, horizon, variance, time_axis, time_dim
        As in :func:`compare`.

    Returns
    -------
    Comparison
        Its `events` are NaN, as the outcomes are not known.

    Examples
    --------
    >>> import kernscore as ks
    >>> result = ks.compare_scores({"old": [3, 5, 4, 6, 7], "new": [2, 3, 4, 3, 3]})
    >>> result.skill, result.pvalue.round(3)
    (array([[0. , 0.4]]), array([[1.   , 0.047]]))
    """
    timing = Timing(Dependence(horizon, variance), time_axis, time_dim)
    scores = scores_by_name(scores)
    values = named_scores({f"scores[{key!r}]": values for key, values in scores.items()})
    found = summarise([Scored(name, values)], tuple(scores), reference, case_weights, timing)
    return attrs.evolve(comparison_of(found), events=np.array([np.nan]))


def comparison_of(found: Findings, of_events: bool = True) -> Comparison:
    """Return a `Comparison` built from ungrouped findings, and issue any `InferenceWarning`.

    A caller that reports rare events in its own way passes ``of_events=False`` to skip them here.
    """
    inference_warnings.issue(said := found.cautions(of_events))
    fields = (*CELLS, "df", "cases", "omitted", "events")
    return Comparison(
        scores=found.scores,
        forecasts=found.forecasts,
        reference=found.reference,
        improper=found.improper,
        method=found.method,
        notes=found.notes,
        weighted=found.weighted_scores,
        cautions=said,
        **{field: found.stacked(field)[:, 0] for field in fields},
    )
