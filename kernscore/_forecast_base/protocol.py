"""What a kind of forecast provides.

A `Forecast` lists its arrays. Once the reader has lined them up, they come back as a `AlignedCall`, from
which its `BlockLoader` make one block of `ForecastBlock` at a time for the score.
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
#: The cases of a block that have a score: all of them, or those of a mask.
Kept: TypeAlias = slice | Mask

AS_ENSEMBLE = (
    "Pass an ensemble instead, with the members on the last axis: a sample, or better the "
    "quantiles, as in dist.ppf((np.arange(m)[:, None] + 0.5) / m).T."
)


class ForecastKeywords(NamedTuple):
    """What a call says about one of its forecasts."""

    name: str = "forecast"
    member_axis: MemberAxis = ...
    member_dim: Dims = ...
    member_weights: Any = None
    weights_name: str = "member_weights"

    def for_kind(self, kind: "Forecast") -> "ForecastKeywords":
        """Those that apply, where a call takes several kinds of forecast."""
        return self if kind._has_members else self._replace(member_axis=..., member_dim=...)

    def refuse_members(self, kind: str) -> None:
        """Raise if any is about members, which this kind of forecast does not have."""
        given = {
            self.weights_name: self.member_weights is not None,
            "member_axis": self.member_axis is not ...,
            "member_dim": self.member_dim is not ...,
        }
        if keyword := next(filter(given.get, given), None):
            raise TypeError(f"{self.name} is {kind}, which has no members. Leave {keyword} out.")


class ForecastInputs(NamedTuple):
    """A forecast's arrays, and how to score them. The latter pickles without the former."""

    inputs: list[Input]
    blocks: Any  # from a `AlignedCall`, its `BlockLoader`
    #: Whether it stands for scalars, whatever the score.
    of_scalars: bool = False
    #: If a loss can take it: from its tensors, its `ForecastBlock` and a way to find the broken cases.
    traced: Callable[["TensorInputs"], tuple[Any, Callable[[], Any]]] | None = None
    #: The `Forecast` that these arrays belong to.
    source: Any = None


class Forecast:
    """A kind of forecast."""

    #: Whether a call's member_axis and member_dim apply to it.
    _has_members: ClassVar[bool] = False
    #: Whether we know how many members it stands for: so many, or a distribution's endless number.
    _has_size: ClassVar[bool] = False
    #: Whether the user has said which kind it is.
    _declared: ClassVar[bool] = True

    #: What it holds for each case: "points", a "distribution", or a "summary" of a few numbers.
    _holds: ClassVar[str] = "summary"

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        raise NotImplementedError

    def _without_arrays(self) -> Any:
        """Return a public forecast that is scored as this one is, but holds none of its data.

        A dask task stores it, and gets the data a chunk at a time.
        """
        empty: Any = object.__new__(type(self))
        for name in getattr(
            self, "__match_args__", ()
        ):  # the fields of a dataclass or an attrs class
            object.__setattr__(empty, name, None)
        return empty


def is_distribution(obj: object) -> bool:
    """Whether it has ``cdf``, and ``ppf`` or ``icdf``."""
    if isinstance(obj, np.ndarray | list):
        return False
    has = [callable(getattr(obj, name, None)) for name in ("cdf", "ppf", "icdf")]
    return has[0] and any(has[1:])


class BlockScorer(Protocol):
    """A score whose parameters may differ from case to case."""

    @property
    def has_arrays(self) -> bool:
        """Whether any parameter is an array."""

    @property
    def takes_masks(self) -> bool:
        """Whether it can leave out the components of a field that were not observed."""

    @property
    def levels(self) -> tuple[float, ...] | None:
        """The levels of all the quantiles that it asks for, from the lowest, if it names them."""

    def present(self, run: slice, mask: FieldMask | None = None) -> Mask:
        """The cases of a run in which no parameter is NaN, and a mask leaves something."""

    def jumps(self, run: slice) -> list[Any]:
        """The values at which it jumps. Each broadcasts against the run's points (n, K, d)."""

    def __call__(
        self, forecasts: "ForecastBlock", run: slice, keep: Kept, mask: FieldMask | None = None
    ) -> Sequence[Array]:
        """Its outputs, (n,) each, for the kept cases of a run."""


class AlignedCall(NamedTuple):
    """All the cases of a call, or one of dask's chunks of them."""

    forecast: list[AlignedArray]
    against: list[AlignedArray]  # the observations, or a second ensemble
    cases: tuple[int, ...]
    scorer: BlockScorer
    estimator: Estimator
    nan_policy: NanPolicy
    scalar: bool  # whether the call is plainly one on scalars
    #: For a shortcut: how many values of the score's parameters each of the cases meets.
    sweep: int = 1


class TensorInputs(NamedTuple):
    """All the cases of a loss, as tensors (n, K, d)."""

    forecast: list[Any]
    obs: Any
    estimator: Estimator
    digits: int  # the bits of precision that the forecast was given with
    obs_digits: int
    scalar: bool  # whether the call is plainly one on scalars
    levels: tuple[float, ...] | None  # as in `BlockScorer`
    dtype: Any  # of the result, which may be less precise than the arrays are


