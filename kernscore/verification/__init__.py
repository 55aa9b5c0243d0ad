"""Tell which forecast is better: tests, tables, rank histograms and plots."""

from kernscore.verification.comparison import Comparison, ImproperScoreWarning, compare
from kernscore.verification.pictures import plot_chain, plot_weight
from kernscore.verification.plots import plot_rank_histogram, plot_threshold_curve, plot_trade_off
from kernscore.verification.ranks import RankHistogram, rank_histogram
from kernscore.verification.significance import DieboldMarianoResult, diebold_mariano

__all__ = [
    "Comparison",
    "DieboldMarianoResult",
    "ImproperScoreWarning",
    "RankHistogram",
    "compare",
    "diebold_mariano",
    "plot_chain",
    "plot_rank_histogram",
    "plot_threshold_curve",
    "plot_trade_off",
    "plot_weight",
    "rank_histogram",
]
