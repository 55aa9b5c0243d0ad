"""The paper's formulas, read literally: plain loops that share no code with the package.

A point is a sequence of floats, with one entry for a scalar. A weight, chain or kernel is a
function of points. A score is a function of an observation y, members xs and their probabilities.
"""

import math
from itertools import pairwise, product

from scipy.integrate import quad
from scipy.special import kv


def normal_cdf(u):
    return math.erfc(-u / math.sqrt(2)) / 2


def normal_pdf(u):
    return math.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def logistic_cdf(u):
    return 1 / (1 + math.exp(-u))


def each(value, z):
    """One value of a parameter for each component of z."""
    return list(value) if hasattr(value, "__len__") else [value] * len(z)


def integral(function, lower, upper, breaks=()):
    """The integral of a function of a number, which may jump at the breaks."""
    if lower > upper:
        return -integral(function, upper, lower, breaks)
    edges = sorted({lower, upper, *(at for at in breaks if lower < at < upper)})
    return sum(quad(function, a, b, epsabs=1e-13, epsrel=1e-13)[0] for a, b in pairwise(edges))


# Weights


def box(lower=-math.inf, upper=math.inf, strict=False):
    def w(z):
        bounds = zip(each(lower, z), z, each(upper, z), strict=True)
        return float(all(a < x < b if strict else a <= x <= b for a, x, b in bounds))

    return w


def half_space(t, b=1, strict=False):
    def w(z):
        total = sum(c * x for c, x in zip(each(b, z), z, strict=True))
        return float(total > t if strict else total >= t)

    return w


SHAPES = {
    "GaussianCDF": normal_cdf,
    "GaussianSurvival": lambda u: normal_cdf(-u),
    "GaussianBell": lambda u: normal_pdf(u) / normal_pdf(0),
    "LogisticCDF": logistic_cdf,
    "LogisticSurvival": lambda u: logistic_cdf(-u),
    "LogisticBell": lambda u: 4 * math.exp(-u) / (1 + math.exp(-u)) ** 2,
}


def smooth(shape, mean, scale):
    return lambda z: math.prod(
        SHAPES[shape]((x - m) / s) for x, m, s in zip(z, each(mean, z), each(scale, z), strict=True)
    )


def both(a, b):
    return lambda z: a(z) * b(z)


def either(a, b):
    return lambda z: 1 - (1 - a(z)) * (1 - b(z))


def complement(a):
    return lambda z: 1 - a(z)


# Chains


def by_component(function, *parameters):
    return lambda z: [
        function(*at) for at in zip(z, *(each(p, z) for p in parameters), strict=True)
    ]


def clip(lower=-math.inf, upper=math.inf):
    return by_component(lambda x, a, b: min(max(x, a), b), lower, upper)


def standardise(location, scale):
    return by_component(lambda x, m, s: (x - m) / s, location, scale)


def gaussian_chain(mean, scale):
    return by_component(
        lambda x, m, s: (x - m) * normal_cdf((x - m) / s) + s * normal_pdf((x - m) / s), mean, scale
    )


def half_space_projection(t, b=1):
    def v(z):
        normal = each(b, z)
        short = max(t - sum(c * x for c, x in zip(normal, z, strict=True)), 0)
        length = sum(c * c for c in normal)
        return [x + c * short / length for c, x in zip(normal, z, strict=True)]

    return v


def collapse(w, centre):
    return lambda z: z if w(z) > 0 else each(centre, z)


def steps(thresholds, masses, strict=False):
    pairs = list(zip(thresholds, masses, strict=True))
    return lambda z: [sum(m for t, m in pairs if (z[0] > t if strict else z[0] >= t))]


def linear(rows):
    return lambda z: [sum(b * x for b, x in zip(each(row, z), z, strict=True)) for row in rows]


def windows(shape, size, stride, periodic):
    """The positions of the components in each window of a grid."""

    def along(length, extent, step, wraps):
        starts = [at for at in range(0, length, step) if wraps or at + extent <= length]
        return [[(start + k) % length for k in range(extent)] for start in starts]

    position = {cell: at for at, cell in enumerate(product(*map(range, shape)))}
    sides = product(*map(along, shape, size, stride, periodic))
    return [[position[cell] for cell in product(*window)] for window in sides]