class BlockLoader(Protocol):
    """Scores a batch, a run of its cases at a time, in several threads at once."""

    size: int  # of a run
    at_once: int | None  # the most runs that fit in memory together, if that is known

    def context(self) -> AbstractContextManager[None]:
        """The setting in which all the runs are scored."""

    def score(self, run: slice) -> tuple[Sequence[Array], Kept]:
        """The scorer's outputs for the cases that have them, and which those are."""


def refuse_missing(batch: AlignedCall, observed: Mask, forecast: Mask) -> Mask:
    """The cases that have both an observation and a forecast. Under "raise", that must be all."""
    for name, present in (("obs", observed), ("forecast", forecast)):
        if batch.nan_policy == "raise" and not present.all():
            raise ValueError(
                f'{name} holds NaN or masked values, and nan_policy="raise". Use "propagate" to '
                "give NaN for those cases."
            )
    return observed & forecast


def allowing_infinity(names: list[str]) -> AbstractContextManager[None]:
    """Score a block in which these inputs are infinite somewhere, if the score removes that."""
    return _watching(names) if names else nullcontext()


@contextmanager
def _watching(names: list[str]) -> Iterator[None]:
    try:
        with np.errstate(invalid="raise"):  # as ∞ − ∞ is
            yield
    except FloatingPointError as error:
        raise ValueError(
            f"{' or '.join(names)} holds an infinite value that no chain removes, and no kernel "
            "can judge. Replace it with a finite one, or with NaN to treat it as missing."
        ) from error


def require_finite(*points: Any) -> None:
    """Stop infinity short of a kernel, inside `allowing_infinity`."""
    if not all(np.isfinite(array).all() for array in points):
        raise FloatingPointError


class QuantileValues(NamedTuple):
    """The quantiles of n forecasts at L levels, from the lowest."""

    levels: Array
    values: Array  # (n, L)
    shares: Array  # (n, L) or (1, L): equal, but 0 for a missing one, and with a sum of 1

    @classmethod
    def complete(cls, levels: Array, values: Array) -> Self:
        """With none missing."""
        return cls(levels, values, np.full((1, len(levels)), 1 / len(levels)))


class Moments(NamedTuple):
    """The first two moments of n forecasts."""

    mean: Array  # (n, d)
    root: Array  # (n, K, d): R, for the covariance RᵀR
    digits: int = FULL_DIGITS  # the bits of precision in the data that they come from


def given_levels(levels: Array | None, kind: str) -> Array:
    """The levels of a score, for a forecast that has none of its own."""
    if levels is None:
        raise ValueError(
            f"QuantileScore has no levels, and forecast is {kind}, which has none of its own. Pass "
            "levels=, as in QuantileScore(levels=[0.1, 0.5, 0.9]); or, if it holds quantiles, "
            "pass Quantiles(forecast, levels)."
        )
    return levels


def fingerprint(points: Array) -> Array:
    """A number for each row's set of points, less any NaN, that another set is unlikely to have."""
    size = np.log(np.abs(points) + 1e-305)  # so that no unit makes them all alike
    return np.asarray(np.nansum(2 + np.sin(7.3 * size + np.sign(points)), axis=1))


class ForecastBlock(Protocol):
    """A block of n forecasts with their observations: all that a score needs of them.

    Every kind provides this, so each score is written once for all.
    """

    @property
    def points(self) -> Array:
        """The points that it holds, (n, K, d): any members, and perhaps the observations."""

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, d)."""

    def pushforward(self, chain: ChainSpec) -> Self:
        """The forecasts of v(X), with the observations v(y)."""

    def windowed(self, chunk: WindowChunk) -> Self:
        """The forecasts of some windows of some cases, each as a case of its own."""

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Mask]:
        """P_w, and the cases where it exists. The others hold some harmless forecast."""

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """C = E w(X), and 1 − C."""

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """log C and log(1 − C)."""

    def sampling_variance(self, weight: WeightSpec) -> Array | float:
        """The estimator's share of an unbiased estimate of the variance of C."""

    def concentration(self) -> Array | float:
        """Σp² over the members, which is 1/M for equal weights; 0 for a distribution."""

    def kernel_score(self, kernel: ComposedKernel) -> Array:
        """The kernel score."""

    def components(self, kernel: ComposedKernel) -> tuple[Array, Array]:
        """Eρ(X, y) and ½Eρ(X, X′), for the kernel's zero-diagonal form."""

    def quantile_score(self, levels: WeightSpec) -> Array:
        """The quantile form of the CRPS, with a weight on the level."""

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """The lower quantiles at some levels, or at its own, for d = 1. All are finite."""

    def log_likelihood(self) -> Array:
        """The logarithm of the density at the observation, or of the mass there."""

    def moments(self) -> Moments:
        """The mean and the covariance."""

    def pit(self, region: WeightSpec | None) -> tuple[Array, Array]:
        """For d = 1, the range of the probability integral transform, perhaps given a region."""

    def support_hash(self) -> Array | float:
        """Once scored, a `fingerprint` of its levels or its atoms, which rivals need to share."""

    def apply(self, formula: Callable[[Array, Array, Array], Any]) -> Any:
        """A user's score of obs (n, d), members (n, M, d) and their probabilities (n, M)."""
