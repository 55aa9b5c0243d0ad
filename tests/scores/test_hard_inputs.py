"""Small inputs of the kinds that have broken other scoring libraries, worked by hand."""

import numpy as np
import pandas as pd
import pytest

import kernscore as ks
from tests.catalogue import assert_close, kernels, named, sample

nan = np.nan
crps = ks.CRPS()
FAIR, OMIT = {"estimator": "fair"}, {"nan_policy": "omit"}


def ow(weight):
    return ks.OutcomeWeighted(crps, weight)


def vr(weight):
    return ks.VerticallyRescaled(crps, weight)


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize(
    ("score", "obs", "members", "options", "expected"),
    [
        (crps, 2, [1, 3], {}, 0.5),
        (crps, 2, [1, 3], FAIR, 0),
        (crps, 0, [1, 2, 4], FAIR, 4 / 3),
        (ks.KernelScore(ks.GaussianKernel()), 0, [0, 0], FAIR | {"variable_axis": None}, 0),
        (crps, 0, [2], {}, 2),
        (crps, 2, [1, 3, nan], {}, nan),
        (crps, 2, [1, 3, nan], OMIT, 0.5),
        (crps, 2, [1, 3, nan], OMIT | FAIR, 0),
        (crps, 2, [1, nan], OMIT | FAIR, nan),
        (crps, 2, [nan, nan], OMIT, nan),
        (crps, nan, [1, 3], OMIT, nan),
        (crps, 2, np.ma.array([1, 3, 99], mask=[0, 0, 1]), {}, nan),
        (crps, 2, np.ma.array([1, 3, np.inf], mask=[0, 0, 1]), OMIT, 0.5),
        (vr(ks.Above(5)), 2, [1, nan], {}, nan),
        (ow(ks.Above(5)), 2, [1, nan], {}, nan),
        (ks.Brier(ks.Above(5)), nan, [1, 3], {}, nan),
        (ks.NaivelyWeighted(crps, ks.Above(5)), 2, [1, nan], {}, nan),
        (ks.ThresholdWeighted(crps, ks.Collapse(ks.Above(5), 0)), 2, [1, nan], {}, nan),
        (ks.ThresholdWeighted(crps, ks.StepChain([5], [1])), 2, [1, nan], {}, nan),
        (crps, 0, [3, 1], {"member_weights": [1, 3]}, 1.125),
        (ow(ks.Above(1.5)), 2, [1, 3], {"member_weights": [1, 3]}, 1),
        (ow(ks.Above(5)), 2, [1, 3], {}, 0),
        (ow(ks.Above(1)), 1, [1, 3], {}, 0.5),
        (ow(ks.Above(1, strict=True)), 1, [1, 3], {}, 0),
        (ow(ks.GaussianCDF(100, 1)), 200, [1, 3], {}, 197),
        (vr(ks.Below(0)), -1, [1, 3], {}, 1),
        (ks.BinaryLog(ks.Above(5)), 6, [1, 3], {}, np.inf),
        (ks.BinaryLog(ks.Above(5)), 2, [1, 3], {}, 0),
        (crps, np.uint8(2), np.uint8([1, 3]), {}, 0.5),
        (crps, np.int8(100), np.int8([-100, 100]), {}, 50),
        (crps, True, np.array([False, True]), {}, 0.25),
        (crps, np.float32(1e7 + 2), np.float32(1e7 + np.array([1, 2, 3, 5])), {}, 0.4375),
        (crps, 2, np.array([1, 3], object), {}, 0.5),
    ],
)
def test_worked_by_hand(monkeypatch, numba, score, obs, members, options, expected):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    one = score(obs, members, **options)
    assert type(one) is float
    assert_close(one, expected)
    many = score(np.full(40, obs), np.ma.stack([np.ma.asarray(members)] * 40), **options)
    assert type(many) is np.ndarray
    assert many.dtype == np.float64
    assert_close(many, np.full(40, expected))


def test_nullable_columns():
    frame = pd.DataFrame({"a": [1, 1], "b": [3, None]}, dtype="Int64")
    assert_close(crps([2, 2], frame), [0.5, nan])
    assert_close(crps([2, 2], frame, **OMIT), [0.5, 1])


def test_an_undefined_score_warns_once_and_counts_its_cases():
    obs = np.tile([6, 2, 6, nan], 30_000)
    with pytest.warns(ks.UndefinedScoreWarning, match="60,?000.*bias") as caught:
        scores = (ow(ks.Above(5)) + ow(ks.Above(4)))(obs, [[1, 3]])
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert_close(scores[:4], [nan, 0, nan, nan])


