"""Recognise the kinds of object that can be a forecast distribution, and reach their parameters.

`adapter_for` wraps an object in an `Adapter`. The adapter lists the object's parameters, copies the
object with new ones, and supplies the function that builds a `Law` for a block of its cases.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
import scipy

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.duck_typed import ForeignLaw
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.laws.scipy_frozen import frozen_law, shape_names
from kernscore._distributions.laws.validity import present_cases
from kernscore._inputs.containers.arrays import broadcast
from kernscore._inputs.containers.frozen import LabelledScalar
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._optional import is_instance
from kernscore._typing import Array
from kernscore.errors import warn_mismatch

#: A function that builds a law. Its arguments are a dict of the parameters, the `places` of the
#: cases, and then any inner laws.
Build: TypeAlias = Callable[..., Law]

# What SciPy's newer distribution classes call the methods of its frozen distributions.
_NEWER_NAMES = {"ppf": "icdf", "sf": "ccdf", "isf": "iccdf", "logsf": "logccdf"}
#: Those of SciPy's newer classes that match an older family. Each maps to the name of that family,
#: and to the older names of any parameters that were renamed.
_OLDER = {
    "Normal": ("norm", {"mu": "loc", "sigma": "scale"}),
    "StandardNormal": ("norm", {}),
    "Logistic": ("logistic", {}),
    "Binomial": ("binom", {}),
}
# Parameters with these names are taken to be in the unit of the data.
_LOCATIONS, _SCALES = {"loc", "location", "mu", "mean"}, {"scale", "sigma", "sd", "shift"}


@dataclass(frozen=True, eq=False)
class Adapter:
    """A wrapper that gives uniform access to the parameters and methods of a distribution.

    This base class handles any object with ``cdf`` and ``ppf``, and sees none of its parameters.
    Subclasses handle the kinds of object whose parameters can be reached.
    """

    dist: Any
    #: Whether every parameter is known to hold one number for each case.
    by_case: ClassVar[bool] = False

    def parameters(self) -> dict[str, Any]:
        """Return the distribution's accessible parameters by name. The base class finds none."""
        return {}

    def parts(self) -> dict[str, Any]:
        """Return the inner distributions by name, such as a mixture's components, if any."""
        return {}

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        """Return a copy of the distribution with these parameters and inner parts substituted.

        The base class has none to substitute, and returns the distribution itself.
        """
        return self.dist

    def arrays(self) -> dict[str, Any]:
        """Return, by name, the parameters that are arrays or labelled values, not plain numbers.

        Return an empty dict if they are NumPy arrays that turn out not to have one value per case.
        """
        items = self.parameters().items()
        arrays = {
            k: v for k, v in items if isinstance(v, LabelledScalar) or not isinstance(v, Real)
        }
        if arrays and not self.by_case and all(isinstance(a, np.ndarray) for a in arrays.values()):
            # The arrays of a user's mixture, for example, run over its components and not over
            # cases.
            cases = np.shape(self.dist.cdf(np.float64(0)))
            return arrays if broadcast(*map(np.shape, arrays.values())) == cases else {}
        return arrays

    def measure(self, name: str) -> UnitKind:
        """Return how the parameter with this name changes when the data's unit is converted."""
        if name in _SCALES:  # without a location, a scale is measured from the unit's zero
            return UnitKind.DIFFERENCE if _LOCATIONS & self.parameters().keys() else UnitKind.TOTAL
        return UnitKind.VALUE if name in _LOCATIONS else UnitKind.NONE

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        """Return a function that builds the distribution's laws, and its hidden shape.

        The hidden shape is that of the cases of an object whose array parameters cannot be sliced.
        It is () for any other object. An object that rejects arrays is called point by point.
        """
        if self.arrays():
            return _Foreign(self, ()), ()
        caller = Adapter(self.dist) if self.parameters() and not self.by_case else self
        with np.errstate(all="ignore"):
            ppf: Any = caller.method("ppf", {})
            cdf: Any = caller.method("cdf", {})
            if not (hidden := np.shape(ppf(np.array(0.5)))):
                try:
                    cdf(ppf(np.full((2, 2), 0.5)))
                except (TypeError, ValueError):
                    caller = _OneByOne(self.dist)
        return _Foreign(caller, hidden), hidden

    def method(self, name: str, parameters: dict[str, Any]) -> Callable[[Array], Any] | None:
        """Return the distribution's method of this name, with some parameters replaced.

        `name` is the one that SciPy's frozen distributions use, such as "ppf". Return None if the
        distribution has no such method.
        """
        name = name if hasattr(self.dist, name) else _NEWER_NAMES.get(name, name)
        found = getattr(self.rebuilt(parameters) if parameters else self.dist, name, None)
        return found if callable(found) else None

    def is_lattice(self) -> bool:
        """Return whether all the distribution's mass is known to lie on the integers."""
        return False

    @property
    def is_thread_safe(self) -> bool:
        """Whether several threads may call the distribution. An opaque object is assumed unsafe."""
        return bool(self.by_case or self.parameters())


