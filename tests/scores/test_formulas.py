"""Every combination of kernel, weight, chain and weighting against the paper's formulas."""

import itertools

import numpy as np
import pytest

import kernscore as ks
from tests import literal
from tests.catalogue import (
    Part,
    assert_close,
    assert_kernel_score,
    assert_scores,
    call,
    chains,
    kernels,
    literal_cases,
    named,
    remembered,
    sample,
    samples,
    weights,
)

KERNELS = [
    (dim, kernel, definite)
    for dim in (1, 3)
    for definite, family in enumerate(kernels(dim))
    for kernel in family
]
every_kernel = pytest.mark.parametrize(("dim", "kernel", "definite"), KERNELS, ids=named)
every_dim = pytest.mark.parametrize("dim", [1, 3])


@every_kernel
def test_unweighted(dim, kernel, definite):
    for data in samples(dim):
        assert_kernel_score(ks.KernelScore(kernel.ours), kernel.literal, data)


@every_kernel
def test_threshold_weighted(dim, kernel, definite):
    plain, awkward = samples(dim)
    for chain in chains(dim):
        score = ks.ThresholdWeighted(kernel.ours, chain=chain.ours)
        rho = literal.chained(kernel.literal, chain.literal)
        assert_scores(score, literal.kernel_score(rho), plain)
        assert_kernel_score(score, rho, awkward)


@every_kernel
def test_outcome_weighted_and_naively_weighted(dim, kernel, definite):
    rho = remembered(kernel.literal)
    for (weight, w), data in itertools.product(weights(dim), samples(dim)):
        formula = literal.outcome_weighted_kernel_score(rho, w)
        assert_scores(ks.OutcomeWeighted(kernel.ours, weight), formula, data)
        formula = literal.naively_weighted(literal.kernel_score(rho, fair=True), w)
        assert_scores(ks.NaivelyWeighted(kernel.ours, weight), formula, data, estimator="fair")


@every_kernel
def test_vertically_rescaled(dim, kernel, definite):
    plain, awkward = samples(dim)
    centre = None if definite else [0.25, -1, 2][:dim]
    base = remembered(kernel.literal if definite else literal.centred(kernel.literal, centre))
    for weight, w in weights(dim):
        w = remembered(w)
        by_default = literal.vertically_rescaled(kernel.literal, w, None if definite else 0)
        assert_scores(ks.VerticallyRescaled(kernel.ours, weight), by_default, plain)
        score = ks.VerticallyRescaled(kernel.ours, weight, centre)
        assert_kernel_score(score, literal.rescaled(base, w), awkward)


@every_dim
def test_binary_scores(dim):
    for (weight, w), data in itertools.product(weights(dim), samples(dim)):
        assert_scores(ks.Brier(weight), literal.brier(w), data)
        assert_scores(ks.Brier(weight), literal.brier(w, fair=True), data, estimator="fair")
        assert_scores(ks.BinaryLog(weight), literal.binary_log(w), data)
        if weight.indicator:
            assert_kernel_score(ks.Brier(weight), lambda x, y, w=w: (w(x) - w(y)) ** 2, data)


def random_kernel_score(rng, dim, depth):
    """A score, and the terms of its literal kernel, each with whether it is negative definite."""

    def pick(options):
        return options[rng.integers(len(options))]

    if depth == 0:
        _, kernel, definite = pick([entry for entry in KERNELS if entry[0] == dim])
        if definite and isinstance(kernel.ours, ks.CustomKernel):
            kernel = Part(ks.CustomKernel(kernel.ours.func, negative_definite=True), kernel.literal)
        return ks.KernelScore(kernel.ours), [(kernel.literal, definite)]
    score, terms = random_kernel_score(rng, dim, depth - 1)
    step = pick(["chain", "rescale", "add"])
    if step == "add":
        other, more = random_kernel_score(rng, dim, 0)
        return 0.5 * score + other, [(literal.times(0.5, r), nd) for r, nd in terms] + more
    if step == "chain":
        chain, v = pick(chains(dim))
        return ks.ThresholdWeighted(score, chain), [(literal.chained(r, v), nd) for r, nd in terms]
    weight, w = pick(weights(dim))
    centre = None if all(nd for _, nd in terms) else pick([None, -0.75])
    return ks.VerticallyRescaled(score, weight, centre), [
        (literal.rescaled(r if nd else literal.centred(r, centre or 0), w), True) for r, nd in terms
    ]


