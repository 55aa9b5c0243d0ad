"""What must hold for any data."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import kernscore as ks
from tests import literal
from tests.catalogue import Sample, call, chains, kernels, weights

NUMBERS = st.integers(-6, 6).map(lambda half: half / 2) | st.floats(-5, 5, width=32)


def assert_same(a, b):
    np.testing.assert_allclose(a, b, rtol=1e-10, atol=1e-10)


def one_of(parts):
    return st.sampled_from([part.ours for part in parts])


@st.composite
def cases(draw):
    dim, count = draw(st.sampled_from([1, 3])), draw(st.integers(2, 6))
    points = draw(arrays(float, (2, count + 1, dim), elements=NUMBERS, fill=st.nothing()))
    masses = draw(arrays(float, (2, count), elements=st.floats(0.1, 5)))
    return dim, Sample(points[:, 0], points[:, 1:], masses)


def any_kernel(dim):
    return one_of(itertools.chain(*kernels(dim)))


def kernel_scores(dim):
    return (
        st.builds(ks.KernelScore, any_kernel(dim))
        | st.builds(ks.ThresholdWeighted, any_kernel(dim), one_of(chains(dim)))
        | st.builds(ks.VerticallyRescaled, any_kernel(dim), one_of(weights(dim)))
    )


def any_score(dim):
    weight = one_of(weights(dim))
    return (
        kernel_scores(dim)
        | st.builds(ks.OutcomeWeighted, any_kernel(dim), weight)
        | st.builds(ks.Brier, weight)
        | st.builds(ks.BinaryLog, weight)
    )


KERNEL, KERNEL_SCORE, SCORE = (
    {dim: strategy(dim) for dim in (1, 3)} for strategy in (any_kernel, kernel_scores, any_score)
)


@given(cases(), st.data())
def test_a_weight_of_one_and_the_identity_change_nothing(case, more):
    dim, data = case
    kernel = more.draw(KERNEL[dim])
    expected = call(ks.KernelScore(kernel), data)
    assert_same(call(ks.ThresholdWeighted(kernel, ks.Identity()), data), expected)
    for one in (ks.Orthant(-np.inf), ks.CustomWeight(lambda z: 1)):
        for weighting in (ks.OutcomeWeighted, ks.VerticallyRescaled, ks.NaivelyWeighted):
            assert_same(call(weighting(kernel, one), data), expected)


@given(cases(), NUMBERS, st.sampled_from(["empirical", "fair"]), st.data())
def test_proposition_8(case, centre, estimator, more):
    dim, data = case
    kernel = more.draw(one_of(kernels(dim)[0]))
    weight = more.draw(one_of(part for part in weights(dim) if part.ours.indicator))
    assert_same(
        call(ks.VerticallyRescaled(kernel, weight, centre), data, estimator=estimator),
        call(ks.ThresholdWeighted(kernel, ks.Collapse(weight, centre)), data, estimator=estimator),
    )


@given(cases(), st.data())
def test_repeating_a_member_doubles_its_weight(case, more):
    dim, (obs, members, masses) = case
    score, again = more.draw(SCORE[dim]), [0, *range(masses.shape[1])]
    doubled = masses * np.bincount(again)
    assert_same(
        call(score, Sample(obs, members[:, again], masses[:, again])),
        call(score, Sample(obs, members, doubled)),
    )


@given(cases(), st.data())
def test_member_order_is_irrelevant(case, more):
    dim, data = case
    score, order = more.draw(SCORE[dim]), more.draw(st.permutations(range(data.weights.shape[1])))
    shuffled = Sample(data.obs, data.members[:, order], data.weights[:, order])
    assert_same(call(score, shuffled), call(score, data))


@given(cases(), st.data())
def test_an_empirical_kernel_score_is_not_negative_and_is_zero_if_perfect(case, more):
    dim, data = case
    score = more.draw(KERNEL_SCORE[dim])
    assert (call(score, data) >= -1e-12).all()
    perfect = np.broadcast_to(data.obs[:, None], data.members.shape)
    assert_same(call(score, data._replace(members=perfect)), 0)


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("masses", [None, [1, 2, 5]])
def test_the_fair_estimator_is_unbiased(dim, masses):
    support = np.array([[-1, 0, 2], [0.5, 1, 0], [2, 0.5, 1]])[:, :dim]
    chances, y = [0.2, 0.5, 0.3], [1.0, 0.0, 0.25][:dim]
    draws = list(itertools.product(range(3), repeat=3))
    likelihood = [math.prod(chances[i] for i in draw) for draw in draws]
    data = Sample(np.array([y]), support[draws, :], masses)
    (weight, w), (chain, v) = weights(dim)[0], chains(dim)[1]
    pairs = [(ks.Brier(weight), literal.brier(w))]
    for centre, family in zip((0, None), kernels(dim), strict=True):
        for kernel, rho in family:
            pairs += [
                (
                    ks.ThresholdWeighted(kernel, chain),
                    literal.kernel_score(literal.chained(rho, v)),
                ),
                (
                    ks.VerticallyRescaled(kernel, weight),
                    literal.vertically_rescaled(rho, w, centre),
                ),
            ]
    for score, formula in pairs:
        mean = likelihood @ call(score, data, estimator="fair")
        assert_same(mean, formula(y, support.tolist(), chances))
