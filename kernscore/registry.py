"""Look up scores by name, such as "twcrps", and list the properties of the named scores.

Each name maps to a factory, which builds an ordinary score from the public classes.
"""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from kernscore._expression.fields import Parameter
from kernscore._expression.node import Node, check_kind
from kernscore.chains import Collapse, Maximum, Mean
from kernscore.errors import check_choice
from kernscore.kernels import Circular, GaussianKernel
from kernscore.scores import (
    CRPS,
    Brier,
    DawidSebastiani,
    EnergyScore,
    InverseMultiquadricScore,
    KernelScore,
    LogScore,
    Marginal,
    OutcomeWeighted,
    Patched,
    QuantileScore,
    Scaled,
    Score,
    ThresholdWeighted,
    VariogramScore,
    VerticallyRescaled,
)
from kernscore.scores._report import check_property
from kernscore.theory._prover.base import Prover
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.parameter_cases import dimension_of
from kernscore.theory.catalogue import Catalogue
from kernscore.theory.verdict import Status
from kernscore.weights import Above, Orthant, WeightFunction

Factory = Callable[..., Score]


def _gaussian_kernel_score(scale: Parameter = 1.0) -> Score:
    """Return the kernel score of a Gaussian kernel with this length scale."""
    return KernelScore(GaussianKernel(scale))


def _weighted(weighting: Factory, base: Factory) -> Factory:
    """Return a factory that builds ``weighting(base(...), ...)`` from one set of keywords.

    Each keyword goes to `weighting` if that accepts it, and otherwise to `base`. The factory's
    signature lists the keywords of both.
    """
    own = list(inspect.signature(weighting).parameters.values())[1:]

    def build(**options: Any) -> Score:
        taken = {item.name: options.pop(item.name) for item in own if item.name in options}
        return weighting(base(**options), **taken)

    both = [*own, *inspect.signature(base).parameters.values()]
    keywords = [item.replace(kind=item.KEYWORD_ONLY) for item in both]
    build.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    return build


# The unweighted scores, and the prefixes that name each weighting of them, as in "twcrps".
_BASES: dict[str, Factory] = {
    "crps": CRPS,
    "es": EnergyScore,
    "vs": VariogramScore,
    "ims": InverseMultiquadricScore,
    "gks": _gaussian_kernel_score,
}
_WEIGHTINGS = {"tw": ThresholdWeighted, "ow": OutcomeWeighted, "vr": VerticallyRescaled}
# Every known name, with its factory. `register_score` adds to this table.
_factories: dict[str, Factory] = {
    **_BASES,
    **{
        prefix + name: _weighted(weighting, base)
        for prefix, weighting in _WEIGHTINGS.items()
        for name, base in _BASES.items()
    },
    "brier": Brier,
}
# The scores that need the shape of a grid and the size of a window.
_ON_GRIDS = {
    "patched_es": _weighted(Patched, EnergyScore),
    "mean_pooled_crps": _weighted(Patched, lambda: CRPS() @ Mean()),
    "max_pooled_crps": _weighted(Patched, lambda: CRPS() @ Maximum()),
}
#: These names were added later, so existing programs may already register them for their own
#: scores. `register_score` may therefore override them without ``replace=True``.
_OVERRIDABLE: dict[str, Factory] = {
    "scrps": _weighted(Scaled, CRPS),
    "circular_crps": lambda period=360: KernelScore(Circular(period)),
    "marginal_crps": _weighted(Marginal, CRPS),
    **_ON_GRIDS,
    "wis": QuantileScore,
    "logs": LogScore,
    "dss": DawidSebastiani,
}
_factories |= _OVERRIDABLE


def get_score(name: str, /, **options: Any) -> Score:
    """Build a score from its name, which is not case-sensitive.

    Parameters
    ----------
    name : str
        ``crps``, ``es``, ``vs``, ``ims`` or ``gks``, alone or after ``tw``, ``ow`` or ``vr``;
        ``brier``, ``scrps``, ``circular_crps``, ``marginal_crps``, ``patched_es``,
        ``mean_pooled_crps``, ``max_pooled_crps``, ``wis``, ``logs`` or ``dss``; or a name of your
        own from `register_score`.
    **options
        Keyword arguments for the base score and for any score that wraps it, such as ``weight`` for
        a weighted score or ``shape`` for a patched one.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.get_score("twCRPS", weight=ks.Above(30))
    ThresholdWeighted(CRPS(), weight=Above(30))
    """
    key = _key(name)
    if key not in _factories:
        close = difflib.get_close_matches(key, _factories, n=3)
        hint = f"Did you mean {' or '.join(map(repr, close))}? " if close else ""
        raise ValueError(f"No score has the name {name!r}. {hint}list_scores() gives all names.")
    signature = inspect.signature(_factories[key])
    try:
        signature.bind(**options)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no options"
        raise TypeError(f"get_score({name!r}): {error}. This score takes {takes}.") from error
    score = _factories[key](**options)
    check_kind(score, f"What the factory of {name!r} returns", Score)
    return score


