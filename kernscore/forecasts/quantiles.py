"""A forecast that consists of a few quantiles, the format that forecast hubs collect."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from kernscore._array_api import backend
from kernscore._ensembles.loading import EnsembleLoader
from kernscore._forecast_base.protocol import (
    AlignedCall,
    Forecast,
    ForecastInputs,
    ForecastKeywords,
    QuantileValues,
    TensorInputs,
    fingerprint,
    require_finite,
)
from kernscore._forecast_base.quantile_order import apply_monotone_chain, clip_end_quantiles
from kernscore._forecast_base.unsupported import PartialBlock
from kernscore._forms.protocols import ChainSpec
from kernscore._forms.windows import WindowChunk
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.align.levels import (
    as_levels,
    length_along,
    numbers_along,
    positions,
    warn_if_labels_disagree,
    with_dimension,
)
from kernscore._inputs.containers.predicates import is_xarray
from kernscore._optional import is_compiling
from kernscore._typing import Array
from kernscore.errors import warn_mismatch


@dataclass(frozen=True, eq=False)
class Quantiles(Forecast):
    """A forecast of the quantiles at some levels, to be scored by `QuantileScore`.

    A missing quantile is handled as the call's ``nan_policy`` says. Crossed quantiles, which
    decrease as the level rises, are scored as they are given, with a `MismatchWarning`. The values
    are not copied.

    Parameters
    ----------
    values : array, xarray or pandas object
        The quantiles, with the levels along the last axis, in any order.
    levels : list of float, optional
        The level of each quantile. Levels must be distinct, and lie in [0, 1]. By default they are
        the labels of a table's columns, or the coordinate of `level_dim`.
    level_dim : str
        For xarray, the dimension of the levels.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.QuantileScore()(5, ks.Quantiles([1, 2, 6], levels=[0.25, 0.5, 0.75]))
    1.8333333333333333
    """

    _holds: ClassVar[str] = "points"

    values: Any
    levels: Any = None
    _: KW_ONLY
    level_dim: Hashable = "quantile"

    def __post_init__(self) -> None:
        """Check and store the levels, taking them from the values' labels if none were given."""
        # Under torch.compile, the object is rebuilt and checked later, outside the compiled graph.
        if is_compiling():
            return
        values = with_dimension(self.values, self.level_dim, "Quantiles' values", "level_dim")
        count = length_along(values, self.level_dim, "Quantiles' values")
        labels = numbers_along(values, self.level_dim)
        if self.levels is None and labels is None:
            raise TypeError(
                "Quantiles' values have no columns or coordinate of numbers to take the levels "
                "from. Pass levels=, with one for each entry along the last axis."
            )
        levels = as_levels(labels if self.levels is None else self.levels, "Quantiles' levels")
        if len(levels) != count:
            where = repr(self.level_dim) if is_xarray(values) else "their last axis"
            raise ValueError(
                f"Quantiles has {len(levels)} levels, but its values have length {count} along "
                f"{where}. Give one level for each; if the levels come first, transpose the values."
            )
        warn_if_labels_disagree(levels, labels, "Quantiles' levels")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "levels", levels)
        # torch.compile would turn an array of levels into a tensor, so keep a copy as plain floats.
        object.__setattr__(self, "_plain_levels", tuple(levels.tolist()))

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        """Return the quantiles for alignment, with the functions that make blocks of them.

        The axis of the levels is aligned as if it were an ensemble's axis of members.
        """
        keywords.refuse_members("a set of Quantiles")
        name, named = keywords.name, is_xarray(self.values)
        where: dict[str, Any] = {"member_dim": self.level_dim} if named else {"member_axis": -1}
        item = Input(name, self.values, Role.ENSEMBLE, name, declared=True, **where)
        return ForecastInputs(
            [item],
            partial(_QuantileLoader, self.levels),
            tensor_block=partial(_tensor_block, self.levels),
        )

    def _without_arrays(self) -> Any:
        """Return a copy that keeps the levels, but not the values."""
        empty = super()._without_arrays()
        object.__setattr__(empty, "levels", self.levels)
        return empty


def _tensor_block(levels: Array, call: TensorInputs) -> tuple["_QuantileBlock", Callable[[], Any]]:
    """Return a block of quantiles for a loss, and a function that finds the invalid cases.

    `levels` are the forecast's own, and the block keeps those that the score needs. The function
    returns a mask (n,) of the cases in which any of those quantiles is NaN.
    """
    xp, order = backend(call.obs), _level_indices(levels, call.levels, "forecast")
    values = xp.take(call.forecast[0], order, axis=1)
    points, p = xp.concat([values, call.obs], axis=1), np.full((1, len(order)), 1 / len(order))
    return _QuantileBlock(points, p, levels[order], False), lambda: xp.isnan(
        xp.max(values, axis=(1, 2))
    )


