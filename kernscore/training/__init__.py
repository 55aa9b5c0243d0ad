"""Scores as losses: `layout` lines the tensors up, `scoring` runs the score, `compiling` traces it."""

from kernscore.training.loss import Loss

__all__ = ["Loss"]
