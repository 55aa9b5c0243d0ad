"""The correction that turns an ensemble's empirical score into a fair or an almost fair one."""

from typing import Any

from kernscore._array_api import backend
from kernscore._forms.measure import row_means
from kernscore._typing import Array


def spread_correction(fairness: float, p: Array | None = None, count: Any = None) -> Any:
    """Return the share of an ensemble's own spread that the estimator subtracts from its score.

    The spread of independent draws falls short of that of their distribution by the factor 1 − Σp².
    So the share is fairness·Σp²/(1 − Σp²), where `fairness` is 0 for the empirical estimator and 1
    for the fair one. Give the members' probabilities `p`, (n, M), or the `count` of equal members.
    """
    if not fairness:
        return 0.0
    if p is None:
        return fairness / (count - 1)
    # The divisor is summed as 2 Σᵢ pᵢ Σⱼ₍ⱼ<ᵢ₎ pⱼ, in which nothing cancels.
    before = backend(p).cumulative_sum(p[:, :-1], axis=1)
    return fairness * row_means(p, p) / (2 * row_means(p[:, 1:], before))
