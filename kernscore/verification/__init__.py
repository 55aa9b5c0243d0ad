"""Tell which forecast is better, and why: tests, tables, diagnostics and plots."""

from kernscore.verification._inference.score_table import ImproperScoreWarning
from kernscore.verification.comparison import Comparison, compare, compare_scores
from kernscore.verification.diagnostics.decomposition import Decomposition, decompose
from kernscore.verification.diagnostics.pit import PITHistogram, pit_histogram
from kernscore.verification.diagnostics.ranks import RankHistogram, rank_histogram
from kernscore.verification.diagnostics.reliability_curve import Reliability, reliability
from kernscore.verification.diagnostics.spread import SpreadSkill, spread_skill
from kernscore.verification.diagnostics.tails import TailCalibration, tail_calibration
from kernscore.verification.plots import (
    plot_decomposition,
    plot_pit_histogram,
    plot_rank_histogram,
    plot_relative_skill,
    plot_reliability,
    plot_scorecard,
    plot_spread_skill,
    plot_tail_calibration,
    plot_threshold_curve,
    plot_trade_off,
)
from kernscore.verification.plots.parts import plot_chain, plot_kernel, plot_weight
from kernscore.verification.scorecards import Scorecard, scorecard
from kernscore.verification.significance import DieboldMarianoResult, diebold_mariano
from kernscore.verification.skill import relative_skill

__all__ = [
    "Comparison",
    "Decomposition",
    "DieboldMarianoResult",
    "ImproperScoreWarning",
    "PITHistogram",
    "RankHistogram",
    "Reliability",
    "Scorecard",
    "SpreadSkill",
    "TailCalibration",
    "compare",
    "compare_scores",
    "decompose",
    "diebold_mariano",
    "pit_histogram",
    "plot_chain",
    "plot_decomposition",
    "plot_kernel",
    "plot_pit_histogram",
    "plot_rank_histogram",
    "plot_relative_skill",
    "plot_reliability",
    "plot_scorecard",
    "plot_spread_skill",
    "plot_tail_calibration",
    "plot_threshold_curve",
    "plot_trade_off",
    "plot_weight",
    "rank_histogram",
    "relative_skill",
    "reliability",
    "scorecard",
    "spread_skill",
    "tail_calibration",
]
