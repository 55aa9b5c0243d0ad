"""The notes of `compare` on where the estimator can change its conclusion."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import kernscore as ks

# The observations are a ramp, and the events are meant to be few.
pytestmark = pytest.mark.filterwarnings("ignore::kernscore.InferenceWarning")
RNG = np.random.default_rng(0)
OBS, DRAWS = np.arange(100.0), RNG.uniform(0, 100, (100, 40))
TEN = {"a": DRAWS[:, :10], "b": DRAWS[:, 10:20]}
CURE = 'pass estimator="fair"'


def tw(t):
    return ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(t))


def notes(forecasts, scores="crps", obs=OBS, **options):
    return " ".join(ks.compare(obs, forecasts, scores, **options).notes)


def test_sizes_that_differ():
    forecasts = {"small": DRAWS[:, :10], "<b>": DRAWS[:, :11]}
    result = ks.compare(OBS, forecasts, ["crps", "es"])
    (note,) = result.notes
    assert note.startswith("crps, es: the ensembles differ in size (in effect, small 10, <b> 11)")
    assert CURE in note
    assert " ".join(str(result).split()).endswith(note)
    assert "(in effect, small 10, &lt;b&gt; 11)" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).notes == result.notes
    assert CURE in notes(forecasts, estimator=ks.AlmostFair(0.9))
    assert not notes(forecasts, estimator="fair")


def test_the_size_is_what_is_really_scored():
    padded = np.where(np.arange(10) < 4, TEN["b"], np.nan)
    assert "a 10, b 4)" in notes(TEN | {"b": padded}, nan_policy="omit")
    assert "a 10, b 2)" in notes(TEN, member_weights={"b": [1, 1] + [0] * 8})
    assert "a 10, b is a distribution)" in notes(TEN | {"b": norm(50, 30)})
    assert "as a Point" in notes(TEN | {"b": DRAWS[:, :1]})


def test_no_note_where_the_estimator_changes_nothing():
    assert not notes(TEN, ["crps", tw(50), ks.Brier(ks.Above(50))])
    assert not notes(TEN | {"point": ks.Point(50)})
    assert not notes({"a": norm(50, 30), "b": norm(40, 30), "point": ks.Point(50)}, tw(99))
    assert not notes(TEN, tw(99), estimator="fair")


@pytest.mark.parametrize(
    "make",
    [
        tw,
        lambda t: ks.CRPS() + 2 * tw(t),
        lambda t: ks.Brier(ks.Above(50)) + ks.Brier(ks.Above(t)),
        lambda t: ks.VerticallyRescaled(ks.CRPS(), ks.Above(t)),
        lambda t: ks.CRPS() @ ks.Clip(np.full(100, t)),
        lambda t: ks.Brier(ks.Below(t - 1)),
        lambda t: ks.CRPS() @ ks.StepChain([50, t, 99], [1, 1, 0]),
        lambda t: tw(np.sqrt(t)) @ ks.Root() @ ks.Clip(lower=0),
        lambda t: sum(ks.Brier(ks.Above(level)) for level in range(20, t + 1)),
        lambda t: tw(t - 50) @ ks.Standardise(50, 1),
    ],
)
def test_an_event_that_is_rarer_than_one_in_m_plus_one(make):
    assert not notes(TEN, make(90))  # 10 cases in 100, and 1/11 is 9.1%
    note = notes(TEN, {"heavy": make(91)})
    assert note.startswith("heavy: an event is in 9% of cases, which is rarer than 1 in 11,")
    assert CURE in note


def test_rarity_is_judged_on_the_cases_that_count():
    assert not notes(TEN, tw(91), obs=np.where(OBS < 50, np.nan, OBS))
    assert not notes(TEN, tw(91), case_weights=OBS >= 50)
    assert "in 0% of cases" in notes(TEN, tw(200))
    assert not notes(TEN, tw(95), estimator=ks.AlmostFair(0.5))  # 5%, against 1 in 21
    assert "1 in 21," in notes(TEN, tw(96), estimator=ks.AlmostFair(0.5))


def test_on_fields_with_labels_masks_and_chunks():
    obs = xr.DataArray(OBS.reshape(25, 4), dims=["time", "site"])
    members = xr.DataArray(TEN["a"].reshape(25, 4, 10), dims=[*obs.dims, "member"]).chunk(time=5)
    forecasts, options = [members, members + 1], {"variable_dim": "site", "nan_policy": "omit"}
    assert "in 5% of cases" in notes(forecasts, ks.Marginal(tw(95)), obs, **options)
    assert "in 8% of cases" in notes(forecasts, tw(95) @ ks.Maximum(), obs, **options)
    masked = obs.where(obs.site < [2, 2, 2, 2])  # which leaves 96 and 97, among 50
    assert "in 4% of cases" in notes(forecasts, ks.Marginal(tw(95)), masked, **options)


def test_a_score_with_no_fair_form_gets_a_cure_that_it_can_take():
    forecasts = {"a": DRAWS[:, :10], "b": DRAWS}
    for score, options in [
        (ks.QuantileWeighted(ks.CRPS(), ks.Above(0.5)), {}),
        (ks.Scaled(ks.CRPS()), {"estimator": "fair"}),
    ]:
        note = notes(forecasts, score, **options)
        assert "draw as many members from each" in note
        assert CURE not in note
    assert "or a threshold-weighted score" in notes(TEN, ks.BinaryLog(ks.Above(95)))
    with pytest.warns(ks.ImproperScoreWarning):
        assert not notes(forecasts, ks.NaivelyWeighted(ks.CRPS(), ks.Above(95)))


def test_the_cure_allows_for_the_other_scores():
    scores = {"heavy": tw(95), "log": ks.BinaryLog(ks.Above(50))}
    assert notes(TEN, scores).endswith(f"{CURE}, in a call of its own.")


def test_a_case_that_is_undefined_still_has_its_event():
    low = {"a": TEN["a"].clip(max=80), "b": TEN["b"]}
    with pytest.warns(ks.UndefinedScoreWarning):
        assert not notes(low, ks.OutcomeWeighted(ks.CRPS(), ks.Above(85)))


def test_a_weight_sees_only_what_its_chains_give_it():
    obs = np.where(OBS < 5, -np.inf, OBS - 10)
    bounded = ks.CustomWeight(lambda z: z / (1 + z), scalar=True)
    for inner in tw(1) @ ks.Log(1), ks.VerticallyRescaled(ks.CRPS(), bounded):
        assert not notes(TEN, inner @ ks.Clip(lower=0), obs)
    declared = ks.CustomChain(np.exp, scalar=True, weight=ks.CustomWeight(np.exp, scalar=True))
    assert not notes({name: x / 100 for name, x in TEN.items()}, ks.CRPS() @ declared, OBS / 100)


@pytest.mark.parametrize(
    "field",
    [ks.Marginal(ks.CRPS()), ks.CRPS() @ ks.Total(), ks.Patched(ks.Energy(), 4, 2)],
    ids=str,
)
def test_a_clip_before_a_view_has_an_event_in_each_component(field):
    obs = OBS.reshape(4, 25).T  # no case passes 50 in all its components
    forecasts = [DRAWS.reshape(25, -1, 4)[:, :10]] * 2
    assert not notes(forecasts, field @ ks.Clip(50), obs)
    assert "in 5% of cases" in notes(forecasts, field @ ks.Clip([99, 99, 99, 95]), obs)
