"""The base classes of kernscore's own distributions, such as `Normal` and `Censored`.

A subclass lists its parameters and any inner distributions, and says how to build a `Law` from
them. A `Law` is the internal form that evaluates the distributions of a block of cases.
"""

import copy
from collections.abc import Callable, Sequence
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

# Methods such as `cdf` evaluate this many values at a time, to limit their memory.
_BLOCK_SIZE = 2**15


class Parametric:
    """The base class of distributions whose parameters may differ from case to case.

    The parameters and the argument of a method such as `cdf` broadcast against each other, by label
    if they have labels. A NaN parameter marks a missing forecast, and gives NaN.
    """

    __slots__ = ()
    #: The names of the parameters, each with how it changes when the data's unit is converted.
    _measures: ClassVar[dict[str, UnitKind]] = {}
    #: How an outcome, such as the argument of `cdf`, changes when the data's unit is converted.
    _outcomes: ClassVar[UnitKind] = UnitKind.VALUE

    def cdf(self, x: Any) -> Any:
        """Return the cumulative distribution function, P(X ≤ x)."""
        return self._at("x", x, lambda law, x: law.side(x, ALL, False))

    def sf(self, x: Any) -> Any:
        """Return the survival function P(X > x), which stays accurate far into the upper tail."""
        return self._at("x", x, lambda law, x: law.side(x, ALL, True))

    def ppf(self, q: Any) -> Any:
        """Return the quantile at level q, which is the least x with P(X ≤ x) ≥ q."""
        return self._at("q", q, lambda law, q: law.call("ppf", q, ALL))

    def isf(self, q: Any) -> Any:
        """Return the quantile at level 1 − q, which stays accurate for small q."""
        return self._at("q", q, lambda law, q: law.call("isf", q, ALL))

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        """Return the `Law` that evaluates a block of n cases. Every subclass implements this.

        `parameters` maps each name to a float or an array (n, 1), and `parts` are the laws of any
        inner distributions. `places`, (n,), indexes the cases of an object with hidden parameters.
        """
        raise NotImplementedError

    def _parameters(self) -> dict[str, Any]:
        """Return the distribution's own parameters by name, without any inner distributions."""
        return {name: getattr(self, name) for name in self._measures}

    def _parts(self) -> dict[str, Any]:
        """Return the inner distributions by name. The base class has none, so the dict is empty."""
        return {}

    def _rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any]) -> Self:
        """Return a copy with some parameters replaced by name, and with `parts` inside it."""
        return self._replaced(parameters | dict(zip(self._parts(), parts, strict=True)))

    def _replaced(self, fields: dict[str, Any]) -> Self:
        """Return a copy with some fields replaced. A subclass's constructor may take others."""
        other = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(other, name, value)
        return other

    @property
    def _family(self) -> Adapter | None:
        """The `Adapter` that exposes this distribution's parameters to the scoring code.

        It is None if a subclass overrides `cdf`, as that subclass must be scored by its methods.
        """
        return _ParametricAdapter(self) if type(self).cdf is Parametric.cdf else None

    @one_warning()
    def _at(self, name: str, value: Any, formula: Callable[[Law, Array], Array]) -> Any:
        """Evaluate ``formula(law, value)`` in blocks, broadcasting `value` with the parameters.

        `name` is "x" for outcomes, or "q" for quantile levels, which must lie in [0, 1]. The result
        has the broadcast shape and any labels, with NaN where the value or a parameter is missing.
        """
        inputs, recipe = flatten(_ParametricAdapter(self), type(self).__name__, None)
        measure = UnitKind.NONE if name == "q" else self._outcomes
        (*arrays, at), labels = broadcast_with_parameters(
            inputs, Input(name, value, measure=measure)
        )
        if name == "q" and (bad := (at < 0) | (at > 1)).any():
            raise ValueError(
                f"q holds {at[bad][0]:g}, but a level lies in [0, 1]. Is it a percentage?"
            )
        result = np.full(at.size, np.nan)
        step = max(_BLOCK_SIZE, recipe.hidden)
        with np.errstate(all="ignore"):
            for span in (slice(start, start + step) for start in range(0, at.size, step)):
                law, x = recipe.law(a.flat[span][:, None] for a in arrays), at.flat[span][:, None]
                if (keep := law.present() & ~np.isnan(x[:, 0])).any():
                    result[span][keep] = formula(law if keep.all() else law.cases(keep), x[keep])[
                        :, 0
                    ]
        return labels.on(result.reshape(at.shape), measured=name == "q")


class _ParametricAdapter(Adapter):
    """The `Adapter` for kernscore's own distributions, which list their parameters themselves."""

    by_case = True

    def parameters(self) -> dict[str, Any]:
        """Return the wrapped distribution's own parameters by name."""
        return dict(self.dist._parameters())

    def parts(self) -> dict[str, Any]:
        """Return the distributions inside the wrapped one, such as mixture components, by name."""
        return dict(self.dist._parts())

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        """Return a copy of the wrapped distribution with these parameters and inner parts."""
        return self.dist._rebuilt(parameters, parts)

    def measure(self, name: str) -> UnitKind:
        """Return how the parameter with this name changes when the data's unit is converted."""
        measures: dict[str, UnitKind] = self.dist._measures
        return measures.get(name, UnitKind.NONE)

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        """Return the function that builds the distribution's laws, and () as its hidden shape.

        The shape is empty because all the parameters can be reached and sliced by case.
        """
        return type(self.dist)._law, ()


def check_distribution(value: Any, name: str) -> None:
    """Raise TypeError unless `value` is a distribution that can be mixed, censored or truncated.

    `name` is the argument's name in the error message.
    """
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
    """The base class of distributions whose parameters are a location `loc` and a `scale`."""

    __slots__ = ()
    _measures: ClassVar[dict[str, UnitKind]] = {"loc": UnitKind.VALUE, "scale": UnitKind.DIFFERENCE}


class Bounded(Parametric):
    """The base class of `Censored` and `Truncated`, which put two bounds on a distribution."""

    __slots__ = ()
    _measures: ClassVar[dict[str, UnitKind]] = dict.fromkeys(("lower", "upper"), UnitKind.VALUE)

    dist: Any
    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        """Check the inner distribution, and the bounds if they are plain numbers or arrays."""
        # Under torch.compile, the object is rebuilt and checked later, outside the compiled graph.
        if is_compiling():
            return
        kind = type(self).__name__
        check_distribution(self.dist, f"{kind}'s dist")
        for name, other in (("lower", "upper"), ("upper", "lower")):
            if getattr(self, name) is None:
                raise TypeError(f"{kind}'s {name} is None. For no such bound, give {other} alone.")
        # Other kinds of bound are checked during a call, once their labels and units are matched.
        if all(
            isinstance(end, int | float | list) or type(end) is np.ndarray for end in self._ends
        ):
            ends = dict(zip((f"{kind}'s lower", f"{kind}'s upper"), self._ends, strict=True))
            plain = all(isinstance(end, int | float) for end in self._ends)
            check_bounds(kind, *(self._ends if plain else broadcast_together(ends)[0]))

    @property
    def _ends(self) -> tuple[Any, Any]:
        """The pair of bounds, (lower, upper)."""
        return self.lower, self.upper

    def _parts(self) -> dict[str, Any]:
        """Return a dict that holds the one inner distribution, under the name "dist"."""
        return {"dist": self.dist}
