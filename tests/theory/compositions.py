"""Seeded random compositions of the built-in parts."""

import math
from functools import partial
from random import Random

import numpy as np

import kernscore as ks
from tests import literal

#: Every threshold and centre is one of these, so that they often coincide.
LEVELS = (0, 1, 2)
SMOOTH = (
    ks.GaussianCDF,
    ks.GaussianSurvival,
    ks.GaussianBell,
    ks.LogisticCDF,
    ks.LogisticSurvival,
    ks.LogisticBell,
)


def log1p(r):
    return ks.namespace(r).log1p(r)


DISTANCES = (
    *map(ks.Energy, [0.5, 1, 1, 2]),
    ks.RadialKernel(
        log1p, conditionally_negative_definite=True, zero_diagonal=True, characteristic=True
    ),
)


def with_total(z):
    return ks.namespace(z).concat([z, z.sum(axis=-1, keepdims=True)], axis=-1)


class Composer:
    """Draws a score, nested up to three deep, with its dimension and a weight to judge it by."""

    smooth = SMOOTH

    def __init__(self, seed):
        self.rng = Random(seed)
        self.dim = self.rng.choice([1, 1, 1, 2, 2, 3, 3, 4])
        # Most parts share one weight, as in real use; that is also where "holds" is hardest.
        self.shared = None
        self.shared = self.weight()
        self.score = self.any_score(self.rng.randint(1, 3))
        self.given = self.rng.choice([None, self.shared, self.weight()])

    def one_of(self, *makers):
        return self.rng.choice(makers)()

    def seeing(self, dim, make, *arguments):
        """A part for so many components."""
        outer = self.dim, self.shared
        if dim != self.dim:
            self.dim, self.shared = dim, None
            self.shared = self.weight()
        part = make(*arguments)
        self.dim, self.shared = outer
        return part

    def level(self):
        return self.rng.choice(LEVELS)

    def point(self):
        by_component = self.dim > 1 and self.rng.random() < 0.4
        return [self.level() for _ in range(self.dim)] if by_component else self.level()

    def coefficients(self):
        return self.one_of(lambda: None, lambda: self.rng.choices([1, 2, -1], k=self.dim))

    def indicator(self):
        strict, low = self.rng.random() < 0.3, self.level()
        high = low + self.rng.choice([0, 1, 1, 1, 2, 2])
        vectors = [
            lambda: ks.Orthant(self.point(), strict=strict),
            lambda: ks.Box(low, high, strict=strict),
            lambda: ks.HalfSpace(low, self.coefficients(), strict=strict),
        ]
        scalars = [
            lambda: ks.Above(low, strict=strict),
            lambda: ks.Below(low, strict=strict),
            lambda: ks.Interval(low, high, strict=strict),
        ]
        return self.one_of(*vectors, *scalars * 3 * (self.dim == 1))

    def weight(self, depth=1):
        if self.shared is not None and self.rng.random() < 0.5:
            return self.shared
        leaves = [self.indicator] * 5 + [lambda: self.rng.choice(self.smooth)(self.point(), 3)] * 2
        combined = [
            lambda: self.weight(0) & self.weight(0),
            lambda: self.weight(0) | self.weight(0),
            lambda: ~self.weight(0),
            *[lambda: self.viewed(self.weight, 0)] * (self.dim > 1),
        ]
        return self.one_of(*leaves, *combined * depth)

    def chain(self, depth=1):
        low = self.level()
        anywhere = [
            ks.Identity,
            lambda: ks.Clip(lower=self.point()),
            lambda: self.one_of(lambda: ks.Clip(upper=low), lambda: ks.Clip(low, low + 1)),
            lambda: ks.OrthantProjection(self.point()),
            lambda: ks.HalfSpaceProjection(low, self.coefficients()),
            lambda: ks.GaussianChain(self.point(), 3),
            lambda: ks.Standardise(self.point(), 2),
            lambda: self.one_of(ks.Root, lambda: ks.Root(3) @ ks.Clip(low), lambda: ks.Log(low)),
            *[lambda: ks.Collapse(self.weight(), centre=self.point())] * 3,
            *[lambda: self.chain(0) @ self.chain(0)] * depth,
        ]
        scalars = [
            lambda: ks.StepChain([low, self.level()], [1, 2], strict=self.rng.random() < 0.5),
            *[lambda: ks.Antiderivative(self.weight())] * 3,
        ]
        return self.one_of(*anywhere, *scalars * (self.dim == 1))

    def shares(self, count):
        uneven = self.rng.sample([1, *self.rng.choices([0, 1, 3], k=count - 1)], count)
        return self.rng.choice([None, uneven])

    def viewed(self, make, *arguments):
        """A part behind a chain that changes the number of components."""
        count = self.rng.randint(1, min(3, self.dim + 1))
        rows = [self.rng.choices([0, 1, 1, 2, -1], k=self.dim) for _ in range(count)]
        view, count = self.rng.choice(
            [
                (ks.Total(self.coefficients()), 1),
                (ks.Mean(self.shares(self.dim)), 1),
                (ks.Maximum(), 1),
                (ks.Minimum(), 1),
                (ks.Select(self.rng.choices(range(self.dim), k=count)), count),
                (ks.Linear(rows), count),
                (ks.CustomChain(with_total, injective=True, components=self.dim + 1), self.dim + 1),
            ]
        )
        return self.seeing(count, make, *arguments) @ view

    def over_windows(self, make, *arguments):
        if self.rng.random() < 0.5:
            base = self.seeing(1, make, *arguments)
            by_station = self.rng.random() < 0.2
            return ks.Marginal(
                base @ ks.Clip(self.point()) if by_station else base, self.shares(self.dim)
            )
        shape = self.rng.choice([(self.dim,), (2, 2)]) if self.dim == 4 else (self.dim,)
        size = [self.rng.randint(1, length) for length in shape]
        stride, periodic = self.rng.choice([1, 1, 2]), self.rng.random() < 0.3
        last = len(range(0, shape[-1] - (0 if periodic else size[-1] - 1), stride))
        base = self.seeing(math.prod(size), make, *arguments)
        return ks.Patched(base, shape, size, stride, periodic, self.shares(last))

    def zero_diagonal(self, depth):
        leaves = [lambda: self.rng.choice(DISTANCES), ks.Variogram]
        scalars = [*[ks.Absolute] * 3, lambda: ks.Circular(self.rng.choice([2, 4, 360]))]
        combined = [
            lambda: self.zero_diagonal(depth - 1) ** 0.5,
            lambda: self.zero_diagonal(depth - 1) @ self.chain(),
            lambda: self.zero_diagonal(depth - 1) + self.zero_diagonal(depth - 1),
            lambda: self.viewed(self.zero_diagonal, depth - 1),
            *[lambda: self.over_windows(self.zero_diagonal, depth - 1).kernel] * (self.dim > 1),
        ]
        return self.one_of(*leaves, *scalars * (self.dim == 1), *combined * (depth > 0))

    def kernel(self, depth):
        name, keywords, _ = self.rng.choice(literal.BOUNDED)
        bounded = partial(getattr(ks, name), **keywords)
        combined = [
            lambda: self.kernel(depth - 1) + 2 * self.kernel(depth - 1),
            lambda: self.kernel(depth - 1).centred(self.point()).rescaled(self.weight()),
        ]
        return self.one_of(
            *[lambda: self.zero_diagonal(depth)] * 4, bounded, *combined * (depth > 0)
        )

    def rescaled(self, depth):
        base, weight = self.kernel_score(depth - 1), self.weight()
        centre = None if base.kernel.negative_definite else self.one_of(lambda: None, self.point)
        return ks.VerticallyRescaled(base, weight, centre)

    def kernel_score(self, depth):
        combined = [
            lambda: ks.ThresholdWeighted(self.kernel_score(depth - 1), self.chain()),
            lambda: self.rescaled(depth),
        ]
        return self.one_of(lambda: ks.KernelScore(self.kernel(depth)), *combined * (depth > 0))

    def quantile(self):
        base = self.one_of(ks.CRPS, lambda: ks.ThresholdWeighted(ks.CRPS(), self.chain()))
        levels = [
            ks.Above(0.5),
            ks.Below(0.25) | ks.Above(0.75),
            ks.GaussianCDF(0.5, 1),
            ks.Below(1),
        ]
        return ks.QuantileWeighted(base, self.rng.choice(levels))

    def scaled(self, base):
        """The variogram of one component is 0, and leaves nothing to scale by."""
        idle = "Variogram" in str(base) and (self.dim == 1 or "Marginal" in str(base))
        return base if idle else ks.Scaled(base)

    def any_score(self, depth):
        if depth == 0:
            binary = self.rng.choice([ks.Brier, ks.Brier, ks.BinaryLog])
            return self.one_of(*[lambda: self.kernel_score(0)] * 5, lambda: binary(self.weight()))

        def inner():
            return self.any_score(depth - 1)

        return self.one_of(
            *[lambda: ks.ThresholdWeighted(inner(), self.chain())] * 3,
            *[lambda: ks.OutcomeWeighted(inner(), self.weight())] * 2,
            *[lambda: self.kernel_score(depth)] * 3,
            *[lambda: inner() + 0.5 * inner()] * 2,
            lambda: ks.OutcomeWeighted(inner(), self.weight()) + ks.Brier(self.weight()),
            lambda: ks.NaivelyWeighted(inner(), self.weight()),
            *[self.quantile] * (self.dim == 1),
            lambda: self.scaled(self.kernel_score(depth - 1)),
            *[lambda: self.viewed(self.any_score, depth - 1)] * min(3, self.dim),
            *[lambda: self.over_windows(self.any_score, depth - 1)] * min(3, self.dim - 1),
        )


