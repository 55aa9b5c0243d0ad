"""Plots that compare forecasts: threshold curves, trade-offs between scores, and relative skill."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import scipy

from kernscore._inputs.containers.arrays import as_float, numbers_in
from kernscore._inputs.containers.frozen import with_unit
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.registry import get_score
from kernscore.scores import Score
from kernscore.verification._inference.hac_variance import check_confidence
from kernscore.verification._inference.inference_warnings import FEW_EVENTS
from kernscore.verification._summarise import score_and_summarise
from kernscore.verification.comparison import Comparison, comparison_of
from kernscore.verification.plots.axes import (
    IDEAL,
    MARKERS,
    axes_or_new,
    check_result,
    escaped,
    legend_label,
)
from kernscore.weights import Above


@one_warning()
def plot_threshold_curve(
    obs: Any,
    forecasts: Any,
    thresholds: Any,
    score: str | Callable[[float], Any] = "twcrps",
    *,
    skill: bool = False,
    confidence_level: float = 0.95,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw each forecast's mean score against a threshold, with a pointwise confidence band.

    Thresholds with fewer than 10 events are shaded grey, in place of an `InferenceWarning`.

    Parameters
    ----------
    obs, forecasts
        As for :func:`compare`. A single array or distribution needs no dict.
    thresholds : array_like
        The values along the horizontal axis.
    score : str or callable
        A name from the registry, which is given ``weight=Above(t)``, or a function from a threshold
        to a score, such as ``lambda t: ks.Brier(ks.Below(t))``.
    skill : bool
        Draw the skill against the reference forecast instead of the mean score. The skill's band
        comes from paired scores, so it can tell apart two forecasts whose own bands overlap.
    confidence_level : float
        The confidence level of the bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **options
        Passed to :func:`compare`: ``reference``, ``case_weights``, ``horizon`` and so on.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> forecasts = {"raw": [[1, 3], [2, 6]]}
    >>> ax = ks.plot_threshold_curve([2, 5], forecasts, [0, 4, 8])
    >>> ax.lines[0].get_ydata().tolist()
    [0.75, 0.25, 0.0]
    """
    check_confidence(confidence_level)
    values, unit, _ = numbers_in(thresholds, "thresholds")
    thresholds = as_float(values, "thresholds")
    if thresholds.ndim != 1 or not thresholds.size or not np.isfinite(thresholds).all():
        raise ValueError("thresholds must be a list of finite numbers, such as range(0, 50, 5).")
    thresholds = np.unique(thresholds)
    if not isinstance(forecasts, Mapping | list | tuple):
        forecasts = {"forecast": forecasts}
    if skill and len(forecasts) < 2:
        raise ValueError("skill=True needs a reference. Pass at least two forecasts.")
    scores = {f"threshold {t}": _score_at(score, with_unit(t, unit)) for t in thresholds.tolist()}
    try:
        found = score_and_summarise(obs, forecasts, scores, None, **options)
    except ValueError as error:
        if isinstance(score, str):
            error.add_note(
                f"score={score!r} is weighted by Above(t), so it takes scalars. For vectors, pass "
                "a function such as lambda t: ks.get_score('vres', weight=ks.Orthant(t))."
            )
        raise

    result, ax = comparison_of(found, of_events=False), axes_or_new(ax)
    centres = result.skill if skill else result.mean
    errors = result.skill_standard_error if skill else result.standard_error
    margins = _half_widths(result, errors, confidence_level)
    for name, centre, margin in zip(result.forecasts, centres.T, margins.T, strict=True):
        (line,) = ax.plot(thresholds, centre, marker=".", label=legend_label(name))
        if skill and name == result.reference:
            line.set(marker="", linestyle="--")
            continue
        low = centre - margin
        # If a mean score is not negative, cut its symmetric band off at zero.
        low = low if skill else np.where(centre >= 0, np.maximum(low, 0), low)
        ax.fill_between(thresholds, low, centre + margin, color=line.get_color(), alpha=0.2, lw=0)
    rare = np.array([row.rare is not None and row.rare.any() for row in found.rows])
    if rare.any():
        edges = np.r_[thresholds[0], (thresholds[1:] + thresholds[:-1]) / 2, thresholds[-1]]
        starts, stops = edges[np.flatnonzero(np.diff(np.r_[False, rare, False]))].reshape(-1, 2).T
        for start, stop in zip(starts, stops, strict=True):
            label = f"Fewer than {FEW_EVENTS} events" if start == starts[0] else None
            ax.axvspan(start, stop, color="0.92", zorder=0, label=label)
    measure = escaped(score) if isinstance(score, str) else "score"
    label = f"Skill against {escaped(result.reference)}" if skill else f"Mean {measure}"
    ax.set(xlabel="Threshold", ylabel=f"{label}, with {100 * confidence_level:g}% band")
    if result.omitted.any():
        ax.set_xlabel(f"Threshold\nup to {result.omitted.max():,} cases left out")
    ax.legend(frameon=False)
    return ax


