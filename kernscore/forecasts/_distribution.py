"""Distributions as forecasts of scalars.

`families` recognises one, and `recipes` makes a `law` of it for each block of cases. `measures`
records a score's weights and chains as a `path`, and `forecasts` answers the score's questions. An
integral is `closed` if it can be, and otherwise comes from the `quadrature`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from kernscore._forecast_base.protocol import Forecast, ForecastInputs, ForecastKeywords


@dataclass(frozen=True, eq=False)
class Distribution(Forecast):
    """Any object with ``cdf`` and ``ppf``."""

    _has_size: ClassVar[bool] = True

    dist: Any

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        from kernscore._distributions import flatten  # keeps our own import quick

        keywords.refuse_members("a distribution")
        inputs, recipe = flatten.flatten(self.dist, keywords.name, keywords.name)
        return ForecastInputs(inputs, recipe.blocks, of_scalars=True)
