"""One call of a score, as it travels from the user to the engine."""

from collections.abc import Callable, Hashable, Sequence
from types import EllipsisType
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import attrs

from kernscore.errors import check_choice
from kernscore.expressions.node import Node
from kernscore.inputs.arrays import Array

Estimator: TypeAlias = Literal["empirical", "fair"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]
VariableDim: TypeAlias = Hashable | Sequence[Hashable] | None


@attrs.frozen(eq=False)
class Operand:
    """The observations, or a forecast with its member weights, as the user gave them."""

    name: str
    values: Any
    has_members: bool = True
    weights: Any = None
    weights_name: str = "member_weights"


@attrs.frozen(kw_only=True)
class Options:
    """The keywords of a call. An ellipsis stands for a default that depends on the input."""

    member_axis: int | EllipsisType = ...
    variable_axis: int | EllipsisType | None = ...
    member_dim: Hashable = ...
    variable_dim: VariableDim = ...
    estimator: Estimator = "empirical"
    nan_policy: NanPolicy = "propagate"
    progress: bool = False

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        """From the keywords of a method that takes the same as a call."""
        if extra := sorted(keywords.keys() - (known := attrs.fields_dict(cls)).keys()):
            raise TypeError(f"There is no keyword {extra[0]}. The others are {', '.join(known)}.")
        return cls(**keywords)

    def __attrs_post_init__(self) -> None:
        check_choice("estimator", self.estimator, ("empirical", "fair"))
        check_choice("nan_policy", self.nan_policy, ("propagate", "omit", "raise"))


@attrs.frozen(eq=False)
class Request:
    """What to compute, and from what."""

    score: Node
    #: Takes the score, with its parameters sliced for a block, and the block's `Forecasts`.
    #: Gives `outputs` arrays, (n,) each. It pickles, so that it can travel to a worker.
    compute: Callable[[Any, Any], Sequence[Array]]
    forecast: Operand
    against: Operand  # the observations, or a second forecast
    options: Options
    outputs: int = 1


class Outcome(NamedTuple):
    """The arrays that a request asked for, and how many complete cases had no defined score."""

    arrays: tuple[Array, ...]
    undefined: int
