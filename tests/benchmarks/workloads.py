"""What the speed benchmark runs: kernscore's scores, and the same scores from its peers."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy.sparse
from measuring import Floor, sorting_steps

import kernscore as ks

JAX = "scoringrules (JAX)"
TAIL = 1.645  # 5% of a standard normal lies above
TOTAL = TAIL * math.sqrt(3)  # and 5% of the sum of three
EXP = 13  # the multiply-adds in a series for the exponential
PEER_BYTES = 4e9  # a peer that would need more is given the cases in parts


@attrs.frozen
class Workload:
    name: str
    shape: tuple[int, ...]  # cases, members and, for vectors, components
    score: Callable
    aim: float | None = None  # the least ratio to the fastest peer
    targets: tuple[float, float] | None = None  # to those but JAX, with numba and without
    peers: Callable = dict  # gives {name: function of (obs, forecast)}
    needs: str | None = None  # "roots" or "exponentials" for pairs, "features", or else a sort
    weight: Callable | None = None  # only the points that have weight need them

    @property
    def size(self):
        return " × ".join(f"{length:,}" for length in self.shape)

    def data(self):
        rng = np.random.default_rng(0)
        return rng.standard_normal(self.shape[:1] + self.shape[2:]), rng.standard_normal(self.shape)

    def floor(self, obs, forecast):
        """Counting only the points that have weight, and no work but that on pairs or the sort."""
        cases, members, *rest = self.shape
        if self.needs is None:
            return Floor.of([obs, forecast], steps=cases * sorting_steps(members))
        points = np.full(cases, members + 1)
        if self.weight:  # and the centre
            points = self.weight(forecast).sum(axis=1) + self.weight(obs) + 1
        if self.needs == "features":
            return Floor.of([obs, forecast], roots=points.sum() * math.comb(rest[0], 2))
        pairs, series = (points * (points - 1) / 2).sum(), EXP * (self.needs == "exponentials")
        return Floor.of([obs, forecast], pairs * (not series), pairs * (rest[0] + series))


class Jitted:
    """A function of scoringrules under `jax.jit`, in float64."""

    def __init__(self, function):
        import jax

        jax.config.update("jax_enable_x64", True)
        self.place, self.compiled = (
            jax.device_put,
            jax.jit(functools.partial(function, backend="jax")),
        )

    def on(self, *arrays):
        """A call of nothing, whose arrays are on the device already."""
        placed = self.place(arrays)
        return lambda: self.compiled(*placed).block_until_ready()


def bound(peer, *arrays):
    """A peer's call on these arrays, once it has compiled."""
    if isinstance(peer, Jitted):
        (call := peer.on(*arrays))()
        return call
    peer(*(array[:2] for array in arrays))
    return functools.partial(peer, *arrays)


def scoringrules(name, **options):
    import scoringrules

    def numpy(obs, forecast):
        pairs = forecast.size * forecast.shape[1] * 16 if name == "es_ensemble" else 1
        parts = math.ceil(pairs / PEER_BYTES)
        pieces = zip(np.array_split(obs, parts), np.array_split(forecast, parts), strict=True)
        return np.concatenate([function(*piece, backend="numpy") for piece in pieces])

    function = functools.partial(getattr(scoringrules, name), **options)
    numba = functools.partial(function, backend="numba")
    peers = {"scoringrules (numba)": numba, "scoringrules (NumPy)": numpy}
    if name[:2] not in ("ow", "vr"):  # which JAX cannot trace
        peers[JAX] = Jitted(function)
    return peers


def crps_peers(threshold=None, few=False):
    import properscoring
    import scores.probability
    import xarray as xr

    def labelled(obs, forecast):
        arrays = xr.DataArray(forecast, dims=["case", "member"]), xr.DataArray(obs, dims="case")
        if threshold is None:
            return scores.probability.crps_for_ensemble(*arrays, "member", preserve_dims="all").data
        function = scores.probability.tail_tw_crps_for_ensemble
        return function(*arrays, "member", threshold, preserve_dims="all").data

    if threshold is None:
        peers = scoringrules("crps_ensemble") | {"properscoring": properscoring.crps_ensemble}
    else:
        peers = scoringrules("twcrps_ensemble", a=threshold)
    if few:  # for which the sum over pairs is far quicker than JAX's sort
        peers[JAX] = scoringrules("crps_ensemble", estimator="nrg")[JAX]
    return peers | {"scores": labelled}


def half_space(z):
    return (z.sum(axis=-1) >= TOTAL).astype(float)


def above(threshold):
    return ks.ThresholdWeighted(CRPS, weight=ks.Above(threshold))


def peer(name, **options):
    return functools.partial(scoringrules, name, **options)


CRPS, ENERGY, VARIOGRAM = ks.CRPS(), ks.EnergyScore(), ks.VariogramScore()
GAUSSIAN = ks.KernelScore(ks.GaussianKernel())
THRESHOLDS = np.linspace(-2, 2, 40)[:, None]
SCALARS, VECTORS = (50_000, 50), (20_000, 21, 3)