# Kernels


def energy(beta=1):
    return lambda x, y: math.dist(x, y) ** beta


def variogram(p=0.5, h=None):
    return lambda x, y: sum(
        (1 if h is None else h[i][j]) * (abs(x[i] - x[j]) ** p - abs(y[i] - y[j]) ** p) ** 2
        for i in range(len(x))
        for j in range(len(x))
    )


#: Each bounded kernel of distance, as the name of its class, some keywords, and its formula for a
#: scale s. The tests try all of these in every weighting, train on them, and audit their verdicts.
BOUNDED = []


def bounded(name, *settings):
    def register(formula):
        BOUNDED.extend((name, keywords, formula) for keywords in settings or [{}])
        return formula

    return register


@bounded("InverseMultiquadric")
def inverse_multiquadric(s=1):
    return lambda x, y: -((1 + math.dist(x, y) ** 2 / s**2) ** -0.5)


@bounded("GaussianKernel")
def gaussian(s=1):
    return lambda x, y: -math.exp(-(math.dist(x, y) ** 2) / (2 * s**2))


@bounded("LaplaceKernel")
def laplace(s=1):
    return lambda x, y: -math.exp(-math.dist(x, y) / s)


@bounded("Matern", {"nu": 0.5}, {"nu": 1.5}, {"nu": 2.5})
def matern(s=1, nu=1.5):
    """The general form, with a Bessel function (Rasmussen and Williams, 2006, equation 4.14)."""

    def rho(x, y):
        t = math.sqrt(2 * nu) * math.dist(x, y) / s
        return -(2 ** (1 - nu)) / math.gamma(nu) * t**nu * float(kv(nu, t)) if t else -1.0

    return rho


def arc(period):
    return lambda x, y: min((x[0] - y[0]) % period, (y[0] - x[0]) % period)


def window_mean(function, windows, weights):
    """The mean of a kernel or a weight over windows."""
    return lambda *points: sum(
        a / sum(weights) * function(*([z[i] for i in window] for z in points))
        for window, a in zip(windows, weights, strict=True)
    )


def chained(rho, v):
    return lambda x, y: rho(v(x), v(y))


def centred(rho, x0):
    return lambda x, y: rho(x, y) - rho(x, each(x0, x)) - rho(y, each(x0, x))


def rescaled(rho, w):
    return lambda x, y: rho(x, y) * w(x) * w(y)


def added(*functions):
    return lambda *arguments: sum(function(*arguments) for function in functions)


def times(c, function):
    return lambda *arguments: c * function(*arguments)


# Scores


def mean(function, xs, ps):
    return sum(p * function(x) for x, p in zip(xs, ps, strict=True))


def pair_mean(function, xs, ps, ys, qs):
    return mean(lambda x: mean(lambda y: function(x, y), ys, qs), xs, ps)


def zero_diagonal(rho):
    return lambda x, y: rho(x, y) - rho(x, x) / 2 - rho(y, y) / 2


def self_mean(rho, xs, ps, fair):
    """Eρ(X, X′). The fair estimator divides its zero-diagonal part by 1 − Σp²."""
    if not fair:
        return pair_mean(rho, xs, ps, xs, ps)
    off_diagonal = pair_mean(zero_diagonal(rho), xs, ps, xs, ps) / (1 - sum(p * p for p in ps))
    return off_diagonal + mean(lambda x: rho(x, x), xs, ps)


def kernel_score(rho, fair=False):
    """The definition of a kernel score."""
    return lambda y, xs, ps: (
        mean(lambda x: rho(x, y), xs, ps) - self_mean(rho, xs, ps, fair) / 2 - rho(y, y) / 2
    )


def components(rho, y, xs, ps, fair=False):
    gap = zero_diagonal(rho)
    return mean(lambda x: gap(x, y), xs, ps), self_mean(gap, xs, ps, fair) / 2


def divergence(rho, xs, ps, ys, qs, fair=False):
    within = self_mean(rho, xs, ps, fair) + self_mean(rho, ys, qs, fair)
    return pair_mean(rho, xs, ps, ys, qs) - within / 2


