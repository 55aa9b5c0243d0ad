"""The interfaces between the kinds of forecast, the engine and the scores.

A forecast is scored in three steps:

1. A `Forecast` lists its arrays, as `ForecastInputs`.
2. The engine aligns those arrays with the observations, which gives an `AlignedCall`.
3. The forecast's `BlockLoader` turns each slice of that call's cases into a `ForecastBlock`. The
   score is computed from the methods of the block.

In the shapes, n counts cases, K the points of a case, M members, L quantile levels, and d the
components of an outcome.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from kernscore._forecast_base.estimators import Estimator
from kernscore._forms.protocols import ChainSpec, ComposedKernel, WeightSpec
from kernscore._forms.windows import WindowChunk
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.input import Dims, Input, MemberAxis
from kernscore._inputs.align.masks import FieldMask
from kernscore._inputs.containers.precision import FULL_DIGITS
from kernscore._typing import Array, Mask

NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]
NAN_POLICIES = ("propagate", "omit", "raise")
#: An index that selects the cases of a block that can be scored: ``slice(None)`` for all of them,
#: or else a boolean mask.
Kept: TypeAlias = slice | Mask

# The advice that ends an error message when a distribution is given where members are needed.
AS_ENSEMBLE = (
    "Pass an ensemble instead, with the members on the last axis: a sample, or better the "
    "quantiles, as in dist.ppf((np.arange(m)[:, None] + 0.5) / m).T."
)


class ForecastKeywords(NamedTuple):
    """The keyword arguments of a call that describe one forecast, with their names for messages.

    An ellipsis for `member_axis` or `member_dim` means that the user did not give that keyword.
    """

    name: str = "forecast"
    member_axis: MemberAxis = ...
    member_dim: Dims = ...
    member_weights: Any = None
    weights_name: str = "member_weights"

    def for_kind(self, kind: "Forecast") -> "ForecastKeywords":
        """Return the keywords, with `member_axis` and `member_dim` unset if `kind` has no members.

        This lets one call, such as `compare`, take ensembles beside other kinds of forecast.
        """
        return self if kind._has_members else self._replace(member_axis=..., member_dim=...)

    def refuse_members(self, kind: str) -> None:
        """Raise TypeError if member weights, `member_axis` or `member_dim` were given.

        Forecasts without members call this. `kind` names them in the message, as in "a Point".
        """
        given = {
            self.weights_name: self.member_weights is not None,
            "member_axis": self.member_axis is not ...,
            "member_dim": self.member_dim is not ...,
        }
        if keyword := next(filter(given.get, given), None):
            raise TypeError(f"{self.name} is {kind}, which has no members. Leave {keyword} out.")


class ForecastInputs(NamedTuple):
    """A forecast's arrays before alignment, with the functions that make blocks of them.

    The functions hold none of those arrays, so they are cheap to pickle.
    """

    inputs: list[Input]
    blocks: Any  # Takes an `AlignedCall`, and returns its `BlockLoader`.
    #: Whether this kind of forecast is always of scalars, even if the score could take vectors.
    of_scalars: bool = False
    #: Takes the tensors of a loss. Returns their `ForecastBlock`, and a function that gives a mask
    #: (n,) of the cases with an invalid forecast. None if a loss cannot take this kind of forecast.
    tensor_block: Callable[["TensorInputs"], tuple[Any, Callable[[], Any]]] | None = None
    #: The `Forecast` that these arrays belong to.
    source: Any = None


class Forecast:
    """The base class of the kinds of forecast, such as `Ensemble`, `Point` and `Quantiles`."""

    #: Whether a call's `member_axis` and `member_dim` apply to this kind of forecast.
    _has_members: ClassVar[bool] = False
    #: Whether the forecast has a known ensemble size. A distribution counts as infinitely large.
    _has_size: ClassVar[bool] = False
    #: Whether the user named the kind of forecast. It is False for a bare array of members.
    _declared: ClassVar[bool] = True

    #: What each case holds: "points", a "distribution", or a "summary" of a few numbers.
    _holds: ClassVar[str] = "summary"

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        """Return the forecast's arrays for alignment, with the functions that make blocks of them.

        Every subclass implements this, and raises if `keywords` holds any that do not apply to it.
        """
        raise NotImplementedError

    def _without_arrays(self) -> Any:
        """Return a public forecast that is scored as this one is, but holds none of its data.

        A dask task stores this empty forecast, and receives the data one chunk at a time.
        """
        empty: Any = object.__new__(type(self))
        # `__match_args__` names the positional fields of a dataclass or an attrs class.
        for name in getattr(self, "__match_args__", ()):
            object.__setattr__(empty, name, None)
        return empty


def is_distribution(obj: object) -> bool:
    """Return whether an object has a ``cdf`` method, and also a ``ppf`` or ``icdf`` method."""
    if isinstance(obj, np.ndarray | list):
        return False
    has = [callable(getattr(obj, name, None)) for name in ("cdf", "ppf", "icdf")]
    return has[0] and any(has[1:])


class BlockScorer(Protocol):
    """A score, bound to a call, whose parameters may differ from case to case."""

    @property
    def has_arrays(self) -> bool:
        """Whether any parameter of the score is an array."""

    @property
    def takes_masks(self) -> bool:
        """Whether the score can leave out the components of a field that were not observed."""

    @property
    def levels(self) -> tuple[float, ...] | None:
        """The quantile levels that the score needs, in increasing order. None if it names none."""

    def present(self, cases: slice, mask: FieldMask | None = None) -> Mask:
        """Return a mask (n,) of the cases in a slice for which no parameter of the score is NaN.

        If `mask` marks the observed components, a case must also have enough of them to be scored.
        """

    def jumps(self, cases: slice) -> list[Any]:
        """Return the thresholds at which the score's weights or chains jump, for a slice of cases.

        Each threshold broadcasts against the points (n, K, d) of those cases.
        """

    def __call__(
        self, block: "ForecastBlock", cases: slice, keep: Kept, mask: FieldMask | None = None
    ) -> Sequence[Array]:
        """Score a block of n forecasts, and return the score's outputs, each of shape (n,).

        The block holds those of the slice's cases that `keep` selects. If `mask` is given, the
        components that were not observed are left out.
        """


class AlignedCall(NamedTuple):
    """The aligned arrays and the options of one call of a score, or of one dask chunk of it."""

    forecast: list[AlignedArray]
    against: list[AlignedArray]  # The observations, or a second ensemble.
    cases: tuple[int, ...]  # The shape of the array of cases.
    scorer: BlockScorer
    estimator: Estimator
    nan_policy: NanPolicy
    #: False if the score takes vectors and unlabelled observations may be meant as vectors. A
    #: distribution, which is always of scalars, then raises.
    scalar: bool
    #: The number of parameter values, such as thresholds, at which each case is scored in one pass.
    #: The zero-copy route uses it to choose the size of a block.
    sweep: int = 1


class TensorInputs(NamedTuple):
    """The forecast's arrays and the observations of one call of a loss, as tensors (n, K, d)."""

    forecast: list[Any]
    obs: Any
    estimator: Estimator
    digits: int  # The precision, in bits, in which the forecast was given.
    obs_digits: int  # The precision, in bits, in which the observations were given.
    scalar: bool  # Whether the outcomes are known to be scalars, and not vectors of one component.
    levels: tuple[float, ...] | None  # The quantile levels that the score needs, if it names any.
    dtype: Any  # The dtype of the result, which may be less precise than that of the arrays.


