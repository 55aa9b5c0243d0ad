"""The distributions that kernscore provides. This package loads on first use."""

from kernscore import _exports
from kernscore.forecasts.distributions.censored import Censored as Censored
from kernscore.forecasts.distributions.logistic import Logistic as Logistic
from kernscore.forecasts.distributions.mixture import Mixture as Mixture
from kernscore.forecasts.distributions.normal import Normal as Normal
from kernscore.forecasts.distributions.tabulated import TabulatedCDF as TabulatedCDF
from kernscore.forecasts.distributions.truncated import Truncated as Truncated

_exports.publish(__name__)
