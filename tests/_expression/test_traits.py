"""A part's facts, routines and proofs come from the class that defines its formula."""

import pydoc

import attrs
import dask.array as da
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kernscore as ks


class ManhattanFormula:
    def formula(self, x, y):
        return abs(x - y).sum(axis=-1)


class Manhattan(ks.Energy):
    formula = ManhattanFormula.formula


class ManhattanByMixin(ManhattanFormula, ks.Energy):
    pass


class ManhattanByCall(ks.Energy):
    def __call__(self, x, y):
        return abs(x - y).sum(axis=-1)


class BoundedManhattan(ks.GaussianKernel):
    formula = ManhattanFormula.formula


# The error is (7 + 0)/2 and the spread is 7/4. The Euclidean distance would give 1.25.
Y, X = np.zeros(2), np.array([[3.0, 4.0], [0.0, 0.0]])
ROUTES = {
    "small": lambda score: score(Y, X),
    "general": lambda score: score(Y.tolist(), X.tolist()),
    "many cases": lambda score: score(np.tile(Y, (5000, 1)), np.tile(X, (5000, 1, 1))),
    "member weights": lambda score: score(Y, X, member_weights=[2, 2]),
    "lazy": lambda score: score(da.from_array(Y[None]), X[None]).compute(),
    "components": lambda score: np.subtract(*score.components(Y, X)),
    "divergence": lambda score: score.divergence(X, Y[None]),
    "loss": lambda score: ks.Loss(score, "empirical")(jnp.array(Y), jnp.array(X)),
    "windows": lambda score: ks.Patched(score, 200, 2, periodic=True)(
        np.tile(Y, 100), np.tile(X, 100)
    ),
}


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kernel", [Manhattan, ManhattanByMixin, ManhattanByCall, BoundedManhattan])
def test_a_new_formula_is_used_on_every_route(kernel, route, numba, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    assert_allclose(ROUTES[route](ks.KernelScore(kernel())), 1.75, rtol=1e-6)


@pytest.mark.parametrize("kernel", [Manhattan, ManhattanByMixin, ManhattanByCall, BoundedManhattan])
def test_a_new_formula_inherits_no_fact(kernel):
    assert kernel().zero_diagonal is kernel().characteristic is None
    assert ks.KernelScore(kernel()).properties(dim=2).proper.status == "unknown"
    assert kernel.__name__ in ks.KernelScore(kernel()).latex()


def test_a_new_formula_does_not_inherit_what_a_user_declared_of_an_older_one():
    class Declared(Manhattan):
        conditionally_negative_definite = True

    class Cubed(Declared):
        def formula(self, x, y):
            return (abs(x - y) ** 3).sum(axis=-1)

    proper = ks.KernelScore(Declared()).properties(dim=2).proper
    assert proper.assumptions == ("Declared() is conditionally negative definite.",)
    assert ks.KernelScore(Cubed()).properties(dim=2).proper.status == "fails"


def test_a_subclass_that_keeps_the_formula_keeps_the_facts_and_may_declare_more():
    class Renamed(ks.Variogram):
        pass

    class Claimed(ks.Variogram):
        characteristic = True

    assert not ks.KernelScore(Renamed()).properties(dim=2).proper.assumptions
    report = ks.KernelScore(Claimed()).properties(dim=2)
    assert report.strictly_proper.assumptions == ("Claimed() is characteristic.",)


@pytest.mark.parametrize("numba", ["never", "always"])
def test_weights_chains_and_scores_with_a_new_formula(numba, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)

    class Under(ks.Above):
        def formula(self, z):
            return z < self.t

    class Doubled(ks.Clip):
        def formula(self, z):
            return 2 * z

    class Seven:
        def formula(self, obs, members, probabilities):
            return np.full(len(obs), 7.0)

    assert ks.Brier(Under(2))(0, [1, 1, 1, 3]) == 1 / 16
    assert_allclose(ks.ThresholdWeighted(ks.CRPS(), weight=Under(2))(0, [5]), 2)
    assert (ks.CRPS() @ Doubled(10))(0, [1]) == 2
    assert Under(2).indicator is Doubled(10).weight is None
    for parent, arguments in [(ks.CRPS, ()), (ks.LogScore, ()), (ks.KernelScore, [ks.Absolute()])]:
        assert type("Own", (Seven, parent), {})(*arguments)(0, [1, 2]) == 7


def test_a_score_may_be_only_a_kernel():
    class Own(ks.Score):
        kernel = ks.Energy()

    assert Own()(Y, X, estimator="fair") == 0
    assert Own().properties().strictly_proper


def test_the_facts_of_a_built_in_class_can_be_read_from_the_class():
    assert ks.Above.indicator is ks.GaussianChain.injective is ks.Absolute.characteristic is True
    assert ks.CRPS.kernel == ks.Absolute()
    assert ks.Kernel.zero_diagonal is None


def test_the_record_is_frozen_and_depends_on_the_parameters():
    assert [ks.Energy(beta)._traits.characteristic for beta in (1, 2)] == [True, False]
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        ks.Energy()._traits.characteristic = False


def test_a_field_for_a_fact_has_the_default_not_known():
    @attrs.frozen
    class Own(ks.ChainingFunction):
        injective: bool

        def formula(self, z):
            return z

    assert (Own().injective, Own(True).injective, str(Own(True))) == (None, True, "Own()")


def test_one_parent_may_give_the_facts_and_a_mixin_the_formula():
    class Proper(ks.Kernel):
        conditionally_negative_definite = True

    class Own(ManhattanFormula, Proper):
        pass

    assert ks.KernelScore(Own()).properties(dim=2).proper


def test_a_declared_fact_stays_an_assumption_when_a_later_mixin_has_the_same_name():
    class Notes:
        characteristic = False

    class Claimed(ks.Energy, Notes):
        characteristic = True

    verdict = ks.KernelScore(Claimed(beta=2)).properties().strictly_proper
    assert verdict.assumptions == ("Claimed(beta=2) is characteristic.",)


def test_a_users_private_attributes_are_left_alone():
    class Own(ks.Kernel):
        def __init__(self):
            self._transform, self._memo, self._dimension = abs, None, 2

        def formula(self, x, y):
            return self._transform(x - y).sum(axis=-1)

    assert ks.KernelScore(Own())(np.float32(Y), X, nan_policy="omit") == 1.75


def test_help_works_on_every_public_name():
    assert "class Marginal" in pydoc.render_doc(ks, renderer=pydoc.plaintext)
