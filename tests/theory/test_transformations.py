"""Verdicts on totals, extremes, windows and scaling that can be settled by hand.

A row gives the five statuses in the report's order: h(olds), f(ails), u(nknown).
"""

from itertools import product

import numpy as np
import pytest
import scipy.sparse

import kernscore as ks
from kernscore import (
    CRPS,
    Box,
    EnergyScore,
    HalfSpace,
    KernelScore,
    Linear,
    Marginal,
    Maximum,
    Mean,
    Minimum,
    Orthant,
    Patched,
    Scaled,
    Select,
    Total,
    VariogramScore,
)
from tests.theory.audit import audit_counterexample

ES = EnergyScore()
ANY_HEAVY = ~Box(-np.inf, 50)


def above(t):
    return ks.ThresholdWeighted(CRPS(), weight=ks.Above(t))


def root(score):
    return KernelScore(score.kernel**0.5)


HEAVY = above(50)
ROWS = [
    (HEAVY @ Total(), None, 3, "hfhff"),
    (HEAVY @ Total(), None, 1, "hfhhf"),
    (HEAVY @ Total(), None, None, "hfhuf"),
    (HEAVY @ Total([1, 2, 3]), HalfSpace(50, [1, 2, 3]), None, "hfhff"),
    (HEAVY @ Total([1, 2, 3]), HalfSpace(50), None, "hffff"),
    (HEAVY @ Mean(), HalfSpace(350), 7, "hfhff"),
    (HEAVY @ Mean(), HalfSpace(351), 7, "hffff"),
    (HEAVY @ Maximum(), ANY_HEAVY, 3, "hfhff"),
    (HEAVY @ Maximum(), Orthant(50), 3, "hffff"),
    (HEAVY @ Maximum(), Orthant(50), 1, "hfhhf"),
    (HEAVY @ Maximum(), Orthant(50), None, "hfuuf"),
    (HEAVY @ Minimum(), Orthant(50), 3, "hfhff"),
    (HEAVY @ Select(1), Orthant([-np.inf, 50, -np.inf]), None, "hfhff"),
    (HEAVY @ Select(0), Orthant([-np.inf, 50, -np.inf]), None, "hffff"),
    (ES @ Select([1, 0]), None, 2, "hhhhh"),
    (ES @ Select([1, 0]), None, 3, "hfhff"),
    (above(0) @ ks.Root(), None, None, "hhhhh"),  # nothing lies below 0 to be merged with it
    (above(0) @ ks.Log(1), None, None, "hfhhf"),
    (CRPS() @ ks.Log(), None, None, "hhhhh"),
    (ES @ Linear([[1, 2], [3, 4]]), None, None, "hhhhh"),
    (ES @ Linear([[1, 2], [2, 4], [3, 6]]), None, None, "hfhff"),
    (ES @ Linear([[1e-12, 0], [1, 1e12]]), None, None, "hhhhh"),
    (ES @ Linear(scipy.sparse.kron(np.eye(20), [[1, 1]])), None, None, "hfhff"),
    (sum(CRPS() @ Total([1, k]) for k in range(3)), None, None, "hfhff"),
    (Marginal(CRPS()), None, 1, "hhhhh"),
    (Marginal(CRPS()), None, 130, "hfhff"),
    (Marginal(HEAVY), ANY_HEAVY, 130, "hfhff"),
    (Marginal(HEAVY), Orthant(50), 130, "hffff"),
    (Marginal(above(np.arange(130))), None, None, "hfhff"),
    (Marginal(CRPS()) + VariogramScore(), None, 2, "hfhff"),
    (Marginal(CRPS()) + VariogramScore(), None, 130, "hfhff"),
    (Marginal(CRPS()) + ES, None, None, "hhhhh"),
    (root(Marginal(CRPS())), None, 3, "hhhhh"),
    (root(Marginal(CRPS())), None, 100, "hhhhh"),
    (root(Marginal(CRPS(), [1, 0, 1])), None, None, "hfhff"),
    (root(Marginal(CRPS(), [0] + [1] * 99)), None, None, "hfhff"),
    (root(Marginal(HEAVY)), None, 3, "hfhff"),
    (Patched(ES, (2, 3), (2, 3)), None, None, "hhhhh"),
    (Patched(ES, (6, 6), 6, periodic=True), None, None, "hhhhh"),
    (Patched(ES, 4, 3), None, None, "hfhff"),
    (Patched(ES, 7, 6, periodic=True), None, None, "hfhff"),
    (Patched(CRPS() @ Maximum(), (3, 3), 3), None, None, "hfhff"),
    (Patched(HEAVY @ Mean(), (12, 12), 3), None, None, "hfhff"),
    (KernelScore(ks.Circular()), None, None, "hfhff"),
    (Scaled(CRPS()), None, None, "hhhhh"),
    (Scaled(HEAVY), None, None, "hfhhf"),
    (Scaled(EnergyScore(2)), None, None, "hfhff"),
    (KernelScore(ks.RadialKernel(np.log1p, characteristic=True)), None, None, "hhhhh"),
    (KernelScore(ks.RadialKernel(np.log1p)), None, None, "uuhuu"),
    (KernelScore(ks.RadialKernel(lambda r: r**3)), None, 2, "ffhff"),
]


