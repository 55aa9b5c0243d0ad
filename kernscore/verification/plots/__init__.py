"""Pictures of parts, comparisons and diagnostics, drawn with Matplotlib."""

from kernscore import _exports
from kernscore.verification.plots.calibration import plot_decomposition as plot_decomposition
from kernscore.verification.plots.calibration import plot_reliability as plot_reliability
from kernscore.verification.plots.calibration import plot_spread_skill as plot_spread_skill
from kernscore.verification.plots.calibration import plot_tail_calibration as plot_tail_calibration
from kernscore.verification.plots.comparisons import plot_relative_skill as plot_relative_skill
from kernscore.verification.plots.comparisons import plot_threshold_curve as plot_threshold_curve
from kernscore.verification.plots.comparisons import plot_trade_off as plot_trade_off
from kernscore.verification.plots.histograms import plot_pit_histogram as plot_pit_histogram
from kernscore.verification.plots.histograms import plot_rank_histogram as plot_rank_histogram
from kernscore.verification.plots.parts import plot_chain as plot_chain
from kernscore.verification.plots.parts import plot_kernel as plot_kernel
from kernscore.verification.plots.parts import plot_weight as plot_weight
from kernscore.verification.plots.scorecards import plot_scorecard as plot_scorecard

_exports.publish(__name__)
