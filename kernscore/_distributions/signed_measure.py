"""Represent "forecast minus observation" as a signed measure, for a block of distributions.

A kernel score is a quadratic form in this measure, and weights and chains act by transforming it.
This module applies those transformations, and computes the two integrals that the scores need: the
CRPS and the weighted mass. It also records the cases in which they miss the promised accuracy.
"""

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

#: The relative error that we promise not to exceed. The quadrature aims for a smaller one.
ACCURACY = 1e-7
#: An absolute error this small, relative to the forecast's width, cannot affect any comparison.
NEGLIGIBLE = 1e-14
# A closed form is accepted if its terms are at most this many times larger than the result. The
# cancellation then leaves a relative error of about 1e-9.
_MOST_CANCELLED = 2.0**22
#: A mass from the cdf needs no quadrature if the logarithm of its relative error is at most this.
_LOG_GOOD_ENOUGH = math.log(1e-8)


@dataclass(frozen=True, eq=False)
class Notes:
    """A mutable record of inaccurate cases and other findings, made while a block is scored.

    All the transformed copies of a block share one record, and update it in place.
    """

    lost: Mask  # (n,): the cases that miss the promised accuracy, and will score NaN
    tiny: Mask  # (n,): the cases that miss it, but have a negligible absolute error
    densities: list[tuple[Law, TransformPath]]  # each one that a logarithmic score has used
    footprints: list[int]  # the values held per case by each step, for choosing block sizes


class BlockContext(NamedTuple):
    """The facts about the whole call that are needed to score one of its blocks."""

    parameters_vary: bool  # whether the score's parameters may differ from case to case
    scalar: bool  # whether the outcomes are known to be scalars
    flat: bool  # whether the cases have at most one axis, and so cannot be a batch of vectors
    digits: int  # the lowest precision, in bits, among the observations and the parameters
    integrating: bool  # whether quadrature is allowed; if not, cases that need it are lost