@every_dim
@pytest.mark.parametrize("seed", range(25))
def test_nested_weightings(dim, seed):
    rng = np.random.default_rng(seed)
    score, terms = random_kernel_score(rng, dim, depth=3)
    rho = remembered(literal.added(*(term for term, _ in terms)))
    data = sample(dim, seed=seed, awkward=seed % 2)
    assert_kernel_score(score, rho, data)

    (weight, w), (second, w2) = (weights(dim)[i] for i in rng.integers(len(weights(dim)), size=2))
    chain, v = chains(dim)[rng.integers(len(chains(dim)))]
    inner = ks.OutcomeWeighted(score, weight) + 3 * ks.Brier(weight)
    formula = literal.added(
        literal.outcome_weighted(literal.kernel_score(rho), w), literal.times(3, literal.brier(w))
    )
    assert_scores(ks.OutcomeWeighted(inner, second), literal.outcome_weighted(formula, w2), data)
    assert_scores(ks.NaivelyWeighted(inner, second), literal.naively_weighted(formula, w2), data)
    if not isinstance(chain, ks.HalfSpaceProjection):  # the literal one rounds off its plane
        assert_scores(
            ks.ThresholdWeighted(inner, chain), literal.threshold_weighted(formula, v), data
        )


def with_parameter(t, s):
    """Scores for a threshold t and a scale s, with literal formulas if those are numbers."""
    es, ims = literal.energy(), literal.inverse_multiquadric(s)
    tw, score = literal.threshold_weighted, literal.kernel_score
    total = t[..., 0] if np.ndim(t) else t
    manhattan = ks.CustomKernel(lambda x, y: np.abs(x - y).sum(axis=-1), zero_diagonal=True)
    return [
        Part(ks.ThresholdWeighted(ks.Energy(), ks.Clip(t)), tw(score(es), literal.clip(t))),
        Part(
            ks.ThresholdWeighted(ks.Energy(), ks.HalfSpaceProjection(total)),
            tw(score(es), literal.half_space_projection(t)),
        ),
        Part(
            ks.ThresholdWeighted(ks.Energy(), ks.Collapse(ks.HalfSpace(total), s)),
            tw(score(es), literal.collapse(literal.half_space(t), s)),
        ),
        Part(
            ks.OutcomeWeighted(ks.InverseMultiquadric(s), ks.GaussianCDF(t, s)),
            literal.outcome_weighted(score(ims), literal.smooth("GaussianCDF", t, s)),
        ),
        Part(
            ks.VerticallyRescaled(ks.Energy() @ ks.GaussianChain(t, s), ks.Orthant(t - 1), t),
            literal.vertically_rescaled(
                literal.chained(es, literal.gaussian_chain(t, s)), literal.box(t - 1), t
            ),
        ),
        Part(
            ks.KernelScore((manhattan @ ks.Standardise(t, s) + manhattan) ** 0.5),
            score(lambda x, y: ((1 + 1 / s) * np.abs(np.subtract(x, y)).sum()) ** 0.5),
        ),
        Part(ks.Brier(ks.Box(t - s, t + s)), literal.brier(literal.box(t - s, t + s))),
    ]


@every_dim
@pytest.mark.parametrize("cases", [3, 5, 40])
def test_parameters_per_case(dim, cases):
    data = sample(dim, cases, awkward=True)
    t, s = np.linspace(-1, 1, cases), np.linspace(2, 0.6, cases)
    by_case = [with_parameter(*values) for values in zip(t, s, strict=True)]
    for index, (score, _) in enumerate(with_parameter(t[:, None], s[:, None])):
        pairs = list(zip(by_case, literal_cases(data), strict=True))
        assert_close(call(score, data), [at[index].literal(*case) for at, case in pairs], score)
        if score.is_kernel_score:
            alone = [
                call(at[index].ours, data, estimator="fair")[row]
                for row, at in enumerate(by_case[:3])
            ]
            assert_close(call(score, data, estimator="fair")[:3], alone, score)


CRPS = ks.CRPS()
ON_SCALARS = {
    "twCRPS": lambda t: ks.ThresholdWeighted(CRPS, weight=ks.Interval(t, t + 1)),
    "two tails": lambda t: ks.ThresholdWeighted(CRPS, weight=ks.Below(t - 1) | ks.Above(t)),
    "numerical": lambda t: ks.ThresholdWeighted(CRPS, weight=ks.Above(t) & ks.LogisticCDF(t, 1)),
    "collapse": lambda t: ks.ThresholdWeighted(CRPS, ks.Collapse(ks.Above(t), t - 1)),
    "owCRPS": lambda t: ks.OutcomeWeighted(CRPS, ks.GaussianCDF(t, 1)) + ks.Brier(ks.Above(t)),
    "vrCRPS": lambda t: ks.VerticallyRescaled(CRPS, ks.Above(t), centre=t - 1),
    "vrES": lambda t: ks.VerticallyRescaled(ks.Energy(0.5), ks.Above(t), centre=t - 1),
    "vrGKS": lambda t: ks.VerticallyRescaled(ks.GaussianKernel(2 + t), ks.Above(t)),
    "nested": lambda t: ks.VerticallyRescaled(ks.Absolute() @ ks.Clip(t), ks.Below(t + 1), t + 2),
    "centred": lambda t: ks.KernelScore(ks.Absolute().centred(t).rescaled(ks.GaussianCDF(t, 1))),
    "power": lambda t: ks.KernelScore(
        (ks.Absolute() @ ks.Collapse(ks.Above(t), t - 1) + ks.Energy(2)) ** 0.5
    ),
    "log": lambda t: ks.BinaryLog(ks.Above(t) | ks.LogisticBell(t, 1)),
    "quantile": lambda t: ks.QuantileWeighted(ks.Absolute() @ ks.Clip(t), ks.Above(0.5)),
}


