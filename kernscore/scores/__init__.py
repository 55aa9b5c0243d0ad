"""Scores: kernels, weights and chains put together to judge a forecast."""

from kernscore.scores.base import Components, Score
from kernscore.scores.binary import BinaryLog, Brier
from kernscore.scores.equivalence import equivalent
from kernscore.scores.quantile import QuantileWeighted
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
    "EnergyScore",
    "InverseMultiquadricScore",
    "KernelScore",
    "Marginal",
    "NaivelyWeighted",
    "OutcomeWeighted",
    "Patched",
    "QuantileWeighted",
    "Scaled",
    "Score",
    "ThresholdWeighted",
    "VariogramScore",
    "VerticallyRescaled",
    "equivalent",
]