@pytest.mark.parametrize(("score", "weight", "dim", "expected"), ROWS, ids=str)
def test_verdicts(score, weight, dim, expected):
    report = score.properties(weight, dim)
    assert "".join(verdict.status[0] for verdict in report.values()) == expected
    for name, verdict in report.items():
        if verdict.status == "fails":
            audit_counterexample(score, report, name)


def test_the_own_weight_is_read_through_the_chain():
    assert (HEAVY @ Total()).properties(dim=3).weight == ks.Above(50) @ Total()
    weight = Marginal(HEAVY).properties(dim=2).weight
    assert weight([[0, 0], [0, 50], [60, 50]]).tolist() == [0, 0.5, 1]


def test_the_scope_names_domains_and_spread():
    assert "Log(1) (z + offset > 0)" in (CRPS() @ ks.Log(1)).properties().proper.scope
    assert "after Root()" in (CRPS() @ ks.Root()).properties().proper.scope
    assert "E ρ(X, X′) > 0" in Scaled(CRPS()).properties().proper.scope


@pytest.mark.parametrize(
    ("score", "says"),
    [
        (Scaled(VariogramScore()), "No forecast has a scaled score"),
        (CRPS() @ ks.Log() @ ks.Clip(upper=0), "No outcome has a score"),
    ],
)
def test_a_score_that_is_never_defined_is_not_called_proper(score, says):
    assert says in score.properties(dim=1).proper.reason


def test_the_ties_of_the_manual():
    corners = np.array(list(product([0, 1], repeat=4)))
    even, odd = (corners[corners.sum(axis=1) % 2 == side] for side in (0, 1))
    assert Patched(ES, 4, 3, periodic=True).divergence(even, odd) == pytest.approx(0, abs=1e-15)
    assert root(Marginal(CRPS())).divergence(even, odd) > 1e-3
    both = Marginal(CRPS()) + VariogramScore()
    tie = both.divergence([[0, 0], [2, 1], [1, 2]], [[1, 0], [0, 1], [2, 2]])
    assert tie == pytest.approx(0, abs=1e-15)
    assert KernelScore(ks.Circular()).divergence([0, 180], [90, 270]) == 0


def test_the_circular_score_ties_even_modulo_its_period():
    example = KernelScore(ks.Circular()).properties().strictly_proper.counterexample
    assert not set(example.p.points % 360) & set(example.q.points % 360)


def test_a_scaled_score_ties_only_where_the_spreads_agree():
    example = Scaled(EnergyScore(2)).properties(dim=1).strictly_proper.counterexample
    p, q = (
        [side.probabilities @ side.points[:, 0] ** k for k in (1, 2)]
        for side in (example.p, example.q)
    )
    assert p == pytest.approx(q)


def test_the_divergence_of_a_scaled_score():
    p, q = [0, 1, 5], [-1, 2, 2, 3]
    a, b = (2 * CRPS().components(0, members).spread for members in (p, q))
    expected = CRPS().divergence(p, q) / a + (b / a - 1 - np.log(b / a)) / 2
    regret = np.mean(Scaled(CRPS())(q, [p]) - Scaled(CRPS())(q, [q]))
    assert regret == pytest.approx(expected)


def test_facts_of_the_chains():
    def injective(chain, dim=None):
        return chain.facts(dim).injective.status

    assert {injective(c) for c in (ks.Log(), ks.Root(), Linear(np.eye(3)[::-1]))} == {"holds"}
    for chain in (Total(), Mean(), Maximum(), Minimum(), Select(0)):
        assert [injective(chain, d) for d in (1, 2, None)] == ["holds", "fails", "unknown"]
        example = chain.facts(3).injective.counterexample
        assert chain(example.p.points) == chain(example.q.points)
    assert ks.Circular().facts().characteristic.status == "fails"


ENDS = ks.Above(1) @ Maximum() & ks.Below(-1) @ Minimum() & Box(0, 0.5) @ Select([0, -1])


@pytest.mark.parametrize(
    ("score", "weight", "name", "dims"),
    [
        (root(ES @ Select(0) + ES @ Select(-1) + ES @ Total()), None, "strictly_proper", (3, 4)),
        (ES @ ks.Log(1), HalfSpace(-3), "localising", (3, 4)),
        (ES @ ks.Log(-1), HalfSpace(5), "localising", (5, 4)),
        (CRPS() @ ks.Log(-10) @ Total(), ~Box(-np.inf, 1), "localising", (10, 12)),
        (ES, ~ENDS, "localising", (3, 4)),
    ],
    ids=str,
)
def test_a_verdict_that_turns_in_a_higher_dimension_asks_for_it(score, weight, name, dims):
    statuses = [score.properties(weight, dim)[name].status for dim in (*dims, None)]
    assert statuses == ["holds", "fails", "unknown"]


def test_so_do_facts_and_equivalence():
    assert (~ENDS).facts().positive.status == "unknown"
    assert (HalfSpace(-3) & Orthant(-np.inf) @ ks.Log(1)).facts().positive.status != "holds"
    assert "pass dim=" in ks.equivalent(CRPS() @ Total(), 4 * (CRPS() @ Mean())).reason
    assert ks.equivalent(CRPS() @ Total(), KernelScore(ks.Absolute() @ Total()))
