"""Verdicts that the paper's results settle by hand.

A row gives the five statuses in the report's order: h(olds), f(ails), u(nknown).
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kernscore import (
    CRPS,
    Above,
    Absolute,
    Below,
    BinaryLog,
    Box,
    Brier,
    Clip,
    Collapse,
    CustomChain,
    CustomKernel,
    CustomWeight,
    Energy,
    EnergyScore,
    GaussianBell,
    GaussianCDF,
    GaussianChain,
    HalfSpace,
    HalfSpaceProjection,
    Interval,
    InverseMultiquadric,
    KernelScore,
    LogisticSurvival,
    Orthant,
    OrthantProjection,
    QuantileWeighted,
    Score,
    Standardise,
    StepChain,
    Variogram,
)
from kernscore import NaivelyWeighted as Naive
from kernscore import OutcomeWeighted as OW
from kernscore import ThresholdWeighted as TW
from kernscore import VerticallyRescaled as VR
from tests.theory.audit import audit_counterexample

IMQ = InverseMultiquadric()
TAILS = Below(0) | Above(9)


def statuses(score, **arguments):
    return "".join(verdict.status[0] for verdict in score.properties(**arguments).values())


def manhattan(x, y):
    return np.abs(x - y).sum(axis=-1)


ROWS = [
    # Theorem 1, sums and powers
    (CRPS(), {}, "hhhhh"),
    (CRPS(), {"weight": Above(1)}, "hhfff"),
    (EnergyScore(), {}, "hhhhh"),
    (EnergyScore(2), {"dim": 3}, "hfhff"),
    (KernelScore(Variogram()), {"dim": 3}, "hfhff"),
    (KernelScore(Variogram()), {"dim": 130}, "hfhff"),
    (KernelScore(IMQ), {"dim": 3}, "hhhhh"),
    (KernelScore(Energy() + 0.5 * Variogram()), {"dim": 3}, "hhhhh"),
    (KernelScore(Energy(2) ** 0.5), {"dim": 2}, "hhhhh"),
    (KernelScore((Energy(2) + Variogram()) ** 0.5), {"dim": 2}, "hhhhh"),
    (KernelScore(Variogram() ** 0.5), {"dim": 2}, "hfhff"),
    (KernelScore(Energy(2) ** 1), {"dim": 2}, "hfhff"),
    (KernelScore(Absolute() @ Clip(lower=0) + Absolute() @ Clip(upper=0)), {}, "hhuuu"),
    # Propositions 3 to 5
    (TW(CRPS(), weight=Above(1)), {}, "hfhhf"),
    (TW(CRPS(), weight=Interval(0, 1)), {}, "hffff"),
    (TW(CRPS(), weight=TAILS), {}, "hfhhf"),
    (TW(CRPS(), weight=GaussianCDF(0, 1)), {}, "hhhhh"),
    (TW(CRPS(), weight=GaussianCDF(1000, 1e-3)), {}, "hhhhh"),
    (TW(CRPS(), weight=LogisticSurvival(-500, 1)), {}, "hhhhh"),
    (TW(CRPS(), weight=~GaussianBell(0, 1)), {}, "hhhhf"),
    (TW(CRPS(), Clip(lower=1)), {"weight": Above(0)}, "hfhff"),
    (TW(CRPS(), Clip(lower=1)), {"weight": Above(2)}, "hffff"),
    (TW(CRPS(), Clip(lower=1) @ Standardise(280, 2)), {"weight": Above(282)}, "hfhhf"),
    (TW(TW(CRPS(), Clip(lower=1)), Standardise(280, 2)), {}, "hfhhf"),
    (TW(CRPS(), Clip(lower=0) @ GaussianChain(0, 1)), {}, "hhhhh"),
    (TW(CRPS(), StepChain([1, 2], [1, 1])), {"weight": Above(1)}, "hfhff"),
    (TW(Energy(), OrthantProjection([1, 1])), {}, "hffff"),
    (TW(Energy(), OrthantProjection(1)), {"dim": 1}, "hfhhf"),
    (TW(Energy(), OrthantProjection(1)), {}, "hfuuf"),
    (TW(Energy(), HalfSpaceProjection(1)), {"dim": 2}, "hffff"),
    (TW(Energy(), HalfSpaceProjection(1)), {"dim": 60}, "hffff"),
    (TW(Energy(), Collapse(Orthant([1, 1]), [0, 0])), {}, "hfhhf"),
    (TW(Variogram(), Collapse(Orthant([1, 1, 1]), 1)), {}, "hfhff"),
    (TW(IMQ, Collapse(HalfSpace(1), 0)), {}, "hfhhf"),
    (TW(Energy(), GaussianChain(0, 1)), {"dim": 2}, "hhhhh"),
    # Holzmann and Klar
    (OW(CRPS(), Above(1)), {}, "hfhfh"),
    (OW(CRPS(), Above(1)) + Brier(Above(1)), {}, "hfhhf"),
    (OW(CRPS(), Above(1)) + BinaryLog(~Above(1)), {"weight": Above(1)}, "hfhhf"),
    (OW(CRPS(), Above(1)) + Brier(Above(2)), {}, "hfuuu"),
    (OW(CRPS(), Above(1)) + Brier(Above(2)), {"weight": Above(1)}, "hfhff"),
    (OW(CRPS(), Above(1)) + TW(CRPS(), weight=Below(1)), {"weight": GaussianCDF(0, 1)}, "hhhhh"),
    (OW(Variogram(), Orthant([1, 1, 1])), {}, "hfhff"),
    (OW(Energy(), GaussianCDF(0, 1)), {"dim": 2}, "hhhhh"),
    (OW(TW(Energy(), OrthantProjection(1)), Orthant(1)), {"dim": 2}, "hfhfh"),
    (Brier(Above(1)), {}, "hfhff"),
    (Brier(GaussianCDF(0, 1)), {"dim": 1}, "hfhff"),
    # Propositions 6 and 7, and rescaling about a centre
    (VR(IMQ, GaussianCDF(0, 1)), {"dim": 2}, "hhhhh"),
    (VR(IMQ, Orthant([1, 1])), {}, "hfhhf"),
    (VR(Energy(), Orthant([1, 1])), {}, "hfhhf"),
    (VR(Energy(), GaussianCDF(0, 1)), {}, "hhhhh"),
    (VR(Variogram(), HalfSpace(1)), {"dim": 3}, "hfhff"),
    (VR(CRPS(), Above(0)), {"weight": Above(0, strict=True)}, "hfhhf"),
    # Regions: the orthant is inside the half-space from four dimensions on
    (VR(IMQ, Orthant(1)), {"weight": HalfSpace(4), "dim": 3}, "hffff"),
    (VR(IMQ, Orthant(1)), {"weight": HalfSpace(4), "dim": 4}, "hfhff"),
    (VR(IMQ, Orthant(1)), {"weight": HalfSpace(4)}, "hfuff"),
    (VR(IMQ, Box(0, 1) | ~Box(0, 1)), {"dim": 2}, "hhhhh"),
    # Quantile weighting, and weighting by the outcome alone
    (QuantileWeighted(CRPS(), Above(0.9)), {}, "hfhff"),
    (QuantileWeighted(CRPS(), ~Interval(0.49, 0.51)), {}, "hfhff"),
    (QuantileWeighted(CRPS(), GaussianCDF(0.9, 0.1)), {}, "hhhhh"),
    (QuantileWeighted(TW(CRPS(), weight=Above(1)), Above(0)), {}, "hfhhf"),
    (Naive(CRPS(), Above(1)), {}, "fffff"),
    (Naive(CRPS(), Above(-np.inf)), {}, "hhhhh"),
    (Naive(OW(CRPS(), Above(1)), Above(0)), {"weight": Above(1)}, "hfhfh"),
    (Naive(CRPS(), Above(1)) + 20 * CRPS(), {"weight": Above(1)}, "fffff"),
]


@pytest.mark.parametrize(("score", "arguments", "expected"), ROWS, ids=str)
def test_statuses(score, arguments, expected):
    report = score.properties(**arguments)
    assert statuses(score, **arguments) == expected
    for name, verdict in report.items():
        if verdict.status == "fails" and report.dim:
            audit_counterexample(score, report, name)


@pytest.mark.parametrize(
    ("score", "dim", "atoms"),
    [
        (TW(CRPS(), weight=Above(1)), None, (1,)),
        (TW(CRPS(), weight=Above(1, strict=True)), None, ()),
        (TW(CRPS(), weight=TAILS), None, (0, 9)),
        (TW(CRPS(), weight=Below(0, strict=True) | Above(9)), None, (9,)),
        (VR(CRPS(), Above(1)), None, ()),
        (VR(CRPS(), Above(-1)), None, (0,)),
        (VR(CRPS(), Above(1) & GaussianCDF(0, 1), centre=2), None, (2,)),
        (TW(Energy(), Collapse(Orthant([1, 2]), [1, 2])), None, ((1, 2),)),
        # In floats the centre is on the plane, though exactly it falls just short.
        (TW(Energy(), Collapse(HalfSpace(1), 1 / 3)), 3, ((1 / 3,) * 3,)),
        (TW(CRPS(), weight=Above([3, 1, np.nan, 2])), None, (1, 2, 3)),
        (VR(CRPS(), Above([-1, 1, 2])), None, (0,)),
        (VR(CRPS(), Above([1, 2, 3]), centre=[1, 0, 4]), None, (1, 4)),
    ],
    ids=str,
)
def test_excluded_atoms(score, dim, atoms):
    report = score.properties(dim=dim)
    verdict = report.strictly_locally_proper
    assert (verdict.status, verdict.excluded_atoms) == ("holds", atoms)
    for shown in (
        str(verdict),
        verdict.explain(),
        " ".join(str(report).split()),
        report._repr_html_(),
    ):
        assert ("no mass at" in shown) == bool(atoms)


def test_an_excluded_atom_does_break_strictness():
    score = TW(CRPS(), weight=Above(1))
    assert score(1, [0]) == score(1, [1])


def test_a_far_tail_is_not_taken_for_flat():
    """v(10) exceeds 10 by 7e-25, so the score is not localising; but no float can show that."""
    score = TW(CRPS(), Clip(lower=10) @ GaussianChain(0, 1))
    assert score.properties(weight=Above(10)).localising.status == "unknown"
    fading = CustomChain(lambda z: np.logaddexp(0, 50 * (z - 100)), scalar=True)
    assert statuses(TW(CRPS(), fading)) == "huhuu"
    tail = CustomWeight(lambda z: np.exp(-np.abs(z - 900)), scalar=True)
    assert statuses(VR(IMQ, tail))[1] == "u"
    assert statuses(CRPS(), weight=tail)[2] == "u"


def test_a_verdict_covers_every_case():
    score = TW(CRPS(), Clip(lower=[0, 1, 3]))
    assert score.properties(weight=Above(0)).localising.status == "holds"
    example = score.properties(weight=Above([0, 2, 3])).localising.counterexample
    assert example.case == (1,)
    at = [
        score(example.obs, d.points, member_weights=d.probabilities) for d in (example.p, example.q)
    ]
    assert at[0][1] != at[1][1]
    many = np.random.default_rng(0).normal(size=5_000)
    assert statuses(TW(CRPS(), weight=Above(many))) == "hfhhf"
    assert statuses(TW(CRPS(), weight=GaussianCDF(many, 1))) == "hhhhh"
    assert statuses(VR(Energy(), HalfSpace(many[:20])), dim=3) == "hfhhf"


@pytest.mark.parametrize("label", [pd.Series, lambda values, at: xr.DataArray(values, {"s": at})])
def test_labelled_parameters_are_matched_by_label(label):
    score = TW(CRPS(), Clip(lower=label([1, 5], ["a", "b"])))
    assert score.properties(Above(label([5, 1], ["b", "a"]))).localising.status == "holds"
    assert score.properties(Above(label([1, 5], ["b", "a"]))).localising.status == "fails"


def test_the_dimension_that_was_used():
    assert CRPS().properties().dim == 1
    assert EnergyScore().properties().dim is None
    assert EnergyScore().properties(weight=Orthant([1, 2, 3])).dim == 3
    assert VR(Energy(), HalfSpace([1, 2, 3])).properties().dim is None
    assert KernelScore(Variogram(1, np.ones((4, 4)))).properties().dim == 4
    assert "dim=" in TW(Energy(), OrthantProjection(1)).properties().localising.reason


@pytest.mark.parametrize(
    ("score", "arguments", "message"),
    [
        (CRPS(), {"dim": 2}, "scalars only"),
        (EnergyScore(), {"dim": 0}, "dim is the number of components"),
        (EnergyScore(), {"dim": 2.5}, "dim is the number of components"),
        (VR(Energy(), Orthant([1, 2])), {"dim": 3}, "Orthant's t has 2 values"),
    ],
)
def test_bad_dimensions(score, arguments, message):
    with pytest.raises(ValueError, match=message):
        score.properties(**arguments)


def test_declared_facts_are_assumptions():
    unknown = KernelScore(CustomKernel(manhattan)).properties(dim=2).proper
    assert unknown.status == "unknown"
    assert "conditionally_negative_definite=True" in unknown.reason

    kernel = CustomKernel(manhattan, conditionally_negative_definite=True, zero_diagonal=True)
    report = VR(kernel, Orthant(1)).properties(dim=2)
    assert statuses(VR(kernel, Orthant(1)), dim=2) == "hfhuf"
    assert report.proper.assumptions == (
        "CustomKernel(manhattan) is conditionally negative definite.",
    )
    assert "assumption: CustomKernel(manhattan)" in report.proper.explain()
    assert "characteristic=True" in report.strictly_locally_proper.reason

    collapsed = TW(kernel, Collapse(Orthant(0), 0))
    assert statuses(collapsed, dim=2) == statuses(VR(kernel, Orthant(0)), dim=2) == "hfhuf"

    cube = CustomChain(np.cbrt, injective=True)
    assert "injective" in TW(CRPS(), cube).properties().strictly_proper.assumptions[0]
    any_day = CustomWeight(lambda z: z.max(axis=-1) > 1, indicator=True)
    assert statuses(OW(Energy(), any_day) + Brier(any_day), dim=2) == "hfhhf"
    assert not CRPS().properties().proper.assumptions


def test_an_undeclared_kernel_can_still_be_refuted():
    cubic = CustomKernel(lambda x, y: np.abs(x - y) ** 3, scalar=True)
    assert statuses(KernelScore(cubic)) == "ffhff"


def test_a_subclass_does_not_inherit_facts_about_another_formula():
    class Flat(Energy):
        def formula(self, x, y):
            return np.abs(x - y)[..., 0]

    class Squared(Score):
        declared_properties = ("proper",)

        def formula(self, obs, members, probabilities):
            return (((members * probabilities[..., None]).sum(1) - obs) ** 2).sum(-1)

    assert statuses(KernelScore(Flat()), dim=2)[:2] == "uu"
    assert statuses(OW(Squared(), Orthant(0)), dim=2)[:3] == "hfh"
