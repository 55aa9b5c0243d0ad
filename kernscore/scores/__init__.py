"""Scores: kernels, weights and chains put together to judge a forecast."""

from kernscore.scores.base import Components, Score
from kernscore.scores.binary import BinaryLog, Brier
from kernscore.scores.equivalence import equivalent
from kernscore.scores.quantile import QuantileWeighted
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

__all__ = [
    "CRPS",
    "BinaryLog",
    "Brier",
    "Components",
    "EnergyScore",
    "InverseMultiquadricScore",
    "KernelScore",
    "NaivelyWeighted",
    "OutcomeWeighted",
    "QuantileWeighted",
    "Score",
    "ThresholdWeighted",
    "VariogramScore",
    "VerticallyRescaled",
    "equivalent",
]