@dataclass(frozen=True, eq=False)
class _Foreign:
    """A picklable builder of `ForeignLaw` blocks, for an object that we can only call."""

    caller: Adapter
    hidden: tuple[int, ...]

    def __call__(self, parameters: dict[str, Any], places: Rows) -> Law:
        """Return the `ForeignLaw` of one block, given its parameters and its cases' indices."""
        arrays = {name: value for name, value in parameters.items() if np.ndim(value)}
        return ForeignLaw(places, self.caller, arrays, self.hidden)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the builder with its array parameters emptied, as each block brings its own."""
        caller, empty = self.caller, dict.fromkeys(self.caller.arrays(), np.empty(0))
        return _Foreign, (
            replace(caller, dist=caller.rebuilt(empty)) if empty else caller,
            self.hidden,
        )


class _OneByOne(Adapter):
    """The adapter for an object whose methods take only one number at a time."""

    def method(self, name: str, parameters: dict[str, Any]) -> Callable[[Array], Any] | None:
        """Return the named method wrapped in `np.vectorize`, or None if the object lacks it."""
        function = super().method(name, parameters)
        return function and np.vectorize(function, otypes=[float])


class _Frozen(Adapter):
    """The adapter for a frozen SciPy distribution, such as ``scipy.stats.gamma(a, scale=s)``."""

    by_case = True

    def parameters(self) -> dict[str, Any]:
        """Return, by name, the arguments with which the distribution was frozen."""
        names = [*shape_names(self.dist.dist), "loc", "scale"]
        return dict(zip(names, self.dist.args, strict=False)) | self.dist.kwds

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        """Return a new frozen distribution of the same family, with these parameters replaced."""
        return self.dist.dist(**self.parameters() | parameters)

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        """Return a function that builds laws of this SciPy family, and () as nothing is hidden."""
        return partial(frozen_law, _with_exact_tail(self.dist.dist)), ()


class _Newer(Adapter):
    """The adapter for SciPy's newer classes, such as ``scipy.stats.Normal(mu=m, sigma=s)``.

    These have no public way to slice their parameters, so the adapter uses private attributes.
    """

    by_case = True

    def parameters(self) -> dict[str, Any]:
        """Return, by name, the parameters with which the distribution was created."""
        return {k: v for k, v in self.dist._original_parameters.items() if v is not None}

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        """Return a shallow copy of the distribution, with these parameters replaced."""
        dist = object.__new__(type(self.dist))  # copy.copy would make any Normal the standard one
        vars(dist).update(vars(self.dist))
        dist._update_parameters(**self.parameters() | parameters)
        return dist

    def is_lattice(self) -> bool:
        """Return whether the distribution is one of SciPy's discrete ones, on the integers."""
        return "DiscreteDistribution" in [kind.__name__ for kind in type(self.dist).__mro__]

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        """Return a function that builds the distribution's laws, and its hidden shape.

        Use the equivalent older SciPy family if there is one, since it may have closed forms.
        Otherwise call the object's own methods. Warn if any case has invalid parameters.
        """
        self._warn_if_invalid()
        kind, stats = type(self.dist), sys.modules["scipy.stats"]
        if kind.__module__.startswith("scipy.") and kind.__name__ in _OLDER:
            name, renamed = _OLDER[kind.__name__]
            return partial(_older_law, getattr(stats, name), renamed), ()
        # A class from make_distribution holds bound methods of the family that it was made from.
        density = vars(kind).get("_pmf_formula") or vars(kind).get("_pdf_formula")
        if _is_scipy_family(family := getattr(density, "__self__", None)):
            return partial(_older_law, _with_exact_tail(family), {}), ()
        return super().builder()

    def _warn_if_invalid(self) -> None:
        """Warn if SciPy has overwritten all the parameters of some cases with NaN.

        SciPy may do so where one parameter is invalid or NaN, so we cannot tell which it was.
        """
        dist = self.dist
        while hasattr(dist, "_dist"):  # unwrap a shifted or truncated distribution
            dist = dist._dist
        if not (getattr(dist, "_any_invalid", False) and (own := _Newer(dist).parameters())):
            return
        if count := np.count_nonzero(np.all(np.broadcast_arrays(*map(np.isnan, own.values())), 0)):
            warn_mismatch(
                f"forecast has an invalid parameter, such as a negative scale, in {count} of its "
                "cases, which score NaN. Correct it. If those cases are merely missing, use a "
                "frozen distribution such as scipy.stats.norm: SciPy's newer classes do not keep "
                "the two apart."
            )


