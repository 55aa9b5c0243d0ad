"""Each rule is in the manual, and is applied no more widely than it is proved there."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kernscore as ks
from kernscore.theory._geometry import region_queries
from kernscore.theory._rules import theorems
from tests.theory.audit import audit
from tests.theory.compositions import Composer

PAGE = (Path(__file__).parents[2] / "docs" / "theory.md").read_text(encoding="utf-8")
RULES = [rule for rule in vars(theorems).values() if isinstance(rule, theorems.Rule)]


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_every_rule_is_on_the_theory_page(rule):
    cited, ours = PAGE.split("\n## Ours\n")
    if rule.citation.startswith("ours"):
        sections = dict(re.findall(r"^### ([^\n]+)\n(.*?)(?=^### |\Z)", ours, re.M | re.S))
        assert "**Proof.**" in sections[rule.name]
    else:
        assert f"\n| {rule.name} |" in cited or f"**{rule.name}**" in cited


def test_form_two_is_not_credited_to_propositions_6_and_7():
    energy = ks.VerticallyRescaled(ks.CRPS(), ks.Above(1)).properties().strictly_locally_proper
    assert energy.rule is theorems.CENTRING
    assert "Proposition 7" not in energy.explain()
    bounded = ks.VerticallyRescaled(ks.GaussianKernel(), ks.Above(1)).properties()
    assert bounded.strictly_locally_proper.rule is theorems.PROPOSITION_7


@pytest.mark.parametrize("power", [1, 0.5])
def test_the_brier_kernel_is_only_conditionally_negative_definite(power):
    kernel = ks.Brier(ks.Above(0)).kernel ** power
    assert (
        kernel(-1, 1) > kernel(1, 1) == kernel(-1, -1) == 0
    )  # so equal masses give a positive sum
    assert kernel.facts().negative_definite.status == "fails"


def test_a_kernel_that_is_zero_is_negative_definite():
    assert ks.Variogram()([1], [5]) == 0
    assert ks.Variogram().facts(1).negative_definite.status == "holds"


def test_a_small_factor_changes_no_fact():
    for kernel in (ks.Energy(), ks.GaussianKernel()):
        plain, small = ([v.status for v in k.facts(2).values()] for k in (kernel, 1e-12 * kernel))
        assert plain == small


def test_functions_with_one_name_are_not_one_function():
    a, b = (
        ks.ThresholdWeighted(ks.CRPS(), weight=ks.CustomWeight(f, scalar=True, positive=True))
        for f in (lambda z: 1 / (1 + z**2), lambda z: 1 / (2 + z**2))
    )
    assert repr(a) == repr(b)
    assert ks.equivalent(a, b).status == "fails"


def test_it_does_not_matter_whether_the_centre_is_in_the_region():
    a, b = (ks.VerticallyRescaled(ks.CRPS(), ks.Above(0, strict=s)) for s in (True, False))
    assert ks.equivalent(a, b).status == "holds"


@pytest.mark.parametrize("chain", [ks.Clip(1, 1), ks.Collapse(ks.Box(0, 0, strict=True), 1)])
def test_a_chain_inside_a_weight_does_not_hide_a_dependence_on_d(chain):
    weight = ks.HalfSpace(7) @ chain  # 1{d ≥ 7}
    score = ks.VerticallyRescaled(ks.GaussianKernel(), weight)
    statuses = [score.properties(dim=d).strictly_proper.status for d in (6, 7, None)]
    assert statuses == ["fails", "holds", "unknown"]


def test_nested_outcome_weights_need_mass_in_both_at_once():
    score = ks.OutcomeWeighted(ks.OutcomeWeighted(ks.CRPS(), ks.Above(1)), ks.Below(2))
    with pytest.warns(ks.UndefinedScoreWarning):
        assert np.isnan(score(1.5, [0, 3]))
    assert "w = Above(1) given Below(2)" in score.properties().proper.scope


def test_only_the_outer_of_two_centres_is_excluded():
    w = ks.Orthant(0)
    score = ks.KernelScore(ks.Energy().centred(0).rescaled(w).centred(2).rescaled(w))
    report = score.properties(dim=2)
    assert report.strictly_locally_proper.excluded_atoms == ((2, 2),)
    audit(score, report, np.random.default_rng(0))


@pytest.mark.parametrize(
    "labelled", [pd.Series, lambda values, labels: xr.DataArray(values, {"station": labels})]
)
def test_a_case_is_not_dropped_for_want_of_a_label(labelled):
    score = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(labelled([1, 2], ["a", "b"])))
    assert score.properties(ks.Above(labelled([2, 1], ["b", "a"]))).localising
    with pytest.raises(ValueError, match="different labels"):
        score.properties(ks.Above(labelled([1, 9], ["a", "z"])))


def test_a_tie_lies_where_a_narrow_weight_does_not_underflow():
    weight = ks.GaussianBell(273, 1e-3)
    example = ks.VariogramScore().properties(weight, 2).strictly_locally_proper.counterexample
    assert weight(np.vstack([example.p.points, example.q.points])).max() > 0


def test_searches_reach_into_the_users_functions():
    logarithm = ks.CustomChain(np.log, scalar=True, injective=True)
    report = ks.ThresholdWeighted(ks.CRPS(), logarithm).properties(ks.Above(1))
    assert report.localising.status == "fails"
    cubic = ks.CustomKernel(lambda x, y: np.linalg.norm(x - y, axis=-1) ** 3)
    assert ks.KernelScore(cubic).properties().proper.status == "fails"


def test_the_variogram_formula_says_what_its_pair_weights_are():
    assert "h = 1" in ks.VariogramScore().latex()
    assert "h = 1" not in ks.VariogramScore(pair_weights=np.eye(3)).latex()


@pytest.mark.parametrize("seed", [159, 1254])
def test_piecewise_chains_within_each_other_need_few_branches(seed, monkeypatch):
    built, polytope = [], region_queries.Polytope
    monkeypatch.setattr(
        region_queries, "Polytope", lambda *args: built.append(1) or polytope(*args)
    )
    drawn = Composer(seed)
    report = drawn.score.properties(drawn.given, drawn.dim)
    assert "unknown" not in [verdict.status for verdict in report.values()]
    assert len(built) < 2_000


def test_a_constant_chain_does_not_hide_a_dependence_on_d():
    event = ks.HalfSpace(7)
    a, b = (
        ks.ThresholdWeighted(ks.NaivelyWeighted(ks.Brier(ks.GaussianCDF(0, 9)), w), ks.Clip(1, 1))
        for w in (event, ks.HalfSpace(7) & ~event)
    )
    assert ks.equivalent(a, b, dim=7).status == "fails"
    assert ks.equivalent(a, b).status == "unknown"


def test_rounding_at_a_half_space_is_not_taken_for_exact():
    # In floating point, and only there, 0.1 + 0.2 reaches this bound.
    weight = ks.HalfSpace(0.1 + 0.2) @ ks.Clip([0.1, 0.2])
    assert weight([-1, -1]) == 1
    assert weight.facts().positive.status != "fails"


def test_a_fact_that_a_subclass_overrides_is_an_assumption():
    class Hopeful(ks.Variogram):
        characteristic = True

    report = ks.KernelScore(Hopeful()).properties(dim=2)
    assert report.strictly_proper.assumptions == ("Hopeful() is characteristic.",)
    assert not report.proper.assumptions


@pytest.mark.parametrize("declared", [("propper",), "improper"])
def test_a_misspelt_declaration_is_refused(declared):
    class Mine(ks.Score):
        declared_properties = declared

        def formula(self, obs, members, probabilities):
            return obs[:, 0]

    with pytest.raises(ValueError, match="declared_properties is"):
        Mine().properties()