def _level_indices(levels: Array, wanted: tuple[float, ...] | None, name: str) -> Any:
    """Return the indices into a forecast's `levels` of the increasing levels that a score wants.

    If `wanted` is None, return the indices that sort all the levels. Raise ValueError if the
    forecast, called `name` in the message, lacks a wanted level.
    """
    order = np.argsort(levels) if wanted is None else positions(levels, np.array(wanted))
    if wanted is not None and (order < 0).any():
        raise ValueError(
            f"The score needs the level {wanted[order.argmin()]:g}, but {name} has only "
            f"{sorted(levels.tolist())}. Give QuantileScore some of those as levels=, or none."
        )
    return order


class _QuantileLoader(EnsembleLoader):
    """The `BlockLoader` for `Quantiles`, which reads them as if they were an ensemble's members.

    It reads only the levels that the score needs, in increasing order.
    """

    def __init__(self, levels: Array, call: AlignedCall) -> None:
        """Select and sort those of the forecast's `levels` that the call's score needs."""
        self._name = call.forecast[0].name
        order = _level_indices(levels, call.scorer.levels, self._name)
        self._levels, self._crossed = levels[order], list[int]()
        in_place = np.array_equal(order, np.arange(len(levels)))
        super().__init__(call._replace(estimator="empirical"), None if in_place else order)

    @contextmanager
    def context(self) -> Iterator[None]:
        """Set up the scoring of the call's blocks. On exit, warn if any quantiles were crossed."""
        with super().context():
            yield
        if count := sum(self._crossed):
            warn_mismatch(
                f"{self._name} has crossed quantiles in {count} of its cases: one is below that of "
                "a lower level. They are scored as given. Check the order of the levels, or sort "
                "the values of each case, which never worsens its score."
            )

    def _make_block(self, points: Array, p: Array, q: Array, unbounded: bool) -> "_QuantileBlock":
        """Return a `_QuantileBlock` of loaded points, and count its cases with crossed quantiles.

        `points`, (n, L + 1, d), holds the quantiles and then the observation, and may be changed in
        place. `p` weights the levels, with 0 for a missing quantile, and `q` is unused. `unbounded`
        says whether any point may be infinite.
        """
        values = points[:, :-1] if p.all() else np.where(p[..., None] > 0, points[:, :-1], np.nan)
        highest = values if p.all() else np.fmax.accumulate(values, axis=1)
        self._crossed.append(int((values[:, 1:] < highest[:, :-1]).any(axis=(1, 2)).sum()))
        clip_end_quantiles(self._levels, points, points[:, -1])
        # A missing quantile was filled in with a copy of another, which may be infinite. So replace
        # it with the observation.
        if unbounded and not p.all():
            np.copyto(points[:, :-1], points[:, -1:].copy(), where=p[..., None] == 0)
        return _QuantileBlock(points, p, self._levels, unbounded)


@dataclass(frozen=True, eq=False)
class _QuantileBlock(PartialBlock):
    """A block of n forecasts of the quantiles at L increasing levels, with their observations."""

    _is = "a set of Quantiles"
    _cure = "Use QuantileScore(), perhaps behind a chain or in QuantileWeighted."

    points: Array  # The quantiles and then the observation, (n, L + 1, d).
    p: Array  # The weights of the levels, (n, L) or (1, L), with 0 for a missing quantile.
    levels: Array
    unbounded: bool  # Whether any point may be infinite.

    def pushforward(self, chain: ChainSpec) -> Self:
        """Return the block with its quantiles and observations mapped by a non-decreasing chain."""
        return replace(self, points=apply_monotone_chain(chain, self.points))

    def windowed(self, chunk: WindowChunk) -> Self:
        """Return a block in which each window of each case in `chunk` is a case of its own.

        Raise TypeError if a window pools several components, as their quantiles do not determine
        those of the pooled value.
        """
        if chunk.pool is not None and chunk.of.width > 1:
            self._refuse("the quantiles of a summary")
        return replace(self, points=chunk.take(self.points), p=chunk.repeat(self.p))

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """Return the quantiles (n, L) at some of the block's levels, or at all of them if None.

        The weights of the selected levels are rescaled to sum to 1.
        """
        if self.unbounded:
            require_finite(self.points)
        if levels is None or len(levels) == len(self.levels):
            return QuantileValues(self.levels, self.points[:, :-1, 0], self.p)
        at = positions(self.levels, levels)
        with np.errstate(invalid="ignore"):  # all of these levels may be missing
            shares = self.p[:, at] / self.p[:, at].sum(axis=1, keepdims=True)
        return QuantileValues(
            levels, backend(self.points).take(self.points[..., 0], at, axis=1), shares
        )

    def support_hash(self) -> Array:
        """Return a hash, (n,) or (1,), of the set of levels at which each case has a quantile."""
        return fingerprint(np.where(self.p > 0, self.levels, np.nan))
