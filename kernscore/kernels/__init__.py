"""Kernels: how far apart two outcomes are."""

from kernscore.kernels.base import Kernel
from kernscore.kernels.circular import Circular
from kernscore.kernels.custom import CustomKernel, RadialKernel
from kernscore.kernels.distance import (
    Absolute,
    Energy,
    GaussianKernel,
    InverseMultiquadric,
    LaplaceKernel,
)
from kernscore.kernels.variogram import Variogram

__all__ = [
    "Absolute",
    "Circular",
    "CustomKernel",
    "Energy",
    "GaussianKernel",
    "InverseMultiquadric",
    "Kernel",
    "LaplaceKernel",
    "RadialKernel",
    "Variogram",
]