@pytest.mark.parametrize("name", ON_SCALARS)
@pytest.mark.parametrize("cases", [3, 5, 6, 7])  # as many as the members, or the points
def test_parameters_per_case_on_scalars(name, cases):
    obs, members = (array[..., 0] for array in sample(1, cases)[:2])
    t = np.linspace(-1, 1, cases)
    score = ON_SCALARS[name](t)
    alone = list(zip(map(ON_SCALARS[name], t), obs, members, strict=True))
    assert_close(score(obs, members), [one(y, xs) for one, y, xs in alone])
    if score.is_kernel_score:
        expected = [one.components(y, xs, estimator="fair") for one, y, xs in alone]
        assert_close(np.transpose(score.components(obs, members, estimator="fair")), expected)
        expected = [one.kernel(y, xs[0]) for one, y, xs in alone]
        assert_close(score.kernel(obs, members[:, 0]), expected)


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize(
    ("dim", "cases", "members"),
    [(1, 9000, 16), (1, 5, 40), (3, 5000, 9), (7, 40, 9), (70, 5, 6)],
)
def test_compositions_on_the_tuned_paths(monkeypatch, numba, dim, cases, members):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    rows = [0, cases // 2 + 1, cases - 1]
    bases = [Part(ks.Energy(), literal.energy()), Part(ks.GaussianKernel(3), literal.gaussian(3))]
    if 1 < dim < 70:
        bases.append(Part(ks.Variogram(), literal.variogram()))
    rare, w = ks.HalfSpace(0.3 * dim + 0.6), literal.half_space(0.3 * dim + 0.6)
    for (kernel, rho), awkward in itertools.product(bases, (False, True)):
        data = sample(dim, cases, members, awkward=awkward)
        rho = remembered(rho)
        star = rho if kernel.negative_definite else literal.centred(rho, 0)
        for score, formula, estimator in [
            (ks.KernelScore(kernel), literal.kernel_score(rho, fair=True), "fair"),
            (
                ks.ThresholdWeighted(kernel, ks.Clip(0.5)),
                literal.threshold_weighted(literal.kernel_score(rho), literal.clip(0.5)),
                "empirical",
            ),
            (
                ks.OutcomeWeighted(kernel, rare),
                literal.outcome_weighted_kernel_score(rho, w),
                "empirical",
            ),
            (
                ks.VerticallyRescaled(kernel, rare),
                literal.kernel_score(literal.rescaled(star, w), fair=True),
                "fair",
            ),
        ]:
            expected = [formula(*case) for case in literal_cases(data, rows)]
            assert_close(call(score, data, estimator=estimator)[rows], expected, score)


LEVELS = [
    (ks.Above(0.7), literal.box(0.7)),
    (ks.Below(0.1) | ks.Above(0.7), literal.either(literal.box(upper=0.1), literal.box(0.7))),
    (ks.GaussianBell(0.7, 0.05), literal.smooth("GaussianBell", 0.7, 0.05)),
    (ks.CustomWeight(lambda a: (2 * a - 1) ** 2, scalar=True), lambda a: (2 * a[0] - 1) ** 2),
    (ks.CustomWeight(lambda a: a > 0.7, scalar=True), literal.box(0.7)),
]


@pytest.mark.parametrize(("weight", "w"), LEVELS)
def test_quantile_weighted(weight, w):
    formula = literal.quantile_weighted(w, breaks=[0.1, 0.7])
    for data in samples(1):
        assert_scores(ks.QuantileWeighted(ks.CRPS(), weight), formula, data)
        for chain, v in chains(1):
            score = ks.QuantileWeighted(ks.ThresholdWeighted(ks.CRPS(), chain), weight)
            assert_scores(score, literal.threshold_weighted(formula, v), data)


def test_quantile_form_without_a_weight_is_the_crps():
    data = sample(1, 50, 20, awkward=True)
    assert_close(call(ks.QuantileWeighted(ks.CRPS(), ks.Above(0)), data), call(ks.CRPS(), data))


@pytest.mark.parametrize("weight", weights(1), ids=named)
def test_twcrps_is_the_weighted_integral_of_brier_scores(weight):
    def threshold_form(y, xs, ps):
        def integrand(z):
            cdf = literal.mean(lambda x: x[0] <= z, xs, ps)
            return (cdf - (y[0] <= z)) ** 2 * weight.literal([z])

        return literal.integral(integrand, -9, 9, [*y, *np.ravel(xs), -1, -0.25, 0, 0.5, 1, 1.5])

    score = ks.ThresholdWeighted(ks.CRPS(), weight=weight.ours)
    assert_scores(score, threshold_form, samples(1)[1])