class BlockLoader(Protocol):
    """An object that loads and scores the cases of an `AlignedCall`, one slice at a time.

    Several threads may call `score` at once, on different slices.
    """

    size: int  # The number of cases in a slice.
    at_once: int | None  # The most slices that fit in memory together, or None if not known.

    def context(self) -> AbstractContextManager[None]:
        """Return a context manager that must be active while the call's slices are scored.

        A loader uses it to prepare for the call, and to warn about the whole call at the end.
        """

    def score(self, cases: slice) -> tuple[Sequence[Array], Kept]:
        """Score a slice of cases. Return the score's outputs, and which cases they belong to.

        Cases that cannot be scored, such as missing ones, are left out of the outputs.
        """


def refuse_missing(call: AlignedCall, observed: Mask, forecast: Mask) -> Mask:
    """Return a mask (n,) of the cases that have both an observation and a forecast.

    `observed` and `forecast` mark the cases in which each is present. If either is missing anywhere
    and the call has ``nan_policy="raise"``, raise ValueError.
    """
    for name, present in (("obs", observed), ("forecast", forecast)):
        if call.nan_policy == "raise" and not present.all():
            raise ValueError(
                f'{name} holds NaN or masked values, and nan_policy="raise". Use "propagate" to '
                "give NaN for those cases."
            )
    return observed & forecast


def allowing_infinity(names: list[str]) -> AbstractContextManager[None]:
    """Return a context manager in which to score a block whose named inputs hold infinite values.

    An infinite value is harmless if a chain removes it, for example by clipping. If it reaches a
    kernel, the context raises ValueError. If `names` is empty, the context does nothing.
    """
    return _reporting_infinity(names) if names else nullcontext()


@contextmanager
def _reporting_infinity(names: list[str]) -> Iterator[None]:
    """Turn any invalid floating-point operation inside this context into a ValueError.

    The message blames an infinite value in the inputs that `names` lists.
    """
    try:
        with np.errstate(invalid="raise"):  # For example, ∞ − ∞ is invalid.
            yield
    except FloatingPointError as error:
        raise ValueError(
            f"{' or '.join(names)} holds an infinite value that no chain removes, and no kernel "
            "can judge. Replace it with a finite one, or with NaN to treat it as missing."
        ) from error


def require_finite(*points: Any) -> None:
    """Raise FloatingPointError if any of the arrays holds a value that is not finite.

    Call this inside `allowing_infinity`, which turns the error into a message for the user.
    """
    if not all(np.isfinite(array).all() for array in points):
        raise FloatingPointError


