"""Plots of score decompositions, reliability, tail calibration, and spread against error.

Each function takes one result of a diagnostic, or a dict of results by name.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from kernscore.errors import check_choice
from kernscore.verification.diagnostics.decomposition import Decomposition
from kernscore.verification.diagnostics.pit import bin_edges
from kernscore.verification.diagnostics.reliability_curve import Reliability
from kernscore.verification.diagnostics.spread import SpreadSkill
from kernscore.verification.diagnostics.tails import TailCalibration
from kernscore.verification.plots.axes import (
    IDEAL,
    MARKERS,
    axes_or_new,
    by_forecast,
    escaped,
    legend_label,
)

# The name of a score or an event is not shown if it has more characters than this.
_TITLE_LENGTH = 55
# A reliability curve with more points than this is drawn without markers.
_MOST_MARKERS = 60


def plot_decomposition(decomposition: Any, *, ax: Any = None) -> Any:
    """Draw each mean score as its uncertainty, less discrimination, plus miscalibration.

    Parameters
    ----------
    decomposition : Decomposition, or dict of them by name
        From :func:`decompose`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.plot_decomposition(ks.decompose("crps", [2, 5], [[1, 3], [2, 6]])).get_xlabel()
    'Mean CRPS()'
    """
    named = by_forecast(
        decomposition, "decomposition", Decomposition, "decompose(score, obs, forecast)"
    )
    ax = axes_or_new(ax, (6, 1.6 + 1.1 * len(named)))
    for row, parts in enumerate(named.values()):
        steps = {
            "Uncertainty": (0, parts.uncertainty, "0.75", ""),
            "Discrimination": (parts.uncertainty, -parts.discrimination, "#6aa5d0", "+"),
            "Miscalibration": (parts.potential, parts.miscalibration, "#e08070", "+"),
            "Score": (0, parts.score, "0.3", ""),
        }
        for at, (name, (start, length, colour, sign)) in enumerate(steps.items()):
            y = row + 0.2 * (at - 1.5)
            ax.barh(y, length, 0.18, start, color=colour, label=None if row else name)
            text = f" {length + 0.0:{sign}.3g}".replace(" -", " −")
            ax.text(max(start, start + length), y, text, va="center", fontsize="small")
    reach = max(max(p.score, p.uncertainty, p.potential) for p in named.values()) or 1
    names = ["" if name is None else escaped(name) for name in named]
    ax.set_yticks(range(len(named)), names)
    ax.tick_params(axis="y", length=0)
    ax.set(xlim=(0, 1.2 * reach), ylim=(len(named) - 0.5, -0.85))
    ax.set_xlabel(f"Mean {_shared_name(named) or 'score'}")
    ax.legend(
        frameon=False,
        ncols=4,
        loc="upper center",
        fontsize="x-small",
        columnspacing=1,
        handlelength=1,
    )
    return ax


def plot_reliability(curve: Any, *, ax: Any = None, band: bool = True) -> Any:
    """Draw how often an event happened against its forecast probability.

    Bars along the bottom show how often each probability was forecast, on a square-root scale.

    Parameters
    ----------
    curve : Reliability, or dict of them by name
        From :func:`reliability`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    band : bool
        Shade where the curve of a calibrated forecast would lie, if the cases are independent.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> curve = ks.reliability([0, 42], ks.Probability([0.2, 0.9]), ks.Above(30))
    >>> ks.plot_reliability(curve).get_ylabel()
    'Observed frequency'
    """
    named = by_forecast(curve, "curve", Reliability, "reliability(obs, forecast, weight)")
    ax, edges = axes_or_new(ax, (4.6, 4.4)), bin_edges(20)
    for at, (name, own) in enumerate(named.items()):
        marker = "." if len(own.probabilities) <= _MOST_MARKERS else ""
        (line,) = ax.plot(own.probabilities, own.frequencies, marker=marker, label=_label(name))
        tint = {"color": line.get_color(), "linewidth": 0}
        if band and len(own.probabilities) == 1:
            ax.vlines(own.probabilities, own.lower, own.upper, tint["color"], alpha=0.2, lw=8)
        elif band:
            ax.fill_between(own.probabilities, own.lower, own.upper, alpha=0.15, **tint)
        # The square root keeps the rare, high probabilities visible beside the many near 0.
        heights = 0.13 * np.sqrt(
            np.histogram(own.probabilities.round(9), edges, weights=own.counts)[0] / own.cases
        )
        width = 0.9 * edges[1] / len(named)
        ax.bar(edges[:-1] + at * width, heights, width, -0.16, align="edge", alpha=0.7, **tint)
    ax.plot([0, 1], [0, 1], **IDEAL)
    ax.set_yticks(
        [-0.11, *np.linspace(0, 1, 6)], ["√share", *(f"{u:.1f}" for u in np.linspace(0, 1, 6))]
    )
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.16, 1.02))
    ax.set(xlabel="Forecast probability", ylabel="Observed frequency")
    return _add_title_and_legend(ax, named)


def plot_tail_calibration(calibration: Any, curve: str = "combined", *, ax: Any = None) -> Any:
    """Draw a curve that follows the diagonal if the forecast's tail is calibrated.

    The combined curve ends at the occurrence ratio, which is above 1 if too few exceedances were
    forecast. A curve that bows downwards shows that the exceedances were larger than forecast.

    Parameters
    ----------
    calibration : TailCalibration, or dict of them by name
        From :func:`tail_calibration`, perhaps for several forecasts or thresholds.
    curve : {"combined", "severity"}
        Which curve of the result to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.plot_tail_calibration(ks.tail_calibration([42], [[20, 40]], 30)).get_ylabel()
    'Combined ratio'
    """
    call = "tail_calibration(obs, forecast, threshold)"
    named = by_forecast(calibration, "calibration", TailCalibration, call)
    check_choice("curve", curve, ("combined", "severity"))
    ax = axes_or_new(ax, (4.6, 4.4))
    for name, own in named.items():
        counts = f"{own.exceedances:,.0f} seen, {own.expected:,.1f} forecast"
        ax.plot(own.levels, getattr(own, curve), label=_label(name, counts))
    ax.plot([0, 1], [0, 1], **IDEAL)
    ax.set(xlabel="PIT, given an exceedance", ylabel=f"{curve.title()} ratio", xlim=(0, 1))
    return _add_title_and_legend(ax, named)


def plot_spread_skill(result: Any, *, ax: Any = None) -> Any:
    """Draw the error of the forecast's mean against the forecast's spread.

    A large point shows all the cases together, and a line joins groups of cases of similar spread.

    Parameters
    ----------
    result : SpreadSkill, or dict of them by name
        From :func:`spread_skill`, perhaps for several forecasts or lead times.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.plot_spread_skill(ks.spread_skill([2, 5], [[1, 2], [2, 6]])).get_xlabel()
    'Spread'
    """
    named = by_forecast(result, "result", SpreadSkill, "spread_skill(obs, forecast)")
    ax = axes_or_new(ax, (4.6, 4.4))
    for at, (name, own) in enumerate(named.items()):
        (line,) = ax.plot(own.binned_spread, own.binned_error, marker=".", linewidth=1, alpha=0.7)
        style = {"color": line.get_color(), "markersize": 10, "mec": "white", "zorder": 3}
        label = _label(name, f"ratio {own.ratio:.2f}")
        ax.plot(own.spread, own.error, MARKERS[at % len(MARKERS)], label=label, **style)
    points = np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() != "None"])
    ends = (0, 1.08 * np.max(points, where=np.isfinite(points), initial=0) or 1)
    ax.plot(ends, ends, **IDEAL)
    ax.set(xlabel="Spread", ylabel="Error of the mean", xlim=ends, ylim=ends)
    return _add_title_and_legend(ax, named)


def _label(name: Hashable, detail: str = "") -> str:
    """Return the legend label "name: detail", omitting a name that is None or an empty detail."""
    return ": ".join(filter(None, ["" if name is None else legend_label(name), detail]))


def _shared_name(named: Mapping[Hashable, Any]) -> str:
    """Return the name of the score or event that all the results share, escaped for Matplotlib.

    Return "" if the results have different names, no name, or one that is too long to show.
    """
    name, *others = {getattr(result, "name", "") for result in named.values()}
    return "" if others or len(name) > _TITLE_LENGTH else escaped(name)


def _add_title_and_legend(ax: Any, named: Mapping[Hashable, Any]) -> Any:
    """Add a legend, title the axes with the score or event that the results share, and return `ax`.

    A title that the user set is kept. A title from an earlier call is cleared if it does not also
    describe these results.
    """
    if not ax.get_title() and ax.title.get_gid() is None:
        ax.set_title(_shared_name(named), fontsize="medium", gid=__name__)
    elif ax.title.get_gid() == __name__ and ax.get_title() != _shared_name(named):
        ax.set_title("")  # The title describes only the results that were drawn first.
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax
