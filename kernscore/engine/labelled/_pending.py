"""Distributions are not yet accepted as forecasts."""

from typing import Any


def is_distribution(value: object) -> bool:
    return False


def _refuse(*arguments: Any) -> Any:
    raise NotImplementedError


run_distribution = distribution_parameters = with_distribution_parameters = _refuse
