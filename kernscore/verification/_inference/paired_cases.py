"""Align several arrays of scores and their case weights, without computing lazy scores."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.casewise import aligned
from kernscore._inputs.align.input import Input, LabelSource, Role, read
from kernscore._inputs.align.result_labels import Labels
from kernscore._inputs.containers.arrays import as_float, broadcast
from kernscore._inputs.containers.precision import zero_tiny_negatives
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array


class PairedCases(NamedTuple):
    """Aligned scores and case weights, in which the same position always means the same case.

    Each array has as many axes as `shape`, and broadcasts to it.
    """

    scores: list[Any]
    weights: Any
    #: Further values for each case that came with the scores, such as the inputs of
    #: `SideStatistics`.
    beside: list[Any]
    shape: tuple[int, ...]
    labels: Labels

    def in_memory(self) -> tuple[list[Array], Array]:
        """Return the list of scores and the validated weights, as flat NumPy arrays (cases,)."""
        *scores, weights = (
            np.broadcast_to(as_float(array, "scores"), self.shape).ravel()
            for array in (*self.scores, self.weights)
        )
        check_weights(weights, scores)
        return scores, weights


def named_scores(scores: Mapping[str, Any]) -> list[Input]:
    """Wrap each named array of precomputed scores in an `Input`, ready to be aligned."""
    return [Input(name, v, side=name, measure=UnitKind.DIFFERENCE) for name, v in scores.items()]


def paired(
    scores: list[Input],
    case_weights: Any,
    axis: int | None = None,
    prefix: str = "",
    beside: Sequence[Input] = (),
) -> PairedCases:
    """Align scores, case weights and the extra arrays `beside`, and return them as `PairedCases`.

    Labelled arrays are matched by label. Plain arrays broadcast, except along the time axis `axis`;
    if that is None, the scores must have equal shapes. Messages call it ``prefix + "axis"``.
    """
    scores = list(map(read, scores))
    given = 1.0 if case_weights is None else case_weights
    given = read(Input("case_weights", given, Role.BY_CASE, measure=UnitKind.NONE))
    if given.source is not LabelSource.PLAIN and all(
        item.source is LabelSource.PLAIN for item in scores
    ):
        raise TypeError(
            "case_weights has labels, but the data have none to match them with. Label the data "
            "too or, if the weights are in their order already, pass case_weights.to_numpy()."
        )
    named = any(item.source is LabelSource.XARRAY for item in scores)
    (*arrays, weights), labels = aligned([*scores, *beside, given], sure=not named, lazily=True)
    if labels.is_xarray:
        own = {name for item in scores for name in item.dims}
        if given.source is LabelSource.XARRAY and (extra := set(given.dims) - own):
            raise ValueError(
                f"case_weights has the dimensions {extra}, but the cases have only {own}."
            )
        shape = np.broadcast_shapes((1,), *(array.shape for array in arrays))
    else:
        shapes = {item.name: a.shape or (1,) for item, a in zip(scores, arrays, strict=False)}
        shape = _common_shape(shapes, axis, prefix)
    if labels.is_pandas and shape != tuple(map(len, labels.along.values())):
        raise ValueError("The cases do not pair up: there are labels for only some of them.")
    arrays = [*arrays, _scaled_weights(weights, shape)]
    *arrays, weights = (array[(None,) * (len(shape) - array.ndim)] for array in arrays)
    return PairedCases(arrays[: len(scores)], weights, arrays[len(scores) :], shape, labels)


def _common_shape(
    shapes: Mapping[str, tuple[int, ...]], axis: int | None, prefix: str
) -> tuple[int, ...]:
    """Return the shape to which the named `shapes` broadcast, or raise ValueError.

    All must have the same length along the time axis `axis`. If it is None, they must be identical.
    """
    shape, ndim = broadcast(*shapes.values()), max(map(len, shapes.values()))
    if axis is None:
        fits, cure = len({*shapes.values()}) == 1, "All must be the same, with NaN for a gap."
    else:
        at = np.lib.array_utils.normalize_axis_index(axis, ndim, f"{prefix}axis") - ndim
        # Time itself never broadcasts, or a series could be paired with a row of stations.
        fits = bool(shape) and all(len(s) >= -at and s[at] == shape[at] for s in shapes.values())  # type: ignore[index]
        cure = (
            f"All must have the same length along {prefix}axis={at + ndim}, which is time, and "
            "broadcast along the other axes; add an axis with [:, None] if need be."
        )
    if not (shape and fits):
        each = ", ".join(f"{name} {own}" for name, own in shapes.items())
        raise ValueError(f"The cases do not pair up: the shapes are {each}. {cure}")
    return shape


def _scaled_weights(weights: Any, shape: tuple[int, ...]) -> Any:
    """Return the case weights divided by the largest, checking that they broadcast to `shape`.

    Raise ValueError if they do not, or are all 0. Lazy weights that have the full shape of
    multidimensional cases stay lazy, and are neither rescaled nor checked for zeros.
    """
    if broadcast(weights.shape, shape) != shape:
        raise ValueError(
            f"case_weights has shape {weights.shape}, which does not broadcast to the cases, "
            f"{shape}. Give one weight per case, or add axes, as in weights[:, None]."
        )
    if is_lazy(weights) and weights.shape == shape and len(shape) > 1:
        return weights.map_blocks(zero_tiny_negatives)
    weights = zero_tiny_negatives(as_float(weights, "case_weights"))
    if weights.size and not weights.any():
        raise no_weight()
    largest = np.max(weights, initial=0, where=~np.isnan(weights))
    return np.asarray(weights / largest if 0 < largest < np.inf else weights)


def no_weight() -> ValueError:
    """Return, without raising it, the ValueError for case weights that are all 0."""
    return ValueError("case_weights is 0 everywhere. Give some case a positive weight.")


def check_weights(weights: Array, scores: Sequence[Array]) -> None:
    """Raise ValueError if a case weight is negative, infinite or NaN.

    A NaN weight is allowed where some forecast's score is also NaN. That case counts as missing.
    """
    if (wrong := ~((weights >= 0) & (weights < np.inf))).any():
        for values in scores:
            wrong = wrong & ~(np.isnan(weights) & np.isnan(values))
    if wrong.any():
        raise ValueError(
            "case_weights has a negative, missing or infinite value. Weights must be finite and "
            "not negative; give 0 to a case that should not count."
        )
