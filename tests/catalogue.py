"""Every kernel, weight and chain beside its literal formula, in one and three dimensions."""

import functools
import math
import warnings
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

import kernscore as ks
from tests import literal


class Part(NamedTuple):
    ours: Any
    literal: Any


def named(entry):
    return str(entry.ours) if isinstance(entry, Part) else None


def manhattan(x, y):
    return np.abs(x - y).sum(axis=-1)


def cauchy(x, y):
    return -1 / (1 + ((x - y) ** 2).sum(axis=-1))


def hump(z):
    return 1 / (1 + (z * z).sum(axis=-1))


def bounded_kernels():
    return [
        Part(getattr(ks, name)(scale=scale, **keywords), formula(scale, **keywords))
        for (name, keywords, formula), scale in zip(literal.BOUNDED, cycle([1.5, 0.8, 2]))
    ]


def kernels(dim):
    """Those with a zero diagonal, then those that are negative definite."""
    h = [[0, 1, 0], [2, 5, 0.5], [0, 0, 0]]
    flat = [Part(ks.Energy(beta), literal.energy(beta)) for beta in (0.7, 1, 2)] + [
        Part(
            ks.CustomKernel(manhattan),
            lambda x, y: sum(abs(a - b) for a, b in zip(x, y, strict=True)),
        ),
        Part(ks.RadialKernel(np.log1p), lambda x, y: math.log1p(math.dist(x, y))),
        Part(
            (ks.Energy() + 2 * ks.Energy(2)) ** 0.5,
            lambda x, y: math.sqrt(math.dist(x, y) + 2 * math.dist(x, y) ** 2),
        ),
    ]
    if dim == 1:
        flat += [
            Part(ks.Absolute(), literal.energy()),
            Part(ks.Circular(2.5), literal.arc(2.5)),
            Part((4 * ks.Absolute()) ** 0.5, literal.times(2, literal.energy(0.5))),
        ]
    else:
        flat += [
            Part(ks.Variogram(), literal.variogram()),
            Part(ks.Variogram(1.3, h), literal.variogram(1.3, h)),
        ]
    return flat, [
        *bounded_kernels(),
        Part(ks.CustomKernel(cauchy), lambda x, y: -1 / (1 + math.dist(x, y) ** 2)),
    ]


def weights(dim):
    t, upper, b = (0.5, 1.5, -2) if dim == 1 else ([-1, -0.5, -1.5], [2, 1, np.inf], [1, -2, 0.5])
    scale = 1.5 if dim == 1 else [1.5, 1, 2]
    parts = [Part(getattr(ks, n)(t, scale), literal.smooth(n, t, scale)) for n in literal.SHAPES]
    for strict in (False, True):
        parts += [
            Part(ks.Orthant(t, strict=strict), literal.box(t, strict=strict)),
            Part(ks.Box(t, upper, strict=strict), literal.box(t, upper, strict)),
            Part(ks.HalfSpace(0.5, b, strict=strict), literal.half_space(0.5, b, strict)),
        ]
        if dim == 1:
            parts += [
                Part(ks.Above(0.5, strict=strict), literal.box(0.5, strict=strict)),
                Part(ks.Below(0, strict=strict), literal.box(upper=0, strict=strict)),
                Part(ks.Interval(-1, 1, strict=strict), literal.box(-1, 1, strict)),
            ]
    soft, hard, total = parts[0], parts[7], Part(ks.HalfSpace(0), literal.half_space(0))
    return [
        *parts,
        total,
        Part(ks.CustomWeight(hump), lambda z: 1 / (1 + sum(x * x for x in z))),
        Part(soft.ours & total.ours, literal.both(soft.literal, total.literal)),
        Part(soft.ours | hard.ours, literal.either(soft.literal, hard.literal)),
        Part(~soft.ours, literal.complement(soft.literal)),
        Part(
            hard.ours | ~total.ours, literal.either(hard.literal, literal.complement(total.literal))
        ),
    ]


