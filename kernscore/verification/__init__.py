"""Tell which forecast is better, and why: tests, tables, diagnostics and plots."""

from kernscore import _exports
from kernscore.verification._inference.score_table import (
    ImproperScoreWarning as ImproperScoreWarning,
)
from kernscore.verification.comparison import Comparison as Comparison
from kernscore.verification.comparison import compare as compare
from kernscore.verification.comparison import compare_scores as compare_scores
from kernscore.verification.diagnostics.decomposition import Decomposition as Decomposition
from kernscore.verification.diagnostics.decomposition import decompose as decompose
from kernscore.verification.diagnostics.pit import PITHistogram as PITHistogram
from kernscore.verification.diagnostics.pit import pit_histogram as pit_histogram
from kernscore.verification.diagnostics.ranks import RankHistogram as RankHistogram
from kernscore.verification.diagnostics.ranks import rank_histogram as rank_histogram
from kernscore.verification.diagnostics.reliability_curve import Reliability as Reliability
from kernscore.verification.diagnostics.reliability_curve import reliability as reliability
from kernscore.verification.diagnostics.spread import SpreadSkill as SpreadSkill
from kernscore.verification.diagnostics.spread import spread_skill as spread_skill
from kernscore.verification.diagnostics.tails import TailCalibration as TailCalibration
from kernscore.verification.diagnostics.tails import tail_calibration as tail_calibration
from kernscore.verification.plots import *  # noqa: F403
from kernscore.verification.scorecards import Scorecard as Scorecard
from kernscore.verification.scorecards import scorecard as scorecard
from kernscore.verification.significance import DieboldMarianoResult as DieboldMarianoResult
from kernscore.verification.significance import diebold_mariano as diebold_mariano
from kernscore.verification.skill import relative_skill as relative_skill

_exports.publish(__name__)
