"""Scores as losses: `layout` lines tensors up, `scoring` scores them, `compiling` traces that."""

from kernscore.training.loss import Loss

__all__ = ["Loss"]
