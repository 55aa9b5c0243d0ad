"""Weight functions, which say how much each outcome matters."""

from kernscore import _exports
from kernscore.weights.base import WeightFunction as WeightFunction
from kernscore.weights.custom import CustomWeight as CustomWeight
from kernscore.weights.indicators import Above as Above
from kernscore.weights.indicators import Below as Below
from kernscore.weights.indicators import Box as Box
from kernscore.weights.indicators import HalfSpace as HalfSpace
from kernscore.weights.indicators import Interval as Interval
from kernscore.weights.indicators import Orthant as Orthant
from kernscore.weights.smooth import GaussianBell as GaussianBell
from kernscore.weights.smooth import GaussianCDF as GaussianCDF
from kernscore.weights.smooth import GaussianSurvival as GaussianSurvival
from kernscore.weights.smooth import LogisticBell as LogisticBell
from kernscore.weights.smooth import LogisticCDF as LogisticCDF
from kernscore.weights.smooth import LogisticSurvival as LogisticSurvival

_exports.publish(__name__)
