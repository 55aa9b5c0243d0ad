"""Distributions as forecasts of scalars.

`families` recognises one, and `recipes` makes a `law` of it for each block of cases. `measures`
records a score's weights and chains as a `path`, and `forecasts` answers the score's questions. An
integral is `closed` if it can be, and otherwise comes from the `quadrature`.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from kernscore.forecasts.base import Batch, Blocks, Forecast, Keywords, Opened
from kernscore.forecasts.distributions.families import is_distribution
from kernscore.forecasts.distributions.recipes import Recipe, taken_apart

__all__ = ["Distribution", "is_distribution"]


@dataclass(frozen=True, eq=False)
class Distribution(Forecast):
    """Any object with ``cdf`` and ``ppf``."""

    _has_size: ClassVar[bool] = True

    dist: Any

    def _open(self, keywords: Keywords) -> Opened:
        keywords.refuse_members("a distribution")
        inputs, recipe = taken_apart(self.dist, keywords.name, keywords.name)
        return Opened(inputs, partial(_blocks, recipe), of_scalars=True)


def _blocks(recipe: Recipe, batch: Batch) -> Blocks:
    from kernscore.forecasts.distributions import loading  # keeps our own import quick

    readers = [array.rows(batch.cases) for array in batch.forecast]
    source = loading.Source(
        lambda run: recipe.law(read(run)[..., 0] for read in readers),
        len(readers) if not recipe.parts else 4 * len(readers),
        recipe.hidden,
        recipe.is_thread_safe,
        recipe.digits,
    )
    return loading.DistributionBlocks(source, batch)
