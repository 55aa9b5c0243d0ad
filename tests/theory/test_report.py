"""How verdicts are shown, required and searched for."""

import pickle
import re

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

import kernscore as ks
from tests.theory.compositions import Composer

W = ks.Above(30)
TW = ks.ThresholdWeighted(ks.CRPS(), weight=W)
OW = ks.OutcomeWeighted(ks.CRPS(), W)
PROJECTED = ks.ThresholdWeighted(ks.Energy(), ks.OrthantProjection([25, 25]))
UNDECLARED = ks.KernelScore(ks.CustomKernel(lambda x, y: np.abs(x - y), scalar=True))


def hostile(z):
    return z


hostile.__name__ = r"<script>a_b & 50% \input{x} $^~#"


def test_truth_values():
    assert TW.properties().proper
    assert not TW.properties().strictly_proper
    for value in (UNDECLARED.properties().proper, ks.Status.UNKNOWN):
        with pytest.raises(TypeError, match="neither true nor false"):
            bool(value)


@pytest.mark.parametrize(
    ("score", "name", "cited"),
    [
        (TW, "proper", "Theorem 1"),
        (TW, "strictly_proper", "Proposition 3"),
        (TW, "localising", "Proposition 4"),
        (TW, "strictly_locally_proper", "Proposition 5"),
        (TW, "strictly_locally_proper", "Collisions: ours"),
        (OW, "proportionally_locally_proper", "Holzmann and Klar"),
        (ks.VerticallyRescaled(ks.GaussianKernel(), W), "strictly_locally_proper", "Proposition 7"),
        (ks.VerticallyRescaled(ks.CRPS(), W), "strictly_locally_proper", "centre: ours"),
    ],
)
def test_the_tree_cites_its_rules(score, name, cited):
    assert cited in score.properties()[name].explain()


def test_a_failure_names_a_cure_that_works():
    assert f"adding Brier({W})" in OW.properties().strictly_locally_proper.reason
    (OW + ks.Brier(W)).require("strictly_locally_proper")
    assert "Collapse(Orthant([25, 25])" in PROJECTED.properties().localising.reason
    ks.ThresholdWeighted(ks.Energy(), ks.Collapse(PROJECTED.weight, 25)).require("localising")


def test_scope():
    assert ks.CRPS().properties().proper.scope == "distributions with a finite first moment"
    assert ks.InverseMultiquadricScore().properties().proper.scope == "all distributions"
    assert "order 1.5" in ks.VariogramScore(0.75).properties().proper.scope
    assert "E w(X) > 0" in OW.properties().proper.scope


def test_require():
    assert TW.require("proper", "strictly_locally_proper") is TW
    with pytest.raises(ks.PropertyError, match=r"(?s)not strictly locally.*not localising") as info:
        PROJECTED.require("strictly_locally_proper")
    assert info.value.verdict.counterexample.obs is not None
    with pytest.raises(ks.PropertyError, match=r"(?s)cannot be shown.*declare"):
        UNDECLARED.require("proper")
    with pytest.raises(ks.PropertyError):
        TW.require("localising", weight=ks.Above(40))
    with pytest.raises(ValueError, match="Did you mean 'localising'"):
        TW.require("localizing")


def test_a_report_prints_pickles_and_repeats():
    report = PROJECTED.properties()
    assert re.search(r"^strictly proper +fails", str(report), re.MULTILINE)
    assert "d = 2" in str(report)
    assert dict(pickle.loads(pickle.dumps(report))) == dict(PROJECTED.properties())


def test_users_text_stays_text():
    score = ks.ThresholdWeighted(ks.CRPS(), ks.CustomChain(hostile, injective=True))
    assert "<script>" not in score.properties()._repr_html_()
    assert "&lt;script&gt;" in score.properties()._repr_html_()
    name = score.latex().split(r"\mathrm")[1]
    assert r"\input" not in name
    assert not re.search(r"(?<!\\)[_&%$#^~]", name.partition("(z)")[0])


