"""A comparison for each lead time, place or variable."""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.align.by_name import dim_names
from kernscore._inputs.containers.predicates import is_labelled
from kernscore._inputs.result_frames import as_frame, as_labelled, coords_along
from kernscore._optional import import_extra
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.verification import _format
from kernscore.verification._inference import inference_warnings
from kernscore.verification._summarise import CELLS, VARIABLE, Findings, examine

_IN_XARRAY = ("mean", "standard_error", "skill", "pvalue", "qvalue", "cases")
_MOST_ROWS = 40


@attrs.frozen(eq=False, repr=False)
class Scorecard:
    """What :func:`scorecard` returns. Print it for the table; :func:`plot_scorecard` draws it.

    The arrays are ``(scores, forecasts, *by)``. Where a forecast is absent they hold NaN, or 0.

    Attributes
    ----------
    scores, forecasts, reference, improper, method, notes, cautions
        As in a `Comparison`.
    by : dict
        The labels of the groups, for each name. The variables of a Dataset are ``"variable"``.
    coords : dict
        Any further coordinates along those, as ``(dims, values, attrs)``.
    mean, standard_error, skill, skill_standard_error, statistic, pvalue : ndarray
        Those of :func:`compare`, on each group's cases.
    qvalue : ndarray
        The p-values, adjusted for their number (Benjamini and Hochberg, 1995). Of the cells with
        q ≤ 0.05, at most 5% are expected to be false discoveries. The reference has none.
    cases, omitted, events : ndarray
        As in a `Comparison`.
    """

    scores: tuple[Hashable, ...]
    forecasts: tuple[Hashable, ...]
    reference: Hashable
    by: Mapping[Hashable, Any]
    coords: Mapping[Hashable, Any]
    mean: Array
    standard_error: Array
    skill: Array
    skill_standard_error: Array
    statistic: Array
    pvalue: Array
    qvalue: Array
    cases: NDArray[np.intp]
    omitted: NDArray[np.intp]
    events: Array
    improper: tuple[Hashable, ...]
    method: str
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def untested(self) -> int:
        """The cells, besides the reference's, that have no test: for too few cases, or none."""
        others = np.delete(self.pvalue, self.forecasts.index(self.reference), axis=1)
        return int(np.isnan(others).sum())

    def to_xarray(self) -> Any:
        """Return a Dataset of `mean`, `standard_error`, `skill`, `pvalue`, `qvalue` and `cases`."""
        import_extra("xarray", "xarray", "Scorecard.to_xarray")
        arrays = {name: getattr(self, name) for name in _IN_XARRAY}
        return as_labelled(arrays, self._axes(), self.coords)

    def to_pandas(self) -> Any:
        """Return a DataFrame of all the arrays, with a row for each score, forecast and group."""
        import_extra("pandas", "tables", "Scorecard.to_pandas")
        names = (*CELLS, "qvalue", "cases", "omitted", "events")
        return as_frame({name: getattr(self, name) for name in names}, self._axes())

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _axes(self) -> list[tuple[Hashable, Any]]:
        return [("score", self.scores), ("forecast", self.forecasts), *self.by.items()]

    def _table(self) -> _format.ResultTable:
        shape, rows = self.mean.shape[:1] + self.mean.shape[2:], []
        for score, *group in itertools.islice(np.ndindex(*shape), _MOST_ROWS):
            at: Any = (score, slice(None), *group)
            labels = [
                _format.label(values[i]) for values, i in zip(self.by.values(), group, strict=True)
            ]
            numbers = (self.mean, self.standard_error, self.skill, self.qvalue, self.statistic)
            cells = _format.cells(self, *(array[at] for array in numbers))
            rows.append(_format.TableRow([_format.score_label(self, score), *labels], cells))
        rest, used = math.prod(shape) - len(rows), self.cases.max(axis=1)
        notes = [f"And {rest:,} more rows, in to_pandas()."] if rest else []
        most, omitted = used.max(initial=0), self.omitted.max(axis=1).sum()
        span = f"{used.min():,} to {most:,}" if (used < most).any() else f"{most:,}"
        left_out = f"{omitted:,} missing or undefined in all," if omitted else "none"
        notes.append(f"{span} cases in each row; {left_out} left out.")
        if self.untested:
            tests = self.pvalue.size - math.prod(shape)
            notes.append(
                f"{self.untested:,} of {tests:,} comparisons have no test: too few cases, an "
                "absent forecast or an infinite score."
            )
        return _format.ResultTable(self, ["", *map(str, self.by)], rows, "q-value", notes)


