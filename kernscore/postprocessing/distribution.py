"""The censored, shifted gamma distribution."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, ClassVar, Self

import attrs
import numpy as np
import scipy

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.censored import CensoredLaw
from kernscore._distributions.laws.row_indexing import ALL, Rows
from kernscore._distributions.laws.scipy_frozen import frozen_law
from kernscore._distributions.special.incomplete_gamma import gamma_tail
from kernscore._expression.hash_and_repr import key, text
from kernscore._inputs.align.by_position import check_axis
from kernscore._inputs.align.casewise import broadcast_together
from kernscore._inputs.align.input import Input
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.frozen import frozen_copy, with_unit
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.forecasts.distributions.bounded import Censored


def levels(m: Any) -> Array:
    """Return the m equally spaced levels i/(m + 1). Raise unless m is a positive integer."""
    if isinstance(m, bool) or not isinstance(m, int | np.integer):
        raise TypeError(f"m={m!r} is not an integer. Pass the number of members that you want.")
    if m < 1:
        raise ValueError(f"m={m} is too few members. Pass 1 or more.")
    return np.arange(1, int(m) + 1) / (int(m) + 1)


def _parameter(name: str) -> Any:
    """Return an attrs field that stores a read-only copy of a parameter, and compares by value."""
    return attrs.field(converter=partial(frozen_copy, name=name), eq=key)


@attrs.frozen(repr=False)
class CensoredShiftedGamma(Censored):
    r"""A gamma distribution, shifted to the left and censored at zero.

    .. math:: Y = \max(G - \xi, 0), \qquad G \sim \Gamma(\kappa, \theta)

    The mass below zero is the probability of no rain, ``cdf(0)``. This is the paper's
    :math:`\Gamma_0(\kappa, \theta, \xi)`, after Scheuerer and Hamill (2015). It is a
    `~kernscore.Censored` distribution, and is scored as one.

    The parameters and each method's argument broadcast against each other, by label where they
    have labels. A NaN parameter is a missing forecast, and gives NaN. If the scale is a pint
    quantity, arguments are converted to its unit, and results are plain numbers in that unit.

    Parameters
    ----------
    shape : array_like
        κ ≥ 0. At 0 all the mass is at zero: a forecast of no rain.
    scale : array_like
        θ > 0.
    shift : array_like
        ξ ≥ 0.

    Examples
    --------
    >>> from kernscore.postprocessing import CensoredShiftedGamma
    >>> rain = CensoredShiftedGamma(shape=1, scale=10, shift=4)
    >>> round(rain.cdf(0), 4)
    0.3297
    >>> rain.quantiles(3).round(2)
    array([0.  , 2.93, 9.86])
    """

    _measures: ClassVar[dict[str, UnitKind]] = {
        "shape": UnitKind.NONE,
        "scale": UnitKind.TOTAL,
        "shift": UnitKind.TOTAL,
    }
    _outcomes: ClassVar[UnitKind] = UnitKind.TOTAL

    shape: Any = _parameter("shape")  # noqa: RUF009
    scale: Any = _parameter("scale")  # noqa: RUF009
    shift: Any = _parameter("shift")  # noqa: RUF009

    def __attrs_post_init__(self) -> None:
        """Raise ValueError if a parameter is negative or infinite, or if the scale is 0."""
        (shape, scale, shift), _ = self._plain()
        _check_sign("shape", shape)
        _check_sign("shift", shift, " The distribution moves to the left by it.")
        if ((scale <= 0) | np.isinf(scale)).any():
            raise ValueError("scale must be positive and finite. For no rain at all, use shape=0.")

    @classmethod
    def from_moments(cls, mean: Any, sd: Any, shift: Any) -> Self:
        """Return the distribution whose gamma has mean μ = κθ and standard deviation σ = θ√κ.

        These are the moments before the shift and the censoring. A mean of 0 gives a forecast of no
        rain.

        Examples
        --------
        >>> from kernscore.postprocessing import CensoredShiftedGamma
        >>> CensoredShiftedGamma.from_moments(mean=6, sd=3, shift=1)
        CensoredShiftedGamma(shape=4, scale=1.5, shift=1)
        """
        (mean, sd), labels = broadcast_together(_inputs(mean=mean, sd=sd))
        _check_sign("mean", mean)
        _check_sign("sd", sd)
        if ((sd == 0) & (mean > 0)).any():
            raise ValueError("sd is 0 where mean is not, as in no gamma distribution. Raise sd.")
        dry = (mean == 0) & (sd >= 0)
        ratio = np.where(dry, 1, mean) / np.where(dry, 1, sd)
        shape, scale = np.where(dry, 0, ratio**2), np.where(dry, 1, sd / ratio)
        return cls(labels.on(shape), with_unit(labels.on(scale), labels.unit), shift)

    @property
    def dist(self) -> Any:
        """The shifted gamma before censoring, as a frozen SciPy distribution without labels."""
        (shape, scale, shift), _ = self._plain()
        return scipy.stats.gamma(**_gamma(shape, scale, shift))

    @property
    def lower(self) -> float:
        """The lower censoring bound, which is always 0."""
        return 0.0

    @property
    def upper(self) -> float:
        """The upper censoring bound, which is always infinity."""
        return math.inf

    def logsf(self, x: Any) -> Any:
        """Return log P(Y > x), accurately even where the probability itself underflows."""
        return self._at("x", x, lambda law, x: law.call("logsf", x, ALL))

    def log_likelihood(self, obs: Any) -> Any:
        """Return log P(Y = 0) where `obs` is 0, and the log density at `obs` elsewhere."""
        return self._at("obs", obs, lambda law, y: np.where(y < np.inf, law.likelihood(y)[0], -y))

    def mean(self) -> Any:
        """Return the mean of the distribution, after the shift and the censoring."""
        (shape, scale, shift), labels = self._plain()
        wet, tilted = (gamma_tail(shape + i, shift / scale, right=True) for i in (0, 1))
        wet = np.where(shape == 0, 0, wet)
        return labels.on(np.maximum(shape * scale * tilted - shift * wet, 0), measured=True)

    def quantiles(self, m: int, *, member_axis: int = -1, member_dim: Hashable = "member") -> Any:
        """Return an ensemble of the m quantiles at the levels i/(m + 1), in increasing order.

        The members lie along a new axis at position `member_axis`. If the parameters have labels,
        that axis is named `member_dim`. Parameters that are Series give a DataFrame.
        """
        at = levels(m)
        return self._ensemble(lambda *p: CensoredShiftedGamma(*p).ppf(at), member_axis, member_dim)

    def sample(
        self, m: int, *, rng: Any = None, member_axis: int = -1, member_dim: Hashable = "member"
    ) -> Any:
        """Return an ensemble of m independent draws, laid out as by :meth:`quantiles`.

        `rng` is a seed or a :class:`numpy.random.Generator`.
        """
        count, rng = len(levels(m)), np.random.default_rng(rng)

        def draw(shape: Array, scale: Array, shift: Array) -> Array:
            gamma = rng.standard_gamma(shape, (*shape.shape[:-1], count))
            return np.maximum(scale * gamma - shift, 0)

        return self._ensemble(draw, member_axis, member_dim)

    def __repr__(self) -> str:
        items = (f"{name}={text(value, brief=True)}" for name, value in self._parameters().items())
        return f"{type(self).__name__}({', '.join(items)})"

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        """Return the internal `Law` of a block of cases: a shifted gamma, censored below at 0.

        `parameters` holds their shape, scale and shift, and `places` holds the cases' indices.
        """
        gamma = frozen_law(scipy.stats.gamma, _gamma(**parameters), places)
        return CensoredLaw(places, gamma, 0.0, math.inf)

    def _parts(self) -> dict[str, Any]:
        """Return no nested distributions, since the three parameters define this one completely."""
        return {}

    def _plain(self) -> tuple[list[Array], Labels]:
        """Return [shape, scale, shift] as plain arrays broadcast together, and their labels."""
        return broadcast_together(_inputs(**self._parameters()))

    def _ensemble(self, members: Callable[..., Array], axis: int, dim: Hashable) -> Any:
        """Return the labelled ensemble that ``members(shape, scale, shift)`` computes.

        `members` takes plain arrays (..., 1) and returns (..., m). The member axis is then moved to
        position `axis`, and is named `dim` if there are labels.
        """
        parameters, labels = self._plain()
        axis = check_axis(axis, "the ensemble", parameters[0].ndim + 1)
        values = members(*(parameter[..., None] for parameter in parameters))
        return labels.inserted(axis, dim).on(np.moveaxis(values, -1, axis), measured=True)


def _inputs(**named: Any) -> list[Input]:
    """Return the named parameters as `Input` objects for alignment, each with its kind of unit.

    The shape has no unit. The others are amounts of rain, which count from their unit's zero.
    """
    return [
        Input(name, value, measure=UnitKind.NONE if name == "shape" else UnitKind.TOTAL)
        for name, value in named.items()
    ]


def _check_sign(name: str, values: Array, note: str = "") -> None:
    """Raise ValueError if any value is negative or infinite. `note` is added to the message."""
    if (bad := (values < 0) | np.isinf(values)).any():
        raise ValueError(f"{name} holds {values[bad][0]:g}, but must be finite and ≥ 0.{note}")


def _gamma(shape: Any, scale: Any, shift: Any) -> dict[str, Any]:
    """Return the keywords `a`, `loc` and `scale` of `scipy.stats.gamma` for the shifted gamma.

    A shape of 0 is a point mass. SciPy does not allow that shape, so it becomes a = 1, scale = 0.
    """
    return {"a": shape + (shape == 0), "loc": -shift, "scale": scale * (shape != 0)}
