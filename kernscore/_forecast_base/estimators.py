"""The estimators of an ensemble's score, which differ in how much of its bias they remove."""

import numbers
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np


@dataclass(frozen=True)
class AlmostFair:
    """The estimator α·fair + (1 − α)·empirical, of Lang et al. (2024).

    The fair CRPS does not depend on the largest member if that member is above the observation, nor
    on the smallest if it is below. So nothing stops those members from drifting while a model is
    trained. Mixing in a little of the empirical estimator holds them in place. The price is that a
    share 1 − α of the empirical estimator's bias returns, and that bias rewards too little spread.

    Parameters
    ----------
    alpha : float
        The weight of the fair estimator, in [0, 1]. So 0 gives ``"empirical"`` and 1 gives
        ``"fair"``. Lang et al. use 0.95.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()(2, [1, 3], estimator=ks.AlmostFair(0.75))
    0.125
    """

    alpha: float

    def __post_init__(self) -> None:
        """Check that `alpha` is one number in [0, 1], and store it as a float."""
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
# The fraction of the bias that each named estimator removes.
_FAIRNESS_BY_NAME = {"empirical": 0.0, "fair": 1.0}


def fairness(estimator: Estimator) -> float:
    """Return the fraction of the finite-ensemble bias that an estimator removes.

    That is 0 for "empirical", 1 for "fair" and α for `AlmostFair`. Any other value raises
    ValueError.
    """
    if isinstance(estimator, AlmostFair):
        return estimator.alpha
    if not isinstance(estimator, str) or estimator not in _FAIRNESS_BY_NAME:
        raise ValueError(
            f"estimator={estimator!r} is not known. Use 'empirical' or 'fair'; or, for a mixture "
            "of the two, AlmostFair(alpha)."
        )
    return _FAIRNESS_BY_NAME[estimator]


def as_keyword(estimator: Estimator) -> str:
    """Return the estimator as a keyword argument for messages, such as ``estimator="fair"``."""
    return f'estimator="{estimator}"' if isinstance(estimator, str) else f"estimator={estimator}"


def check_members(estimator: Estimator, count: int, name: str) -> None:
    """Raise ValueError if a fair or almost fair estimator is asked of a one-member ensemble.

    `count` is the number of members, and `name` is the forecast's name in the message.
    """
    if fairness(estimator) and count == 1:
        raise ValueError(
            f"{as_keyword(estimator)} needs at least two members, but {name} has one that counts: "
            'one member says nothing about the spread. Use estimator="empirical"; or, for a '
            "single-valued forecast, pass Point(forecast)."
        )


def check_estimator(score: Any, estimator: Estimator) -> None:
    """Raise ValueError if the estimator is not empirical and part of the score has no fair form."""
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