def plot_trade_off(
    comparison: Comparison,
    x: Hashable | None = None,
    y: Hashable | None = None,
    *,
    ax: Any = None,
    confidence_level: float | None = 0.95,
) -> Any:
    """Draw one mean score against another, with a point for each forecast.

    The lower left is best. A dashed line joins the forecasts that no other beats under both
    scores. The figure is from the case study of Allen, Ginsbourger and Ziegel.

    Parameters
    ----------
    comparison : Comparison
        From :func:`compare`.
    x, y : optional
        The names of the scores on the horizontal and vertical axes; by default the first two.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    confidence_level : float or None
        The level of the error bars, or ``None`` to leave them out. Each bar is for one mean alone.
        The forecasts share their cases, so two may differ significantly though their bars overlap.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> scores = {"CRPS": ks.CRPS(), "WIS": ks.QuantileScore([0.1, 0.5, 0.9])}
    >>> result = ks.compare([2, 5], {"a": [[1, 3], [2, 6]], "b": [[2, 2], [3, 3]]}, scores)
    >>> ks.plot_trade_off(result).get_ylabel()
    'Mean WIS'
    """
    check_result(comparison, "comparison", Comparison, "compare(obs, forecasts, scores)")
    rows = _score_indices(comparison, x, y)
    means = comparison.mean[rows].T
    margins = np.full_like(means, np.nan)
    if confidence_level is not None:
        check_confidence(confidence_level)
        margins = _half_widths(comparison, comparison.standard_error, confidence_level)[rows].T

    ax = axes_or_new(ax)
    for i, (name, mean, margin) in enumerate(
        zip(comparison.forecasts, means, margins, strict=True)
    ):
        marker = MARKERS[i % len(MARKERS)]
        (point,) = ax.plot(
            *mean, marker, markersize=8, mec="white", label=legend_label(name), zorder=3
        )
        # Draw plain lines, because Matplotlib places a legend clear of lines but not of error bars.
        for arm in np.diag(margin):
            ax.plot(*np.transpose([mean - arm, mean + arm]), color=point.get_color(), alpha=0.4)
    shown = means[np.isfinite(means).all(axis=1)]
    beaten = [((shown <= mean).all(axis=1) & (shown < mean).any(axis=1)).any() for mean in shown]
    front = np.unique(shown[np.logical_not(beaten)], axis=0)
    ax.plot(*front.T, linestyle="--", color="0.5", linewidth=1)
    across, up = (f"Mean {escaped(comparison.scores[row])}" for row in rows)
    ax.set(xlabel=across, ylabel=up)
    ax.margins(0.1)
    ax.legend()
    return ax


def plot_relative_skill(skill: Mapping[Hashable, float], *, ax: Any = None) -> Any:
    """Draw each forecast's relative skill on a logarithmic scale, with the best at the top.

    Parameters
    ----------
    skill : dict
        From :func:`relative_skill`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ax = ks.plot_relative_skill(ks.relative_skill({"a": [4, 4], "b": [1, 1]}))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['b', 'a']
    """
    check_result(skill, "skill", Mapping, "relative_skill(scores)")
    values = as_float(list(skill.values()), "skill")
    if values.ndim != 1 or (values <= 0).any() or not np.isfinite(values).any():
        raise ValueError(
            "skill must have a positive number for each name. Pass relative_skill(scores)."
        )
    order, rows = np.argsort(values), np.arange(len(values))
    ax = axes_or_new(ax, (5.5, 1.2 + 0.3 * len(values)))
    ax.hlines(rows, 1, values[order], color="0.8")
    ax.plot(values[order], rows, "o")
    ax.axvline(1, **IDEAL)
    ax.set(xscale="log", xlabel="Relative skill (lower is better)", ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_formatter("{x:g}")
    digits = "123456789" if np.ptp(np.log10(ax.get_xlim())) < 0.5 else "2357"
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in digits else "")
    ax.set_yticks(rows, [escaped(list(skill)[at]) for at in order])
    return ax


def _score_at(score: Any, threshold: float) -> Any:
    """Return the score to use at one threshold, from a registered name or a function of it.

    A name is built with ``weight=Above(threshold)``, and a function is called with the threshold.
    Raise TypeError for anything else, including a ready-made `Score`.
    """
    if isinstance(score, str):
        return get_score(score, weight=Above(threshold))
    if isinstance(score, Score) or not callable(score):
        raise TypeError(
            f"score={score!r} does not vary with the threshold. Pass a name such as 'twcrps', or a "
            "function such as lambda t: ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(t))."
        )
    return score(threshold)


def _half_widths(comparison: Comparison, errors: Array, level: float) -> Array:
    """Return the half-widths of two-sided Student's t confidence intervals at the given level.

    The standard `errors` and the result are (scores, forecasts). `comparison` gives the degrees of
    freedom for each score.
    """
    return errors * scipy.special.stdtrit(comparison.df, (1 + level) / 2)[:, None]


def _score_indices(comparison: Comparison, x: Hashable | None, y: Hashable | None) -> list[int]:
    """Return the indices, in ``comparison.scores``, of the scores named `x` and `y`.

    None stands for the first score that is not otherwise chosen. Raise ValueError if a name is
    unknown, or if the comparison has only one score.
    """
    names = list(comparison.scores)
    if len(names) < 2:
        raise ValueError("comparison has one score, and a trade-off needs two. Compare under more.")
    spare = (name for name in names if name not in (x, y))
    chosen = [next(spare) if name is None else name for name in (x, y)]
    for argument, name in zip("xy", chosen, strict=True):
        if name not in names:
            raise ValueError(f"{argument}={name!r} is not among the scores. Use one of {names}.")
    return [names.index(name) for name in chosen]
