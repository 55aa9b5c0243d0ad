"""Long runs of an operator nest nothing, and deep nesting ends in a clear error."""

import functools
import operator
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kernscore as ks

CRPS = ks.CRPS()
USES = {
    "call": lambda score: score(1, [1, 2]),
    "repr": repr,
    "str": str,
    "hash": hash,
    "pickle": pickle.dumps,
    "latex": lambda score: score.latex(),
    "verdict": lambda score: score.properties().proper,
}


def intervals(count):
    return [ks.Interval(2 * k, 2 * k + 1) for k in range(count)]


@pytest.mark.parametrize("join", [operator.or_, lambda a, b: b | a], ids=["left", "right"])
@pytest.mark.slow
def test_a_union_of_ten_thousand_intervals(join):
    union = functools.reduce(join, intervals(10_000))
    assert_allclose(union([0.5, 1.5, 19_998.5, 20_000]), [1, 0, 1, 0])
    assert ks.Brier(union)(0.5, [1.5, 19_998.5]) == 0.25
    twcrps = ks.ThresholdWeighted(CRPS, weight=union)
    assert twcrps(0, [20_000]) == 10_000  # the length of the union
    assert pickle.loads(pickle.dumps(twcrps)) == twcrps
    assert repr(union).count("|") == 9_999
    assert twcrps.properties().proper


def test_long_runs_have_verdicts_and_take_distributions():
    union = functools.reduce(operator.or_, intervals(150))
    gaps = functools.reduce(operator.and_, (~part for part in intervals(150)))
    assert_allclose(ks.Brier(union)(0.5, stats.uniform(0, 300)), 0.25)
    assert ks.Brier(gaps)(0.5, [1.5, 2.5]) == 0.25
    report = ks.ThresholdWeighted(CRPS, weight=union).properties()
    assert (report.localising.status, report.strictly_proper.status) == ("fails", "fails")
    assert sum(c * CRPS for c in np.ones(2000))(2, [1, 3]) == 1000


NESTINGS = {
    "weights": (ks.Above(0), lambda w, k: ks.Above(0) & w if k % 2 else ks.Below(-1) | w, ks.Brier),
    "complements": (ks.Above(0), lambda w, k: ~w, ks.Brier),
    "multiples": (CRPS, lambda s, k: 1 * s, lambda s: s),
    "weightings": (CRPS, lambda s, k: ks.ThresholdWeighted(s, ks.Clip(-k)), lambda s: s),
    "chains": (ks.Clip(0), lambda c, k: ks.Clip(-k) @ c, lambda c: ks.ThresholdWeighted(CRPS, c)),
}


@pytest.mark.parametrize("nesting", NESTINGS)
@pytest.mark.slow
def test_the_stated_depth_works_and_far_beyond_it_the_error_is_clear(nesting):
    start, step, finish = NESTINGS[nesting]
    far_beyond = functools.reduce(step, range(20_000), start)
    for use in USES.values():
        use(finish(functools.reduce(step, range(98), start)))
        with pytest.raises(ValueError, match="depth of 100 levels"):
            use(finish(far_beyond))


def test_a_users_own_recursion_is_not_blamed_on_depth():
    def endless(z):
        return endless(z)

    with pytest.raises(RecursionError):
        ks.Brier(ks.CustomWeight(endless, scalar=True))(1, [1, 2])
