"""Chaining functions: how threshold weighting moves the outcomes."""

from kernscore.chains.base import ChainingFunction
from kernscore.chains.custom import CustomChain
from kernscore.chains.monotone import (
    Antiderivative,
    GaussianChain,
    Identity,
    Standardise,
    StepChain,
)
from kernscore.chains.projections import Clip, Collapse, HalfSpaceProjection, OrthantProjection

__all__ = [
    "Antiderivative",
    "ChainingFunction",
    "Clip",
    "Collapse",
    "CustomChain",
    "GaussianChain",
    "HalfSpaceProjection",
    "Identity",
    "OrthantProjection",
    "Standardise",
    "StepChain",
]