class QuantileValues(NamedTuple):
    """The quantiles of n forecasts at L levels, in increasing order of level."""

    levels: Array
    values: Array  # (n, L)
    # The weight of each level, (n, L) or (1, L). A missing quantile has weight 0, and the others
    # have equal weights that sum to 1.
    shares: Array

    @classmethod
    def complete(cls, levels: Array, values: Array) -> Self:
        """Return a record of quantiles (n, L) with none missing, so each level has weight 1/L."""
        return cls(levels, values, np.full((1, len(levels)), 1 / len(levels)))


class Moments(NamedTuple):
    """The first two moments of n forecasts."""

    mean: Array  # (n, d)
    root: Array  # A square root R, (n, K, d), of the covariance RᵀR.
    digits: int = FULL_DIGITS  # The precision, in bits, of the data behind the moments.


def require_levels(levels: Array | None, kind: str) -> Array:
    """Return a score's quantile levels unchanged, or raise ValueError if they are None.

    This is for forecasts with no levels of their own. `kind` names the forecast in the message.
    """
    if levels is None:
        raise ValueError(
            f"QuantileScore has no levels, and forecast is {kind}, which has none of its own. Pass "
            "levels=, as in QuantileScore(levels=[0.1, 0.5, 0.9]); or, if it holds quantiles, "
            "pass Quantiles(forecast, levels)."
        )
    return levels


def fingerprint(points: Array) -> Array:
    """Return a float hash (n,) of the set of values in each row of `points`, (n, K).

    NaN is ignored, and the order within a row affects only the rounding of the hash.
    """
    # Logarithms keep the values distinct, whatever their scale.
    size = np.log(np.abs(points) + 1e-305)
    return np.asarray(np.nansum(2 + np.sin(7.3 * size + np.sign(points)), axis=1))


class ForecastBlock(Protocol):
    """A block of n forecasts with their observations, and all that a score may ask of them.

    Every kind of forecast provides this interface, so each score is written only once. Below, X and
    X′ are independent draws from a forecast, and y is the observation.
    """

    @property
    def points(self) -> Array:
        """The points (n, K, d) that the block holds: any members, and perhaps the observations."""

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, d)."""

    def pushforward(self, chain: ChainSpec) -> Self:
        """Return the block after a chain v: forecasts of v(X), with the observations v(y)."""

    def windowed(self, chunk: WindowChunk) -> Self:
        """Return a block in which each window of each case in `chunk` is a case of its own."""

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Mask]:
        """Return the forecasts weighted by w and renormalised, and a mask (n,) of which exist.

        Where E w(X) = 0, the mask is False and the block holds a placeholder that is safe to score.
        """

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return the probability C = E w(X) of the weight's event, and 1 − C, each (n,)."""

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return log C and log(1 − C), each (n,), where C = E w(X) is the event's probability."""

    def sampling_variance(self, weight: WeightSpec) -> Array | float:
        """Return the correction, (n,) or a float, that the estimator subtracts from a Brier score.

        It is an unbiased estimate of the sampling variance of the members' mean of w(X), times the
        estimator's `fairness`. So it is 0 for the empirical estimator, or if nothing is sampled.
        """

    def concentration(self) -> Array | float:
        """Return Σp², the sum of the members' squared probabilities, for each case or for all.

        It is 1/M for M members of equal weight, and 0 for a forecast without members.
        """

    def kernel_score(self, kernel: ComposedKernel) -> Array:
        """Return the kernel score of each forecast at its observation, (n,)."""

    def components(self, kernel: ComposedKernel) -> tuple[Array, Array]:
        """Return the error term Eρ(X, y) and the spread term ½Eρ(X, X′), each (n,).

        Here ρ is the form of the kernel that has ρ(x, x) = 0.
        """

    def quantile_score(self, levels: WeightSpec) -> Array:
        """Return the quantile-weighted CRPS, (n,), where `levels` is a weight on the level."""

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """Return the lower quantiles (n, L) of scalar forecasts at `levels`. All are finite.

        If `levels` is None, use the forecast's own levels, or raise if it has none.
        """

    def log_likelihood(self) -> Array:
        """Return the log density (n,) at each observation, or the log mass if it is on an atom."""

    def moments(self) -> Moments:
        """Return the mean of each forecast, and a square root of its covariance."""

    def pit(self, region: WeightSpec | None) -> tuple[Array, Array]:
        """Return the lower and upper ends, each (n,), of the probability integral transform.

        The forecasts must be of scalars. If `region` is given, they are conditioned on it first.
        """

    def support_hash(self) -> Array | float:
        """Return a `fingerprint` of each forecast's quantile levels or atoms, once it is scored.

        `compare` uses it to check that the forecasts which it compares share those levels or atoms.
        """

    def apply(self, formula: Callable[[Array, Array, Array], Any]) -> Any:
        """Return the result of calling a user's score formula on the block's arrays.

        The formula is given the observations (n, d), members (n, M, d) and probabilities (n, M).
        """
