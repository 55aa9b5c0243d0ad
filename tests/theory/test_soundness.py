"""No verdict on a random composition is contradicted by exact expected scores."""

import os
import re
from collections import Counter
from contextlib import contextmanager
from functools import partial
from itertools import product

import attrs
import numpy as np
import pytest

import kernscore as ks
from tests.theory.audit import Drawn, audit, audit_counterexample, audit_holds
from tests.theory.compositions import AnyDimension, ByCase, Composer

BATCH = 250
COUNT = int(os.environ.get("KERNSCORE_COMPOSITIONS", 250))
BOUNDED = ks.InverseMultiquadric()
SAMPLINGS = [(2, "fair"), (1, "empirical"), (3, ks.AlmostFair(0.5)), (3, "empirical")]


def in_batches(one_in):
    """Seeds for a share of the count."""
    size = min(BATCH, COUNT // one_in)
    starts = range(0, COUNT // one_in, size)
    return pytest.mark.parametrize("seeds", [range(at, at + size) for at in starts], ids=str)


@contextmanager
def noted(seed, report):
    try:
        yield
    except AssertionError as error:
        error.add_note(f"seed {seed}\n{report}")
        raise


@in_batches(one_in=1)
def test_random_compositions(seeds):
    statuses = Counter()
    for seed in seeds:
        drawn = Composer(seed)
        report = drawn.score.properties(drawn.given, drawn.dim)
        if "weight=" in report.localising.reason:  # its parts differ, so it asks for a weight
            report = drawn.score.properties(drawn.shared, drawn.dim)
        with noted(seed, report):
            audit(drawn.score, report, np.random.default_rng(seed))
        statuses.update(verdict.status for verdict in report.values())
    assert statuses["unknown"] < 0.02 * statuses.total()
    assert min(statuses["holds"], statuses["fails"]) > 0.25 * statuses.total()


def as_for(report, score, weight, dim):
    """The report's verdicts, as claims about one case's score in one dimension."""
    own = score.properties(weight, dim)
    for name, verdict in report.items():
        atoms = tuple(tuple(np.zeros(dim) + atom) for atom in verdict.excluded_atoms)
        own._verdicts[name] = attrs.evolve(verdict, excluded_atoms=atoms)
    return own


@in_batches(one_in=16)
def test_parameters_that_differ_by_case(seeds):
    statuses = Counter()
    for seed in seeds:
        both, cases = ByCase(seed), [ByCase(seed, case) for case in (0, 1)]
        dim = both.dim if seed % 2 or both.dim == 1 else None
        report = both.score.properties(both.shared, dim)
        with noted(seed, report):
            for case, d in product(cases, [dim] if dim else [1, 3, 9]):
                claims = as_for(report, case.score, case.shared, d)
                audit_holds(case.score, claims, np.random.default_rng(seed))
            for name, verdict in report.items():
                if verdict.status == "fails":
                    case = cases[(verdict.counterexample.case or [0])[0]]
                    claims = as_for(report, case.score, case.shared, dim or 2)
                    audit_counterexample(case.score, claims, name)
            for cure in re.findall(r"adding (\w+)", report.strictly_locally_proper.reason):
                added = ks.Brier if cure == "Brier" else partial(ks.VerticallyRescaled, BOUNDED)
                cured = (both.score + added(both.shared)).properties(both.shared, dim)
                assert cured.strictly_locally_proper.status != "fails"
        statuses.update(verdict.status for verdict in report.values())
    assert min(statuses["holds"], statuses["fails"]) > 0.25 * statuses.total()


@in_batches(one_in=32)
def test_dimensions_past_those_that_are_tried(seeds):
    statuses = Counter()
    for seed in seeds:
        drawn, rng = AnyDimension(seed), np.random.default_rng(seed)
        report = drawn.score.properties(drawn.shared)
        with noted(seed, report):
            audit_holds(drawn.score, as_for(report, drawn.score, drawn.shared, 27), rng)
            field = drawn.score.properties(drawn.shared, 50)
            audit(drawn.score, field, rng)
            for name, verdict in report.items():
                assert {verdict.status, field[name].status} != {"holds", "fails"}, name
        statuses.update(verdict.status for verdict in report.values())
    assert min(statuses["holds"], statuses["fails"]) > 0.2 * statuses.total()


@in_batches(one_in=8)
def test_ensembles_against_all_their_draws(seeds):
    statuses = Counter()
    for seed in seeds:
        drawn, rng = Composer(seed), np.random.default_rng(seed)
        members, estimator = SAMPLINGS[seed % len(SAMPLINGS)]
        if re.search("OutcomeW|QuantileW|BinaryLog", str(drawn.score)):
            estimator = "empirical"
        report = drawn.score.properties(
            drawn.shared, drawn.dim, members=members, estimator=estimator
        )
        with noted(seed, report):
            audit(Drawn(drawn.score, members, estimator), report, rng)
        statuses.update(verdict.status for verdict in report.values())
    assert statuses["holds"] > 0.1 * statuses.total() < statuses["fails"]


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


def test_the_audit_catches_a_false_holds_on_an_ensemble():
    with pytest.raises(AssertionError, match="proper"):
        audit_holds(Drawn(TW, 2, "empirical"), TW.properties(), np.random.default_rng(0))
