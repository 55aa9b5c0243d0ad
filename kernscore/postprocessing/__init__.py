"""Calibrate rainfall ensembles, and join the calibrated margins with a copula.

The methods are those of the case study of Allen, Ginsbourger and Ziegel, and of its appendix.
"""

from kernscore import _exports
from kernscore.postprocessing.copulas import comonotonic_copula as comonotonic_copula
from kernscore.postprocessing.copulas import ensemble_copula_coupling as ensemble_copula_coupling
from kernscore.postprocessing.copulas import independence_copula as independence_copula
from kernscore.postprocessing.distribution import CensoredShiftedGamma as CensoredShiftedGamma
from kernscore.postprocessing.emos import CensoredGammaEMOS as CensoredGammaEMOS
from kernscore.postprocessing.fitted import ConvergenceWarning as ConvergenceWarning
from kernscore.postprocessing.fitted import FittedEMOS as FittedEMOS
from kernscore.postprocessing.gaussian import GaussianCopula as GaussianCopula
from kernscore.postprocessing.gaussian import WeightedEnsemble as WeightedEnsemble

_exports.publish(__name__, home=__name__)
