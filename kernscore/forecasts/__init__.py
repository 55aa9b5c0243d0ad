"""The kinds of forecast that are more than a bare array. `distributions` lists the others."""

from kernscore import _exports
from kernscore._forecast_base.estimators import AlmostFair as AlmostFair
from kernscore.forecasts.ensemble import Ensemble as Ensemble
from kernscore.forecasts.ensemble import Point as Point
from kernscore.forecasts.probability import Probability as Probability
from kernscore.forecasts.quantiles import Quantiles as Quantiles
from kernscore.forecasts.tables import from_table as from_table

_exports.publish(__name__)
