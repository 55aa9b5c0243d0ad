"""Score distributions against plain arrays, a block of cases at a time."""

import math
from typing import Any

import numpy as np

from kernscore.engine.layout import Axes, rows_of
from kernscore.engine.progress import ProgressBar
from kernscore.engine.request import Outcome, Request
from kernscore.engine.run import CaseParameters
from kernscore.errors import warn
from kernscore.forecasts.distributions.families import Family, OneByOne, family_of, is_distribution
from kernscore.forecasts.distributions.forecasts import (
    ACCURACY,
    AS_ENSEMBLE,
    NEGLIGIBLE,
    Distributions,
)
from kernscore.forecasts.distributions.law import Law
from kernscore.forecasts.distributions.quadrature import Crowded
from kernscore.inputs.arrays import Array, Mask, RealArray, as_real, broadcast
from kernscore.threads import at_most, for_each_block, get_num_threads

_BLOCK = 1024
# A distribution that hides its parameters works out every case at each call, so it gets few blocks.
_HIDDEN_BLOCKS = 4


def run_distribution(request: Request) -> Outcome:
    """Carry out a request whose forecast is a distribution, and whose operands have no labels."""
    _check_options(request)
    obs = as_real(request.against.values, "obs")
    family, arrays, shape = _open(request.forecast.values)
    if (cases := broadcast(obs.shape, shape)) is None:
        raise ValueError(
            f"obs has shape {obs.shape} and the parameters of forecast have shape {shape}, which "
            "do not broadcast. Give one distribution for all observations, or one for each."
        )
    parameters = CaseParameters.of(request.score, Axes(-1, None), cases, 1)
    cases, hidden = parameters.cases, () if arrays else shape
    places = np.arange(math.prod(hidden)).reshape(hidden)
    readers = [rows_of(array[..., None], cases, 1) for array in (obs, places, *arrays)]
    total = math.prod(cases)
    scalar = request.score.scalar or request.options.variable_axis is None
    result = np.full(total, np.nan)
    counts: list[Array] = [np.zeros(3)]

    def work(start: int, stop: int) -> None:
        block = slice(start, stop)
        y, place, *values = (read(block) for read in readers)
        y, *values = (array.astype(np.float64) for array in (y, *values))
        law = Law(family, values, hidden, place[:, 0])
        keep = _usable(request, y, law) & parameters.present(block)
        law = law if keep.all() else law.cases(keep)
        _check_cdf(law)
        forecasts = Distributions.of(law, y[keep], bool(parameters.slots), scalar)
        try:
            (scores,) = request.compute(parameters.bind(block, keep), forecasts)
        except Crowded:
            pass  # leave the handler first, as the traceback holds the block's panels
        else:
            lost, tiny = forecasts.misses.lost, forecasts.misses.tiny
            result[block][keep] = np.where(lost, np.nan, scores)
            counts.append(np.sum([np.isnan(scores) & ~lost, lost, tiny & ~lost], axis=1))
            return
        step = -(-(stop - start) // 4)
        for part in range(start, stop, step):
            work(part, min(part + step, stop))

    size = max(_BLOCK, -(-places.size // _HIDDEN_BLOCKS))
    # Of a stranger's methods we do not know that they are safe in threads.
    threads = 1 if type(family) in (Family, OneByOne) else get_num_threads()
    bar = ProgressBar(total, "Scoring", request.options.progress)
    # Infinities and NaN mark empty panels and far tails throughout, and are dealt with there.
    with np.errstate(all="ignore"), at_most(threads), bar:
        for_each_block(bar.counting(work), total, size)
        if not total:  # a score that cannot take a distribution must say so even now
            work(0, 0)
    undefined, lost, tiny = map(int, np.sum(counts, axis=0))
    _warn_inaccurate(lost, tiny, total)
    return Outcome((result.reshape(cases),), undefined)


def _check_options(request: Request) -> None:
    options = request.options
    if request.against.has_members:
        raise TypeError(f"divergence does not take a distribution as forecast. {AS_ENSEMBLE}")
    if is_distribution(request.against.values):
        raise TypeError(
            "obs is a distribution. The arguments may be swapped: call score(obs, forecast)."
        )
    given = {
        "member_weights": request.forecast.weights is not None,
        "member_axis": options.member_axis is not ...,
    }
    for name in filter(given.get, given):
        raise TypeError(f"forecast is a distribution, which has no members. Leave {name} out.")
    if options.variable_axis not in (None, ...):
        raise ValueError(
            "forecast is a distribution, which stands for scalars. Leave variable_axis out."
        )


def _open(dist: Any) -> tuple[Family, list[RealArray], tuple[int, ...]]:
    """The family, those of its array parameters that can be sliced, and the shape of its cases."""
    family = family_of(dist)
    arrays = [as_real(value, f"forecast's {name}") for name, value in family.arrays().items()]
    shape = broadcast(*(array.shape for array in arrays))
    if arrays and family.by_case:
        if shape is None:
            raise ValueError(
                f"The parameters of forecast have shapes {[array.shape for array in arrays]}, "
                "which do not broadcast. Give each one value, or one for each case."
            )
        return family, arrays, shape
    with np.errstate(all="ignore"):
        median = family.call("ppf", np.array(0.5), [])
        if not (found := np.shape(median)) and not arrays:
            try:
                family.call("cdf", family.call("ppf", np.full((2, 2), 0.5), []), [])
            except (TypeError, ValueError):
                family = OneByOne(dist)
    if arrays and found != shape:  # its fields are not one number for each case
        return Family(dist), [], found
    return family, arrays, found


def _usable(request: Request, obs: Array, law: Law) -> Mask:
    """The cases that have an observation and a distribution."""
    if np.isinf(obs).any():
        raise ValueError(
            "obs holds an infinite value, which no score can judge. Replace it with a finite one, "
            "or with NaN to treat it as missing."
        )
    missing = ~np.isfinite(law.median[:, 0])
    if missing.any() and (numbers := law.family.numbers(law.values)):
        table = np.hstack([value + np.zeros_like(obs) for value in numbers.values()])
        if (invalid := missing & ~np.isnan(table).any(axis=1)).any():
            shown = zip(numbers, table[invalid][0], strict=True)
            raise ValueError(
                "forecast has parameters that its family does not allow: "
                f"{', '.join(f'{name}={value:g}' for name, value in shown)}. Correct them (a scale "
                "must be positive), or use NaN to treat the case as missing."
            )
    for name, absent in (("obs", np.isnan(obs)), ("forecast", missing)):
        if request.options.nan_policy == "raise" and absent.any():
            raise ValueError(
                f'{name} holds NaN or masked values, and nan_policy="raise". Use "propagate" to '
                "give NaN for those cases."
            )
    return ~missing & ~np.isnan(obs[:, 0])


def _check_cdf(law: Law) -> None:
    if law.family.by_case:  # one of SciPy's
        return
    x = law.quantiles(0.1, 0.9)
    cdf = law.call("cdf", x, np.arange(len(law)))
    wrong = (np.diff(cdf, prepend=0, append=1) < -1e-6).any(axis=1)
    if wrong.any():
        (low, high), (first, second) = x[wrong][0], cdf[wrong][0]
        raise ValueError(
            f"forecast has cdf({low:g}) = {first:g} and cdf({high:g}) = {second:g}, which no "
            "distribution has. Make cdf(x) the probability of x or less, rising from 0 to 1."
        )


def _warn_inaccurate(lost: int, tiny: int, cases: int) -> None:
    if lost:
        warn(
            f"The score is NaN in {lost} of {cases} cases, because its integral did not reach a "
            f"relative accuracy of {ACCURACY:g}. The forecast may be too narrow for its location, "
            "its tail barely integrable, or its cdf too coarse where the weight is. Subtract the "
            "location, give the distribution accurate sf and logsf methods, or pass quantiles.",
            RuntimeWarning,
        )
    if tiny:
        warn(
            f"In {tiny} of {cases} cases a score so near 0 did not reach a relative accuracy of "
            f"{ACCURACY:g}, though its absolute error is under {NEGLIGIBLE:g} of the forecast's "
            "width. For all its digits, give the distribution accurate sf and logsf methods."
        )