def list_scores(
    *names: str, weight: WeightFunction | None = None, dim: int | None = None, **wanted: bool | str
) -> list[str]:
    """Return the names that `get_score` knows, or those that have some properties.

    Parameters
    ----------
    *names : str
        Properties that must hold, as in `Score.properties`.
    weight, dim : optional
        The weight and the number of components for which each score's properties are derived, as in
        `catalogue`.
    **wanted : bool or str
        The required status of each property that is named as a keyword: True (it holds), False (it
        fails), or a status string such as ``"unknown"``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.list_scores("proportionally_locally_proper")
    ['owcrps', 'owes', 'owims', 'owgks']
    >>> ks.list_scores(strictly_proper=True, localising=False)
    ['crps', 'es', 'ims', 'gks', 'scrps', 'logs']
    """
    statuses = {}
    for name, status in (dict.fromkeys(names, True) | wanted).items():
        check_property(name)
        is_flag = isinstance(status, bool | np.bool_)
        statuses[name] = ("holds" if status else "fails") if is_flag else status
        check_choice(name, statuses[name], [item.value for item in Status])
    if not statuses and weight is None and dim is None:
        return list(_factories)
    reports = catalogue(weight, dim).items()
    return [
        key for key, report in reports if all(report[n].status == s for n, s in statuses.items())
    ]


def catalogue(weight: WeightFunction | None = None, dim: int | None = None) -> Catalogue:
    """Derive the properties of every named score, as a table to print.

    Parameters
    ----------
    weight : WeightFunction, optional
        The weight with which each score is built, and for which its local properties are derived.
        By default it is ``Above(0)`` for a score on scalars and ``Orthant(0)`` for one on vectors.
        If the weight has no canonical chain, threshold-weighted scores use
        ``Collapse(weight, centre=0)``.
    dim : int, optional
        The number of components. By default it is the number that the score or the weight implies.
        Failing that it is 2, or 3 for a score on a grid. The grid has one axis, and each window
        holds all of its points but one.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.catalogue()["twes"].localising.status
    'holds'
    """
    if weight is not None:
        check_kind(weight, "weight", WeightFunction)
    # Validate `weight` and `dim` first, so that a bad argument raises instead of causing every
    # entry to be skipped.
    OverParameters([weight], dim, Prover)
    reports, skipped = {}, {}
    for name, factory in _factories.items():
        try:
            if factory in _ON_GRIDS.values():
                length = dim or (weight and dimension_of(weight)) or 3
                factory = functools.partial(factory, shape=length, size=max(1, length - 1))
            score, own = _build_entry(factory, weight)
            implied = dim or dimension_of(score) or dimension_of(own) or 2
            reports[name] = score.properties(own, implied)
        except (TypeError, ValueError) as error:
            skipped[name] = str(error)
    return Catalogue(reports, skipped)


def _build_entry(factory: Factory, weight: WeightFunction | None) -> tuple[Score, WeightFunction]:
    """Build a score from a registry factory for `catalogue`, and return (score, weight).

    The weight is passed to the factory if it takes one. None means ``Above(0)`` for a score on
    scalars, and otherwise ``Orthant(0)``. A weight with no canonical chain goes through `Collapse`.
    """
    takes = inspect.signature(factory).parameters
    own = Orthant(0) if weight is None else weight
    try:
        score = factory(weight=own) if "weight" in takes else factory()
    except ValueError:
        if "chain" not in takes:
            raise
        score = factory(chain=Collapse(own, centre=0))
    return _build_entry(factory, Above(0)) if weight is None and score.scalar else (score, own)


def register_score(name: str, score: Score | Factory, *, replace: bool = False) -> None:
    """Register a score of your own under a name, so that `get_score` can build it.

    Parameters
    ----------
    name : str
        The name, which is not case-sensitive.
    score : Score or callable
        The score, or a function that builds it from the keywords given to `get_score`.
    replace : bool
        Whether to allow replacing a name that is already taken. Among the built-in names, only
        ``brier`` and those of the paper's scores, such as ``twcrps``, need ``replace=True``.

    Examples
    --------
    >>> import kernscore as ks
    >>> def complemented(weight):
    ...     return ks.OutcomeWeighted(ks.CRPS(), weight) + ks.Brier(weight)
    >>> ks.register_score("owcrps+brier", complemented, replace=True)
    >>> ks.get_score("owcrps+brier", weight=ks.Above(30))
    OutcomeWeighted(CRPS(), Above(30)) + Brier(Above(30))
    """
    if _factories.get(_key(name)) is not _OVERRIDABLE.get(_key(name)) and not replace:
        raise ValueError(f"The name {name!r} is taken. Choose another, or pass replace=True.")
    if isinstance(score, Node) or not callable(score):
        check_kind(score, "score", Score)
    _factories[_key(name)] = (lambda: score) if isinstance(score, Score) else score


def _key(name: str) -> str:
    """Return a score's name case-folded, as its registry key. Raise TypeError if not a string."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as 'crps', but got {type(name).__name__}.")
    return name.casefold()
