"""Apply a score's weights and chains to a distribution while keeping its CRPS in closed form.

This works for weights that are indicators of intervals, and for chains built from such weights. In
any other case a method returns None, and the caller must do without the closed form.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

from kernscore._distributions.closed_form.crps import crps, footprint
from kernscore._distributions.closed_form.family import ValueWithError
from kernscore._distributions.closed_form.pieces import ClippedPiece, Intervals, Pieces
from kernscore._forms.compiled import loops_for
from kernscore._forms.expression_jit import RecordingNamespace, evaluate_deferred
from kernscore._forms.protocols import ChainSpec, WeightSpec

# Give up the closed form beyond this many pieces, because each needs a few dozen arrays.
_MOST_PIECES = 32


@dataclass(frozen=True, eq=False)
class WeightedPieces:
    """Forecasts and their observations (n, 1), after a score's weights and chains are applied."""

    forecast: Pieces
    obs: Any
    #: These two are set between `reweighted` and `centred`. They hold the pieces of the forecast
    #: that have weight 0, and a mask (n, 1) of the observations that have positive weight.
    dropped: tuple[ClippedPiece, ...] = ()
    kept: Any = None
    #: If the last chain was a sum of clips to several intervals, these are the intervals. The CRPS
    #: is then a sum with one term for each.
    clips: Intervals | None = None

    def pushforward(self, chain: ChainSpec) -> Self | None:
        """Return forecasts and observations mapped through a chain, or None if no closed form.

        A chain that clips to an interval censors the forecast. `Collapse` is equivalent to a
        vertical rescaling about its centre (Proposition 8 of the paper).
        """
        if self.clips is not None or (region := chain.region()) is None:
            return None
        if chain.centre is not None:
            rescaled = self.reweighted(region) if self.kept is None else None
            return rescaled and rescaled.centred(self.forecast.xp.constant(chain.centre()))
        intervals = self._intervals(region)
        return (
            self._clipped(*intervals[0]) if len(intervals) == 1 else replace(self, clips=intervals)
        )

    def conditioned(self, weight: WeightSpec) -> Self | None:
        """Return a copy whose forecast is truncated to the intervals where the weight is positive.

        The observations are unchanged. Return None if the result would have no closed form.
        """
        if self.clips is not None or weight.intervals is None:
            return None
        return self._with(
            self.forecast.restricted(self._intervals(weight), self._mask_of(weight, True))
        )

    def reweighted(self, weight: WeightSpec) -> Self | None:
        """Return a copy with the mass of weight 0 set aside, or None if it has no closed form.

        This is the first step of a vertical rescaling. The forecast's removed pieces are recorded
        in `dropped` and the observations of positive weight in `kept`, for `centred` to use.
        """
        if (inside := self.conditioned(weight)) is None:
            return None
        bounds = [(None, -math.inf), *self._intervals(weight), (math.inf, None)]
        gaps = [(before[1], after[0]) for before, after in pairwise(bounds)]
        outside = self.forecast.restricted(gaps, self._mask_of(weight, False))
        kept = self._mask_of(weight, True)(self.obs)
        kept = kept if self.kept is None else kept & self.kept
        return replace(inside, dropped=self.dropped + outside.pieces, kept=kept)

    def centred(self, centre: Any) -> Self | None:
        """Return a copy in which all that `reweighted` set aside is moved to `centre`.

        That covers the forecast's dropped mass and the observations of weight 0. Return self if
        nothing was set aside, and None if the result would have no closed form.
        """
        if self.kept is None:
            return self
        if self.clips is not None:
            return None
        obs = self.forecast.xp.where(self.kept, self.obs, centre)
        whole = replace(self, obs=obs, dropped=(), kept=None)
        return whole._with(self.forecast.joined(self.dropped, centre))

    def crps(self) -> ValueWithError | None:
        """Return the CRPS (n, 1) with its error size, or None if it has no closed form."""
        if self.clips is None:
            return _crps(self.forecast, self.obs) if self.kept is None else None
        value = size = self.forecast.xp.zeros_like(self.obs)
        for clipped in self.terms():
            if (term := clipped.crps()) is None:
                return None
            value, size = value + term.value, size + term.size
        return ValueWithError(value, size)

    def terms(self) -> Iterator[Self]:
        """Return an iterator over simpler `WeightedPieces` whose CRPS values sum to this one's.

        There is one censored copy for each interval in `clips`, or just self if `clips` is None.
        """
        return iter([self]) if self.clips is None else (self._clipped(*ends) for ends in self.clips)

    @property
    def footprint(self) -> int:
        """Roughly how many floats per case `crps` holds in memory at once."""
        if _compiled_loops(self.forecast):
            return 2 * len(self.forecast.pieces)
        return footprint(self.forecast if self.clips is None else self.forecast.clipped(0.0, 1.0))

    def _intervals(self, weight: WeightSpec) -> list[tuple[Any, Any]]:
        """Return the (lower, upper) intervals of an indicator weight, in the forecast's library."""
        assert weight.intervals is not None
        constant = self.forecast.xp.constant
        return [(constant(lower), constant(upper)) for lower, upper in weight.intervals()]

    def _clipped(self, lower: Any, upper: Any) -> Self:
        """Return a copy with both the forecast and the observations clipped to [lower, upper]."""
        obs = self.forecast.clip(self.obs, lower, upper)
        return replace(self, forecast=self.forecast.clipped(lower, upper), obs=obs, clips=None)

    def _with(self, forecast: Pieces) -> Self | None:
        """Return a copy with this forecast, or None if the forecast has too many pieces."""
        return replace(self, forecast=forecast) if len(forecast.pieces) <= _MOST_PIECES else None

    def _mask_of(self, weight: WeightSpec, inside: bool) -> Any:
        """Return a function that maps points to a mask (n, 1) of where the weight is positive.

        If `inside` is False, the mask marks where the weight is 0 instead.
        """
        zeros = self.forecast.xp.zeros_like(self.obs)
        return lambda at: (weight((at + zeros)[..., None]) > 0) == inside


def _compiled_loops(forecast: Pieces) -> Any:
    """Return the compiled loops that can evaluate this forecast's CRPS in one pass.

    Return a false value if the forecast holds tensors, its family's formulas cannot be compiled, or
    the compiled loops are not available for this call.
    """
    return not forecast.xp.is_autodiff and forecast.family.fuses and loops_for("expression_vm")


def _crps(forecast: Pieces, y: Any) -> ValueWithError | None:
    """Return the closed-form CRPS at observations (n, 1) with its error size, or None if none.

    Where possible, the formula is recorded and then evaluated in one compiled pass over the cases.
    """
    if not (loops := _compiled_loops(forecast)):
        return crps(forecast, y)
    xp, family = RecordingNamespace(len(y)), forecast.family
    family = replace(family, xp=xp, shapes=tuple(map(xp.lifted, family.shapes)))
    fused = Pieces(family, xp.lifted(forecast.loc), xp.lifted(forecast.scale), forecast.pieces)
    if (found := crps(fused, xp.lifted(y))) is None:
        return None
    values = evaluate_deferred(found[:1] if found.size is found.value else found, loops)
    return ValueWithError(values[0], values[-1])
