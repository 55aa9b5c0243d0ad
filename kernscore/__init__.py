"""Weighted kernel scores for probabilistic forecasts.

After Allen, Ginsbourger and Ziegel, "Evaluating forecasts for high-impact events using transformed
kernel scores" (arXiv:2202.12732), which the documentation calls the paper.
"""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING

from kernscore import _pickle_compat  # noqa: F401
from kernscore import _pickle_compat  # noqa: F401
from kernscore._inputs.valid_times import at_valid_time
from kernscore._threads import get_num_threads, set_num_threads
from kernscore.chains import (
    Antiderivative,
    ChainingFunction,
    Clip,
    Collapse,
    CustomChain,
    GaussianChain,
    HalfSpaceProjection,
    Identity,
    Linear,
    Log,
    Maximum,
    Mean,
    Minimum,
    OrthantProjection,
    Root,
    Select,
    Standardise,
    StepChain,
    Total,
)
from kernscore.errors import (
    GradientWarning,
    InferenceWarning,
    MismatchWarning,
    UndefinedScoreWarning,
)
from kernscore.forecasts import AlmostFair, Ensemble, Point, Probability, Quantiles
from kernscore.forecasts.tables import from_table
from kernscore.kernels import (
    Absolute,
    Circular,
    CustomKernel,
    Energy,
    GaussianKernel,
    InverseMultiquadric,
    Kernel,
    LaplaceKernel,
    RadialKernel,
    Variogram,
)
from kernscore.registry import catalogue, get_score, list_scores, register_score
from kernscore.scores import (
    CRPS,
    BinaryLog,
    Brier,
    Components,
    DawidSebastiani,
    EnergyScore,
    InverseMultiquadricScore,
    KernelScore,
    LogScore,
    Marginal,
    NaivelyWeighted,
    OutcomeWeighted,
    Patched,
    QuantileParts,
    QuantileScore,
    QuantileWeighted,
    Scaled,
    Score,
    ThresholdWeighted,
    VariogramScore,
    VerticallyRescaled,
    equivalent,
)
from kernscore.theory.catalogue import Catalogue
from kernscore.theory.report import Facts, PropertyError, Report
from kernscore.theory.verdict import Counterexample, DiscreteDistribution, Rule, Status, Verdict
from kernscore.weights import (
    Above,
    Below,
    Box,
    CustomWeight,
    GaussianBell,
    GaussianCDF,
    GaussianSurvival,
    HalfSpace,
    Interval,
    LogisticBell,
    LogisticCDF,
    LogisticSurvival,
    Orthant,
    WeightFunction,
)

if _TYPE_CHECKING:  # otherwise these load on first use, to keep the import quick
    from kernscore.checks import check_chain, check_kernel, check_score, check_weight
    from kernscore.forecasts.censored import Censored
    from kernscore.forecasts.logistic import Logistic
    from kernscore.forecasts.mixture import Mixture
    from kernscore.forecasts.normal import Normal
    from kernscore.forecasts.tabulated import TabulatedCDF
    from kernscore.forecasts.truncated import Truncated
    from kernscore.training import Loss
    from kernscore.verification import (
        Comparison,
        Decomposition,
        DieboldMarianoResult,
        ImproperScoreWarning,
        PITHistogram,
        RankHistogram,
        Reliability,
        Scorecard,
        SpreadSkill,
        TailCalibration,
        compare,
        compare_scores,
        decompose,
        diebold_mariano,
        pit_histogram,
        plot_chain,
        plot_decomposition,
        plot_kernel,
        plot_pit_histogram,
        plot_rank_histogram,
        plot_relative_skill,
        plot_reliability,
        plot_scorecard,
        plot_spread_skill,
        plot_tail_calibration,
        plot_threshold_curve,
        plot_trade_off,
        plot_weight,
        rank_histogram,
        relative_skill,
        reliability,
        scorecard,
        spread_skill,
        tail_calibration,
    )

__version__ = "0.1.0"

