"""A formula that is written with `namespace` both verifies and trains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kernscore as ks
from tests.training.frameworks import BOTH


class LogDistance(ks.Kernel):
    def formula(self, x, y):
        xp = ks.namespace(x)
        return xp.log1p(xp.sum((x - y) ** 2, axis=-1))


@pytest.mark.parametrize("differentiate", BOTH)
def test_one_formula_verifies_and_trains(differentiate):
    score = ks.KernelScore(LogDistance())
    assert score([0, 0], [[1, 2]]) == pytest.approx(np.log(6))
    value, (_, gradient) = differentiate(ks.Loss(score, "empirical"), [0, 0], [[1, 2]])
    assert_allclose([value, *gradient[0]], [np.log(6), 2 / 6, 4 / 6])


@pytest.mark.parametrize("differentiate", BOTH)
def test_the_functions_are_the_standards(differentiate):
    def total(z):
        xp = ks.namespace(z)
        return xp.sum(xp.pow(xp.clip(xp.real(z), min=-1), 3)) + xp.linalg.vector_norm(z, axis=0)

    assert total(np.array([-3.0, 4.0])) == differentiate(total, [-3, 4])[0] == 68


def test_anything_else_is_refused():
    with pytest.raises(
        TypeError, match="x must be a NumPy, PyTorch or JAX array, but it is a list"
    ):
        ks.namespace([1.0])
