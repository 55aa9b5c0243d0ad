"""The censored, shifted gamma distribution."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import attrs
import numpy as np
import scipy

from kernscore.errors import one_warning
from kernscore.expressions.values import key, text
from kernscore.inputs.aligning import aligned, broadcast_together
from kernscore.inputs.arrays import Array
from kernscore.inputs.by_position import check_axis
from kernscore.inputs.kinds import is_labelled
from kernscore.inputs.labels import Labels
from kernscore.inputs.reading import Input, in_unit, read
from kernscore.inputs.stored import frozen_copy, with_unit
from kernscore.inputs.units import Measure, check_units
from kernscore.postprocessing.likelihood import log_cdf, log_density, log_far_tail


def levels(m: Any) -> Array:
    """The m equidistant levels i/(m + 1)."""
    if isinstance(m, bool) or not isinstance(m, int | np.integer):
        raise TypeError(f"m={m!r} is not an integer. Pass the number of members that you want.")
    if m < 1:
        raise ValueError(f"m={m} is too few members. Pass 1 or more.")
    return np.arange(1, int(m) + 1) / (int(m) + 1)


def _parameter(name: str) -> Any:
    return attrs.field(converter=partial(frozen_copy, name=name), eq=key)


@attrs.frozen(repr=False)
class CensoredShiftedGamma:
    r"""A gamma distribution, shifted to the left and censored at zero.

    .. math:: Y = \max(G - \xi, 0), \qquad G \sim \Gamma(\kappa, \theta)

    The mass below zero is the probability of no rain, ``cdf(0)``. This is the paper's
    :math:`\Gamma_0(\kappa, \theta, \xi)`, after Scheuerer and Hamill (2015). The CRPS, its weighted
    forms and the binary scores take it as a forecast.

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

    shape: Any = _parameter("shape")  # noqa: RUF009
    scale: Any = _parameter("scale")  # noqa: RUF009
    shift: Any = _parameter("shift")  # noqa: RUF009

    def __attrs_post_init__(self) -> None:
        (shape, scale, shift), _ = self._plain()
        _check_sign("shape", shape)
        _check_sign("shift", shift, " The distribution moves to the left by it.")
        if ((scale <= 0) | np.isinf(scale)).any():
            raise ValueError("scale must be positive and finite. For no rain at all, use shape=0.")

    @classmethod
    def from_moments(cls, mean: Any, sd: Any, shift: Any) -> Self:
        """Build it from μ = κθ and σ = θ√κ, the moments before the shift and the censoring.

        A mean of 0 gives a forecast of no rain.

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

    def cdf(self, x: Any) -> Any:
        """P(Y ≤ x)."""
        return self._at("x", x, partial(_probability, upper=False))

    def sf(self, x: Any) -> Any:
        """P(Y > x), accurate far into the upper tail."""
        return self._at("x", x, partial(_probability, upper=True))

    def logsf(self, x: Any) -> Any:
        """log P(Y > x), also where that probability underflows."""
        return self._at("x", x, _log_tail)

    def ppf(self, q: Any) -> Any:
        """The quantile at level q: the least x ≥ 0 with P(Y ≤ x) ≥ q."""
        return self._at("q", q, partial(_quantile, upper=False))

    def isf(self, q: Any) -> Any:
        """The quantile at level 1 − q, accurate for small q."""
        return self._at("q", q, partial(_quantile, upper=True))

    def log_likelihood(self, obs: Any) -> Any:
        """The logarithm of P(Y = 0) where `obs` is 0, and of the density elsewhere."""
        return self._at("obs", obs, _log_likelihood)

    def mean(self) -> Any:
        """E Y, after the shift and the censoring."""
        (shape, scale, shift), labels = self._plain()
        wet, tilted = (_probability(np.zeros(()), shape + i, scale, shift, True) for i in (0, 1))
        return labels.on(np.maximum(shape * scale * tilted - shift * wet, 0), measured=True)

    def quantiles(self, m: int, *, member_axis: int = -1, member_dim: Hashable = "member") -> Any:
        """Return an ensemble of the m quantiles at the levels i/(m + 1), in increasing order.

        The members lie along a new axis, `member_axis`, which `member_dim` names if there are
        labels. Series give a DataFrame.
        """
        at = levels(m)
        return self._ensemble(partial(_quantile, at, upper=False), member_axis, member_dim)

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
        items = (f"{name}={text(value, brief=True)}" for name, value in self._named().items())
        return f"{type(self).__name__}({', '.join(items)})"

    def _named(self) -> dict[str, Any]:
        return {"shape": self.shape, "scale": self.scale, "shift": self.shift}

    def _plain(self) -> tuple[list[Array], Labels]:
        return broadcast_together(_inputs(**self._named()))

    @one_warning()
    def _at(self, name: str, value: Any, formula: Callable[..., Array]) -> Any:
        inputs, amounts = _inputs(**self._named(), **{name: value}), name == "q"
        if is_labelled(value) and any(map(is_labelled, self._named().values())):
            (*parameters, at), labels = broadcast_together(inputs)
            return labels.on(formula(at, *parameters), measured=amounts)
        # At most one side has labels: broadcast by position, and keep them if they still fit.
        parameters, own = self._plain()
        given = in_unit(read(inputs[-1]), own.unit)
        check_units(name, given.unit, "scale", own.unit, given.measure)
        (at,), other = aligned([given])
        arrays, _ = broadcast_together(
            {name: at} | dict(zip(self._named(), parameters, strict=True))
        )
        result = formula(*arrays)
        labels, fits = (other, at.shape) if other.dims else (own, parameters[0].shape)
        labels = replace(labels if result.shape == fits else Labels(), unit=own.unit)
        return labels.on(result, measured=amounts)

    def _ensemble(self, members: Callable[..., Array], axis: int, dim: Hashable) -> Any:
        parameters, labels = self._plain()
        axis = check_axis(axis, "the ensemble", parameters[0].ndim + 1)
        values = members(*(parameter[..., None] for parameter in parameters))
        return labels.inserted(axis, dim).on(np.moveaxis(values, -1, axis), measured=True)


def _inputs(**named: Any) -> list[Input]:
    """Parameters and arguments, for the reader. Amounts of rain count from zero."""
    return [
        Input(name, value, measure=Measure.NONE if name in ("shape", "q") else Measure.TOTAL)
        for name, value in named.items()
    ]


def _check_sign(name: str, values: Array, note: str = "") -> None:
    if (bad := (values < 0) | np.isinf(values)).any():
        raise ValueError(f"{name} holds {values[bad][0]:g}, but must be finite and ≥ 0.{note}")


def _probability(x: Array, shape: Array, scale: Array, shift: Array, upper: bool) -> Array:
    incomplete = scipy.special.gammaincc if upper else scipy.special.gammainc
    with np.errstate(over="ignore"):
        standard = (np.maximum(x, 0) + shift) / scale
    probability = np.where(shape == 0, float(not upper), incomplete(shape, standard))
    probability = np.where(x < 0, float(upper), np.minimum(probability, 1))
    return np.where(np.isnan(standard + shape), np.nan, probability)


def _log_tail(x: Array, shape: Array, scale: Array, shift: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        result = np.array(np.log(_probability(x, shape, scale, shift, upper=True)))
        standard = (x + shift) / scale
    far = (result < -650) & (shape > 0) & (standard > 100) & (standard < np.inf)
    result[far] = log_far_tail(shape[far], standard[far])
    return result


def _quantile(q: Array, shape: Array, scale: Array, shift: Array, upper: bool) -> Array:
    if (bad := (q < 0) | (q > 1)).any():
        raise ValueError(f"q holds {q[bad][0]:g}, but a level lies in [0, 1]. Is it a percentage?")
    inverse = scipy.special.gammainccinv if upper else scipy.special.gammaincinv
    # Deciding by probability makes the atom exact, and spares its levels the slow inverse.
    edge = _probability(np.zeros(()), shape, scale, shift, upper)
    dry = q >= edge if upper else q <= edge
    dry &= (q != float(not upper)) | (shape == 0)  # the edge may have been rounded to the top
    standard = inverse(np.where(dry, np.nan, shape), q)
    return np.where(dry, 0, np.maximum(scale * standard - shift, 0))


def _log_likelihood(obs: Array, shape: Array, scale: Array, shift: Array) -> Array:
    x = (obs + shift) / scale
    result = np.full(x.shape, -np.inf)
    wet, dry = (obs > 0) & (obs < np.inf) & (shape > 0), (obs == 0) & (shape > 0) & (shift > 0)
    result[wet] = log_density(shape[wet], x[wet]) - np.log(scale[wet])
    result[dry] = log_cdf(shape[dry], x[dry])
    result[(obs == 0) & (shape == 0)] = 0
    result[np.isnan(x) | np.isnan(shape)] = np.nan
    return result
