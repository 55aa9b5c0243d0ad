import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

from kernscore.postprocessing import (
    CensoredShiftedGamma,
    GaussianCopula,
    comonotonic_copula,
    ensemble_copula_coupling,
    independence_copula,
)

RNG = np.random.default_rng(0)
MARGINS = CensoredShiftedGamma(RNG.uniform(0.3, 4, (5, 2, 3)), 3, 1)
RAW = np.maximum(RNG.normal(size=(5, 2, 7, 3)), 0)
QUANTILES = MARGINS.quantiles(7, member_axis=-2)
GAUSSIAN = GaussianCopula([[1, 0.6, 0.3], [0.6, 1, 0.6], [0.3, 0.6, 1]])
REORDERINGS = {
    "independence": lambda margins, **options: independence_copula(margins, 7, **options),
    "comonotonic": lambda margins, **options: comonotonic_copula(margins, 7, **options),
    "coupling": lambda margins, member_axis=-2, **options: ensemble_copula_coupling(
        margins, np.moveaxis(RAW, -2, member_axis), member_axis=member_axis, **options
    ),
    "gaussian": lambda margins, **options: GAUSSIAN.sample(margins, 7, **options),
}


@pytest.fixture(params=REORDERINGS)
def reorder(request):
    return REORDERINGS[request.param]


def test_margins_are_kept_exactly(reorder):
    assert_array_equal(np.sort(reorder(MARGINS, rng=0), axis=-2), QUANTILES)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_quantiles_and_any_layout_give_the_same_ensemble(reorder, axis):
    expected = np.moveaxis(reorder(MARGINS, rng=1), -2, axis)
    assert_array_equal(reorder(MARGINS, rng=1, member_axis=axis), expected)
    quantiles = np.moveaxis(QUANTILES, -2, axis).copy()
    result = reorder(quantiles, rng=1, member_axis=axis)
    assert_array_equal(result, expected)
    assert not np.shares_memory(result, quantiles)


def test_a_missing_margin_spoils_only_itself(reorder):
    shape = MARGINS.shape.copy()
    shape[1, 0, 2] = np.nan
    result = reorder(CensoredShiftedGamma(shape, 3, 1), rng=0)
    assert np.isnan(result[1, 0, :, 2]).all()
    assert np.isnan(result).sum() == 7


def test_quantiles_along_the_wrong_axis_are_refused(reorder):
    with pytest.raises(ValueError, match="member_axis"):
        reorder(MARGINS.quantiles(7))


def test_independence_makes_every_pairing_equally_likely():
    members = independence_copula(scipy.stats.uniform(np.zeros((6000, 2)), 4), 3, rng=0)
    partner = members[..., 1][members[..., 0] == 1]
    assert_allclose(np.bincount(partner.astype(int))[1:] / 6000, 1 / 3, atol=0.025)


def test_comonotonic_members_rise_together():
    assert_array_equal(comonotonic_copula(MARGINS, 7), QUANTILES)


def test_coupling_follows_the_raw_ranks():
    assert_array_equal(ensemble_copula_coupling([10, 20, 30], [5, 1, 3]), [30, 10, 20])
    raw = np.random.default_rng(1).normal(size=(4, 4, 4))
    coupled = ensemble_copula_coupling(scipy.stats.uniform(np.zeros((4, 4)), 5), raw)
    assert_allclose(coupled, scipy.stats.rankdata(raw, axis=-2))


def test_coupling_breaks_ties_at_random_and_apart_for_each_variable():
    raw = np.broadcast_to(np.array([0, 9, 0, 0])[:, None], (6000, 4, 2))
    coupled = ensemble_copula_coupling(scipy.stats.uniform(np.zeros((6000, 2)), 5), raw, rng=0)
    assert_array_equal(coupled[:, 1], 4)
    shares, _, _ = np.histogram2d(*coupled[:, 0].T, bins=3)
    assert_allclose(shares / 6000, 1 / 9, atol=0.02)


def test_coupling_has_no_order_where_a_raw_member_is_missing():
    coupled = ensemble_copula_coupling([[1, 1], [2, 2]], [[np.nan, 7], [3, 4]])
    assert_array_equal(coupled, [[np.nan, 2], [np.nan, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: independence_copula(MARGINS), "m is missing"),
        (lambda: independence_copula(QUANTILES, 9), "has 7 quantiles"),
        (lambda: ensemble_copula_coupling(RAW, MARGINS), "margins first"),
        (lambda: ensemble_copula_coupling([5, 1, 3], [10, 20, 30]), "increasing order"),
        (lambda: ensemble_copula_coupling(MARGINS, RAW.swapaxes(-1, -2)), "member_axis"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
