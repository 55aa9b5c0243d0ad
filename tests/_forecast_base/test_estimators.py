"""AlmostFair, in every call that takes an estimator."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
import xarray as xr

import kernscore as ks
from tests import literal
from tests.catalogue import assert_close, assert_scores, call, literal_cases, sample, samples

ALPHA = 0.8
ALMOST = ks.AlmostFair(ALPHA)
CRPS = ks.CRPS()


def mixed(make):
    return lambda *case: (
        ALPHA * np.array(make(True)(*case)) + (1 - ALPHA) * np.array(make(False)(*case))
    )


def test_the_formula_of_lang_et_al():
    y, x = 0.3, np.array([-1, 0, 0.5, 2])
    m, pairs = len(x), np.abs(x[:, None] - x).sum()
    expected = np.abs(x - y).mean() - (1 - (1 - ALPHA) / m) * pairs / (2 * m * (m - 1))
    assert CRPS(y, x, estimator=ALMOST) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("dim", [1, 3])
def test_it_mixes_the_other_two(dim):
    rho, w = literal.chained(literal.energy(), literal.clip(0)), literal.smooth("GaussianCDF", 0, 1)
    score = ks.EnergyScore() @ ks.Clip(0)
    for data in samples(dim):
        formula = mixed(lambda fair: literal.kernel_score(rho, fair))
        assert_scores(score, formula, data, estimator=ALMOST)
        formula = mixed(lambda fair: literal.brier(w, fair))
        assert_scores(ks.Brier(ks.GaussianCDF(0, 1)), formula, data, estimator=ALMOST)
        formula = mixed(lambda fair: partial(literal.components, rho, fair=fair))
        parts = np.array([formula(*case) for case in literal_cases(data)])
        assert_close(np.transpose(call(score.components, data, estimator=ALMOST)), parts)
    data = sample(dim, cases=1, seed=3)
    error, spread = formula(*next(literal_cases(data)))
    expected = error / (2 * spread) + math.log(2 * spread) / 2
    assert_close(call(ks.Scaled(score), data, estimator=ALMOST), [expected])


def test_in_a_divergence_a_comparison_and_lazily():
    a, b = [[1], [3], [4]], [[0], [2]]
    formula = mixed(lambda fair: lambda *ends: literal.divergence(literal.energy(), *ends, fair))
    expected = formula(a, [1 / 3] * 3, b, [0.5] * 2)
    assert ks.EnergyScore().divergence(a, b, estimator=ALMOST) == pytest.approx(expected)
    # By hand, the empirical CRPS is 0.5 and the fair one is 0.
    assert ks.compare([2, 2], [[[1, 3]] * 2], CRPS, estimator=ALMOST).mean == pytest.approx(0.1)
    members = xr.DataArray([[1, 3]] * 2, dims=["time", "member"]).chunk(time=1)
    lazy = pickle.loads(pickle.dumps(CRPS(2, members, estimator=ALMOST)))
    assert_close(lazy.compute(), [0.1, 0.1])


def test_its_ends_are_the_other_two():
    conditioned = ks.OutcomeWeighted(CRPS, ks.Above(0))
    assert conditioned(2, [1], estimator=ks.AlmostFair(0)) == 1
    assert CRPS(0, [1, 2, 7], estimator=ks.AlmostFair(1)) == CRPS(0, [1, 2, 7], estimator="fair")
    assert CRPS(0, ks.Point(2), estimator=ALMOST) == 2
    with pytest.raises(ValueError, match=r"estimator=AlmostFair\(0.8\) does not exist"):
        conditioned(2, [1, 3], estimator=ALMOST)
    with pytest.raises(ValueError, match=r"estimator=AlmostFair\(0.8\) needs at least two"):
        CRPS(2, [1], estimator=ALMOST)


def test_it_is_a_value():
    assert {ks.AlmostFair(np.float32(0.5)), ks.AlmostFair(np.array(0.5))} == {ks.AlmostFair(0.5)}
    assert eval(repr(ALMOST), vars(ks)) == ALMOST


@pytest.mark.parametrize("alpha", [-0.1, 1.5, math.nan, "0.5", None, True, [0.5]])
def test_a_bad_alpha(alpha):
    with pytest.raises((TypeError, ValueError), match=r"AlmostFair's alpha is .* from 0"):
        ks.AlmostFair(alpha)


@pytest.mark.parametrize("estimator", ["almost_fair", 0.95, ks.AlmostFair, None, ["fair"]])
def test_a_bad_estimator_names_all_three(estimator):
    with pytest.raises(ValueError, match=r"'empirical' or 'fair'.*AlmostFair\(alpha\)"):
        CRPS(2, [1, 3], estimator=estimator)
