"""Distributions as forecasts of scalars, scored by adaptive quadrature.

`families` recognises a distribution and `law` evaluates it. `forecasts` records a score's weights
and chains as a `path`. `quadrature` then cuts the line at `edges`, sums up each of the `panels`,
and adds the `costs` of the gap between forecast and observation.
"""

from kernscore.forecasts.distributions.families import (
    distribution_parameters,
    is_distribution,
    with_distribution_parameters,
)

__all__ = [
    "distribution_parameters",
    "is_distribution",
    "with_distribution_parameters",
]