def _older_law(
    family: Any, renamed: dict[str, str], parameters: dict[str, Any], places: Rows
) -> Law:
    """Build the law of one of SciPy's newer distributions from the equivalent older family.

    `renamed` maps the newer parameter names to the older. Raise ValueError for invalid parameters.
    """
    law = frozen_law(family, {renamed.get(k, k): v for k, v in parameters.items()}, places)
    try:
        law.present()
    except ValueError:  # raise the error again, with the parameter names that the user knows
        present_cases(law.median, parameters)
        raise
    return law


class _AttrsAdapter(Adapter):
    """The adapter for an instance of an attrs class whose fields are its parameters."""

    def parameters(self) -> dict[str, Any]:
        """Return the values of the fields that the constructor takes, by argument name."""
        fields = attrs.fields(type(self.dist))
        return {field.alias: getattr(self.dist, field.name) for field in fields if field.init}

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        """Return a copy of the attrs instance, with these fields replaced."""
        return attrs.evolve(self.dist, **parameters)


def adapter_for(dist: Any, name: str = "forecast") -> Adapter:
    """Return the adapter that suits a distribution object. `name` is used in error messages.

    Raise TypeError for a class or a family that has not been given its parameters, and for any
    torch distribution other than Normal.
    """
    if isinstance(dist, type):
        raise TypeError(
            f"{name} is the class {dist.__name__}, not one distribution. "
            "Call it with its parameters, as in scipy.stats.Normal(mu=0, sigma=1)."
        )
    if isinstance(own := getattr(dist, "_family", dist), Adapter):
        return own
    if _is_scipy_family(dist):
        if dist.shapes or getattr(sys.modules["scipy.stats"], dist.name, None) is dist:
            raise TypeError(
                f"{name} is the family {dist.name}, not one distribution. Freeze it by calling "
                "it with its parameters, as in scipy.stats.gamma(2, scale=3)."
            )
        return _Frozen(dist())  # rv_histogram and rv_discrete(values=...) are complete as they are
    if _is_scipy_family(getattr(dist, "dist", None)) and type(dist).__name__.endswith("_frozen"):
        # The parameter of poisson_binom is a vector in each case, so it cannot be sliced as usual.
        return Adapter(dist) if dist.dist.name == "poisson_binom" else _Frozen(dist)
    if is_instance(dist, "torch.distributions", "Distribution"):
        if type(dist) is sys.modules["torch.distributions"].Normal:
            return _Frozen(scipy.stats.norm(dist.loc, dist.scale))
        raise TypeError(
            f"{name} is a torch.distributions.{type(dist).__name__}, but of those only Normal can "
            "be scored. Build the same family in scipy.stats from its parameters, or pass a sample."
        )
    if hasattr(dist, "_original_parameters") and hasattr(dist, "_update_parameters"):
        return _Newer(dist)
    if attrs.has(type(dist)):
        values = _AttrsAdapter(dist).parameters().values()
        if all(isinstance(value, Real) or hasattr(value, "__array__") for value in values):
            return _AttrsAdapter(dist)
    return Adapter(dist)


def _with_exact_tail(family: Any) -> Any:
    """Return a SciPy family unchanged, except that zipf is replaced by one with an exact tail."""
    return _zipf() if type(family) is type(sys.modules["scipy.stats"].zipf) else family


@cache
def _zipf() -> Any:
    """Return a version of SciPy's zipf family whose sf and cdf use the Hurwitz zeta function.

    SciPy sums the masses term by term, and the tail is too heavy for that.
    """
    zeta = scipy.special.zeta
    methods = {
        "_sf": lambda _, k, a: zeta(a, np.floor(k) + 1) / zeta(a, 1),
        "_cdf": lambda self, k, a: 1 - self._sf(k, a),
    }
    return type("zipf_gen", (type(scipy.stats.zipf),), methods)(a=1, name="zipf", shapes="a")


def _is_scipy_family(obj: object) -> bool:
    """Return whether an object is an unfrozen SciPy family, such as ``scipy.stats.gamma``."""
    return any(is_instance(obj, "scipy.stats", kind) for kind in ("rv_continuous", "rv_discrete"))
