"""Weight functions: how much each outcome matters."""

from kernscore.weights.base import WeightFunction
from kernscore.weights.custom import CustomWeight
from kernscore.weights.indicators import Above, Below, Box, HalfSpace, Interval, Orthant
from kernscore.weights.smooth import (
    GaussianBell,
    GaussianCDF,
    GaussianSurvival,
    LogisticBell,
    LogisticCDF,
    LogisticSurvival,
)

__all__ = [
    "Above",
    "Below",
    "Box",
    "CustomWeight",
    "GaussianBell",
    "GaussianCDF",
    "GaussianSurvival",
    "HalfSpace",
    "Interval",
    "LogisticBell",
    "LogisticCDF",
    "LogisticSurvival",
    "Orthant",
    "WeightFunction",
]
