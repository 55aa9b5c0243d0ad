"""Chaining functions: how threshold weighting moves the outcomes."""

from kernscore.chains.base import ChainingFunction
from kernscore.chains.concave import Log, Root
from kernscore.chains.custom import CustomChain
from kernscore.chains.linear import Linear, Select
from kernscore.chains.monotone import (
    Antiderivative,
    GaussianChain,
    Identity,
    Standardise,
    StepChain,
)
from kernscore.chains.projections import Clip, Collapse, HalfSpaceProjection, OrthantProjection
from kernscore.chains.summaries import Maximum, Mean, Minimum, Total

__all__ = [
    "Antiderivative",
    "ChainingFunction",
    "Clip",
    "Collapse",
    "CustomChain",
    "GaussianChain",
    "HalfSpaceProjection",
    "Identity",
    "Linear",
    "Log",
    "Maximum",
    "Mean",
    "Minimum",
    "OrthantProjection",
    "Root",
    "Select",
    "Standardise",
    "StepChain",
    "Total",
]
