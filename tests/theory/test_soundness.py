"""No verdict on a random composition is contradicted by exact expected scores."""

import os
from collections import Counter

import attrs
import numpy as np
import pytest

import kernscore as ks
from tests.theory.audit import audit, audit_counterexample, audit_holds
from tests.theory.compositions import Composer

BATCH = 250
COUNT = int(os.environ.get("KERNSCORE_COMPOSITIONS", 1_000))


@pytest.mark.parametrize("start", range(0, COUNT, BATCH))
def test_random_compositions(start):
    statuses = Counter()
    for seed in range(start, start + BATCH):
        drawn = Composer(seed)
        report = drawn.score.properties(drawn.given, drawn.dim)
        if "weight=" in report.localising.reason:  # its parts differ, so it asks for a weight
            report = drawn.score.properties(drawn.shared, drawn.dim)
        try:
            audit(drawn.score, report, np.random.default_rng(seed))
        except AssertionError as error:
            error.add_note(f"seed {seed}\n{report}")
            raise
        statuses.update(verdict.status for verdict in report.values())
    assert statuses["unknown"] < 0.02 * statuses.total()
    assert min(statuses["holds"], statuses["fails"]) > 0.25 * statuses.total()


TW = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(1))
OW = ks.OutcomeWeighted(ks.CRPS(), ks.Above(1))


@pytest.mark.parametrize(
    ("score", "name"),
    [
        (ks.NaivelyWeighted(ks.CRPS(), ks.Above(1)), "proper"),
        (TW, "strictly_proper"),
        (ks.EnergyScore(2), "strictly_proper"),
        (ks.ThresholdWeighted(ks.CRPS(), weight=ks.Interval(0, 1)), "localising"),
        (TW, "strictly_locally_proper"),  # true only with its excluded atom
        (OW, "strictly_locally_proper"),
        (TW, "proportionally_locally_proper"),
        (ks.OutcomeWeighted(ks.EnergyScore(2), ks.Above(0)), "proportionally_locally_proper"),
    ],
)
def test_the_audit_catches_a_false_holds(score, name):
    report = score.properties(dim=1)
    report._verdicts[name] = ks.Verdict(ks.Status.HOLDS, "Forged.")
    with pytest.raises(AssertionError):
        audit_holds(score, report, np.random.default_rng(0))


@pytest.mark.parametrize("name", ["strictly_proper", "strictly_locally_proper"])
def test_the_audit_catches_a_false_counterexample(name):
    report = OW.properties()
    high, higher = (ks.DiscreteDistribution([x], [1]) for x in (2, 3))
    forged = ks.Counterexample(high, higher, "Forged")
    report._verdicts[name] = attrs.evolve(report[name], counterexample=forged)
    with pytest.raises(AssertionError):
        audit_counterexample(OW, report, name)
