"""What a score's weights and chains do to pieces. Each gives None if they are not by intervals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

from kernscore._distributions.closed_form.crps import crps, footprint
from kernscore._distributions.closed_form.family import ValueWithError
from kernscore._distributions.closed_form.pieces import ClippedPiece, Intervals, Pieces
from kernscore._forms.compiled import loops_for
from kernscore._forms.expression_jit import RecordingNamespace, evaluated
from kernscore._forms.protocols import ChainSpec, WeightSpec

_MOST_PIECES = 32  # each holds a few dozen arrays


@dataclass(frozen=True, eq=False)
class WeightedPieces:
    """Forecasts and their observations (n, 1), after the same edits."""

    forecast: Pieces
    obs: Any
    #: Under a rescaling: what it has left out of the forecast, and where it has kept y.
    dropped: tuple[ClippedPiece, ...] = ()
    kept: Any = None
    #: If the last chain was a sum of clips, their bounds. The score is then a sum too.
    clips: Intervals | None = None

    def pushforward(self, chain: ChainSpec) -> Self | None:
        """A clip censors, and `Collapse` is a rescaling about its centre (Proposition 8)."""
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
        """An outcome weight truncates."""
        if self.clips is not None or weight.intervals is None:
            return None
        return self._with(
            self.forecast.restricted(self._intervals(weight), self._test(weight, True))
        )

    def reweighted(self, weight: WeightSpec) -> Self | None:
        """Set aside the mass outside the region, until a centre takes it."""
        if (inside := self.conditioned(weight)) is None:
            return None
        bounds = [(None, -math.inf), *self._intervals(weight), (math.inf, None)]
        gaps = [(before[1], after[0]) for before, after in pairwise(bounds)]
        outside = self.forecast.restricted(gaps, self._test(weight, False))
        kept = self._test(weight, True)(self.obs)
        kept = kept if self.kept is None else kept & self.kept
        return replace(inside, dropped=self.dropped + outside.pieces, kept=kept)

    def centred(self, centre: Any) -> Self | None:
        """Put what was set aside, of forecast and observation alike, at a centre."""
        if self.kept is None:
            return self
        if self.clips is not None:
            return None
        obs = self.forecast.xp.where(self.kept, self.obs, centre)
        whole = replace(self, obs=obs, dropped=(), kept=None)
        return whole._with(self.forecast.joined(self.dropped, centre))

    def crps(self) -> ValueWithError | None:
        """The score, (n, 1)."""
        if self.clips is None:
            return _crps(self.forecast, self.obs) if self.kept is None else None
        value = size = self.forecast.xp.zeros_like(self.obs)
        for clipped in self.terms():
            if (term := clipped.crps()) is None:
                return None
            value, size = value + term.value, size + term.size
        return ValueWithError(value, size)

    def terms(self) -> Iterator[Self]:
        """Forecasts whose scores add up to its own."""
        return iter([self]) if self.clips is None else (self._clipped(*ends) for ends in self.clips)

    @property
    def footprint(self) -> int:
        """About how many values that holds at once, for each case."""
        if _fusing_loops(self.forecast):
            return 2 * len(self.forecast.pieces)
        return footprint(self.forecast if self.clips is None else self.forecast.clipped(0.0, 1.0))

    def _intervals(self, weight: WeightSpec) -> list[tuple[Any, Any]]:
        assert weight.intervals is not None
        constant = self.forecast.xp.constant
        return [(constant(lower), constant(upper)) for lower, upper in weight.intervals()]

    def _clipped(self, lower: Any, upper: Any) -> Self:
        obs = self.forecast.clip(self.obs, lower, upper)
        return replace(self, forecast=self.forecast.clipped(lower, upper), obs=obs, clips=None)

    def _with(self, forecast: Pieces) -> Self | None:
        return replace(self, forecast=forecast) if len(forecast.pieces) <= _MOST_PIECES else None

    def _test(self, weight: WeightSpec, inside: bool) -> Any:
        zeros = self.forecast.xp.zeros_like(self.obs)
        return lambda at: (weight((at + zeros)[..., None]) > 0) == inside


def _fusing_loops(forecast: Pieces) -> Any:
    return not forecast.xp.is_autodiff and forecast.family.fuses and loops_for("expression_vm")


def _crps(forecast: Pieces, y: Any) -> ValueWithError | None:
    """In one compiled pass, if the call and the family allow."""
    if not (loops := _fusing_loops(forecast)):
        return crps(forecast, y)
    xp, family = RecordingNamespace(len(y)), forecast.family
    family = replace(family, xp=xp, shapes=tuple(map(xp.lifted, family.shapes)))
    fused = Pieces(family, xp.lifted(forecast.loc), xp.lifted(forecast.scale), forecast.pieces)
    if (found := crps(fused, xp.lifted(y))) is None:
        return None
    values = evaluated(found[:1] if found.size is found.value else found, loops)
    return ValueWithError(values[0], values[-1])
