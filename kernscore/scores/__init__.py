"""Scores: kernels, weights and chains put together to judge a forecast."""

from kernscore.scores.base import Components, QuantileParts, Score
from kernscore.scores.binary import BinaryLog, Brier
from kernscore.scores.dawid_sebastiani import DawidSebastiani
from kernscore.scores.equivalence import equivalent
from kernscore.scores.logarithmic import LogScore
from kernscore.scores.quantile import QuantileWeighted
from kernscore.scores.quantile_score import QuantileScore
from kernscore.scores.scaled import Scaled
from kernscore.scores.unweighted import (
    CRPS,
    EnergyScore,
    InverseMultiquadricScore,
    KernelScore,
    VariogramScore,
)
from kernscore.scores.weighted import (
    NaivelyWeighted,
    OutcomeWeighted,
    ThresholdWeighted,
    VerticallyRescaled,
)
from kernscore.scores.windows import Marginal, Patched

__all__ = [
    "CRPS",
    "BinaryLog",
    "Brier",
    "Components",
    "DawidSebastiani",
    "EnergyScore",
    "InverseMultiquadricScore",
    "KernelScore",
    "LogScore",
    "Marginal",
    "NaivelyWeighted",
    "OutcomeWeighted",
    "Patched",
    "QuantileParts",
    "QuantileScore",
    "QuantileWeighted",
    "Scaled",
    "Score",
    "ThresholdWeighted",
    "VariogramScore",
    "VerticallyRescaled",
    "equivalent",
]
