"""`Marginal` and `Patched` against their definition: gather each window, and score it."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import kernscore as ks
from kernscore._forms import windows as chunking
from tests import literal
from tests.catalogue import (
    Part,
    Sample,
    assert_close,
    assert_kernel_score,
    assert_scores,
    call,
    named,
    sample,
    samples,
)

CRPS, ENERGY = ks.CRPS(), ks.EnergyScore()
ES = literal.kernel_score(literal.energy())
LAYOUTS = [
    ((7,), (3,), (1,), (False,)),
    ((7,), (7,), (3,), (True,)),
    ((3, 4), (2, 3), (1, 1), (False, True)),
    ((4, 3), (1, 2), (3, 2), (True, False)),
    ((2, 3, 2), (2, 2, 1), (1, 2, 1), (False, True, True)),
]
KERNELS = [
    Part(ks.Energy(), literal.energy()),
    Part(
        ks.Variogram() + ks.GaussianKernel(), literal.added(literal.variogram(), literal.gaussian())
    ),
    Part(ks.Absolute() @ ks.Maximum(), lambda x, y: abs(max(x) - max(y))),
    Part(ks.Absolute() @ ks.Mean(), lambda x, y: abs(sum(x) - sum(y)) / len(x)),
    Part(
        ks.Absolute() @ ks.Clip(0.5) @ ks.Total(),
        lambda x, y: abs(max(sum(x), 0.5) - max(sum(y), 0.5)),
    ),
    Part(
        ks.Absolute() @ (ks.Minimum() @ ks.Clip(upper=0)),
        lambda x, y: abs(min(*x, 0) - min(*y, 0)),
    ),
]


def area(layout):
    """The windows, and weights for them of which one is zero."""
    gathered = literal.windows(*layout)
    counts = [
        len(literal.windows(*([item] for item in axis))) for axis in zip(*layout, strict=True)
    ]
    return gathered, np.arange(len(gathered), dtype=float).reshape(counts)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("kernel", KERNELS, ids=named)
def test_patched_kernel_scores(layout, kernel):
    gathered, a = area(layout)
    for data, own in zip(samples(math.prod(layout[0])), (None, a), strict=True):
        shares = [1] * a.size if own is None else a.ravel().tolist()
        rho = literal.window_mean(kernel.literal, gathered, shares)
        score = ks.Patched(kernel.ours, *layout, weights=own)
        assert_kernel_score(score, rho, data)
        x, y = data.obs, data.members[:, 0]
        assert_close(score.kernel(x, y), list(map(rho, x.tolist(), y.tolist())))


def test_marginal_kernel_scores():
    alone = [[0], [1], [2], [3]]
    for data, (kernel, rho) in itertools.product(
        samples(4), [(ks.Absolute(), literal.energy()), (ks.Circular(2), literal.arc(2))]
    ):
        assert_kernel_score(ks.Marginal(kernel), literal.window_mean(rho, alone, [1] * 4), data)
        a = [2, 0, 1, 0.5]
        assert_kernel_score(ks.Marginal(kernel, a), literal.window_mean(rho, alone, a), data)


def other_scores():
    soft, w = ks.LogisticCDF(0.5, 2), literal.smooth("LogisticCDF", 0.5, 2)
    quantile = literal.quantile_weighted(literal.box(0.5), breaks=[0.5])
    return [
        Part(ks.OutcomeWeighted(ENERGY, soft), literal.outcome_weighted(ES, w)),
        Part(ks.VerticallyRescaled(ENERGY, soft, 1), literal.vertically_rescaled(math.dist, w, 1)),
        Part(
            ks.Scaled(ENERGY) + ks.Brier(soft),
            literal.added(literal.scaled(math.dist), literal.brier(w)),
        ),
        Part(
            ks.QuantileWeighted(CRPS, ks.Above(0.5)) @ ks.Maximum(),
            literal.threshold_weighted(quantile, lambda z: [max(z)]),
        ),
    ]


@pytest.mark.parametrize("base", other_scores(), ids=named)
def test_any_score_inside(base):
    data, (gathered, a) = samples(12)[1], area(LAYOUTS[2])
    formula = literal.over_windows(base.literal, gathered, a.ravel())
    assert_scores(ks.Patched(base.ours, *LAYOUTS[2], weights=a), formula, data)
    formula = literal.over_windows(base.literal, [[at] for at in range(12)], range(12))
    assert_scores(ks.Marginal(base.ours, range(12)), formula, data)


def test_every_weighting_outside():
    data, gathered = samples(7)[1], literal.windows(*LAYOUTS[0])
    rho = literal.window_mean(math.dist, gathered, [1] * 5)
    patched, t = ks.Patched(ENERGY, 7, 3), np.linspace(-1, 1, 7)
    weight, w = ks.LogisticCDF(t, 4), literal.smooth("LogisticCDF", t, 4)
    assert_kernel_score(patched @ ks.Clip(t), literal.chained(rho, literal.clip(t)), data)
    star = literal.rescaled(literal.centred(rho, t), w)
    assert_kernel_score(ks.VerticallyRescaled(patched, weight, t), star, data)
    assert_kernel_score(ks.KernelScore(patched.kernel**0.5), lambda x, y: rho(x, y) ** 0.5, data)
    formula = literal.outcome_weighted_kernel_score(rho, w)
    assert_scores(ks.OutcomeWeighted(patched, weight), formula, data)
    assert_scores(ks.Scaled(patched), literal.scaled(rho, True), data, estimator="fair")


def test_windows_nest():
    data, gathered = samples(7)[1], literal.windows(*LAYOUTS[0])
    t = [0, 1, -1]
    clipped = [literal.threshold_weighted(ES, literal.clip(level)) for level in t]
    inner = literal.over_windows(clipped, [[0], [1], [2]], [1, 2, 3])
    score = ks.Patched(ks.Marginal(CRPS @ ks.Clip(t), [1, 2, 3]), 7, 3)
    assert_scores(score, literal.over_windows(inner, gathered, [1] * 5), data)
    inner = literal.over_windows(ES, [[0, 1], [1, 2]], [1, 1])
    score = ks.Patched(ks.Patched(ENERGY, 3, 2), 7, 3)
    assert_scores(score, literal.over_windows(inner, gathered, [1] * 5), data)
    score = ks.Marginal(CRPS @ ks.Clip([0, 1])) @ ks.Select([4, 2])
    assert_scores(score, literal.over_windows(clipped[:2], [[4], [2]], [1, 1]), data)


@st.composite
def layouts(draw):
    def axis(length):
        return length, draw(st.integers(1, length)), draw(st.integers(1, 4)), draw(st.booleans())

    shape = draw(st.lists(st.integers(1, 9), min_size=1, max_size=2))
    return tuple(zip(*map(axis, shape), strict=True))


@given(layouts(), st.sampled_from([20, 300, 2**19]), st.sampled_from([0, 2, 3]))
def test_any_layout_in_chunks_of_any_size(layout, values, kernel):
    (kernel, rho), gathered = KERNELS[kernel], literal.windows(*layout)
    a = np.resize([1.0, 3, 0], len(gathered))
    data = sample(math.prod(layout[0]), cases=2, members=3, awkward=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunking, "_CHUNK_VALUES", values)
        score = ks.Patched(kernel, *layout, weights=a.reshape(area(layout)[1].shape))
        assert_scores(score, literal.over_windows(literal.kernel_score(rho), gathered, a), data)


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize("base", [ENERGY, CRPS @ ks.Maximum(), CRPS @ ks.Mean()], ids=str)
def test_a_field_on_the_tuned_paths(monkeypatch, numba, base):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    obs, members, weights = sample(15 * 23, cases=2, members=9, awkward=True)
    gathered = np.array(literal.windows((15, 23), (3, 5), (1, 1), (False, True)))
    patched = ks.Patched(base, (15, 23), (3, 5), periodic=(False, True))
    members = np.where(np.isnan(members).any(axis=-1, keepdims=True), np.nan, members) + 1e6
    for estimator, masses in itertools.product(("empirical", "fair"), (None, weights)):
        options = {"estimator": estimator, "nan_policy": "omit"}
        by_hand = base(
            obs[:, gathered] + 1e6,
            members[:, :, gathered],
            member_axis=1,
            member_weights=masses if masses is None else masses[..., None],
            **options,
        )
        actual = patched(obs + 1e6, members, member_weights=masses, **options)
        np.testing.assert_allclose(actual, by_hand.mean(axis=1), rtol=1e-9)


@pytest.mark.parametrize(
    "layout",
    [
        ((300,), (3,), (1,), (True,)),
        ((9, 40), (3, 5), (1, 1), (True, False)),
        ((3, 4, 30), (1, 3, 5), (2, 1, 1), (False, False, True)),
        ((140,), (3,), (2,), (False,)),
    ],
    ids=str,
)
@pytest.mark.parametrize("size", [1, 1e-170, 1e170])
def test_windows_that_share_their_sums(monkeypatch, layout, size):
    obs, members, weights = sample(math.prod(layout[0]), cases=3, members=6, awkward=True)
    data = Sample(size * obs, size * members, weights)
    scores = [ks.Patched(ENERGY, *layout)]
    if layout[0] == (300,):  # a bounded kernel, and a total mass that is not zero
        bounded = ks.Patched(ks.GaussianKernel(2), *layout)
        scores.append(ks.VerticallyRescaled(bounded, ks.HalfSpace(90)))
    for score in scores:
        monkeypatch.setenv("KERNSCORE_NUMBA", "never")
        gathered = call(score, data)
        monkeypatch.setenv("KERNSCORE_NUMBA", "always")
        np.testing.assert_allclose(call(score, data), gathered, rtol=1e-12)


@pytest.mark.parametrize("base", [ENERGY, CRPS @ ks.Total()], ids=str)
@pytest.mark.parametrize("more", [0, 100])
def test_a_large_value_leaves_no_trace_in_other_windows(monkeypatch, base, more):
    monkeypatch.setenv("KERNSCORE_NUMBA", "always")
    score = ks.Patched(base, 6 + more, 3, weights=[0, 0, 0, 1] + [1] * more)
    for large in (1e9, 1e300):
        expected = math.sqrt(3) if base is ENERGY else 3
        member = [large, 0, 0, 1, 1, 1] + [1] * more
        assert score(np.zeros(6 + more), [member]) == pytest.approx(expected, rel=1e-14)


# Parameters


@pytest.mark.parametrize("shape", [(4,), (4, 1), (4, 4)])
def test_each_station_has_its_own_threshold(shape):
    obs, members, _ = sample(4, cases=4, members=4)
    t = np.random.default_rng(0).normal(size=shape)
    a = np.abs(np.broadcast_to(t, (4, 4)))
    for base in (
        ks.ThresholdWeighted(CRPS, weight=ks.Above(t)),
        ks.VerticallyRescaled(CRPS, ks.Above(t), centre=t - 1) + ks.Brier(ks.Below(t)),
        ks.OutcomeWeighted(ks.Circular(3 + np.abs(t)), ks.GaussianCDF(t, 2)),
    ):
        by_station = base(obs, members, member_axis=1)
        assert_close(ks.Marginal(base)(obs, members), by_station.mean(axis=1))
        assert_close(ks.Marginal(base, a)(obs, members), np.average(by_station, 1, a))
        if base.is_kernel_score:
            parts = np.mean(base.components(obs, members, member_axis=1, estimator="fair"), axis=2)
            assert_close(ks.Marginal(base).components(obs, members, estimator="fair"), parts)


def test_a_parameter_inside_patched_broadcasts_against_one_window():
    data, (gathered, _) = sample(12, cases=2), area(LAYOUTS[2])
    for t in ([0, 1, -1], [[0], [1]], [[0, 1, 2], [-1, 0.5, 0]]):
        flat = np.broadcast_to(t, (2, 3)).ravel()
        formula = literal.threshold_weighted(ES, literal.clip(flat))
        score = ks.Patched(ENERGY @ ks.Clip(t), *LAYOUTS[2])
        assert_scores(score, literal.over_windows(formula, gathered, [1] * 8), data)
    by_case = ks.Patched(CRPS @ ks.Clip([0, 1]) @ ks.Maximum(), *LAYOUTS[2])
    alone = [call(ks.Patched(CRPS @ ks.Clip(t) @ ks.Maximum(), *LAYOUTS[2]), data) for t in (0, 1)]
    assert_close(call(by_case, data), np.diag(alone))


def test_float32_data_meet_a_threshold():
    obs, members = np.float32([25.4, 0.1]), np.float32([[0, 0], [0, 0], [0, 0], [100, 100]])
    assert ks.Marginal(ks.Brier(ks.Above([25.4, 0.1])))(obs, members) == 0.5625
    event = ks.Brier(ks.Above(25.4)) @ ks.Maximum()
    assert event(obs, members) == ks.Patched(event, 2, 2)(obs, members) == 0.5625


# Masks


def masked_field():
    obs, members, _ = sample(12, cases=5)
    obs[0, [0, 5]] = obs[1, 11] = obs[2] = np.nan
    members[0, :, 0] = members[0, 1, 5] = np.nan  # only where nothing was observed
    members[1, 2, 3] = members[4, 0, 0] = np.nan
    return Sample(obs, members, np.random.default_rng(0).uniform(1, 2, (5, 5)))


def masked_cases(data):
    for y, xs, masses in zip(*data, strict=True):
        yield y.tolist(), *literal.present(np.where(np.isnan(y), 0, xs).tolist(), masses)


@pytest.mark.parametrize("fair", [False, True])
def test_what_was_not_observed_is_left_out(fair):
    data, (gathered, a) = masked_field(), area(LAYOUTS[2])
    plain = literal.kernel_score(math.dist, fair)
    margins = literal.over_windows(plain, [[at] for at in range(12)], range(1, 13))
    patches = literal.over_windows(plain, gathered, a.ravel())
    pooled = literal.over_windows(literal.kernel_score(KERNELS[2][1], fair), gathered, [1] * 8)
    marginal, patched = ks.Marginal(CRPS, range(1, 13)), ks.Patched(ENERGY, *LAYOUTS[2], a)
    for score, formula in [
        (marginal, margins),
        (patched, patches),
        (ks.Patched(CRPS @ ks.Maximum(), *LAYOUTS[2]), pooled),
        (marginal + 0.1 * patched, literal.added(margins, literal.times(0.1, patches))),
        (ks.KernelScore(marginal.kernel), margins),
        (
            marginal @ ks.Log(9),
            lambda y, xs, ps: margins(*(np.log(np.add(z, 9)) for z in (y, xs)), ps),
        ),
    ]:
        expected = [formula(*case) for case in masked_cases(data)]
        assert np.isnan(expected).tolist() == [False, False, True, False, False]
        options = {"member_weights": data.weights, "estimator": "fair" if fair else "empirical"}
        assert_close(score(*data[:2], nan_policy="omit", **options), expected, score)
        error, spread = score.components(*data[:2], nan_policy="omit", **options)
        assert_close(error - spread, expected, score)
        assert np.isnan(score(*data[:2], **options)).tolist() == [True, True, True, False, True]


def test_a_field_with_no_whole_window_left_has_no_score():
    obs = np.ma.masked_equal([[0, 9, 0], [0, 0, 9]], 9)
    scores = ks.Patched(ENERGY, 3, 2)(obs, [[[3, 4, 0]]], nan_policy="omit")
    assert_close(scores, [np.nan, 5])
    assert_close(ks.Marginal(CRPS, [0, 1, 0])(obs, [[[3, 4, 0]]], nan_policy="omit"), [np.nan, 4])


def test_a_score_of_the_whole_vector_takes_no_mask():
    obs, members = [0, np.nan], [[1, 1]]
    for score in (ks.Marginal(CRPS) + ENERGY, ks.OutcomeWeighted(ks.Marginal(CRPS), ks.Orthant(0))):
        assert np.isnan(score(obs, members, nan_policy="omit"))
    with pytest.raises(ValueError, match="obs holds NaN"):
        ks.Marginal(CRPS)(obs, members, nan_policy="raise")


def test_a_threshold_or_a_weight_may_be_missing_where_the_observation_is():
    score = ks.Marginal(CRPS @ ks.Clip([1, np.nan, 0]), [1, np.nan, 3])
    obs = [[0, np.nan, 0], [0, 0, 0]]
    assert_close(score(obs, [[[3, 5, 4]]], nan_policy="omit"), [(2 + 3 * 4) / 4, np.nan])


# Labels


@pytest.fixture(scope="module")
def grid():
    rng = np.random.default_rng(0)
    coords = {"time": [0, 1, 2], "lat": [60.0, 30, 0, -30], "lon": [0.0, 72, 144, 216, 288]}
    obs = xr.DataArray(rng.normal(size=(3, 4, 5)), coords)
    obs[0, 1, 1] = np.nan
    dims = ("lon", "member", "time", "lat")
    return obs, xr.DataArray(rng.normal(size=(5, 6, 3, 4)), coords, dims)


@pytest.mark.parametrize("lazy", [False, True])
def test_labelled_fields(grid, lazy):
    obs, forecast = grid
    t, area = obs.isel(time=1, drop=True) / 2, np.cos(np.radians(obs.lat))

    def field(t, area, by_window):
        marginal = ks.Marginal(ks.ThresholdWeighted(CRPS, weight=ks.Above(t)), area)
        return marginal + ks.Patched(ENERGY, (4, 5), 3, periodic=(False, True), weights=by_window)

    plain = field(t.values, area.values[:, None], area.values[1:-1, None])
    members = forecast.transpose("time", "member", "lat", "lon").values
    expected = plain(obs.values, members, member_axis=1, variable_axis=(2, 3), nan_policy="omit")
    score = field(t.T.sortby("lat"), area.sortby("lat"), area[1:-1].sortby("lat"))
    given = forecast.chunk(time=1, lat=2) if lazy else forecast
    scores = score(obs.sortby("lat"), given, variable_dim=("lat", "lon"), nan_policy="omit")
    assert scores.dims == ("time",)
    assert (scores.chunks is not None) == lazy
    assert np.isfinite(expected).all()
    assert_close(scores, expected)


def test_compare_takes_fields(grid):
    obs, forecast = grid
    scores = {"margins": ks.Marginal(CRPS), "pooled": ks.Patched(CRPS @ ks.Mean(), (4, 5), 2)}
    options = {"variable_dim": ("lat", "lon"), "nan_policy": "omit"}
    table = ks.compare(obs, {"a": forecast, "b": 2 * forecast}, scores, **options).to_pandas()
    for name, score in scores.items():
        expected = score(obs, 2 * forecast, **options).mean()
        assert_close(table.loc[(name, "b"), "mean"], expected)


def test_compare_gives_every_forecast_the_same_windows(grid):
    obs, forecast = grid
    turned = forecast.roll(lon=2, roll_coords=True).sortby("lat")
    scores = [ks.Patched(ENERGY, (4, 5), 3, stride=2), CRPS @ ks.Select(1)]
    result = ks.compare(obs.fillna(0), [forecast, turned], scores, variable_dim=("lat", "lon"))
    assert_close(*result.mean.T)


def test_labelled_mistakes(grid):
    obs, forecast = grid
    with pytest.raises(ValueError, match=r"shape=\(4, 5\).*lengths \(5, 4\).*order of"):
        ks.Patched(ENERGY, (4, 5), 2)(obs, forecast, variable_dim=("lon", "lat"))
    with pytest.warns(ks.MismatchWarning, match="'lon' is not in order"):
        ks.Patched(ENERGY, (4, 5), 2)(obs, forecast[[0, 3, 1, 4, 2]], variable_dim=("lat", "lon"))
    with pytest.raises(TypeError, match=r"pandas labels.*to_numpy"):
        ks.Patched(ENERGY, 4, 1, weights=obs.lat.to_series())
    between = xr.DataArray([1, 2, 3], {"lat": [-15, 15, 45]})
    upside_down = ks.Patched(ENERGY, (4, 5), 2, weights=between)
    with pytest.raises(ValueError, match=r"the other way.*sortby"):
        upside_down(obs, forecast, variable_dim=("lat", "lon"))


@pytest.mark.parametrize(
    ("mistake", "says"),
    [
        (lambda: ks.Patched(ENERGY, (2, 2), 1)(np.ones(6), np.ones((3, 6))), "shape=.*4.*6.*Give"),
        (lambda: ks.Patched(ENERGY, (4, 5), (5, 1)), r"size=\(5, 1\) is larger than.*fits"),
        (lambda: ks.Patched(ENERGY, (4, 5), (1, 1, 1)), "size=.*has 3 values.*one for each"),
        (lambda: ks.Patched(ENERGY, 4, 0), "size holds 0.*1 or more"),
        (lambda: ks.Patched(ENERGY, 4, 2, stride=1.5), "stride must be one whole number"),
        (lambda: ks.Patched(ENERGY, 4, 2, periodic="lon"), "periodic must be True or False"),
        (lambda: ks.Patched(ENERGY, 4, 2, weights=[1] * 4), r"weights.*\(3,\).*for each window"),
        (lambda: ks.Patched(ENERGY, 4, 2, weights=[1, -1, 1]), "weights must be non-negative"),
        (lambda: ks.Patched(ENERGY, 4, 2, weights=0), "weights are all zero"),
        (lambda: ks.Patched(ENERGY, 4, 2, weights=[1, np.nan, 1]), "weights hold NaN.*weight 0"),
        (lambda: ks.Patched(CRPS, 4, 2), r"scalars only.*CRPS\(\) @ Mean\(\)"),
        (lambda: ks.Marginal(CRPS, [1, -1]), "weights must be non-negative.*weight 0"),
        (lambda: ks.Marginal(CRPS, [0, 0]), "weights are all zero.*positive"),
        (lambda: ks.Marginal(CRPS, [1, 1])(np.ones(3), np.ones((4, 3))), "weights.*2.*3"),
        (lambda: ks.Marginal(ks.Above(1)), "base must be a score or a kernel"),
    ],
)
def test_mistakes(mistake, says):
    with pytest.raises((TypeError, ValueError), match=says):
        mistake()


def test_the_windows_are_never_all_in_memory():
    members = np.random.default_rng(0).normal(size=(20, 200 * 200))
    score = ks.Patched(ks.EnergyScore(2), (200, 200), 8)
    tracemalloc.start()
    score(members[0], members)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * members.nbytes / 4
