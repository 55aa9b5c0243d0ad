"""What our own distributions share: each lists its parameters and parts, to make a law of."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from kernscore._distributions.flatten import flatten
from kernscore._distributions.laws.adapters import Adapter, Build, adapter_for
from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.censored import check_bounds
from kernscore._distributions.laws.row_indexing import ALL, Rows
from kernscore._forecast_base.protocol import is_distribution
from kernscore._inputs.align.casewise import broadcast_together, broadcast_with_parameters
from kernscore._inputs.align.input import Input
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._optional import is_compiling, is_instance
from kernscore._typing import Array
from kernscore.errors import one_warning

_AT_ONCE = 2**15


class Parametric:
    """A distribution with parameters for each case.

    They and each method's argument broadcast against each other, by label where they have labels.
    A NaN parameter is a missing forecast, and gives NaN.
    """

    __slots__ = ()
    #: How each parameter depends on the unit of the data, and how a method's argument does.
    _measures: ClassVar[dict[str, UnitKind]] = {}
    _outcomes: ClassVar[UnitKind] = UnitKind.VALUE

    def cdf(self, x: Any) -> Any:
        """P(X ≤ x)."""
        return self._at("x", x, lambda law, x: law.side(x, ALL, False))

    def sf(self, x: Any) -> Any:
        """P(X > x), accurate far into the upper tail."""
        return self._at("x", x, lambda law, x: law.side(x, ALL, True))

    def ppf(self, q: Any) -> Any:
        """The quantile at level q: the least x with P(X ≤ x) ≥ q."""
        return self._at("q", q, lambda law, q: law.call("ppf", q, ALL))

    def isf(self, q: Any) -> Any:
        """The quantile at level 1 − q, accurate for small q."""
        return self._at("q", q, lambda law, q: law.call("isf", q, ALL))

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        raise NotImplementedError

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._measures}

    def _parts(self) -> dict[str, Any]:
        return {}

    def _rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any]) -> Self:
        return replace(self, **parameters, **dict(zip(self._parts(), parts, strict=True)))  # type: ignore[type-var]

    @property
    def _family(self) -> Adapter | None:
        """None for a subclass with a cdf of its own, which we can only call."""
        return _Ours(self) if type(self).cdf is Parametric.cdf else None

    @one_warning()
    def _at(self, name: str, value: Any, formula: Callable[[Law, Array], Array]) -> Any:
        inputs, recipe = flatten(_Ours(self), type(self).__name__, None)
        measure = UnitKind.NONE if name == "q" else self._outcomes
        (*arrays, at), labels = broadcast_with_parameters(
            inputs, Input(name, value, measure=measure)
        )
        if name == "q" and (bad := (at < 0) | (at > 1)).any():
            raise ValueError(
                f"q holds {at[bad][0]:g}, but a level lies in [0, 1]. Is it a percentage?"
            )
        result = np.full(at.size, np.nan)
        step = max(_AT_ONCE, recipe.hidden)
        with np.errstate(all="ignore"):
            for run in (slice(start, start + step) for start in range(0, at.size, step)):
                law, x = recipe.law(a.flat[run][:, None] for a in arrays), at.flat[run][:, None]
                if (keep := law.present() & ~np.isnan(x[:, 0])).any():
                    result[run][keep] = formula(law if keep.all() else law.cases(keep), x[keep])[
                        :, 0
                    ]
        return labels.on(result.reshape(at.shape), measured=name == "q")


class _Ours(Adapter):
    by_case = True

    def parameters(self) -> dict[str, Any]:
        return dict(self.dist._parameters())

    def parts(self) -> dict[str, Any]:
        return dict(self.dist._parts())

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        return self.dist._rebuilt(parameters, parts)

    def measure(self, name: str) -> UnitKind:
        measures: dict[str, UnitKind] = self.dist._measures
        return measures.get(name, UnitKind.NONE)

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        return type(self.dist)._law, ()


def check_part(value: Any, name: str) -> None:
    """Raise unless an argument is one distribution."""
    if isinstance(value, Parametric) or is_instance(value, "torch.distributions", "Normal"):
        return
    if not is_distribution(value):
        raise TypeError(
            f"{name} must be a distribution with cdf and ppf, but got {type(value).__name__}. Pass "
            "one such as Normal(loc, scale) or scipy.stats.gamma(2, scale=3); for a point mass, "
            "Normal(value, 0)."
        )
    adapter_for(value, name)


class Located(Parametric):
    """A family with a location and a scale."""

    __slots__ = ()
    _measures: ClassVar[dict[str, UnitKind]] = {"loc": UnitKind.VALUE, "scale": UnitKind.DIFFERENCE}


class Bounded(Parametric):
    """A distribution with two bounds."""

    __slots__ = ()
    _measures: ClassVar[dict[str, UnitKind]] = dict.fromkeys(("lower", "upper"), UnitKind.VALUE)

    dist: Any
    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        if is_compiling():  # it is built again, and checked, where the compiler runs plain Python
            return
        kind = type(self).__name__
        check_part(self.dist, f"{kind}'s dist")
        for name, other in (("lower", "upper"), ("upper", "lower")):
            if getattr(self, name) is None:
                raise TypeError(f"{kind}'s {name} is None. For no such bound, give {other} alone.")
        # Any others are checked in a call, once their labels and units have been matched.
        if all(
            isinstance(end, int | float | list) or type(end) is np.ndarray for end in self._ends
        ):
            ends = dict(zip((f"{kind}'s lower", f"{kind}'s upper"), self._ends, strict=True))
            plain = all(isinstance(end, int | float) for end in self._ends)
            check_bounds(kind, *(self._ends if plain else broadcast_together(ends)[0]))

    @property
    def _ends(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def _parts(self) -> dict[str, Any]:
        return {"dist": self.dist}
