"""Each likely mistake gets a message with its cure."""

import statistics

import numpy as np
import pytest

import kernscore as ks

y, x, Y, X = (np.zeros(shape) for shape in [20, (20, 11), (20, 3), (20, 11, 3)])
CRPS, HEAVY = ks.CRPS(), ks.Above(1)


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (lambda: CRPS(x, y), "may be swapped"),
        (lambda: CRPS(y, x.T), "pass member_axis=0"),
        (lambda: ks.EnergyScore()(y, x), "pass variable_axis=None"),
        (lambda: ks.OutcomeWeighted(ks.Energy(), HEAVY)(Y, X), "HalfSpace in place of Above"),
        (lambda: ks.ThresholdWeighted(CRPS, HEAVY), r"weight=Above\(1\)"),
        (lambda: ks.OutcomeWeighted(CRPS, ks.Clip(1)), "is a chain. Pass one such as Above"),
        (lambda: ks.OutcomeWeighted(CRPS, np.sign), "CustomWeight"),
        (lambda: ks.OutcomeWeighted(ks.CRPS, HEAVY), "Call it"),
        (lambda: ks.Energy()(Y, X), r"KernelScore\(Energy\(\)\)"),
        (lambda: ks.Brier(ks.Above([1, 2, 3]))(y, x), "one for each case"),
        (lambda: ks.Brier(ks.Orthant([1, 2]))(Y, X), "Give one value or 3"),
        (lambda: ks.CRPS(y, x), r"CRPS\(\)\(obs, forecast\)"),
        (lambda: ks.CRPS(2, [1, 3]), r"CRPS\(\)\(obs, forecast\)"),
        (lambda: ks.EnergyScore(2, [1, 3]), r"EnergyScore\(\)\(obs, forecast\)"),
        (lambda: ks.VariogramScore(Y, X), r"VariogramScore\(\)\(obs, forecast\)"),
        (lambda: ks.twcrps_ensemble(y, x), r"get_score\('twcrps'\)"),
    ],
)
def test_the_message_has_the_cure(mistake, cure):
    with pytest.raises((TypeError, ValueError, AttributeError), match=cure):
        mistake()


def test_a_cdf_alone_is_not_a_distribution():
    with pytest.raises(TypeError, match="has a cdf but no ppf"):
        CRPS(0, statistics.NormalDist())
