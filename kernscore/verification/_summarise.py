"""Compute the mean scores, skills and tests that `compare` and `scorecard` report.

In the shapes given here, G is the number of groups of cases and F is the number of forecasts.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from kernscore._forecast_base.estimators import can_be_fair
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.group_keys import Key, group_key
from kernscore._typing import Array, Mask
from kernscore.verification._inference import inference_warnings
from kernscore.verification._inference.estimator_notes import Evidence, notes_on
from kernscore.verification._inference.grouped_means import (
    BlockReducer,
    GroupedMeans,
    Series,
    compute_grouped,
    tied,
)
from kernscore.verification._inference.grouping import Grouping, Timing
from kernscore.verification._inference.hac_variance import Averager, Dependence, Horizon
from kernscore.verification._inference.paired_cases import paired
from kernscore.verification._inference.score_table import (
    Scored,
    name_forecasts,
    name_scores,
    score_each,
)
from kernscore.verification.significance import t_test

#: The names of the statistics that are computed for each forecast.
CELLS = ("mean", "standard_error", "skill", "skill_standard_error", "statistic", "pvalue")
#: The name of the scorecard dimension that runs over the variables of a Dataset.
VARIABLE = "variable"


class ScoreSummary(NamedTuple):
    """The statistics of F forecasts under one score, for one variable, in G groups of cases."""

    name: Hashable
    improper: bool
    # The keys that sort the cases into groups.
    by: list[Key]
    labels: Labels
    size: int  # The total number of cases.
    steps: int  # The number of time steps in the longest group.
    # The name of a date label that repeats across time steps, or None if there is none.
    repeated: Hashable | None
    #: The statistics by name. Each has shape (G, F), or (G,) if all the forecasts share it.
    numbers: Mapping[str, Any] = MappingProxyType({})
    #: A mask, (G,), of the groups with too few events. It is None if the score is not weighted.
    rare: Mask | None = None
    # The ensemble sizes and event frequency, for the notes on the estimator, if they are known.
    evidence: Evidence | None = None


class Findings(NamedTuple):
    """All the statistics from which a `Comparison` or a `Scorecard` is built.

    `rows` has one summary for each variable and score, ordered by variable and then by score.
    """

    rows: list[ScoreSummary]
    scores: tuple[Hashable, ...]
    forecasts: tuple[Hashable, ...]
    variables: tuple[Hashable, ...] | None
    reference: Hashable
    timing: Timing
    weighted: bool  # Whether case weights were given.
    notes: tuple[str, ...] = ()

    @property
    def improper(self) -> tuple[Hashable, ...]:
        """The names of the scores that are known to be improper."""
        return tuple(dict.fromkeys(row.name for row in self.rows if row.improper))

    @property
    def weighted_scores(self) -> tuple[Hashable, ...]:
        """The names of the scores that have a weight on outcomes."""
        return tuple(dict.fromkeys(row.name for row in self.rows if row.rare is not None))

    @property
    def method(self) -> str:
        """A sentence that says what the standard errors and tests assume about dependence."""
        row, units = self.rows[-1], "The cases"
        if row.by:
            units = f"In each group, the {'cases' if self.timing.axis is None else 'time steps'}"
        elif row.size > row.steps:
            width = row.size / row.steps
            each = f"{width:,.1f} cases on average" if width % 1 else f"{width:,.0f} cases each"
            units = f"The {row.steps:,} time steps, of {each},"
        return f"{'Cases are weighted. ' * self.weighted}{units} {self.timing.dependence}."

    def stacked(self, field: str) -> Any:
        """Return the statistic named `field` for all the scores, stacked into one array.

        The shape is (scores, variables × groups), with a last axis of forecasts if the statistic
        differs between forecasts.
        """
        return np.array([self._concatenated(name, field) for name in self.scores])

    def cautions(self, of_events: bool = True) -> tuple[str, ...]:
        """Return warning texts about repeated dates, serial dependence and too few events.

        If `of_events` is False, the warning about too few events is left out.
        """
        excess = {name: self._concatenated(name, "excess") for name in self.scores}
        found = inference_warnings.on_repeats(
            (row.repeated for row in self.rows), self.timing.prefix
        )
        found += inference_warnings.on_dependence(excess, self.timing.dependence)
        rare: dict[Hashable, list[Mask]] = {}
        for row in self.rows if of_events else ():
            if row.rare is not None:
                rare.setdefault(row.name, []).append(row.rare)
        masks = {name: np.concatenate(each) for name, each in rare.items()}
        events = {name: self._concatenated(name, "events") for name in rare}
        return (*found, *inference_warnings.on_events(masks, events))

    def _concatenated(self, name: Hashable, field: str) -> Array:
        """Return the statistic `field` of the score `name`, concatenated over the variables."""
        return np.concatenate([row.numbers[field] for row in self.rows if row.name in (name,)])


def score_and_summarise(
    obs: Any,
    forecasts: Any,
    scores: Any,
    by: Sequence[Any] | None,
    /,
    *,
    reference: Hashable | None = None,
    case_weights: Any = None,
    member_weights: Mapping[Any, Any] | None = None,
    horizon: Horizon = 1,
    variance: str = "bartlett",
    time_axis: int | None = 0,
    time_dim: Hashable | None = None,
    **options: Any,
) -> Findings:
    """Score every forecast with every score, and return the means, skills, tests and notes.

    `by` names the labels that group the cases. None means one group, as in `compare`, and a
    sequence also splits Datasets by variable. The other arguments are those of `compare`.
    """
    timing = Timing(Dependence(horizon, variance), time_axis, time_dim)
    forecasts, scores = name_forecasts(forecasts), name_scores(scores)
    variables, scored = score_each(obs, forecasts, scores, member_weights, options, by is not None)
    if by and variables is not None:
        by = [name for name in by if name != VARIABLE]
    found = summarise(scored, tuple(forecasts), reference, case_weights, timing, by)
    names = [f"{name} of {variable}" for variable in variables or () for name in scores] or scores
    # Improper scores get no note on the estimator, since no estimator would make them proper.
    pairs = zip(names, found.rows, strict=True)
    evidence = {name: row.evidence for name, row in pairs if row.evidence and not row.improper}
    all_can_be_fair = all(can_be_fair(score) for score in scores.values())
    notes = notes_on(evidence, options.get("estimator", "empirical"), all_can_be_fair)
    return found._replace(variables=variables, notes=notes)


def summarise(
    scored: Iterable[Scored],
    forecasts: tuple[Hashable, ...],
    reference: Hashable | None,
    case_weights: Any,
    timing: Timing,
    by: Sequence[Any] | None = None,
) -> Findings:
    """Return the means, skills and tests of forecasts whose scores are already known by case.

    `forecasts` holds their names, and `reference` defaults to the first. `by` names the labels that
    group the cases; None means one group. Lazy scores are computed here.
    """
    reference = forecasts[0] if reference is None else reference
    if reference not in forecasts:
        raise ValueError(
            f"reference={reference!r} is not a forecast. Use one of {list(forecasts)}."
        )

    def works() -> Iterator[tuple[GroupedMeans, Any]]:
        """Yield, for each score, an empty `GroupedMeans` and the function that summarises it."""
        for each in scored:
            with each.arising():
                cases = paired(each.values, case_weights, timing.axis or 0, "time_", each.beside)
                keys = [group_key(cases.labels, cases.shape, name) for name in by or ()]
                time, repeated = timing.key(cases, keys)
            layout = Grouping(cases.shape, keys, time)
            if by is None and timing.dependence.lags > 1:
                timing.dependence.check_length(layout.length)
            extent = math.prod(cases.shape), layout.length
            row = ScoreSummary(each.name, each.improper, keys, cases.labels, *extent, repeated)
            at = forecasts.index(reference)
            reducer = BlockReducer(layout, len(forecasts), at, by is not None, each.side_stats)
            yield (
                GroupedMeans(cases, reducer),
                partial(_with_statistics, row, each.side_stats, timing),
            )

    rows = compute_grouped(works())
    if by is None:
        for row in rows:
            timing.dependence.check_variances(row.numbers["negative"])
    scores = tuple(dict.fromkeys(row.name for row in rows))
    return Findings(rows, scores, forecasts, None, reference, timing, case_weights is not None)


def _with_statistics(
    row: ScoreSummary, side_stats: Any, timing: Timing, grouped: GroupedMeans
) -> ScoreSummary:
    """Return a copy of `row` with its statistics filled in from the accumulated group means.

    With `side_stats`, also record the rare events and ensemble sizes, and warn if two forecasts
    have different quantile levels or atoms.
    """
    tiles = [
        _group_statistics(series, grouped.reducer.reference, timing) for series in grouped.tiles()
    ]
    numbers = {field: np.concatenate([tile[field] for tile in tiles]) for field in tiles[0]}
    if side_stats is None:
        return row._replace(numbers=numbers)
    rare = side_stats.rare(numbers["events"], numbers["cases"])
    side_stats.check_comparable(sums := grouped.sums)
    evidence = side_stats.evidence(sums) if numbers["cases"].any() else None
    return row._replace(numbers=numbers, rare=rare, evidence=evidence)


def _group_statistics(series: Series, reference: int, timing: Timing) -> dict[str, Any]:
    """Return each forecast's mean, skill and test against the reference, in G groups.

    The dict has (G, F) arrays for the names in `CELLS`, "present" and "excess" (the evidence of
    autocorrelation), and (G,) arrays for "df", "events", "negative", "cases" and "omitted".
    """
    average, base = Averager(series.weights, timing.dependence), series.means[reference]
    estimates = list(map(average, series.means))
    known, base_mean = series.present[:, reference], estimates[reference].mean
    unit = np.where(known & (base_mean > 0) & (base_mean < np.inf), base_mean, np.nan)
    checked = timing.axis is not None and not timing.dependence.is_auto

    cells, negative = [], np.zeros(len(base), bool)
    for at, (values, own) in enumerate(zip(series.means, estimates, strict=True)):
        with np.errstate(invalid="ignore"):  # Infinite scores give a skill of NaN.
            ratio, difference = own.mean / unit, values - base
            expected = ratio[:, None] * base
            in_proportion = np.all(tied(values, expected), axis=1, keepdims=True)
            surplus = np.where(in_proportion, 0, values - expected)
        gap, skill = average(difference), average(surplus)
        test = np.where(known, t_test(gap, "two-sided"), np.nan)
        # A lone forecast has no differences to check for autocorrelation. Its standard error still
        # assumes that there is none, so check its scores instead.
        watched = values if len(estimates) == 1 else difference
        excess = np.full(len(base), np.nan)
        if checked and (at != reference or len(estimates) == 1):
            excess = np.where(known, average.excess(watched), np.nan)
        found = own.mean, own.standard_error, 1 - ratio, skill.standard_error / unit, *test, excess
        cells.append(np.where(series.present[:, at], found, np.nan))
        negative |= own.negative | gap.negative | skill.negative
    counts = {"cases": series.cases.astype(np.intp), "omitted": series.omitted.astype(np.intp)}
    shared = {"df": average.df, "events": series.events, "negative": negative, **counts}
    by_forecast = dict(zip((*CELLS, "excess"), np.transpose(cells, (1, 2, 0)), strict=True))
    return by_forecast | shared | {"present": series.present}
