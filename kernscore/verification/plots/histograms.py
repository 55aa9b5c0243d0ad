"""Plots of rank and PIT histograms, which are flat if a forecast is calibrated."""

import textwrap
from typing import Any

import numpy as np

from kernscore._typing import Array
from kernscore.verification._inference.hac_variance import check_confidence
from kernscore.verification.diagnostics.pit import PITHistogram
from kernscore.verification.diagnostics.ranks import RankHistogram
from kernscore.verification.plots.axes import axes_or_new, check_result, escaped


def plot_rank_histogram(
    histogram: RankHistogram, *, ax: Any = None, confidence_level: float | None = 0.95
) -> Any:
    """Draw the relative frequency of each rank, with a line at the height expected if calibrated.

    Parameters
    ----------
    histogram : RankHistogram
        From :func:`rank_histogram`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    confidence_level : float or None
        A band shows where each bar of a calibrated ensemble falls with this (binomial) probability
        if the cases are independent. The band is too narrow if they are dependent. Pass ``None`` to
        leave the band out.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> histogram = ks.rank_histogram([0, 5, 9], [[1, 2], [4, 6], [7, 8]])
    >>> ks.plot_rank_histogram(histogram).get_ylabel()
    'Relative frequency'
    """
    check_result(histogram, "histogram", RankHistogram, "rank_histogram(obs, forecast)")
    if not histogram.cases:
        raise ValueError("histogram is empty: every case is missing, so there is nothing to draw.")
    ranks = np.arange(1.0, len(histogram.counts) + 1)
    ax = _draw_histogram(ax, ranks, 1, histogram.frequencies, histogram.cases, confidence_level)
    label = "Rank of the observation"
    if histogram.prerank is not None:
        label += f" ({escaped(histogram.prerank).replace('band_depth', 'band depth')})"
    if histogram.missing:
        label += f"\n{histogram.missing:,} of {histogram.missing + histogram.cases:,} cases missing"
    ax.set(xlabel=label, xlim=(0.4, len(ranks) + 0.6))
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    return ax


def plot_pit_histogram(
    histogram: PITHistogram, *, ax: Any = None, confidence_level: float | None = 0.95
) -> Any:
    """Draw the share of cases in each PIT bin, with a line at the height expected if calibrated.

    Parameters
    ----------
    histogram : PITHistogram
        From :func:`pit_histogram`.
    ax, confidence_level
        As for :func:`plot_rank_histogram`. The band is too wide if each case is spread over several
        bins, as happens with atoms or with a small ensemble.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.plot_pit_histogram(ks.pit_histogram([-1, 0.2, 2], ks.Normal(0, 1))).get_xlabel()
    'PIT'
    """
    check_result(histogram, "histogram", PITHistogram, "pit_histogram(obs, forecast)")
    if not histogram.cases:
        raise ValueError(
            f"histogram is empty: no observation is in {histogram.name}. Use a wider region."
        )
    width, cases = histogram.edges[1], round(histogram.effective_cases)
    ax = _draw_histogram(
        ax, histogram.edges[1:] - width / 2, width, histogram.frequencies, cases, confidence_level
    )
    label = "PIT"
    if histogram.name is not None:
        label += (
            f" of the {histogram.cases:,} cases in {textwrap.shorten(escaped(histogram.name), 40)}"
        )
    if histogram.missing:
        label += f"\n{histogram.missing:,} cases missing"
    ax.set(xlabel=label, xlim=(0, 1))
    return ax


def _draw_histogram(
    ax: Any, centres: Array, width: float, shares: Array, cases: int, level: float | None
) -> Any:
    """Draw `shares` as bars at `centres`, with a line at the uniform share, and return the axes.

    Unless the confidence `level` is None, shade the binomial interval of one bar's height for
    `cases` independent, calibrated cases. If `ax` is None, create a figure.
    """
    if level is not None:
        check_confidence(level)
    ax, bins = axes_or_new(ax), len(shares)
    # Gaps thinner than a pixel would show as stripes.
    ax.bar(centres, shares, width * (0.9 if bins <= 60 else 1.0), color="#7fb0d6")
    ax.axhline(1 / bins, color="C3", linewidth=1.2)
    if level is not None:
        from scipy.stats import binom

        band = np.divide(binom.interval(level, cases, 1 / bins), cases)
        ax.axhspan(*band, color="C3", alpha=0.15, linewidth=0)
    ax.set_ylabel("Relative frequency")
    return ax
