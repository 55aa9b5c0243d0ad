"""The distributions that kernscore provides. This package loads on first use."""

from kernscore import _exports
from kernscore.forecasts.distributions.bounded import Censored as Censored
from kernscore.forecasts.distributions.bounded import Truncated as Truncated
from kernscore.forecasts.distributions.location_scale import Logistic as Logistic
from kernscore.forecasts.distributions.location_scale import Normal as Normal
from kernscore.forecasts.distributions.mixture import Mixture as Mixture
from kernscore.forecasts.distributions.tabulated import TabulatedCDF as TabulatedCDF

_exports.publish(__name__)
