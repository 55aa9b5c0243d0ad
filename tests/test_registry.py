import numpy as np
import pytest

import kernscore as ks
from kernscore import registry

BASES = {
    "crps": ks.CRPS(),
    "es": ks.EnergyScore(),
    "vs": ks.VariogramScore(),
    "ims": ks.InverseMultiquadricScore(),
    "gks": ks.KernelScore(ks.GaussianKernel()),
}
WEIGHT = ks.Above(30)


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))


@pytest.mark.parametrize(("name", "base"), BASES.items())
def test_each_entry_is_an_ordinary_composition(name, base):
    assert ks.get_score(name.upper()) == base
    assert ks.get_score(f"tw{name}", weight=WEIGHT) == ks.ThresholdWeighted(base, weight=WEIGHT)
    assert ks.get_score(f"ow{name}", weight=WEIGHT) == ks.OutcomeWeighted(base, WEIGHT)
    assert ks.get_score(f"vr{name}", weight=WEIGHT) == ks.VerticallyRescaled(base, WEIGHT)
    assert {name, f"tw{name}", f"ow{name}", f"vr{name}", "brier"} <= set(ks.list_scores())


def test_options_reach_the_weighting_and_the_base():
    expected = ks.VerticallyRescaled(ks.EnergyScore(0.5), WEIGHT, centre=30)
    assert ks.get_score("vrES", weight=WEIGHT, beta=0.5, centre=30) == expected
    assert ks.get_score("Brier", weight=WEIGHT) == ks.Brier(WEIGHT)


def test_mistakes():
    with pytest.raises(ValueError, match="Did you mean 'twcrps'"):
        ks.get_score("twcprs")
    with pytest.raises(TypeError, match="weight"):
        ks.get_score("owcrps")
    with pytest.raises(TypeError, match="takes beta"):
        ks.get_score("es", p=1)
    with pytest.raises(TypeError, match="is a kernel"):
        ks.register_score("mine", ks.Energy())


def test_registering():
    ks.register_score("Mine", lambda weight: 2 * ks.Brier(weight))
    assert ks.get_score("mINE", weight=WEIGHT) == 2 * ks.Brier(WEIGHT)
    assert "mine" in ks.list_scores()
    with pytest.raises(ValueError, match="replace=True"):
        ks.register_score("mine", ks.CRPS())
    ks.register_score("mine", ks.CRPS(), replace=True)
    assert ks.get_score("mine") == ks.CRPS()


def test_a_numpy_flag_filters_as_a_plain_one_does():
    failing = ks.list_scores(strictly_proper=np.False_, localising=np.False_)
    windows = ["marginal_crps", "patched_es", "mean_pooled_crps", "max_pooled_crps"]
    assert failing == ["vs", "circular_crps", *windows, "wis", "dss"]


GRID = {"shape": (4, 5), "size": 2, "periodic": True}


@pytest.mark.parametrize(
    ("name", "options", "score"),
    [
        ("scrps", {}, ks.Scaled(ks.CRPS())),
        ("circular_crps", {"period": 24}, ks.KernelScore(ks.Circular(24))),
        ("marginal_crps", {"weights": [1, 2]}, ks.Marginal(ks.CRPS(), [1, 2])),
        ("patched_es", GRID | {"beta": 0.5}, ks.Patched(ks.EnergyScore(0.5), **GRID)),
        ("mean_pooled_crps", GRID, ks.Patched(ks.CRPS() @ ks.Mean(), **GRID)),
        ("max_pooled_crps", GRID, ks.Patched(ks.CRPS() @ ks.Maximum(), **GRID)),
    ],
)
def test_a_later_name_yields_to_a_program_that_has_it_already(name, options, score):
    assert ks.get_score(name, **options) == score
    assert ks.catalogue()[name].proper
    ks.register_score(name, ks.CRPS())
    assert ks.get_score(name) == ks.CRPS()
    for taken in (name, "crps"):
        with pytest.raises(ValueError, match="replace=True"):
            ks.register_score(taken, ks.CRPS())