@one_warning()
def scorecard(obs: Any, forecasts: Any, scores: Any, *, by: Any, **keywords: Any) -> Scorecard:
    """Run :func:`compare` in each group of cases, and on each variable of a Dataset.

    A forecast that has no case in a group is absent there, and costs the others none. A group with
    too few cases for a test gets NaN, and is counted in `Scorecard.untested`.

    Lazy data are read once, for all the scores, on whichever scheduler dask has. Only a mean for
    each group and time step is kept, and in a temporary file if those are many.

    Parameters
    ----------
    obs, forecasts, scores
        As for :func:`compare`. The data may be Datasets with the same variables.
    by : str or list of str
        Dimensions, coordinates or levels of an index, such as ``"lead"`` or ``["lat", "lon"]``; for
        plain arrays, the positions of axes of the cases. ``()`` leaves the variables alone.
    **keywords
        Those of :func:`compare`: ``reference``, ``horizon``, ``case_weights`` and so on.

    Returns
    -------
    Scorecard

    Warns
    -----
    InferenceWarning, ImproperScoreWarning, MismatchWarning
        As :func:`compare` does, once for the whole card.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import kernscore as ks
    >>> rng = np.random.default_rng(1)
    >>> obs = xr.DataArray(rng.normal(size=(300, 3)), {"lead": [1, 2, 3]}, ["time", "lead"])
    >>> old = xr.DataArray(rng.normal(size=(300, 3, 10)), dims=["time", "lead", "member"])
    >>> card = ks.scorecard(obs, {"old": old, "new": old + (obs.lead - 1)}, ["crps"], by="lead")
    >>> card.to_xarray().qvalue.sel(score="crps", forecast="new").round(3).values
    array([1., 0., 0.])
    """
    if is_labelled(by):
        raise TypeError(
            "by takes names, and not the labels themselves. Add those to obs, with assign_coords "
            "or set_index, and pass their name."
        )
    names = dim_names(by, "by", ())
    found = examine(obs, forecasts, scores, names, **keywords)
    labels, coords = _groups(found)
    order = list(range(len(labels)))
    if found.variables is not None and VARIABLE in names:
        order.insert(names.index(VARIABLE), order.pop(0))
    present = found.stacked("present")

    def laid_out(field: str) -> Any:
        values = found.stacked(field)
        values = values if values.ndim == 3 else values[..., None] * present
        values = values.swapaxes(1, 2).reshape(
            len(values), present.shape[2], *map(len, labels.values())
        )
        return values.transpose(0, 1, *(at + 2 for at in order))

    arrays = {field: laid_out(field) for field in (*CELLS, "cases", "omitted", "events")}
    inference_warnings.give(said := found.cautions())
    return Scorecard(
        scores=found.scores,
        forecasts=found.forecasts,
        reference=found.reference,
        by=dict(list(labels.items())[at] for at in order),
        coords=coords,
        qvalue=_qvalues(arrays["pvalue"], found.forecasts.index(found.reference)),
        improper=found.improper,
        method=found.method,
        notes=found.notes,
        cautions=said,
        **arrays,
    )


def _groups(found: Findings) -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
    """The labels of the groups, and the coordinates along them."""
    first = found.rows[0]
    labels: dict[Hashable, Any] = {} if found.variables is None else {VARIABLE: found.variables}
    for at, key in enumerate(first.by):
        if key.name in labels:
            raise ValueError(f"by names {key.name!r} twice. Give each name once.")
        for row in found.rows:
            other = row.by[at]
            if other.size != key.size or not (
                key.values is None or key.values.equals(other.values)
            ):
                raise ValueError(
                    f"The scores {first.name!r} and {row.name!r} have different labels along "
                    f"by={key.name!r}. Give their parameters the same ones, in the same order."
                )
        labels[key.name] = np.arange(key.size) if key.values is None else key.values
    return labels, coords_along(first.labels, [key.name for key in first.by if key.is_whole])


def _qvalues(pvalues: Array, reference: int) -> Array:
    from scipy.stats import false_discovery_control

    tested, qvalues = ~np.isnan(pvalues), np.full(pvalues.shape, np.nan)
    tested[:, reference] = False
    qvalues[tested] = false_discovery_control(pvalues[tested])
    return qvalues