class ByCase(Composer):
    """Draws thresholds and centres for two cases, some infinite, and gives one case's or both.

    No parameter depends on the dimension, so the score serves for any.
    """

    def __init__(self, seed, case=None):
        self.case = case
        super().__init__(seed)

    def varying(self, *extra, axis=True):
        pair = np.array([self.rng.choice([*LEVELS, *extra]) for _ in range(2)], float)
        if self.case is not None:
            return float(pair[self.case])
        return pair[:, None] if axis and self.dim > 1 else pair

    def point(self):
        return self.varying()

    def coefficients(self):
        return None

    def indicator(self):
        strict, low = self.rng.random() < 0.3, self.varying(-math.inf)
        vectors = [
            lambda: ks.Orthant(low, strict=strict),
            lambda: ks.Box(low, self.rng.choice([2, math.inf]), strict=strict),
            lambda: ks.HalfSpace(self.varying(-math.inf, 6, axis=False), strict=strict),
        ]
        scalars = [
            lambda: ks.Above(low, strict=strict),
            lambda: ks.Below(self.varying(math.inf), strict=strict),
        ]
        return self.one_of(*vectors, *scalars * 3 * (self.dim == 1))

    def viewed(self, make, *arguments):
        return make(*arguments)

    def over_windows(self, make, *arguments):
        part = make(*arguments)
        return ks.KernelScore(part) if isinstance(part, ks.Kernel) else part


class AnyDimension(Composer):
    """Draws a score on vectors with no parameter that ties it to one dimension."""

    # Near 1, or a product over many components would leave gaps that the audit takes for ties.
    smooth = (lambda mean, scale: ks.GaussianCDF(mean - 3 * scale, scale),)

    def __init__(self, seed):
        super().__init__(seed)
        self.dim, self.shared = 3, None
        self.shared = self.weight()
        self.score = self.any_score(self.rng.randint(1, 2))

    def point(self):
        return self.level()

    def coefficients(self):
        return None

    def shares(self, count):
        return None

    def viewed(self, make, *arguments):
        views = ks.Total(), ks.Mean(), ks.Maximum(), ks.Minimum(), ks.Select(0), ks.Select(-1)
        return self.seeing(1, make, *arguments) @ self.rng.choice(views)

    def over_windows(self, make, *arguments):
        return ks.Marginal(self.seeing(1, make, *arguments))