# fmt: off
AGAINST_PEERS = [
    Workload("CRPS", (200_000, 50), CRPS, 8, (4, 1.5), crps_peers),
    Workload("CRPS", (2_000_000, 4), CRPS, 3, None, lambda: crps_peers(few=True)),
    Workload("twCRPS, above 1.645", (200_000, 50), above(TAIL), None, (8, 3),
             lambda: crps_peers(TAIL)),
    Workload("owCRPS, above 0", SCALARS, ks.OutcomeWeighted(CRPS, ks.Above(0)), 15, (6, 2),
             peer("owcrps_ensemble", a=0.0)),
    Workload("vrCRPS, above 1.645", SCALARS, ks.VerticallyRescaled(CRPS, ks.Above(TAIL)), 20,
             (6, 2), peer("vrcrps_ensemble", a=TAIL)),
    Workload("Energy", (100_000, 21, 3), ENERGY, 45, (100, 15), peer("es_ensemble"), "roots"),
    Workload("Energy", (60_000, 20, 4), ENERGY, None, (100, 15), peer("es_ensemble"), "roots"),
    Workload("Energy", (5_000, 50, 50), ENERGY, 9, (15, 8), peer("es_ensemble"), "roots"),
    Workload("Energy", (4, 2_000, 10), ENERGY, 15, (25, 10), peer("es_ensemble"), "roots"),
    Workload("Energy", (4, 50, 20_000), ENERGY, 10, (6, 5), peer("es_ensemble"), "roots"),
    Workload("Energy", (4, 51, 22_000), ENERGY, None, (6, 5), peer("es_ensemble"), "roots"),
    Workload("twES, orthant projection", VECTORS, ENERGY @ ks.OrthantProjection([0.5] * 3), None,
             (60, 12), peer("twes_ensemble", v_func=lambda z: z.clip(0.5)), "roots"),
    Workload("vrES, half-space", VECTORS, ks.VerticallyRescaled(ENERGY, ks.HalfSpace(TOTAL)), None,
             (250, 50), peer("vres_ensemble", w_func=half_space), "roots", half_space),
    Workload("Gaussian kernel", VECTORS, GAUSSIAN, None, (20, 8), peer("gksmv_ensemble"),
             "exponentials"),
    Workload("Variogram", VECTORS, VARIOGRAM, 3, (10, 2), peer("vs_ensemble"), "features"),
    Workload("Variogram", (500, 50, 50), VARIOGRAM, 4, (12, 3), peer("vs_ensemble"), "features"),
    Workload("vrVS, half-space", VECTORS, ks.VerticallyRescaled(VARIOGRAM, ks.HalfSpace(TOTAL)),
             None, (400, 100), peer("vrvs_ensemble", w_func=half_space), "features", half_space),
]
# fmt: on

#: The workloads that are varied and enlarged.
FAMILIES = [
    Workload("CRPS", SCALARS, CRPS),
    Workload("Energy", VECTORS, ENERGY, needs="roots"),
    Workload("Variogram", VECTORS, VARIOGRAM, needs="features"),
]


def variants(family):
    """Other ways to call a family's score, and its relatives: {name: function of nothing}."""
    obs, forecast = family.data()
    rng, call = np.random.default_rng(1), functools.partial
    score = call(family.score, obs)
    gappy = forecast.copy()
    gappy[rng.random(forecast.shape[:2]) < 0.01] = np.nan
    relatives = {
        "CRPS": {},
        "Energy": {
            "β = 0.5": ks.EnergyScore(0.5),
            "β = 1.3": ks.EnergyScore(1.3),
            "inverse multiquadric": ks.InverseMultiquadricScore(),
            "Laplace kernel": ks.KernelScore(ks.LaplaceKernel()),
            "Matérn, ν = 1.5": ks.KernelScore(ks.Matern(1.5)),
            "Matérn, ν = 2.5": ks.KernelScore(ks.Matern(2.5)),
        },
        "Variogram": {f"p = {p}": ks.VariogramScore(p) for p in (1, 2, 0.7)},
    }
    return {
        "as it is": call(score, forecast),
        "member weights": call(score, forecast, member_weights=rng.random(forecast.shape[1])),
        "weights per case": call(score, forecast, member_weights=rng.random(forecast.shape[:2])),
        "fair": call(score, forecast, estimator="fair"),
        "1% of members omitted": call(score, gappy, nan_policy="omit"),
        "float32": call(family.score, obs.astype(np.float32), forecast.astype(np.float32)),
        "members first": call(score, np.moveaxis(forecast, 1, 0).copy(), member_axis=0),
    } | {name: call(other, obs, forecast) for name, other in relatives[family.name].items()}


def large_inputs(folder):
    """Calls that would need gigabytes if done whole: (name, function of nothing), one at a time."""
    rng = np.random.default_rng(0)

    def call(score, *shape, dtype=np.float64):
        obs = rng.standard_normal(shape[:1] + shape[2:], dtype)
        return functools.partial(score, obs, rng.standard_normal(shape, dtype))

    single = call(CRPS, 1_000_000, 50, dtype=np.float32)
    yield "CRPS, float32, 1,000,000 × 50", single
    np.save(f"{folder}/forecast.npy", single.args[1])
    mapped = np.load(f"{folder}/forecast.npy", mmap_mode="r")
    yield "The same, memory-mapped", functools.partial(CRPS, single.args[0], mapped)
    yield "CRPS, 2,000,000 × 50", call(CRPS, 2_000_000, 50)
    yield "twCRPS at 40 thresholds, 500,000 × 50", call(above(THRESHOLDS), 500_000, 50)
    yield "Energy, 50,000 × 50 × 50", call(ENERGY, 50_000, 50, 50)
    yield "Energy, 4 × 50 × 200,000", call(ENERGY, 4, 50, 200_000)
    yield "CRPS, 500 × 20,000", call(CRPS, 500, 20_000)
    yield "Energy, 1 × 20,000 × 3", call(ENERGY, 1, 20_000, 3)
    yield "Variogram, 1 × 50 × 4,000", call(VARIOGRAM, 1, 50, 4_000)
    line = scipy.sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(100, 100))
    neighbours = ks.VariogramScore(pair_weights=scipy.sparse.kronsum(line, line))
    yield "Variogram, 4 neighbours, 20 × 50 × 10,000", call(neighbours, 20, 50, 10_000)
