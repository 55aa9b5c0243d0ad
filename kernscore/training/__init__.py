"""Scores as differentiable losses, for PyTorch and JAX."""

from kernscore import _exports
from kernscore.training.loss import Loss as Loss

_exports.publish(__name__)