__all__ = [
    "CRPS",
    "Above",
    "Absolute",
    "AlmostFair",
    "Antiderivative",
    "Below",
    "BinaryLog",
    "Box",
    "Brier",
    "Catalogue",
    "Censored",
    "ChainingFunction",
    "Circular",
    "Clip",
    "Collapse",
    "Comparison",
    "Components",
    "Counterexample",
    "CustomChain",
    "CustomKernel",
    "CustomWeight",
    "DawidSebastiani",
    "Decomposition",
    "DieboldMarianoResult",
    "DiscreteDistribution",
    "Energy",
    "EnergyScore",
    "Ensemble",
    "Facts",
    "GaussianBell",
    "GaussianCDF",
    "GaussianChain",
    "GaussianKernel",
    "GaussianSurvival",
    "GradientWarning",
    "HalfSpace",
    "HalfSpaceProjection",
    "Identity",
    "ImproperScoreWarning",
    "InferenceWarning",
    "Interval",
    "InverseMultiquadric",
    "InverseMultiquadricScore",
    "Kernel",
    "KernelScore",
    "LaplaceKernel",
    "Linear",
    "Log",
    "LogScore",
    "Logistic",
    "LogisticBell",
    "LogisticCDF",
    "LogisticSurvival",
    "Loss",
    "Marginal",
    "Maximum",
    "Mean",
    "Minimum",
    "MismatchWarning",
    "Mixture",
    "NaivelyWeighted",
    "Normal",
    "Orthant",
    "OrthantProjection",
    "OutcomeWeighted",
    "PITHistogram",
    "Patched",
    "Point",
    "Probability",
    "PropertyError",
    "QuantileParts",
    "QuantileScore",
    "QuantileWeighted",
    "Quantiles",
    "RadialKernel",
    "RankHistogram",
    "Reliability",
    "Report",
    "Root",
    "Rule",
    "Scaled",
    "Score",
    "Scorecard",
    "Select",
    "SpreadSkill",
    "Standardise",
    "Status",
    "StepChain",
    "TabulatedCDF",
    "TailCalibration",
    "ThresholdWeighted",
    "Total",
    "Truncated",
    "UndefinedScoreWarning",
    "Variogram",
    "VariogramScore",
    "Verdict",
    "VerticallyRescaled",
    "WeightFunction",
    "at_valid_time",
    "catalogue",
    "check_chain",
    "check_kernel",
    "check_score",
    "check_weight",
    "compare",
    "compare_scores",
    "decompose",
    "diebold_mariano",
    "equivalent",
    "from_table",
    "get_num_threads",
    "get_score",
    "list_scores",
    "pit_histogram",
    "plot_chain",
    "plot_decomposition",
    "plot_kernel",
    "plot_pit_histogram",
    "plot_rank_histogram",
    "plot_relative_skill",
    "plot_reliability",
    "plot_scorecard",
    "plot_spread_skill",
    "plot_tail_calibration",
    "plot_threshold_curve",
    "plot_trade_off",
    "plot_weight",
    "rank_histogram",
    "register_score",
    "relative_skill",
    "reliability",
    "scorecard",
    "set_num_threads",
    "spread_skill",
    "tail_calibration",
]

_HOMES = {
    "Censored": "forecasts.censored",
    "Logistic": "forecasts.logistic",
    "Loss": "training",
    "Mixture": "forecasts.mixture",
    "Normal": "forecasts.normal",
    "TabulatedCDF": "forecasts.tabulated",
    "Truncated": "forecasts.truncated",
}


def __getattr__(name: str) -> object:
    if name == "postprocessing":
        return _importlib.import_module("kernscore.postprocessing")
    if name in __all__:
        package = _HOMES.get(name, "checks" if name.startswith("check_") else "verification")
        return getattr(_importlib.import_module(f"kernscore.{package}"), name)
    known = name.lower().removesuffix("_ensemble")
    cure = f". Use get_score({known!r}), and call the result." if known in list_scores() else ""
    raise AttributeError(f"module 'kernscore' has no attribute {name!r}{cure}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