@dataclass(frozen=True, eq=False)
class Measures:
    """The signed measures "forecast minus observation" of n cases.

    Each is a distribution that a path of chains and weights has transformed, plus A point masses.
    The first point is the observation, which has a negative mass. Any others are centres.
    """

    law: Law
    path: TransformPath
    outcome: Array  # (n, 1): the observations before any chain was applied
    points: Array  # (n, A, 1): the positions of the point masses, after the chains
    masses: Array  # (n, A): the signed mass at each of those points
    log_total: Array  # (n,): the log of the constant that normalises a conditioned forecast
    wanted: Mask  # (n,): the cases whose values will be used
    notes: Notes
    setting: BlockContext
    #: The same measure in a form that has a closed-form CRPS, or None if there is no such form.
    closed: WeightedPieces | None

    @classmethod
    def of(cls, law: Law, obs: Array, setting: BlockContext) -> Self:
        """Build the untransformed measures from n distributions and their observations, (n, 1)."""
        n, path = (len(law), TransformPath(_finite(obs, law) if setting.parameters_vary else None))
        notes, pieces = Notes(np.zeros(n, bool), np.zeros(n, bool), [], []), law.pieces()
        measure = obs[..., None], np.broadcast_to(-1.0, (n, 1)), np.broadcast_to(0.0, n)
        closed = None if pieces is None else WeightedPieces(pieces, obs)
        return cls(law, path, obs, *measure, np.ones(n, bool), notes, setting, closed)

    @property
    def obs(self) -> Array:
        """The observations after the chains, (n, 1, 1)."""
        return self.points[:, :1]

    def pushforward(self, chain: Any) -> Self:
        """Return the measures with each point z moved to v(z), where v is the chain."""
        assert isinstance(chain, ChainSpec)
        if chain.reshapes:
            raise _not_a_vector(f"{chain.source} takes vectors")
        closed = self.closed and self.closed.pushforward(chain)
        return replace(self, path=self.path.then(chain), points=chain(self.points), closed=closed)

    def windowed(self, chunk: WindowChunk) -> NoReturn:
        """Raise TypeError, since a univariate distribution has no components to select."""
        raise _not_a_vector("Marginal and Patched take vectors")

    def reweighted(self, weight: Any) -> Self:
        """Return the measures with the mass at each point z multiplied by the weight w(z)."""
        assert isinstance(weight, WeightSpec)
        masses = self.masses * weight(self.points)
        closed = self.closed and self.closed.reweighted(weight)
        return replace(self, path=self.path.then(weight), masses=masses, closed=closed)

    def centred(self, centre: Array) -> Self:
        """Return the measures with a point mass added at `centre`, to make each total zero."""
        centre = centre + np.zeros_like(self.obs)
        ((log_mass, error),) = self._log_masses(self.path)
        mass = np.exp(log_mass - self.log_total)
        self._flag_misses(mass, np.exp(error - self.log_total), NEGLIGIBLE)
        centres = (*self.path.centres, (len(self.path.steps), centre[..., 0]))
        return replace(
            self,
            path=replace(self.path, centres=centres),
            points=np.hstack([self.points, centre]),
            masses=np.column_stack([self.masses, -mass - self.masses.sum(axis=1)]),
            closed=self.closed and self.closed.centred(centre[..., 0]),
        )

    def conditioned(self, weight: WeightSpec) -> tuple[Self, Mask]:
        """Return the measures with each forecast P multiplied by the weight w and renormalised.

        The second result, (n,), marks the cases where this conditional forecast P_w exists. Cases
        with w(y) = 0 are no longer `wanted`, since a score does not use P_w there.
        """
        wanted = self.wanted & (weight(self.obs)[:, 0] > 0)
        closed = self.closed and self.closed.conditioned(weight)
        given = replace(self, path=self.path.then(weight), wanted=wanted, closed=closed)
        ((log_total, error),) = given._log_masses(given.path)
        given._flag_misses(1.0, relative_error(LogMass(log_total, error)), 0.0)
        exists = np.isfinite(log_total) & ~self.notes.lost
        log_total = np.where(exists, log_total, 0)
        spans = self.law.has_plateaus and not self.path.steps and spans_of(self.law, given.path)
        # Where the cdf is nearly flat, the quadrature's differences of it would have no correct
        # digits. A truncated law avoids those differences.
        if spans:
            law = truncated(self.law, spans[0], exists)
            given, log_total = replace(given, law=law, path=self.path), self.log_total
        return replace(given, log_total=log_total, wanted=wanted & exists), exists

    def _crps(self) -> Array:
        """Return the CRPS of each measure, (n,), which is the integral of its squared cdf.

        Use the closed form where there is one and it keeps enough digits, and quadrature elsewhere.
        """
        require_finite(self.points)
        if self.closed is None or (found := self.closed.crps()) is None:
            return self._integrate(Square())
        self.notes.footprints.append(self.closed.footprint)
        value, size = found.value[:, 0], found.size[:, 0]
        sure = value < np.inf
        if found.size is not found.value:  # they are one object if no terms cancel
            sure &= size < _MOST_CANCELLED * value + 1e-290
        if (unsure := self.wanted & ~sure).any():
            value = np.where(unsure, replace(self, wanted=unsure)._integrate(Square()), value)
        return np.asarray(value if value.min(initial=0) >= 0 else np.maximum(value, 0))

    def _integrate(self, cost: Square) -> Array:
        """Integrate the `cost` of the gap between forecast and observed cdf, by quadrature.

        Return the integrals, (n,), and flag inaccurate cases in `notes`. If quadrature is not
        allowed in this block, flag all wanted cases as lost and return zeros.
        """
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
        self._flag_misses(integral.value, integral.error, NEGLIGIBLE * integral.spread)
        return integral.value

    def _log_masses(self, *paths: TransformPath) -> list[LogMass]:
        """Return the log of the weighted mass ∫m dF and of its error, (n,), for each path.

        m is the product of the path's weights. A second path, if given, must be the first with its
        last weight w replaced by 1 − w. Use the cdf if that is accurate, and otherwise quadrature.
        """
        count = len(self.law)
        if not paths[0].weighted:
            return [LogMass(np.zeros(count), np.full(count, -np.inf))]
        masses = []
        for path, spans in zip(paths, spans_of(self.law, paths[0]) or (None, None), strict=False):
            value, error = np.zeros((2, count)) if spans is None else _in_spans(self.law, spans)
            if (unsure := self.wanted & ~(error <= value + _LOG_GOOD_ENOUGH)).any():
                found = replace(self, wanted=unsure)._integrated_mass(path)
                better = unsure & ~(error - value < found.error - found.value) if spans else unsure
                value, error = np.where(better, found, (value, error))
            masses.append(LogMass(value, error))
        self.notes.footprints.append(32)
        return masses

    def _integrated_mass(self, path: TransformPath) -> LogMass:
        """Return the log of a path's weighted mass ∫m dF and of its error, (n,), by quadrature.

        If quadrature is not allowed in this block, flag all wanted cases as lost and return zeros.
        """
        if not self.setting.integrating:
            self.notes.lost[self.wanted] = True
            return LogMass(*np.zeros((2, len(self.law))))
        # Cut at the observation, which may be our only clue to where a user's weight is positive.
        marks = self.law.median if path.has_known_breakpoints else _finite(self.outcome, self.law)
        value, error, log_unit, _ = integrate(self.law, path, Mass(), marks, self.wanted)
        return LogMass(np.log(value) + log_unit, np.log(error) + log_unit)

    def _padded_path(self) -> TransformPath:
        """Return the path with a `filler` set, so that it accepts steps that vary by case."""
        return replace(self.path, filler=_finite(self.outcome, self.law))

    def _flag_misses(self, value: Array | float, error: Array, negligible: Array | float) -> None:
        """Flag in `notes` the wanted cases whose `error` exceeds `ACCURACY` times their `value`.

        Such a case is flagged as tiny if its error is at most `negligible`, and otherwise as lost.
        """
        missed = self.wanted & ~(error <= ACCURACY * value)
        self.notes.tiny[missed & (error <= negligible)] = True
        self.notes.lost[missed & ~(error <= negligible)] = True


def _in_spans(law: Law, spans: Spans) -> LogMass:
    """Return the log of the probability of a union of intervals, and of its error, (n,) each."""
    value, error = log_total(law.log_between(*span) for span in spans)
    return LogMass(value[:, 0], error[:, 0])


def _not_a_vector(cause: str) -> TypeError:
    """Return the error for a distribution that is given to an operation on vectors."""
    return TypeError(
        f"forecast is a distribution, which stands for scalars, but {cause}. Pass a sample, as "
        "(..., members, components); or score each component as a case, and take the mean."
    )


def _finite(obs: Array, law: Law) -> Array:
    """Return the observations, (n, 1), with each infinite one replaced by its forecast's median."""
    return np.where(np.isinf(obs), law.median, obs) if np.isinf(obs).any() else obs
