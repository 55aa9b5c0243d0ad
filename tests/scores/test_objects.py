"""What kernels, weights, chains and scores all promise: they are values, and can be subclassed."""

import copy
import pickle

import attrs
import numpy as np
import pytest

import kernscore as ks
from tests import catalogue
from tests.catalogue import assert_close, call, chains, kernels, sample, weights

NAMES = vars(ks) | vars(catalogue) | {"tanh": np.tanh, "log1p": np.log1p, "ptp": np.ptp}
EXPRESSIONS = [
    "(Above(1) | Below(0)) & ~(Above(2) & Below(3))",
    "Above(1) | (Below(0) | ~~Above(2, strict=True))",
    "(2 * (Energy() + Variogram(p=1))) ** 0.5",
    "(Energy() ** 0.5) ** 0.25",
    "2 * (Energy() @ Clip(lower=0))",
    "(2 * Energy() + Variogram()) @ (Clip(upper=1) @ Standardise(0.1, 3))",
    "(Energy() + Variogram()).centred([1, 2]).rescaled(Orthant(0) | HalfSpace(1))",
    "3 * (CRPS() + 0.5 * Brier(Above(1e-07)))",
    "ThresholdWeighted(CRPS(), weight=Above([1, float('nan')]))",
    "ThresholdWeighted(EnergyScore(beta=0.5), chain=OrthantProjection([[1, 2], [3, 4]]))",
    "VerticallyRescaled(VariogramScore(pair_weights=[[0, 1], [1, 0]]), Orthant(1), centre=1)",
    "OutcomeWeighted(InverseMultiquadricScore(scale=2), GaussianCDF(0, cov=[[2, 1], [1, 2]]))",
    "QuantileWeighted(CRPS(), Above(0.9)) + BinaryLog(Below(0))",
    "NaivelyWeighted(KernelScore(LaplaceKernel()), Box(0, float('inf')))",
    "Absolute() @ (Root(3) @ Total([1, 2])) + Energy() @ Select([2, 0]) @ Log(1)",
    "Circular(24) @ Mean([1, 3]) + Absolute() @ Maximum() @ Linear([[1, 0], [1, 1]])",
    "Scaled(ThresholdWeighted(CRPS(), chain=Select(-1)))",
    "Above(1) @ Minimum() | Above(2) @ CustomChain(ptp, components=1)",
    "Marginal(CRPS()) + Marginal(Brier(Above([1, 2])), weights=[1, 3])",
    "Patched(Energy(), shape=(4, 5), size=(2, 3), stride=(1, 2), periodic=(False, True))",
    "Patched(EnergyScore(), shape=4, size=3, weights=[1, 2])",
    "Marginal(Absolute(), weights=[1, 3]).kernel ** 0.5",
    "Patched(Energy(), shape=4, size=3).kernel.centred(0)",
]
PARTS = [*kernels(3)[0], *kernels(3)[1], *weights(1), *chains(1), *chains(3)]
OBJECTS = [part.ours for part in PARTS] + [eval(text, NAMES) for text in EXPRESSIONS]
OBJECTS.append(ks.Above(np.linspace(0, 1, 2000)))


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_repr_has_just_the_brackets_that_it_needs(text):
    assert repr(eval(text, NAMES)) == text


@pytest.mark.parametrize("value", OBJECTS, ids=str)
def test_objects_are_values(value):
    for twin in (eval(repr(value), NAMES), pickle.loads(pickle.dumps(value)), copy.deepcopy(value)):
        assert twin == value
        assert hash(twin) == hash(value)
    assert all(other != value for other in OBJECTS if repr(other) != repr(value))
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        setattr(value, next(iter(attrs.fields_dict(type(value))), "scalar"), 1)


def test_equality_ignores_how_a_number_was_given():
    assert len({ks.Orthant([0, 1]), ks.Orthant(np.float32([-0.0, 1])), ks.Orthant((0, 1.0))}) == 1
    assert len({ks.Above(1), ks.Above(np.int8(1)), ks.Above(np.array(1.0))}) == 1
    assert sum([ks.CRPS(), ks.CRPS()]) == ks.CRPS() + ks.CRPS()
    assert np.float64(2) * ks.CRPS() == ks.CRPS() * 2


@pytest.mark.parametrize(
    ("build", "field"),
    [
        (ks.Orthant, "t"),
        (ks.Clip, "lower"),
        (ks.GaussianKernel, "scale"),
        (lambda array: ks.Variogram(1, array), "pair_weights"),
        (lambda array: ks.GaussianCDF(0, cov=array), "cov"),
        (lambda array: ks.StepChain(array[0], [1, 1]), "thresholds"),
    ],
)
def test_arrays_are_read_only_copies(build, field):
    array = np.array([[2.0, 1], [1, 2]])
    value = build(array)
    array[0, 0] = 9
    for twin in (value, pickle.loads(pickle.dumps(value))):
        assert getattr(twin, field).flat[0] == 2
        assert not getattr(twin, field).flags.writeable


class ByFormula(ks.Kernel):
    def __init__(self, factor):
        self.factor = factor

    def formula(self, x, y):
        return self.factor * np.linalg.norm(x - y, axis=-1)


