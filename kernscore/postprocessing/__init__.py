"""Calibrate rainfall ensembles, and join the calibrated margins with a copula.

The methods are those of the case study of Allen, Ginsbourger and Ziegel, and of its appendix.
"""

from kernscore.postprocessing.copulas import (
    comonotonic_copula,
    ensemble_copula_coupling,
    independence_copula,
)
from kernscore.postprocessing.distribution import CensoredShiftedGamma
from kernscore.postprocessing.emos import CensoredGammaEMOS
from kernscore.postprocessing.fitted import ConvergenceWarning, FittedEMOS
from kernscore.postprocessing.gaussian import GaussianCopula, WeightedEnsemble

__all__ = [
    "CensoredGammaEMOS",
    "CensoredShiftedGamma",
    "ConvergenceWarning",
    "FittedEMOS",
    "GaussianCopula",
    "WeightedEnsemble",
    "comonotonic_copula",
    "ensemble_copula_coupling",
    "independence_copula",
]
