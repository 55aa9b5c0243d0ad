"""Overflow, underflow and thresholds far from 0 neither raise a false alarm nor hide a fault."""

import numpy as np
import pytest

import kernscore as ks


@pytest.mark.parametrize("rising", [np.exp, np.tanh, lambda z: np.tanh(z - 273)])
def test_a_rising_function_passes(rising):
    assert ks.check_chain(ks.CustomChain(rising, injective=True), 2) is None


@pytest.mark.parametrize("rising", [np.exp, np.tanh])
def test_a_distance_behind_a_rising_function_passes(rising):
    kernel = ks.CustomKernel(
        lambda x, y: abs(rising(x) - rising(y)), scalar=True, characteristic=True
    )
    assert ks.check_kernel(kernel) is None


@pytest.mark.parametrize(
    "func",
    [
        lambda z: np.exp(-((z - 273) ** 2)),
        lambda z: np.exp(-((z / 1e-3) ** 2)),
        lambda z: 1 / (1 + np.exp((1e5 - z) / 100)),
    ],
)
def test_a_positive_weight_passes_in_any_unit(func):
    assert ks.check_weight(ks.CustomWeight(func, scalar=True, positive=True)) is None


@pytest.mark.parametrize(
    "func",
    [lambda z: np.minimum(z, 3_000), lambda z: np.clip(z, 270, 280), lambda z: z[..., [0, 0]]],
)
def test_a_merger_is_found_in_any_unit(func):
    found = ks.check_chain(ks.CustomChain(func, injective=True), 2)
    assert not np.array_equal(found.p.points, found.q.points)
    assert np.array_equal(func(found.p.points), func(found.q.points))


def test_a_far_ramp_is_neither_an_indicator_nor_positive():
    def ramp(z):
        return np.clip(z - 3_000, 0, 1)

    found = ks.check_weight(ks.CustomWeight(ramp, scalar=True, indicator=True))
    assert 0 < ramp(found.p.points[0]) < 1
    found = ks.check_weight(ks.CustomWeight(ramp, scalar=True, positive=True))
    assert ramp(found.p.points[0]) == 0


@pytest.mark.parametrize("dim", [0, 1.5, True])
def test_a_bad_dimension_is_named(dim):
    with pytest.raises(ValueError, match="dim is the number of components"):
        ks.check_kernel(ks.Energy(), dim)
