"""Pictures of results. Matplotlib is imported when one is drawn."""

from kernscore.verification.plots.calibration import (
    plot_decomposition,
    plot_reliability,
    plot_spread_skill,
    plot_tail_calibration,
)
from kernscore.verification.plots.comparisons import (
    plot_relative_skill,
    plot_threshold_curve,
    plot_trade_off,
)
from kernscore.verification.plots.histograms import plot_pit_histogram, plot_rank_histogram
from kernscore.verification.plots.scorecards import plot_scorecard

__all__ = [
    "plot_decomposition",
    "plot_pit_histogram",
    "plot_rank_histogram",
    "plot_relative_skill",
    "plot_reliability",
    "plot_scorecard",
    "plot_spread_skill",
    "plot_tail_calibration",
    "plot_threshold_curve",
    "plot_trade_off",
]
