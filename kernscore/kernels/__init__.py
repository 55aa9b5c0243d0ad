"""Kernels, which measure how far apart two outcomes are."""

from kernscore import _exports
from kernscore.kernels.base import Kernel as Kernel
from kernscore.kernels.circular import Circular as Circular
from kernscore.kernels.custom import CustomKernel as CustomKernel
from kernscore.kernels.custom import RadialKernel as RadialKernel
from kernscore.kernels.distance import Absolute as Absolute
from kernscore.kernels.distance import Energy as Energy
from kernscore.kernels.distance import GaussianKernel as GaussianKernel
from kernscore.kernels.distance import InverseMultiquadric as InverseMultiquadric
from kernscore.kernels.distance import LaplaceKernel as LaplaceKernel
from kernscore.kernels.matern import Matern as Matern
from kernscore.kernels.variogram import Variogram as Variogram

_exports.publish(__name__)
