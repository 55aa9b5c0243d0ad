"""Test the declared properties of a kernel, a weight or a chain on sampled points.

Each check returns the first counterexample that it finds. Much of the code is there to avoid false
alarms from smooth tails, which become constant in floating point though not in exact arithmetic.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernscore._expression.node import check_kind
from kernscore._expression.user_functions import call_custom
from kernscore._typing import Array
from kernscore.chains import ChainingFunction
from kernscore.checks.sampling import Trial, first_refutation
from kernscore.kernels import Kernel
from kernscore.theory._rules.leaves import kernel_fact
from kernscore.theory.verdict import Counterexample
from kernscore.weights import WeightFunction

# Differences below this share of the largest value are treated as rounding error.
_ROUNDING = 1e-9
# The largest number of points in a kernel matrix, which bounds the cost of its eigenvalues.
_MOST_POINTS = 200
# The largest number of pairs of points with equal images that are examined for one sample.
_MOST_MERGERS = 24


def check_kernel(
    kernel: Kernel, dim: int | None = None, *, points: ArrayLike | None = None, rng: Any = 0
) -> Counterexample | None:
    """Search for a counterexample to a kernel's symmetry, or to any property that it declares.

    The search evaluates the kernel on sampled points. It can refute a property, but finding no
    counterexample does not prove one.

    Parameters
    ----------
    kernel : Kernel
        The kernel to check.
    dim : int, optional
        The number of components. By default it is the kernel's own, or else 1, 2 and 3 in turn.
    points : array, optional
        The points to test, ``(n,)`` or ``(n, d)``, such as a sample of your data. By default,
        points are drawn around 0 at several scales. A large scale is skipped if the function
        overflows there.
    rng : int or numpy.random.Generator
        The seed or generator for the sampling.

    Returns
    -------
    Counterexample or None
        None if no counterexample is found. Otherwise, ``shows`` names the property that fails. If
        that is a kind of negative definiteness, ``p`` and ``q`` are the positive and negative parts
        of the offending signed measure.

    Examples
    --------
    >>> import kernscore as ks
    >>> cubic = ks.CustomKernel(
    ...     lambda x, y: abs(x - y) ** 3, scalar=True, conditionally_negative_definite=True
    ... )
    >>> ks.check_kernel(cubic).shows
    'it is not conditionally negative definite: when q is the truth, p scores better than q'
    >>> ks.check_kernel(ks.Energy()) is None
    True
    """
    check_kind(kernel, "kernel", Kernel)
    return first_refutation(kernel, dim, points, rng, _refute_kernel)


def check_weight(
    weight: WeightFunction, dim: int | None = None, *, points: ArrayLike | None = None, rng: Any = 0
) -> Counterexample | None:
    """Search for a point where a weight is outside [0, 1], or lacks a property that it declares.

    The other arguments are those of `check_kernel`. Return a `Counterexample` whose ``p`` is the
    offending point, or None if none is found.

    Examples
    --------
    >>> import kernscore as ks
    >>> step = ks.CustomWeight(lambda z: z > 0, scalar=True, positive=True)
    >>> ks.check_weight(step).shows
    'it is not positive: it is 0 at p'
    """
    check_kind(weight, "weight", WeightFunction)
    return first_refutation(weight, dim, points, rng, _refute_weight, wide=True)


def check_chain(
    chain: ChainingFunction,
    dim: int | None = None,
    *,
    points: ArrayLike | None = None,
    rng: Any = 0,
) -> Counterexample | None:
    """Search for a counterexample to a chain's injectivity, if the chain declares that property.

    The other arguments are those of `check_kernel`. Return a `Counterexample` whose ``p`` and ``q``
    are two points with the same image, or None if none is found. A smooth tail that becomes
    constant only through rounding does not count.

    Examples
    --------
    >>> import kernscore as ks
    >>> found = ks.check_chain(ks.CustomChain(lambda z: z**2, scalar=True, injective=True))
    >>> bool(found.p.points == -found.q.points)
    True
    """
    check_kind(chain, "chain", ChainingFunction)
    return first_refutation(chain, dim, points, rng, _refute_chain, wide=True)


def _refute_kernel(trial: Trial) -> Iterator[Counterexample]:
    """Yield counterexamples to a kernel's symmetry and declared properties, on the trial's points.

    The properties are a zero diagonal, (conditional) negative definiteness, being characteristic,
    and integral strictness. Each is tested only if the kernel claims it.
    """
    kernel, points = trial.subject, trial.rng.permutation(trial.points)[:_MOST_POINTS]
    rho = np.broadcast_to(
        kernel._evaluate_points(points[:, None], points[None]), (len(points),) * 2
    )
    noise = _ROUNDING * np.abs(rho).max()
    claims = lambda fact: kernel_fact(kernel, fact).status == "holds"  # noqa: E731
    for i, j in np.argwhere(np.abs(rho - rho.T) > noise)[:1]:
        yield trial.refuted("it is not symmetric: ρ(p, q) is not ρ(q, p)", points[i], points[j])
    for (i,) in np.argwhere(claims("zero_diagonal") & (np.abs(np.diag(rho)) > noise))[:1]:
        yield trial.refuted(f"it has no zero diagonal: ρ(p, p) is {rho[i, i]:g}", *points[[i, i]])
    sizes = [size for size in (2, 3, 5, 12) if size < len(points)]
    subsets = [trial.rng.choice(len(points), n, replace=False) for n in sizes for _ in range(10)]
    for subset in (*subsets, np.arange(len(points))):
        block, at = rho[np.ix_(subset, subset)], points[subset]
        centring = np.eye(len(subset)) - 1 / len(subset)
        if claims("conditionally_negative_definite"):
            for masses in _positive_direction(centring @ block @ centring, noise):
                shows = "when q is the truth, p scores better than q"
                yield trial.refuted(
                    f"it is not conditionally negative definite: {shows}", at, None, masses
                )
        if claims("negative_definite"):
            for masses in _positive_direction(block, noise):
                shows = "it is not negative definite: ∬ρ dμ dμ > 0 for the measure μ = p − q"
                yield trial.refuted(shows, at, None, masses)
    if claims("characteristic"):
        yield from _refute_strictness(trial, points, rho)
    for (i,) in np.argwhere(claims("integrally_strict") & (np.diag(rho) == 0))[:1]:
        if not _flat_by_rounding(
            lambda z: kernel._evaluate_points(z, z), points[i], points[np.diag(rho).argmin()]
        ):
            yield trial.refuted("it is not integrally strict: ρ(p, p) is 0", *points[[i, i]])


def _positive_direction(matrix: Array, noise: float) -> Iterator[Array]:
    """Yield the top eigenvector of a symmetric matrix, if its eigenvalue is positive beyond noise.

    The vector, scaled so that its positive entries sum to 1, shows that the matrix is not negative
    semi-definite. Otherwise yield nothing.
    """
    values, vectors = np.linalg.eigh(matrix)
    if values[-1] > noise * len(matrix):
        masses = vectors[:, -1] * np.sign(vectors[:, -1].sum() or 1)
        yield masses / masses[masses > 0].sum()


def _refute_strictness(trial: Trial, points: Array, rho: Array) -> Iterator[Counterexample]:
    """Yield a counterexample to a kernel's being characteristic, if its matrix `rho` shows one.

    The counterexample is two different distributions on `points` that score equally well. Such a
    tie shows as eigenvalues of the centred matrix that drop abruptly to zero. Eigenvalues that
    decay gradually are normal for a smooth kernel, and yield nothing.
    """
    centring = np.eye(len(points)) - 1 / len(points)
    values, vectors = np.linalg.eigh(-centring @ rho @ centring)
    flat = values <= 1e-13 * max(values[-1], np.abs(rho).max())
    faded = ~flat & (values < 1e-7 * values[-1])
    if flat.sum() < 2 or faded.any() or (0 < np.ptp(rho) < 1e-3 * np.abs(rho).max()):
        return
    # Distant points may also become indistinguishable through rounding alone, as they do after
    # tanh.
    gaps = rho - np.diag(rho)[:, None] / 2 - np.diag(rho) / 2
    for i, _ in np.argwhere(np.triu(gaps <= 1e-13 * np.abs(rho).max(), 1))[:8]:
        against = partial(trial.subject._evaluate_points, points[i])
        if _flat_by_rounding(against, points[i], points[gaps[i].argmax()]):
            return
    shows = "it is not characteristic: p differs from the truth q, yet scores just as well"
    null = centring @ vectors[:, flat]
    masses = null[:, np.abs(null).sum(axis=0).argmax()]
    yield trial.refuted(shows, points, None, masses / masses[masses > 0].sum())


def _refute_weight(trial: Trial) -> Iterator[Counterexample]:
    """Yield counterexamples to a weight's range [0, 1], and to its declared properties.

    The properties are being an indicator and being positive. Zeros that come only from underflow in
    a smooth tail are ignored.
    """
    weight, points = trial.subject, trial.points
    values = (
        call_custom(weight, points)
        if weight._traits.user_defined
        else weight._evaluate_points(points)
    )
    wrong = {
        "it is not in [0, 1]": (values < 0) | (values > 1),
        "it is not an indicator": bool(weight.indicator) & (values > 0) & (values < 1),
        "it is not positive": bool(weight.positive) & ~weight._is_positive_at(points)
        if ((values >= 0) & (values <= 1)).all()
        else np.zeros(len(points), bool),
    }
    for claim, where in wrong.items():
        for (i,) in np.argwhere(where)[:1]:
            # If all the values are 0, the points may all lie in one far tail.
            if values[i] == 0 and (
                not values.any()
                or _flat_by_rounding(weight._evaluate_points, points[i], points[values.argmax()])
            ):
                continue
            yield trial.refuted(f"{claim}: it is {values[i]:g} at p", points[i], points[i])
    if weight.indicator and weight._traits.user_defined and not trial.given and np.ptp(values):
        start, end = points[values.argmin()], points[values.argmax()]
        edge = start + _first_change(weight._evaluate_points, start, end, 0.25)[0] * (end - start)
        if (
            0 < (value := weight._evaluate_points(edge[None])[0]) < 1
        ):  # The weight has a ramp between 0 and 1 that was too narrow for the sample to hit.
            yield trial.refuted(f"it is not an indicator: it is {value:g} at p", edge, edge)


def _refute_chain(trial: Trial) -> Iterator[Counterexample]:
    """Yield counterexamples to a chain's declared injectivity: two points with the same image.

    Yield nothing if the chain does not claim to be injective. Ignore points that merge only through
    rounding in a smooth tail.
    """
    chain, points = trial.subject, trial.points
    images = chain._evaluate_points(points)
    # If all the images are equal, the points may all lie in one far tail.
    if not chain.injective or (images == images[0]).all():
        return
    shows = "it is not injective: it sends p and q to one point"
    _, first, group = np.unique(images, axis=0, return_index=True, return_inverse=True)
    merged = [(i, j) for i, j in enumerate(first[group.ravel()]) if i != j]
    for i, j in trial.rng.permutation(merged)[:_MOST_MERGERS]:
        # Move from the point in several directions, to see whether it lies in a tail that is flat
        # only through rounding.
        others = points[(images != images[i]).any(axis=1)]
        nearest = others[np.argsort(np.abs(others - points[i]).sum(axis=1))[:3]]
        ends = (*nearest, 0, points.min(), points.max())
        moving = [np.where(points[i] == points[j], points[i], to) for to in ends]
        if not any(_flat_by_rounding(chain._evaluate_points, points[i], to) for to in moving):
            yield trial.refuted(shows, points[i], points[j])
    if points.shape[1] == 1:
        for a, b in _equal_value_pairs(chain._evaluate_points, points[:, 0], images[:, 0]):
            yield trial.refuted(shows, [a], [b])


def _flat_by_rounding(function: Any, start: Array, end: Array) -> bool:
    """Return whether `function` is flat at `start` only through rounding, as in a smooth tail.

    The test follows the line from `start` to `end`. Past the edge of a truly flat region, a
    function jumps or grows as a power of the distance. A tail grows exponentially, so it takes
    about as far to change by 10⁻¹² as it takes to gain the next six orders of magnitude.
    """
    size = 1 + np.abs(function(start[None])).max()
    edge, jump = _first_change(function, start, end, 0)
    if not 0 < jump < 1e-14 * size:
        return False
    faint, plain = (_first_change(function, start, end, c * size)[0] for c in (1e-12, 1e-6))
    return bool(plain == 1 or plain - edge < 8 * (faint - edge))


def _first_change(function: Any, start: Array, end: Array, level: float) -> tuple[float, float]:
    """Find where, from `start` to `end`, `function` first changes by more than `level`.

    Return the fraction of the way along that line, and the size of the change there from the value
    at `start`. Return (1, 0) if the function never changes by that much.
    """
    origin, low, high, found = function(start[None]).ravel(), 0.0, 1.0, 0.0
    for _ in range(5):
        shares = np.linspace(low, high, 513)
        values = function(start + shares[:, None] * (end - start)).reshape(len(shares), -1)
        change = np.abs(values - origin).max(axis=1)
        if not (i := int((change > level).argmax())):
            break
        low, high, found = shares[i - 1], shares[i], change[i]
    return high, found


def _equal_value_pairs(function: Any, z: Array, v: Array) -> Iterator[tuple[float, float]]:
    """Yield pairs of distinct points at which a function of one variable takes the same value.

    `z` holds sorted points and `v` the values there. Each pair is found by bisection, at a place
    where `v` changes direction.
    """
    steps, noise = np.diff(v), _ROUNDING * np.abs(v).max()
    turns = (steps[:-1] * steps[1:] < 0) & (np.minimum(abs(steps[:-1]), abs(steps[1:])) > noise)
    for i in np.flatnonzero(turns):
        kept, far = (i, i + 2) if abs(steps[i]) < abs(steps[i + 1]) else (i + 2, i)
        near, beyond = z[i + 1], z[far]
        for _ in range(60):
            middle = (near + beyond) / 2
            gap = function(np.array([[middle]]))[0, 0] - v[kept]
            near, beyond = (middle, beyond) if gap * (v[i + 1] - v[kept]) > 0 else (near, middle)
        if abs(gap) < 1e-3 * noise:  # Otherwise the function jumps across the value.
            yield z[kept], middle
