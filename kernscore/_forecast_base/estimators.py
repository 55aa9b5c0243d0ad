"""The estimators of an ensemble's score, which differ in how much of its bias they remove."""

import numbers
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np


@dataclass(frozen=True)
class AlmostFair:
    """The estimator α·fair + (1 − α)·empirical, of Lang et al. (2024).

    The fair CRPS does not see the largest member, if it is above the observation, nor the smallest,
    if it is below. A little of the empirical estimator holds those in place while a model trains,
    and brings back that share of the reward for too little spread.

    Parameters
    ----------
    alpha : float
        In [0, 1], where 0 is ``"empirical"`` and 1 is ``"fair"``. Lang et al. take 0.95.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()(2, [1, 3], estimator=ks.AlmostFair(0.75))
    0.125
    """

    alpha: float

    def __post_init__(self) -> None:
        alpha = self.alpha
        alpha = alpha.item() if isinstance(alpha, np.ndarray) and not alpha.ndim else alpha
        cure = 'Give one number from 0, which is "empirical", to 1, which is "fair".'
        if isinstance(alpha, bool) or not isinstance(alpha, numbers.Real):
            raise TypeError(f"AlmostFair's alpha is a {type(alpha).__name__}. {cure}")
        if not 0 <= float(alpha) <= 1:
            raise ValueError(f"AlmostFair's alpha is {alpha}. {cure}")
        object.__setattr__(self, "alpha", float(alpha))

    def __repr__(self) -> str:
        return f"AlmostFair({self.alpha!r})"


Estimator: TypeAlias = Literal["empirical", "fair"] | AlmostFair
_NAMED = {"empirical": 0.0, "fair": 1.0}


def fairness(estimator: Estimator) -> float:
    """The share of the bias that an estimator removes. It raises for anything else."""
    if isinstance(estimator, AlmostFair):
        return estimator.alpha
    if not isinstance(estimator, str) or estimator not in _NAMED:
        raise ValueError(
            f"estimator={estimator!r} is not known. Use 'empirical' or 'fair'; or, for a mixture "
            "of the two, AlmostFair(alpha)."
        )
    return _NAMED[estimator]


def as_keyword(estimator: Estimator) -> str:
    """An estimator as a call gives it."""
    return f'estimator="{estimator}"' if isinstance(estimator, str) else f"estimator={estimator}"


def check_members(estimator: Estimator, count: int, name: str) -> None:
    """Raise if an estimator needs more members than count."""
    if fairness(estimator) and count == 1:
        raise ValueError(
            f"{as_keyword(estimator)} needs at least two members, but {name} has one that counts: "
            'one member says nothing about the spread. Use estimator="empirical"; or, for a '
            "single-valued forecast, pass Point(forecast)."
        )


def check_estimator(score: Any, estimator: Estimator) -> None:
    """Raise ValueError if the estimator is not empirical, and part of the score has no fair form."""
    for part in score._walk() if fairness(estimator) else ():
        if part._kind == "score" and (cause := part._traits.why_not_fair):
            raise ValueError(
                f"{as_keyword(estimator)} does not exist for {part}: {cause}. "
                'Use estimator="empirical", or a kernel score such as ThresholdWeighted.'
            )


def can_be_fair(score: Any) -> bool:
    """Return whether a score has a fair estimator that is unbiased."""
    records = (part._traits for part in score._walk() if part._kind == "score")
    return not any(traits.why_not_fair or traits.stays_biased for traits in records)