class ByCall(ks.Kernel):
    def __call__(self, x, y):
        return 2 * np.linalg.norm(x - y, axis=-1)


@attrs.frozen
class WithAttrs(ks.Kernel):
    factor: float

    def formula(self, x, y):
        return self.factor * np.linalg.norm(x - y, axis=-1)


def scaled(parent, method, factor):
    """A subclass of a built-in class, in which one method gives a multiple of the parent's."""

    def override(self, *points):
        return factor * getattr(parent, method)(self, *points)

    return type(f"Scaled{parent.__name__}", (parent,), {method: override, "__module__": __name__})


def assert_alike(a, b, dim=3):
    data = sample(dim, awkward=True)
    assert_close(call(a, data), call(b, data), a)


def assert_kernels_alike(mine, same, dim=3):
    soft = ks.GaussianCDF(0, 1)
    assert_alike(
        ks.ThresholdWeighted(mine, ks.Clip(0)), ks.ThresholdWeighted(same, ks.Clip(0)), dim
    )
    for weighting in (ks.OutcomeWeighted, ks.VerticallyRescaled):
        assert_alike(weighting(mine, soft), weighting(same, soft), dim)


@pytest.mark.parametrize("mine", [ByFormula(2), ByCall(), WithAttrs(2)])
def test_a_kernel_of_ones_own_works_in_every_weighting(mine):
    assert_kernels_alike(mine, 2 * ks.Energy())
    assert pickle.loads(pickle.dumps(mine)) == mine
    assert hash(copy.copy(mine)) == hash(mine)
    assert mine != ByFormula(3)


either_method = pytest.mark.parametrize("method", ["formula", "__call__"])


@either_method
@pytest.mark.parametrize("parent", [ks.Absolute, ks.Energy, ks.Variogram, ks.GaussianKernel])
def test_a_subclass_of_a_kernel_loses_its_parents_short_cuts(parent, method):
    assert_kernels_alike(scaled(parent, method, 2)(), 2 * parent(), 1 if parent().scalar else 3)


@either_method
@pytest.mark.parametrize(
    ("parent", "arguments"),
    [(ks.Above, [0]), (ks.Orthant, [0]), (ks.GaussianCDF, [0, 1]), (ks.LogisticBell, [0, 1])],
)
def test_a_subclass_of_a_weight_loses_its_parents_short_cuts(parent, arguments, method):
    mine, whole, crps = scaled(parent, method, 0.5)(*arguments), parent(*arguments), ks.CRPS()
    assert not mine.indicator
    assert_alike(2 * ks.OutcomeWeighted(crps, mine), ks.OutcomeWeighted(crps, whole), 1)
    assert_alike(4 * ks.VerticallyRescaled(crps, mine), ks.VerticallyRescaled(crps, whole), 1)
    assert_alike(
        2 * ks.ThresholdWeighted(crps, weight=mine), ks.ThresholdWeighted(crps, weight=whole), 1
    )


@either_method
@pytest.mark.parametrize(
    ("parent", "arguments"),
    [
        (ks.Clip, [0]),
        (ks.GaussianChain, [0, 1]),
        (ks.Collapse, [ks.Orthant(0), -1]),
        (ks.Collapse, [ks.Above(0), -1]),
        (ks.HalfSpaceProjection, [0]),
        (ks.Antiderivative, [ks.Above(0)]),
    ],
)
def test_a_subclass_of_a_chain_is_used(parent, arguments, method):
    mine, whole = scaled(parent, method, 2)(*arguments), parent(*arguments)
    assert_alike(
        ks.ThresholdWeighted(ks.CRPS(), mine), 2 * ks.ThresholdWeighted(ks.CRPS(), whole), 1
    )


def test_a_score_of_ones_own_can_be_weighted():
    class SquaredError(ks.Score):
        def formula(self, obs, members, probabilities):
            return (((probabilities[..., None] * members).sum(axis=1) - obs) ** 2).sum(axis=-1)

    def composed(base):
        inner = ks.ThresholdWeighted(base, ks.Clip(0))
        return ks.OutcomeWeighted(inner, ks.GaussianCDF(0, 1)) + 2 * base

    assert_alike(composed(SquaredError()), composed(ks.EnergyScore(2)))


def test_a_composition_never_ignores_a_scores_own_call():
    mine = scaled(ks.CRPS, "__call__", 2)()
    assert mine(2, [1, 3]) == 1
    try:
        outcome = (mine + ks.CRPS())(2, [1, 3]) == 1.5
    except TypeError as error:
        outcome = "formula" in str(error)
    assert outcome


def test_a_subclass_with_an_array_field_compares_by_value():
    @attrs.frozen
    class Manhattan(ks.Kernel):
        factors: np.ndarray

        def formula(self, x, y):
            return (np.abs(x - y) * self.factors).sum(axis=-1)

    a, same, other = (ks.KernelScore(Manhattan(np.array([1.0, f]))) for f in (2, 2, 3))
    assert a == same != other
    assert a.kernel != other.kernel
    assert hash(a) == hash(same)
    assert a([0, 0], [[1, 1]]) == 3
