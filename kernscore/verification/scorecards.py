"""Compare forecasts separately for each lead time, place, variable or other group of cases."""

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
from kernscore.verification._summarise import CELLS, VARIABLE, Findings, score_and_summarise

# The arrays that `Scorecard.to_xarray` exports.
_IN_XARRAY = ("mean", "standard_error", "skill", "pvalue", "qvalue", "cases")
# A printed scorecard shows at most this many rows.
_MOST_ROWS = 40


@attrs.frozen(eq=False, repr=False)
class Scorecard:
    """The result of :func:`scorecard`. Print it for a table, or draw it by :func:`plot_scorecard`.

    The arrays have shape ``(scores, forecasts, *by)``. Where a forecast is absent from a group,
    its statistics are NaN and its counts are 0.

    Attributes
    ----------
    scores, forecasts, reference, improper, method, notes, cautions
        As in a `Comparison`.
    by : dict
        The labels of the groups, for each name that the cases were grouped by. The variables of a
        Dataset are listed under ``"variable"``.
    coords : dict
        Any further coordinates along the dimensions in `by`, each as ``(dims, values, attrs)``.
    mean, standard_error, skill, skill_standard_error, statistic, pvalue : ndarray
        As in a `Comparison`, but computed from the cases of each group.
    qvalue : ndarray
        The p-values, adjusted for multiple testing (Benjamini and Hochberg, 1995). Of the cells
        with q ≤ 0.05, at most 5% are expected to be false discoveries. It is NaN for the reference.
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
        """The number of cells whose p-value is NaN, not counting those of the reference.

        A cell has no test if it has too few cases, an absent forecast or an infinite score.
        """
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
        """Return the table as HTML, for display in a notebook."""
        return self._table().html()

    def _axes(self) -> list[tuple[Hashable, Any]]:
        """Return (name, labels) for each axis of the arrays: score, forecast, then the groups."""
        return [("score", self.scores), ("forecast", self.forecasts), *self.by.items()]

    def _table(self) -> _format.ResultTable:
        """Return the table to display: up to 40 rows, by score and group, and notes on cases."""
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

    A forecast that has no case in a group is treated as absent there, so the other forecasts keep
    their cases. A group with too few cases for a test gets NaN, and is counted in
    `Scorecard.untested`.

    Lazy data are read once for all the scores, on dask's current scheduler. Only a mean for each
    group and time step is kept. If there are many such means, they go to a temporary file.

    Parameters
    ----------
    obs, forecasts, scores
        As for :func:`compare`. The data may be Datasets with the same variables.
    by : str or list of str
        What to group the cases by: dimensions, coordinates or levels of an index, such as
        ``"lead"`` or ``["lat", "lon"]``. For plain arrays, give the positions of axes of the cases.
        With ``()``, the only groups are the variables of a Dataset.
    **keywords
        The keywords of :func:`compare`: ``reference``, ``horizon``, ``case_weights`` and so on.

    Returns
    -------
    Scorecard

    Warns
    -----
    InferenceWarning, ImproperScoreWarning, MismatchWarning
        For the same reasons as in :func:`compare`, but once for the whole scorecard.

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
    found = score_and_summarise(obs, forecasts, scores, names, **keywords)
    labels, coords = _groups(found)
    order = list(range(len(labels)))
    if found.variables is not None and VARIABLE in names:
        order.insert(names.index(VARIABLE), order.pop(0))
    present = found.stacked("present")

    def laid_out(field: str) -> Any:
        """Return the statistic named `field`, with shape (scores, forecasts, *by)."""
        values = found.stacked(field)
        values = values if values.ndim == 3 else values[..., None] * present
        values = values.swapaxes(1, 2).reshape(
            len(values), present.shape[2], *map(len, labels.values())
        )
        return values.transpose(0, 1, *(at + 2 for at in order))

    arrays = {field: laid_out(field) for field in (*CELLS, "cases", "omitted", "events")}
    inference_warnings.issue(said := found.cautions())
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
    """Return two dicts: the group labels for each grouping name, and the coordinates along them.

    Raise ValueError if a name is given twice, or if two scores have different labels for it.
    """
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
    """Return the Benjamini–Hochberg adjusted p-values, with shape (scores, forecasts, *by).

    NaN p-values and the forecast at index `reference` are left out of the adjustment, and get NaN.
    """
    from scipy.stats import false_discovery_control

    tested, qvalues = ~np.isnan(pvalues), np.full(pvalues.shape, np.nan)
    tested[:, reference] = False
    qvalues[tested] = false_discovery_control(pvalues[tested])
    return qvalues