def chains(dim):
    t, scale, b = (0.5, 1.5, -2) if dim == 1 else ([-1, 0.5, 0], [1.5, 1, 2], [1, -2, 0.5])
    floor, standard = literal.clip(t), literal.standardise(t, scale)
    parts = [
        Part(ks.Identity(), list),
        Part(ks.Clip(t, 1), literal.clip(t, 1)),
        Part(ks.OrthantProjection(t), floor),
        Part(ks.HalfSpaceProjection(0.5, b), literal.half_space_projection(0.5, b)),
        Part(ks.Collapse(ks.HalfSpace(0), t), literal.collapse(literal.half_space(0), t)),
        Part(ks.GaussianChain(t, scale), literal.gaussian_chain(t, scale)),
        Part(ks.Antiderivative(ks.GaussianCDF(t, scale)), literal.gaussian_chain(t, scale)),
        Part(ks.Standardise(t, scale), standard),
        Part(ks.Log(9), literal.by_component(lambda x: math.log(x + 9))),
        Part(ks.Root(3) @ ks.Clip(0), literal.by_component(lambda x: max(x, 0) ** (1 / 3))),
        Part(ks.CustomChain(np.tanh), literal.by_component(math.tanh)),
        Part(ks.Clip(t) @ ks.Standardise(t, scale), lambda z: floor(standard(z))),
    ]
    if dim == 1:
        parts += [
            Part(ks.StepChain([1, -0.5], [3, 1]), literal.steps([1, -0.5], [3, 1])),
            Part(ks.StepChain([1, 0], [3, 1], strict=True), literal.steps([1, 0], [3, 1], True)),
            Part(ks.Antiderivative(ks.Above(0.5)), literal.clip(0.5)),
            Part(ks.Antiderivative(ks.Below(0.5)), literal.clip(upper=0.5)),
            Part(ks.Antiderivative(ks.Interval(-1, 1)), literal.clip(-1, 1)),
        ]
    return parts


class Sample(NamedTuple):
    obs: Any  # (n, d)
    members: Any  # (n, M, d)
    weights: Any  # (n, M), or None


def sample(dim, cases=4, members=5, seed=0, awkward=False):
    """Simulated data, half on a grid that has ties and meets the thresholds.

    If awkward, it has member weights, one of them zero, and a missing member in every other case.
    """
    rng = np.random.default_rng(seed)
    points = rng.normal(0.3, 1.1, (cases, members + 1, dim))
    points = np.where(rng.random((cases, members + 1, 1)) < 0.5, np.round(2 * points) / 2, points)
    if not awkward:
        return Sample(points[:, 0], points[:, 1:], None)
    masses = rng.uniform(0.2, 3, (cases, members))
    masses[1::3, 0] = 0
    points[::2, 2, -1] = np.nan
    return Sample(points[:, 0], points[:, 1:], masses)


def literal_cases(data, rows=None):
    """The observation, members and probabilities of each case, as plain lists."""
    for row in range(len(data.obs)) if rows is None else rows:
        xs = data.members[row].tolist()
        masses = [1] * len(xs) if data.weights is None else data.weights[row].tolist()
        yield data.obs[row].tolist(), *literal.present(xs, masses)


def call(method, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ks.UndefinedScoreWarning)
        return method(
            data.obs,
            data.members,
            variable_axis=-1,
            member_weights=data.weights,
            nan_policy="omit",
            **options,
        )


def assert_close(actual, expected, note=""):
    np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-12, err_msg=str(note))


def assert_scores(score, formula, data, **options):
    expected = [formula(*case) for case in literal_cases(data)]
    assert_close(call(score, data, **options), expected, score)


def samples(dim):
    return sample(dim, cases=3, members=4), sample(dim, cases=2, members=4, seed=1, awkward=True)


def assert_kernel_score(score, rho, data):
    """Both estimators of the score, its components and its divergence."""
    rho = remembered(rho)
    other = sample(data.obs.shape[1], len(data.obs), members=3, seed=2)
    other = other._replace(weights=np.tile([1, 2, 4], (len(data.obs), 1)))
    cases = list(literal_cases(data))
    for estimator, fair in (("empirical", False), ("fair", True)):
        assert_scores(score, literal.kernel_score(rho, fair), data, estimator=estimator)
        expected = [literal.components(rho, *case, fair) for case in cases]
        parts = call(score.components, data, estimator=estimator)
        assert_close(np.transpose([parts.error, parts.spread]), expected, score)
        expected = [
            literal.divergence(rho, *a[1:], *b[1:], fair)
            for a, b in zip(cases, literal_cases(other), strict=True)
        ]
        actual = score.divergence(
            data.members,
            other.members,
            member_weights_a=data.weights,
            member_weights_b=[1, 2, 4],
            variable_axis=-1,
            nan_policy="omit",
            estimator=estimator,
        )
        assert_close(actual, expected, score)


def remembered(function):
    cached = functools.cache(function)
    return lambda *points: cached(*map(tuple, points))