@pytest.mark.parametrize(
    "score",
    [
        ow(ks.Above(0)),
        ks.BinaryLog(ks.Above(0)),
        ks.QuantileWeighted(crps, ks.Above(0.5)),
        crps + 2 * ks.ThresholdWeighted(ow(ks.Above(0)), ks.Clip(0)),
    ],
    ids=str,
)
def test_some_scores_cannot_be_fair(score):
    with pytest.raises(ValueError, match=r"fair.*empirical"):
        score(2, [1, 3], **FAIR)


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        ([2], FAIR, "two members"),
        ([1, nan], {"nan_policy": "raise"}, "forecast holds NaN"),
        ([1, np.inf], {}, "forecast holds an infinite"),
        ([1, "dry"], {}, "'dry'"),
        ([1, 3], {"member_weights": [1, -1]}, "non-negative"),
        ([1, 3], {"member_weights": [0, 0]}, "zero for every member"),
        ([1, 3], {"estimator": "Fair"}, "'empirical' or 'fair'"),
        ([1, 3], {"nan_policy": "drop"}, "'omit'"),
    ],
)
def test_bad_calls(members, options, message):
    with pytest.raises(ValueError, match=message):
        crps(0, members, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ks.ThresholdWeighted(crps, ks.Clip(0), weight=ks.Above(0)), "exactly one"),
        (lambda: ks.ThresholdWeighted(crps), "exactly one"),
        (lambda: ks.ThresholdWeighted(crps, ks.Above(0)), "weight=Above"),
        (lambda: ks.ThresholdWeighted(ks.Energy(), weight=ks.Orthant(0)), "Collapse.*Projection"),
        (lambda: ks.OutcomeWeighted(crps, ks.Clip(0)), "is a chain"),
        (lambda: ks.OutcomeWeighted(ks.CRPS, ks.Above(0)), "Call it"),
        (lambda: ks.Brier(np.tanh), "CustomWeight"),
        (lambda: ks.VerticallyRescaled(ks.GaussianKernel(), ks.Above(0), 0), "Leave centre out"),
        (lambda: ks.VerticallyRescaled(ow(ks.Above(0)), ks.Above(0)), "kernel score"),
        (lambda: ks.QuantileWeighted(ks.EnergyScore(), ks.Above(0.5)), "quantile form"),
        (lambda: ks.QuantileWeighted(crps, ks.Above(30)), "between 0 and 1"),
        (lambda: ow(ks.Above(0)).components(2, [1, 3]), "kernel score"),
        (lambda: ow(ks.Above(0)).divergence([1], [1, 3]), "kernel score"),
        (lambda: crps + ks.Energy(), "KernelScore"),
        (lambda: crps - crps, "proper"),
        (lambda: 0 * crps, "positive"),
    ],
)
def test_bad_compositions(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("kernel", [k for family in kernels(3) for k in family], ids=named)
@pytest.mark.parametrize("estimator", ["empirical", "fair"])
def test_an_offset_of_a_billion_costs_no_digits(kernel, estimator):
    obs, members = (np.round(array * 1024) / 1024 for array in sample(3, members=7)[:2])

    def scores(at):
        centre = None if kernel.literal([0] * 3, [0] * 3) else at
        return [
            score(obs + at, members + at, estimator=estimator)
            for score in (
                ks.KernelScore(kernel.ours),
                ks.ThresholdWeighted(kernel.ours, ks.Clip(at)),
                ks.VerticallyRescaled(kernel.ours, ks.GaussianCDF(at, 1), centre),
            )
        ]

    assert_close(scores(1e9), scores(0))


def test_members_that_nearly_coincide():
    obs, members, _ = sample(3)
    small = ks.KernelScore(ks.GaussianKernel())(1e-9 * obs, 1e-9 * members)
    assert_close(small * 2e18, ((members.mean(axis=1) - obs) ** 2).sum(axis=1))


def test_inputs_are_never_changed():
    def in_place(z):
        z *= 2
        return z

    data = sample(1, awkward=True)
    copies = [array.copy() for array in data]
    score = ks.ThresholdWeighted(crps, ks.CustomChain(in_place)) + crps
    options = OMIT | {"member_weights": data.weights, "variable_axis": -1}
    assert_close(score(*data[:2], **options), 3 * crps(*data[:2], **options))
    for array, copy in zip(data, copies, strict=True):
        np.testing.assert_array_equal(array, copy)


def test_a_missing_parameter_spoils_its_own_case_alone():
    for score in (vr(ks.Above([0, nan])), ks.ThresholdWeighted(crps, ks.Clip([0, nan]))):
        assert_close(score([2, 2], [[1, 3], [1, 3]]), [0.5, nan])


@pytest.mark.parametrize(("large", "small"), [(1, 1e-20), (1, 1e-310), (1e200, 1e-200)])
def test_fair_with_nearly_all_the_weight_on_one_member(large, small):
    # The error is 1. The spread tends to ½ Σ pⱼ |xⱼ − 1| / Σ pⱼ over the others, ½ (1 + 3·3)/4.
    weights = [large, small, 3 * small]
    assert ks.CRPS()(0, [1, 2, 4], member_weights=weights, estimator="fair") == pytest.approx(-0.25)
