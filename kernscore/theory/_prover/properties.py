"""The properties of a score, each defined by one `Property` record that holds its rules.

To add a property, write its rule and list its record in `PROPERTIES`. A rule says "holds" only by a
theorem, and looks for a counterexample only if no theorem applies.

A forecast *ties* the truth if it has the same expected score. The weight's *region* is the set of
outcomes where the weight is positive.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from random import Random

import attrs

from kernscore.theory._counterexamples import draws, inequalities
from kernscore.theory._geometry.region_queries import finite_points, is_empty, is_within, sample
from kernscore.theory._geometry.regions import EVERYWHERE, Region
from kernscore.theory._prover.base import Property, Prover, Rules, Suggestion
from kernscore.theory._prover.ensemble_score import EnsembleProver
from kernscore.theory._prover.score import ScoreProver
from kernscore.theory._rules import theorems
from kernscore.theory._rules.kernel_edits import ChainedTerm
from kernscore.theory._rules.part_models import WeightModel, exact_text
from kernscore.theory._rules.term import Masses
from kernscore.theory.verdict import Status, Verdict, fails, holds, unknown

# The two distributions of a counterexample must differ by more than this in some probability, so
# that a reader can see the difference.
_VISIBLE = Fraction(1, 1000)
_NO_RULE_FOR_ENSEMBLES = unknown(
    "For an ensemble, the rules cover only kernel and Brier scores, and a search found no "
    "counterexample: use one of those, or leave out members= to judge the distribution."
)


def _proper(prover: ScoreProver) -> Verdict:
    """Return the verdict on whether no forecast has a better expected score than the truth."""
    proof = prover.subject.term.proper(prover.measure)
    if proof.status is Status.HOLDS:
        return prover.conclude("No forecast beats the truth on average.", proof.rule, proof)
    if example := inequalities.improper(prover.subject, prover.subject.probes):
        return fails("A false forecast beats the truth on average.", theorems.DEFINITION, example)
    return proof


def _strictly_proper(prover: ScoreProver) -> Verdict:
    """Return the verdict on whether every forecast but the truth has a worse expected score."""
    if (failure := _inherited_failure(prover, prover.weight, local=False)) is not None:
        return failure
    known = prover.identified
    if _is_proper(prover) and is_within(prover.subject.domain, known.points):
        reason = "Only the truth has the best expected score."
        return prover.conclude(reason, known.why[0].rule, prover.derived(PROPER), *known.why)
    if (tie := prover.tie(~known.points, [], _differ_on(EVERYWHERE))) is not None:
        return tie
    return prover.unproved("it identifies every distribution", prover.derived(PROPER))


def _localising(prover: ScoreProver) -> Verdict:
    """Return the verdict on whether the score ignores how mass is spread where the weight is 0."""
    term, zero, dim = prover.subject.term, prover.outside, prover.subject.dim
    if is_empty(zero):
        reason = f"{prover.weight} is positive everywhere."
        return prover.conclude(reason, theorems.POSITIVE_WEIGHT, *prover.weight.assumed)
    if (inner := prover.inner_localising()) is not None:
        reason = f"It ignores how mass is spread where {prover.weight} is 0."
        return prover.conclude(reason, theorems.VIEWS, inner)
    alike = term.alike_sets(prover.points_outside)
    if any(is_within(zero, region) for region in alike):
        why = term.why_alike()
        reason = f"It ignores how mass is spread where {prover.weight} is 0."
        rule = why[0].rule if why else theorems.TOTAL_MASS
        return prover.conclude(reason, rule, *why, *prover.weight.assumed)
    unlike = sample(zero - alike[-1], dim, Random(0), 3)
    outside = [*prover.points_outside, *unlike] * 3 + prover.subject.sample_across_boundaries(zero)
    if example := inequalities.not_localising(prover.subject, prover.weight.support, outside):
        reason = f"It depends on how mass is spread where {prover.weight} is 0."
        rule = theorems.PROPOSITION_4 if isinstance(term, ChainedTerm) else theorems.DEFINITION
        return fails(reason, rule, example, *prover.weight.assumed)
    return prover.unproved(f"it ignores the outcomes where {prover.weight} is 0")


def _strictly_locally_proper(prover: ScoreProver) -> Verdict:
    """Return the verdict on whether the score is strictly locally proper.

    The score must be proper and localising, and a forecast with the truth's expected score must
    equal the truth wherever the weight is positive.
    """
    if (settled := _local_verdict_from_others(prover)) is not None:
        return settled
    region, known, claim = prover.inside, prover.identified, "identifies the forecast"
    if _is_proper_and_localising(prover) and (
        proved := prover.covering(known, lambda known: [known.points])
    ):
        return prover.holds_locally(proved, claim, *_proper_and_localising(prover))
    hidden = prover.without_collisions(region - known.points)
    verdict = prover.tie(hidden, prover.points_outside, _differ_on(region), local=True)
    if verdict is None:
        verdict = prover.unproved(f"it {claim} on the region", *_proper_and_localising(prover))
    left = finite_points(region - known.points, prover.subject.dim)
    if (
        not (left and _is_proper_and_localising(prover))
        or prover.is_void()
        or not prover.subject.is_void(left)
    ):
        return verdict
    why = (
        f"To exclude {' and '.join(map(exact_text, left))} would leave an empty scope, of no "
        "distribution, as outcome weighting needs mass there."
    )
    return attrs.evolve(verdict, reason=f"{why} {verdict.reason}")


def _proportionally_locally_proper(prover: ScoreProver) -> Verdict:
    """Return the verdict on whether the score is proportionally locally proper.

    The score must be proper and localising. The forecasts with the truth's expected score must be
    exactly those that are proportional to the truth where the weight is positive.
    """
    if (settled := _local_verdict_from_others(prover)) is not None:
        return settled
    region, claim = prover.inside, "identifies the forecast's shape, and no more,"
    seen = prover.subject.term.conditioning()
    scale_free = is_empty(region) or (
        seen is not None and is_within(seen & prover.subject.domain, region)
    )
    if _is_proper_and_localising(prover) and scale_free:
        proved = prover.covering(prover.identified, lambda known: [known.points, *known.shapes])
        if proved:
            return prover.holds_locally(proved, claim, *_proper_and_localising(prover))
    if not scale_free and (
        example := inequalities.not_scale_free(prover.subject, region, prover.points_outside)
    ):
        reason = f"It also judges how much mass lies where {prover.weight} is positive."
        return fails(reason, theorems.DEFINITION, example)
    tie = prover.tie(
        prover.without_collisions(region), prover.points_outside, _shapes_differ(region), local=True
    )
    if tie is not None:
        return tie
    return prover.unproved(f"it {claim} on the region", *_proper_and_localising(prover))


def _local_verdict_from_others(prover: ScoreProver) -> Verdict | None:
    """Return the verdict on strict or proportional local propriety if other verdicts decide it.

    Both fail if the score is improper or not localising. Both are the same as strict propriety if
    the weight is positive everywhere. Otherwise return None.
    """
    if (failure := _inherited_failure(prover, prover.weight, local=True)) is not None:
        return failure
    if not is_empty(prover.outside):
        return None
    strict = prover.derived(STRICTLY_PROPER)
    reason = f"{prover.weight} is positive everywhere, so this is the same as strictly proper."
    if strict.status is Status.UNKNOWN:
        return strict
    premises = (strict, *prover.weight.assumed)
    return attrs.evolve(strict, reason=reason, rule=theorems.POSITIVE_WEIGHT, premises=premises)


def _proper_for_ensembles(prover: EnsembleProver) -> Verdict:
    """Return the verdict on whether an ensemble drawn from the truth has the best expected score.

    This rule is for an estimator that may be biased, so the verdict is "fails" or "unknown".
    """
    inner, (members, fairness, _) = prover.distribution, prover.sampling
    if not prover.is_quadratic:
        example = draws.improper_for_ensembles(inner.subject, inner.trial_points, members, fairness)
        reason = "Members drawn from a false forecast beat those from the truth on average."
        return fails(reason, theorems.DEFINITION, example) if example else _NO_RULE_FOR_ENSEMBLES
    if example := draws.rare_outcome_counterexample(
        inner.subject, inner.trial_points, members, fairness
    ):
        reason = (
            "It rewards too little spread, so never forecasting an outcome that is rarer than "
            f"1 in {1 + members / (1 - fairness):,.6g} can beat the truth."
        )
        return fails(reason, theorems.ENSEMBLES, example)
    return inner.unproved("its spread is always zero")


def _localising_for_ensembles(prover: EnsembleProver) -> Verdict:
    """Return the verdict on whether an ensemble's expected score is localising.

    That means that it ignores how the forecast's mass is spread where the weight is 0.
    """
    exact = prover.distribution.derived(LOCALISING)
    if exact.counterexample is not None:
        example = draws.not_localising(prover.distribution.subject, exact.counterexample)
        return attrs.evolve(exact, counterexample=example) if example else _NO_RULE_FOR_ENSEMBLES
    if exact.status is Status.UNKNOWN or exact.rule is theorems.POSITIVE_WEIGHT:
        return exact
    if not prover.is_quadratic:
        return _NO_RULE_FOR_ENSEMBLES
    return holds(exact.reason, theorems.ENSEMBLES, exact)


def _strict_for_ensembles(prover: EnsembleProver, local: bool) -> Verdict:
    """Return the verdict on strict propriety, or its `local` forms, under a biased estimator.

    It never holds, because no rule shows that such an estimator is proper. It fails if the score is
    improper or, with `local`, not localising. Otherwise it is unknown.
    """
    failure = _inherited_failure(prover, prover.distribution.weight, local)
    return prover.derived(PROPER) if failure is None else failure


def _inherited_failure(prover: Prover, weight: WeightModel, local: bool) -> Verdict | None:
    """Return a "fails" verdict if the score is improper or, with `local`, is not localising.

    Return None if neither failure has been shown. `weight` is only named in the reason.
    """
    if (failed := prover.derived(PROPER)).status is Status.FAILS:
        reason = "It is not proper."
    elif local and (failed := prover.derived(LOCALISING)).status is Status.FAILS:
        reason = f"It is not localising for {weight}."
    else:
        return None
    return fails(reason, theorems.DEFINITION, failed.counterexample, failed)


def _proper_and_localising(prover: Prover) -> tuple[Verdict, Verdict]:
    """Return the verdicts on whether the score is proper and on whether it is localising."""
    return prover.derived(PROPER), prover.derived(LOCALISING)


def _is_proper_and_localising(prover: Prover) -> bool:
    """Return whether the score is shown to be both proper and localising."""
    return all(verdict.status is Status.HOLDS for verdict in _proper_and_localising(prover))


def _is_proper(prover: Prover) -> bool:
    """Return whether the score is shown to be proper."""
    return prover.derived(PROPER).status is Status.HOLDS


def _restoring(change: str, general: bool = True) -> Suggestion:
    """Return a `Suggestion` with the text "<change> would restore it"."""
    return Suggestion(f"{change} would restore it", general)


def _make_proper(prover: ScoreProver) -> list[Suggestion]:
    """Return a list that suggests replacing `NaivelyWeighted`, or [] if the score has none."""
    advice = "use OutcomeWeighted or VerticallyRescaled in place of NaivelyWeighted"
    return [Suggestion(advice)] if prover.is_naive else []


def _make_fair(prover: EnsembleProver) -> list[Suggestion]:
    """Return a list that suggests the fair estimator, or [] unless that makes the score proper."""
    if not (prover.is_quadratic and _is_proper(prover.distribution)):
        return []
    more = ", with two members or more," if prover.sampling.members == 1 else ""
    return [_restoring(f'estimator="fair"{more}')]


def _make_strict(prover: ScoreProver) -> list[Suggestion]:
    """Return a list that suggests adding a strictly proper score, or [] unless this is proper."""
    strict = "CRPS()" if prover.subject.scalar else "EnergyScore()"
    return [_restoring(f"adding {strict}", not prover.is_naive)] if _is_proper(prover) else []


def _make_localising(prover: ScoreProver) -> list[Suggestion]:
    """Return a list that suggests a chain which sends all outcomes of zero weight to one point."""
    return [_restoring(f"threshold weighting with chain=Collapse({prover.weight}, centre=...)")]


def _make_locally_strict(prover: ScoreProver) -> list[Suggestion]:
    """Return suggestions of scores to add, the best first, to make this strictly locally proper.

    The list is empty unless the score is already proper and localising.
    """
    if not _is_proper_and_localising(prover):
        return []
    added = [f"VerticallyRescaled(InverseMultiquadric(), {prover.weight})"]
    if prover.covering(prover.identified, lambda known: [known.points, *known.shapes]):
        added.insert(0, f"Brier({prover.weight})")
    return [_restoring(f"adding {score}", general=False) for score in added]


def _make_proportional(prover: ScoreProver) -> list[Suggestion]:
    """Return a list that suggests outcome weighting, which is proportionally locally proper."""
    advice = f"OutcomeWeighted(base, {prover.weight}) alone has it, for a strictly proper base"
    return [Suggestion(advice)]


def _differ_on(region: Region) -> Callable[[Masses, Masses], bool]:
    """Return a test of whether two discrete distributions differ noticeably within `region`.

    The test is true if their masses at some point of the region differ by more than `_VISIBLE`.
    """
    return lambda p, q: any(
        abs(p.get(z, Fraction()) - q.get(z, Fraction())) > _VISIBLE
        for z in {**p, **q}
        if region.contains(z)
    )


def _shapes_differ(region: Region) -> Callable[[Masses, Masses], bool]:
    """Return a test of whether two discrete distributions are clearly not proportional in `region`.

    The test scales them to the same total mass in the region, and then compares them there.
    """

    def differ(p: Masses, q: Masses) -> bool:
        a, b = ({z: m for z, m in masses.items() if region.contains(z)} for masses in (p, q))
        if not (a and b):
            return sum(a.values()) + sum(b.values()) > _VISIBLE
        ratio = sum(a.values(), Fraction()) / sum(b.values())
        return _differ_on(region)(a, {z: ratio * mass for z, mass in b.items()})

    return differ


PROPER = Property(
    "proper",
    heading="proper",
    meaning="No forecast has a better expected score than the truth.",
    without_it="Forecasters gain by lying.",
    rules=Rules(_proper, _make_proper, lambda prover: not prover.is_naive and _is_proper(prover)),
    ensemble_rules=Rules(_proper_for_ensembles, _make_fair),
    of_expected_score=True,
)
STRICTLY_PROPER = Property(
    "strictly_proper",
    heading="strictly",
    meaning="Every forecast other than the truth has a worse expected score.",
    without_it="Some wrong forecasts go unpunished.",
    rules=Rules(_strictly_proper, _make_strict),
    ensemble_rules=Rules(partial(_strict_for_ensembles, local=False)),
    of_expected_score=True,
)
LOCALISING: Property = Property(
    "localising",
    heading="localising",
    meaning="The score depends on a forecast only in the region.",
    without_it="Outcomes that you meant to ignore still count.",
    rules=Rules(
        _localising,
        _make_localising,
        lambda prover: not prover.has_mixed_weights and prover.inner_localising() is not None,
    ),
    ensemble_rules=Rules(
        _localising_for_ensembles,
        lambda prover: prover.distribution.suggestions(LOCALISING),
        lambda prover: prover.is_quadratic and prover.distribution.holds_in_general(LOCALISING),
    ),
    of_expected_score=True,
    local=True,
)
STRICTLY_LOCALLY_PROPER = Property(
    "strictly_locally_proper",
    heading="strictly locally",
    meaning=(
        "The score is proper and localising, and a forecast that ties the truth equals it in the "
        "region."
    ),
    without_it="Some errors in the region go unpunished.",
    rules=Rules(_strictly_locally_proper, _make_locally_strict),
    ensemble_rules=Rules(partial(_strict_for_ensembles, local=True)),
    of_expected_score=True,
    local=True,
)
PROPORTIONALLY_LOCALLY_PROPER = Property(
    "proportionally_locally_proper",
    heading="proportionally",
    meaning=(
        "The score is proper and localising, and the forecasts that tie the truth are just those "
        "proportional to it in the region."
    ),
    without_it="The score does not judge the forecast's shape alone.",
    rules=Rules(_proportionally_locally_proper, _make_proportional),
    ensemble_rules=Rules(partial(_strict_for_ensembles, local=True)),
    of_expected_score=True,
    local=True,
)

#: Every property of a score by its name, in the order of a report.
PROPERTIES = {
    prop.name: prop
    for prop in (
        PROPER,
        STRICTLY_PROPER,
        LOCALISING,
        STRICTLY_LOCALLY_PROPER,
        PROPORTIONALLY_LOCALLY_PROPER,
    )
}
