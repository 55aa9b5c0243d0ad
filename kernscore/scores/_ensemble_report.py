"""Which ensemble a report is about, and what it says of the estimators."""

import operator
from typing import Any

import numpy as np

from kernscore._forecast_base.estimators import Estimator, as_keyword, fairness
from kernscore.theory._prover.ensemble_score import Sampling

_FOR = "Estimator: the verdicts are for"


def sampling_of(score: Any, members: Any, estimator: Estimator) -> Sampling | None:
    """The ensemble that is asked about, checked; None for the distribution itself."""
    score._check_estimator(estimator)
    share = fairness(estimator)
    if members is None:
        if estimator != "empirical" and not (share == 1 and score._can_be_fair):
            raise without_members(score, estimator)
        return None
    cure = "Give the number of members, 1 or more, as in members=10."
    if isinstance(members, bool) or not hasattr(members, "__index__") or np.ndim(members):
        raise TypeError(f"members must be a whole number, not {type(members).__name__}. {cure}")
    if (count := operator.index(members)) < 1:
        raise ValueError(f"members is {count}. {cure}")
    if share and count == 1:
        raise ValueError(
            f"{as_keyword(estimator)} needs at least two members, but members=1: one member says "
            'nothing about the spread. Use estimator="empirical", or more members.'
        )
    return Sampling(count, share, score._can_be_fair)


def without_members(score: Any, estimator: Estimator) -> ValueError:
    """The error for a biased estimator of an ensemble whose size is not given."""
    return ValueError(
        f"{as_keyword(estimator)} is biased for {score}, so its verdicts depend on the ensemble. "
        "Pass its size as members=, or leave estimator out to judge the score of a distribution."
    )


def notes_on(score: Any, sampling: Sampling | None, estimator: Estimator) -> tuple[str, ...]:
    """One line on the estimator, and then what each part adds about ensembles."""
    parts = [part for part in score._walk() if part._kind == "score"]
    if sampling is not None:
        draws = f"{sampling.members:,} independent draw{'s' * (sampling.members > 1)}"
        line = f"{_FOR} {draws}, scored with {as_keyword(estimator)}."
    elif score._can_be_fair:
        line = f'{_FOR} a distribution, or "fair"; for "empirical", ask with members=.'
    elif any(part._why_not_fair for part in parts):
        line = f'{_FOR} a distribution, not for "empirical"; there is no fair form.'
    else:
        line = f'{_FOR} a distribution; "empirical" and "fair" are both biased.'
    return line, *dict.fromkeys(part._on_ensembles for part in parts if part._on_ensembles)
