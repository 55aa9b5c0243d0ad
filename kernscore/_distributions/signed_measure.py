"""A block of distributions as signed measures: their edits, and the two integrals of those."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from kernscore._distributions.closed_form.weighting import WeightedPieces
from kernscore._distributions.laws.base import Law, LogMass, log_total, relative_error
from kernscore._distributions.laws.truncated import Spans, truncated
from kernscore._distributions.quadrature import integrate
from kernscore._distributions.quadrature.costs import Square
from kernscore._distributions.quadrature.integrands import Gap, Mass
from kernscore._distributions.transforms import TransformPath
from kernscore._distributions.weight_intervals import spans_of
from kernscore._forecast_base.protocol import require_finite
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._forms.windows import WindowChunk
from kernscore._typing import Array, Mask

#: The relative error that is promised. The quadrature aims lower.
ACCURACY = 1e-7
#: An absolute error this small, beside the forecast's width, cannot sway any comparison.
NEGLIGIBLE = 1e-14
# A closed form may be so much smaller than its terms, which leaves a relative error near 1e-9.
_MOST_CANCELLED = 2.0**22
#: The logarithm of a relative error at which a mass needs no quadrature.
SURE = math.log(1e-8)


@dataclass(frozen=True, eq=False)
class Notes:
    """What the scoring of a block has come upon. Every integral adds to it."""

    lost: Mask  # the cases that miss the promised accuracy
    tiny: Mask  # those whose absolute error is negligible all the same
    densities: list[tuple[Law, TransformPath]]  # that a logarithmic score has taken
    footprints: list[int]  # how many values each step has held at once, for each case


class BlockContext(NamedTuple):
    """What a block knows of its call."""

    parameters_vary: bool  # from case to case, in the score
    scalar: bool  # whether the call is plainly one on scalars
    flat: bool  # whether its cases have one axis at most, and so are no batch of vectors
    digits: int  # the least bits of precision among the observations and the parameters
    integrating: bool  # whether the quadrature may run. If not, a case that needs it is lost


@dataclass(frozen=True, eq=False)
class Measures:
    """n signed measures: each a distribution carried along a path, and a few atoms.

    The first atom is the observation, with a negative mass. Any others are centres.
    """

    law: Law
    path: TransformPath
    outcome: Array  # (n, 1): the observations as they were given
    points: Array  # (n, A, 1)
    masses: Array  # (n, A)
    log_total: Array  # (n,): the weighted distribution is divided by its exponential
    wanted: Mask  # (n,): the cases whose values will be used
    notes: Notes
    setting: BlockContext
    #: The same measure, for as long as its edits leave it a closed form.
    closed: WeightedPieces | None

    @classmethod
    def of(cls, law: Law, obs: Array, setting: BlockContext) -> Self:
        """Set n distributions against observations (n, 1)."""
        n, path = len(law), TransformPath(_finite(obs, law) if setting.parameters_vary else None)
        notes, pieces = Notes(np.zeros(n, bool), np.zeros(n, bool), [], []), law.pieces()
        measure = obs[..., None], np.broadcast_to(-1.0, (n, 1)), np.broadcast_to(0.0, n)
        closed = None if pieces is None else WeightedPieces(pieces, obs)
        return cls(law, path, obs, *measure, np.ones(n, bool), notes, setting, closed)

    @property
    def obs(self) -> Array:
        """The observations, (n, 1, 1)."""
        return self.points[:, :1]

    def pushforward(self, chain: Any) -> Self:
        """Move each point z to v(z)."""
        assert isinstance(chain, ChainSpec)
        if chain.reshapes:
            raise _not_a_vector(f"{chain.source} takes vectors")
        closed = self.closed and self.closed.pushforward(chain)
        return replace(self, path=self.path.then(chain), points=chain(self.points), closed=closed)

    def windowed(self, chunk: WindowChunk) -> NoReturn:
        """Refuse: it has no components to choose from."""
        raise _not_a_vector("Marginal and Patched take vectors")

    def reweighted(self, weight: Any) -> Self:
        """Multiply the mass at each point z by w(z)."""
        assert isinstance(weight, WeightSpec)
        masses = self.masses * weight(self.points)
        closed = self.closed and self.closed.reweighted(weight)
        return replace(self, path=self.path.then(weight), masses=masses, closed=closed)

    def centred(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""
        centre = centre + np.zeros_like(self.obs)
        ((log_mass, error),) = self._log_masses(self.path)
        mass = np.exp(log_mass - self.log_total)
        self._judge(mass, np.exp(error - self.log_total), NEGLIGIBLE)
        centres = (*self.path.centres, (len(self.path.steps), centre[..., 0]))
        return replace(
            self,
            path=replace(self.path, centres=centres),
            points=np.hstack([self.points, centre]),
            masses=np.column_stack([self.masses, -mass - self.masses.sum(axis=1)]),
            closed=self.closed and self.closed.centred(centre[..., 0]),
        )

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Mask]:
        """P_w, and the cases where it exists. Those with w(y) = 0 are not worked out."""
        wanted = self.wanted & (weight(self.obs)[:, 0] > 0)
        closed = self.closed and self.closed.conditioned(weight)
        given = replace(self, path=self.path.then(weight), wanted=wanted, closed=closed)
        ((log_total, error),) = given._log_masses(given.path)
        given._judge(1.0, relative_error(LogMass(log_total, error)), 0.0)
        exists = np.isfinite(log_total) & ~self.notes.lost
        log_total = np.where(exists, log_total, 0)
        spans = self.law.has_plateaus and not self.path.steps and spans_of(self.law, given.path)
        if spans:  # the quadrature would take differences of a cdf that has no digits left there
            law = truncated(self.law, spans[0], exists)
            given, log_total = replace(given, law=law, path=self.path), self.log_total
        return replace(given, log_total=log_total, wanted=wanted & exists), exists

    def _crps(self) -> Array:
        require_finite(self.points)
        if self.closed is None or (found := self.closed.crps()) is None:
            return self._integrate(Square())
        self.notes.footprints.append(self.closed.footprint)
        value, size = found.value[:, 0], found.size[:, 0]
        sure = value < np.inf
        if found.size is not found.value:  # as it is where nothing cancels
            sure &= size < _MOST_CANCELLED * value + 1e-290
        if (unsure := self.wanted & ~sure).any():
            value = np.where(unsure, replace(self, wanted=unsure)._integrate(Square()), value)
        return np.asarray(value if value.min(initial=0) >= 0 else np.maximum(value, 0))

    def _integrate(self, cost: Square) -> Array:
        if not self.setting.integrating:
            self.notes.lost[self.wanted] = True
            return np.zeros(len(self.law))
        law, location = (
            (self.law, 0.0) if self.path.steps or self.path.centres else self.law.unshifted()
        )
        marks = _finite(self.outcome, self.law) - location
        obs = self.outcome - location if self.path.ordered else None
        gap = Gap(cost, self.log_total, self.points[..., 0] - location, self.masses, obs)
        if cost.levels:
            bends = law.quantiles(*cost.levels)
            marks = np.hstack([marks, np.where(np.isfinite(bends), bends, marks)])
        integral = integrate(law, self.path, gap, marks, self.wanted)
        self._judge(integral.value, integral.error, NEGLIGIBLE * integral.spread)
        return integral.value

    def _log_masses(self, *paths: TransformPath) -> list[LogMass]:
        """∫m dF, (n,), for a path, and perhaps for it with the opposite of its last weight."""
        count = len(self.law)
        if not paths[0].weighted:
            return [LogMass(np.zeros(count), np.full(count, -np.inf))]
        masses = []
        for path, spans in zip(paths, spans_of(self.law, paths[0]) or (None, None), strict=False):
            value, error = np.zeros((2, count)) if spans is None else _in_spans(self.law, spans)
            if (unsure := self.wanted & ~(error <= value + SURE)).any():
                found = replace(self, wanted=unsure)._integrated_mass(path)
                better = unsure & ~(error - value < found.error - found.value) if spans else unsure
                value, error = np.where(better, found, (value, error))
            masses.append(LogMass(value, error))
        self.notes.footprints.append(32)
        return masses

    def _integrated_mass(self, path: TransformPath) -> LogMass:
        if not self.setting.integrating:
            self.notes.lost[self.wanted] = True
            return LogMass(*np.zeros((2, len(self.law))))
        # The observation may be our only sign of where a user's weight is positive.
        marks = self.law.median if path.charted else _finite(self.outcome, self.law)
        value, error, log_unit, _ = integrate(self.law, path, Mass(), marks, self.wanted)
        return LogMass(np.log(value) + log_unit, np.log(error) + log_unit)

    def _by_case(self) -> TransformPath:
        """The path, ready for a step that differs from case to case."""
        return replace(self.path, filler=_finite(self.outcome, self.law))

    def _judge(self, value: Array | float, error: Array, negligible: Array | float) -> None:
        missed = self.wanted & ~(error <= ACCURACY * value)
        self.notes.tiny[missed & (error <= negligible)] = True
        self.notes.lost[missed & ~(error <= negligible)] = True


def _in_spans(law: Law, spans: Spans) -> LogMass:
    value, error = log_total(law.log_between(*span) for span in spans)
    return LogMass(value[:, 0], error[:, 0])


def _not_a_vector(cause: str) -> TypeError:
    return TypeError(
        f"forecast is a distribution, which stands for scalars, but {cause}. Pass a sample, as "
        "(..., members, components); or score each component as a case, and take the mean."
    )


def _finite(obs: Array, law: Law) -> Array:
    """The observations, as places to cut the line. An infinite one is none."""
    return np.where(np.isinf(obs), law.median, obs) if np.isinf(obs).any() else obs