def threshold_weighted(score, v):
    return lambda y, xs, ps: score(v(y), [v(x) for x in xs], ps)


def over_windows(scores, windows, weights):
    """Gather each window that has weight and was observed, and take the mean of their scores."""

    def mean_score(y, xs, ps):
        terms = [
            (a, score([y[i] for i in window], [[x[i] for i in window] for x in xs], ps))
            for score, window, a in zip(each(scores, windows), windows, weights, strict=True)
            if a and not any(math.isnan(y[i]) for i in window)
        ]
        return sum(a * s for a, s in terms) / sum(a for a, _ in terms) if terms else math.nan

    return mean_score


def scaled(rho, fair=False):
    def score(y, xs, ps):
        error, spread = components(rho, y, xs, ps, fair)
        return error / (2 * spread) + math.log(2 * spread) / 2 if spread else math.nan

    return score


def outcome_weighted(score, w):
    """w(y)·S(P_w, y)."""

    def weighted(y, xs, ps):
        if w(y) == 0:
            return 0.0
        if (total := mean(w, xs, ps)) == 0:
            return math.nan
        return w(y) * score(y, xs, [p * w(x) / total for x, p in zip(xs, ps, strict=True)])

    return weighted


def outcome_weighted_kernel_score(rho, w):
    """The definition of an outcome-weighted kernel score, in its three terms."""

    def score(y, xs, ps):
        if (c := mean(w, xs, ps)) == 0:
            return math.nan if w(y) else 0.0
        return (
            mean(lambda x: rho(x, y) * w(x) * w(y), xs, ps) / c
            - pair_mean(lambda a, b: rho(a, b) * w(a) * w(b) * w(y), xs, ps, xs, ps) / (2 * c * c)
            - rho(y, y) * w(y) / 2
        )

    return score


def vertically_rescaled(rho, w, centre=None):
    """The definition of a vertically rescaled score: form (i), or with a centre form (ii)."""

    def score(y, xs, ps):
        value = mean(lambda x: rho(x, y) * w(x) * w(y), xs, ps)
        value -= pair_mean(lambda a, b: rho(a, b) * w(a) * w(b), xs, ps, xs, ps) / 2
        if centre is None:
            return value - rho(y, y) * w(y) ** 2 / 2
        x0 = each(centre, y)
        reach = mean(lambda x: rho(x, x0) * w(x), xs, ps) - rho(y, x0) * w(y)
        return value + reach * (mean(w, xs, ps) - w(y))

    return score


def naively_weighted(score, w):
    return lambda y, xs, ps: w(y) * score(y, xs, ps) if w(y) else 0.0


def brier(w, fair=False):
    def score(y, xs, ps):
        c = mean(w, xs, ps)
        square = self_mean(lambda a, b: w(a) * w(b), xs, ps, fair)
        return w(y) * (1 - 2 * c + square) + (1 - w(y)) * square

    return score


def binary_log(w):
    def score(y, xs, ps):
        parts = (w(y), mean(w, xs, ps)), (1 - w(y), mean(complement(w), xs, ps))
        return sum(-share * math.log(c) if c else math.inf for share, c in parts if share)

    return score


def quantile_weighted(w, breaks=()):
    """2∫(1{F⁻¹(α) ≥ y} − α)(F⁻¹(α) − y) w(α) dα."""

    def score(y, xs, ps):
        def cdf(at):
            return mean(lambda x: x[0] <= at, xs, ps)

        levels = {x[0]: cdf(x[0]) for x in xs}

        def integrand(alpha):
            q = min((x for x, level in levels.items() if level >= alpha), default=max(levels))
            return 2 * ((q >= y[0]) - alpha) * (q - y[0]) * w([alpha])

        return integral(integrand, 0, 1, [round(at, 14) for at in (*levels.values(), *breaks)])

    return score


def present(xs, weights):
    """The members that are not missing, with their normalised weights."""
    kept = [(x, w) for x, w in zip(xs, weights, strict=True) if not any(map(math.isnan, x))]
    total = sum(w for _, w in kept)
    return [x for x, _ in kept], [w / total for _, w in kept]
