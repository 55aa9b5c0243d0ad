"""Weighted kernel scores for probabilistic forecasts."""

from kernscore.engine.errors import UndefinedScoreWarning

__version__ = "0.1.0"
__all__ = ["UndefinedScoreWarning"]
