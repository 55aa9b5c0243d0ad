"""Scores, which put kernels, weights and chains together to judge a forecast."""

from kernscore import _exports
from kernscore.scores.base import Components as Components
from kernscore.scores.base import QuantileParts as QuantileParts
from kernscore.scores.base import Score as Score
from kernscore.scores.binary import BinaryLog as BinaryLog
from kernscore.scores.binary import Brier as Brier
from kernscore.scores.dawid_sebastiani import DawidSebastiani as DawidSebastiani
from kernscore.scores.equivalence import equivalent as equivalent
from kernscore.scores.logarithmic import LogScore as LogScore
from kernscore.scores.quantile import QuantileWeighted as QuantileWeighted
from kernscore.scores.quantile_score import QuantileScore as QuantileScore
from kernscore.scores.scaled import Scaled as Scaled
from kernscore.scores.unweighted import CRPS as CRPS
from kernscore.scores.unweighted import EnergyScore as EnergyScore
from kernscore.scores.unweighted import InverseMultiquadricScore as InverseMultiquadricScore
from kernscore.scores.unweighted import KernelScore as KernelScore
from kernscore.scores.unweighted import VariogramScore as VariogramScore
from kernscore.scores.weighted import NaivelyWeighted as NaivelyWeighted
from kernscore.scores.weighted import OutcomeWeighted as OutcomeWeighted
from kernscore.scores.weighted import ThresholdWeighted as ThresholdWeighted
from kernscore.scores.weighted import VerticallyRescaled as VerticallyRescaled
from kernscore.scores.windows import Marginal as Marginal
from kernscore.scores.windows import Patched as Patched

_exports.publish(__name__)
