import numpy as np
import pytest

import kernscore as ks
from kernscore import CRPS, Above, Collapse, Energy, Orthant
from kernscore import ThresholdWeighted as TW
from kernscore import VerticallyRescaled as VR

SOFT = ks.GaussianCDF(0, 1)


@pytest.mark.parametrize(
    ("a", "b", "dim"),
    [
        (VR(Energy(), Orthant(1), 2), TW(Energy(), Collapse(Orthant(1), 2)), 2),
        (VR(ks.Variogram(), ks.HalfSpace(1)), TW(ks.Variogram(), Collapse(ks.HalfSpace(1), 0)), 3),
        (VR(CRPS(), Above(1), centre=1), TW(CRPS(), weight=Above(1)), 1),
        (VR(CRPS(), Above(1, strict=True), centre=1), TW(CRPS(), ks.Clip(lower=1)), 1),
        (VR(CRPS(), Above(-np.inf), centre=5), CRPS(), 1),
        (TW(CRPS(), weight=SOFT), TW(CRPS(), ks.GaussianChain(0, 1)), 1),
        (TW(CRPS(), ks.Identity()), ks.KernelScore(Energy(2) ** 0.5), 1),
        (ks.Brier(~ks.Below(1)), ks.Brier(Above(1, strict=True)), 1),
        (CRPS() + ks.Brier(SOFT) + CRPS(), ks.Brier(SOFT) + 2 * CRPS(), 1),
    ],
    ids=str,
)
def test_equivalent_scores_are_equal(a, b, dim):
    assert ks.equivalent(a, b, dim=dim).status == ks.equivalent(b, a, dim=dim).status == "holds"
    rng = np.random.default_rng(0)
    obs, members = rng.integers(-2, 7, (200, dim)) / 2, rng.integers(-2, 7, (200, 4, dim)) / 2
    np.testing.assert_allclose(*(s(obs, members, variable_axis=-1) for s in (a, b)), atol=1e-13)


@pytest.mark.parametrize(
    ("a", "b", "dim"),
    [
        (
            VR(ks.InverseMultiquadric(), Orthant(1)),
            TW(ks.InverseMultiquadric(), Collapse(Orthant(1), 0)),
            2,
        ),
        (VR(Energy(), SOFT), TW(Energy(), Collapse(SOFT, 0)), 2),
        (VR(CRPS(), Above(1)), TW(CRPS(), weight=Above(1)), 1),
        (VR(CRPS(), Above(1)), VR(CRPS(), Above(1, strict=True)), 1),
        (VR(Energy(), Orthant(1), 1), TW(Energy(), ks.OrthantProjection(1)), 2),
        (VR(VR(CRPS(), Above(1)), SOFT), VR(TW(CRPS(), Collapse(Above(1), 0)), SOFT, 3), 1),
        (CRPS(), 2 * CRPS(), 1),
    ],
    ids=str,
)
def test_different_scores_come_with_a_witness(a, b, dim):
    verdict = ks.equivalent(a, b, dim=dim)
    assert verdict.status == "fails"
    p, obs = verdict.counterexample.p, verdict.counterexample.obs
    first, second = (s(obs, p.points, member_weights=p.probabilities) for s in (a, b))
    assert abs(first - second) > 1e-6


def test_proposition_8_is_cited_and_needs_no_dimension():
    verdict = ks.equivalent(VR(Energy(), Orthant(1)), TW(Energy(), Collapse(Orthant(1), 0)))
    assert (verdict.status, verdict.rule.name) == ("holds", "Proposition 8")


def test_sampling_never_proves_equivalence():
    same = ks.CustomKernel(lambda x, y: np.abs(x - y), scalar=True)
    assert ks.equivalent(same, CRPS()).status == "unknown"
    projected = TW(Energy(), ks.OrthantProjection(1))
    assert "dim=" in ks.equivalent(VR(Energy(), Orthant(1), 1), projected).reason