def test_latex_of_the_twcrps():
    assert TW.latex().splitlines()[1:-1] == [
        r"S(P, y) &= \mathbb{E}_{P}[\rho_{1}(v_{1}(X), v_{1}(y))]"
        r" - \frac{1}{2} \mathbb{E}_{P}[\rho_{1}(v_{1}(X), v_{1}(X'))] \\",
        r"v_{1}(z) &= \int^{z} w_{1}(s)\, ds \\",
        r"w_{1}(z) &= \mathbf{1}\{z \geq 30\} \\",
        r"\rho_{1}(x, x') &= |x - x'|",
    ]


def test_latex_parses_and_defines_every_symbol():
    formulas = [Composer(seed).score.latex() for seed in range(150)]
    lines = {}
    for formula in formulas:
        used = set(re.findall(r"(?:rho|[wvqP])_\{\d+\}", formula))
        assert used == set(re.findall(r"^d?\\?((?:rho|[wvqP])_\{\d+\})", formula, re.MULTILINE))
        for line in formula.splitlines()[1:-1]:
            lines[re.sub(r"\d", "", line)] = line.removesuffix(r" \\").replace("&", "")
    for line in sorted(lines.values(), key=len)[:60]:
        assert MathTextParser("path").parse(f"${line}$").width > 0


def facts(thing, dim=None):
    return "".join(verdict.status[0] for verdict in thing.facts(dim).values())


def test_facts_of_parts():
    # conditionally negative definite, negative definite, zero diagonal, characteristic, strict
    assert facts(ks.Energy()) == "hfhhf"
    assert facts(ks.Variogram(), 3) == "hfhff"
    assert facts(ks.GaussianKernel()) == "hhfhh"
    assert facts(ks.Energy().centred(0), 2) == "hhfhf"
    assert facts(ks.Energy() @ ks.Clip(lower=0), 2) == "hfhff"
    assert facts(ks.Energy() + ks.GaussianKernel(), 2)[::2] == "hff"
    assert (
        facts(ks.CustomKernel(lambda x, y: 0 * x, scalar=True, negative_definite=True))[:2] == "hh"
    )
    # indicator, positive
    assert facts(ks.Above(0)) == "hf"
    assert facts(ks.GaussianCDF(0, 1)) == "fh"
    assert facts(~ks.GaussianBell(0, 1)) == "ff"
    assert facts(ks.Below(0) | ks.Above(0, strict=True)) == "hh"
    assert facts(ks.Below(0, strict=True) | ks.Above(0, strict=True)) == "hf"
    # injective
    assert [facts(v) for v in (ks.Clip(), ks.Clip(0), ks.CustomChain(np.cbrt))] == ["h", "f", "u"]
    example = ks.Clip(0, 1).facts(1).injective.counterexample
    assert example.p.points != example.q.points
    assert ks.Clip(0, 1)(example.p.points) == ks.Clip(0, 1)(example.q.points)


def test_which_scores_are_kernel_scores():
    assert (TW + 2 * ks.VerticallyRescaled(ks.CRPS(), W) + ks.Brier(W)).is_kernel_score
    others = [OW, TW + OW, ks.BinaryLog(W), ks.Brier(ks.GaussianCDF(0, 1))]
    assert not any(score.is_kernel_score for score in others)


def test_choosing_by_property():
    built_in = {prefix + base for prefix in ("", "tw", "ow", "vr") for base in ("crps", "es", "vs")}

    def chosen(*names, **options):
        return set(ks.list_scores(*names, **options)) & built_in

    assert chosen("strictly_proper") == {"crps", "es"}
    assert chosen(strictly_locally_proper=True) == {"twcrps", "twes", "vrcrps", "vres"}
    assert chosen("localising", strictly_locally_proper="fails") == {
        *("twvs", "vrvs", "owcrps", "owes", "owvs")
    }
    assert chosen("strictly_proper", weight=ks.GaussianCDF(0, 1), dim=2) == {
        *("es", "twes", "owes", "vres")
    }
    with pytest.raises(ValueError, match="Did you mean 'proper'"):
        ks.list_scores(propper=True)


def test_catalogue():
    assert re.search(r"^twcrps +holds +fails +holds +holds\* +fails", str(ks.catalogue()), re.M)
    in_three = ks.catalogue(dim=3)
    assert "scalars only" in in_three.skipped["crps"]
    assert "Not built in this setting: crps" in in_three._repr_html_()
