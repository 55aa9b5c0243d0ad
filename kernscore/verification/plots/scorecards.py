"""Draw a scorecard, as a table of coloured cells or as a map."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.matching import first_labels
from kernscore.errors import check_choice
from kernscore.verification import _format
from kernscore.verification._inference.hac_variance import check_confidence
from kernscore.verification._summarise import VARIABLE
from kernscore.verification.plots.axes import axes_or_new, check_result, escaped
from kernscore.verification.scorecards import Scorecard

# The names, in lower case, that are recognised as a map's eastward and northward coordinates.
_EAST = {"lon", "longitude", "long", "rlon", "grid_longitude", "x", "xc", "easting", "west_east"}
_NORTH = {"lat", "latitude", "rlat", "grid_latitude", "y", "yc", "northing", "south_north"}
# The largest number of rows that a card may have, and of column labels that it shows.
_MOST_ROWS, _MOST_TICKS = 80, 20
# With more columns than this, the cells are too small to have their numbers written in them.
_WRITTEN_COLUMNS = 16
# The grey of a cell whose skill is unknown.
_BLANK = "0.85"


class _CellSelection(NamedTuple):
    """The cells of a scorecard that are selected for drawing, with the labels of their axes."""

    labels: dict[Hashable, Any]  # The labels along each remaining axis, by the axis's name.
    #: The skill, the test statistic and the q-value, stacked along an extra first axis.
    values: Any
    #: The label that was selected on each dropped axis, which all the cells therefore share.
    shared: dict[Hashable, Any]

    def at(self, name: Hashable, position: int) -> "_CellSelection":
        """Return the cells at `position` along the axis `name`, with that axis dropped.

        The label at that position is recorded in `shared`.
        """
        labels = dict(self.labels)
        values = self.values.take(position, 1 + list(labels).index(name))
        return _CellSelection(labels, values, self.shared | {name: labels.pop(name)[position]})


def plot_scorecard(
    card: Scorecard,
    *,
    kind: str = "auto",
    significance: float = 0.05,
    ax: Any = None,
    **chosen: Any,
) -> Any:
    """Draw the skill against the reference: blue where better, red where worse, grey if unknown.

    A card has a column for each value of the last name in ``by``, such as the lead time, and a row
    for each combination of the other labels. A triangle marks each significant cell.

    A map shows one score of one forecast, with dots where the difference is significant. It shows
    the first score and the first forecast besides the reference, unless you choose others.

    Parameters
    ----------
    card : Scorecard
        From :func:`scorecard`.
    kind : {"auto", "card", "map"}
        ``"auto"`` draws a map if ``by`` contains a grid, and a card otherwise. A grid is two names
        such as lat and lon, or x and y, or two dimensions that have such coordinates. Without a
        grid, ``"map"`` uses the last two names in ``by`` that have several values.
    significance : float
        A cell is significant if its q-value is at most this level.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **chosen
        Select one label along an axis, as in ``score="crps"``, ``forecast="new"`` or ``lead=3``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import kernscore as ks
    >>> forecasts = {"old": ks.Point([[2, 4], [3, 3]]), "new": ks.Point([[1, 4], [1, 5]])}
    >>> card = ks.scorecard([[0, 0], [0, 0]], forecasts, ["crps"], by=1)
    >>> ks.plot_scorecard(card).get_title()
    'new against old, by crps'
    """
    check_result(card, "card", Scorecard, "scorecard(obs, forecasts, scores, by=...)")
    check_choice("kind", kind, ("auto", "card", "map"))
    check_confidence(significance, "significance", 0.05)
    cells = _select_cells(card, chosen)
    groups = [name for name in card.by if name in cells.labels]
    wide = [name for name in groups if len(cells.labels[name]) > 1]
    grid = None if kind == "card" else _find_grid(card, wide)
    if kind == "map" and grid is None:
        if len(wide) < 2:
            raise ValueError(
                f'kind="map" needs two names in by that vary, and has {wide}. Use "card".'
            )
        grid = {name: (name,) for name in wide[:-3:-1]}
    kept = {dim for dims in grid.values() for dim in dims} if grid else groups[-1:]
    for name, labels in cells.labels.items():
        if name not in kept and (grid or len(labels) == 1):
            cells = cells.at(name, 0)
    ax = (
        _draw_map(card, cells, grid, significance, ax)
        if grid
        else _draw_card(cells, significance, ax)
    )
    shared = dict(cells.shared)
    title = [f"{shared.pop('forecast', 'Skill')} against {card.reference}"]
    title += [f"by {shared.pop('score')}"] if "score" in shared else []
    title += [_named(name, value) for name, value in shared.items()]
    ax.set_title(escaped(", ".join(title)), fontsize="medium", wrap=True)
    return ax


def _select_cells(card: Scorecard, chosen: dict[str, Any]) -> _CellSelection:
    """Return the scorecard's cells for every forecast but the reference, narrowed by `chosen`.

    `chosen` maps the name of an axis, such as "score", to the one label to keep. Raise TypeError
    for an unknown axis, and ValueError for an unknown label or if there is nothing to draw.
    """
    rivals = [at for at, name in enumerate(card.forecasts) if name != card.reference]
    if not rivals or not card.skill.size:
        cause = "no groups" if rivals else "one forecast, and so no skill"
        raise ValueError(f"card has {cause} to draw. Compare two forecasts or more, on some cases.")
    labels = {"score": card.scores, "forecast": [card.forecasts[at] for at in rivals], **card.by}
    if len(labels) < card.skill.ndim:
        raise ValueError('card has groups that are called "score" or "forecast". Rename those.')
    cells = _CellSelection(
        labels, np.stack([card.skill, card.statistic, card.qvalue])[:, :, rivals], {}
    )
    for name, wanted in chosen.items():
        if name not in labels:
            raise TypeError(f"There is no keyword {name}. The card's names are {list(labels)}.")
        own = list(labels[name])
        found = [
            at
            for at, label in enumerate(own)
            if label == wanted or _format.label(label) == str(wanted)
        ]
        if not found:
            known = first_labels(list(map(_format.label, own)))
            raise ValueError(f"{name}={wanted!r} is not on the card. Use one such as {known}.")
        cells = cells.at(name, found[0])
    return cells


def _find_grid(
    card: Scorecard, groups: list[Hashable]
) -> dict[Hashable, tuple[Hashable, ...]] | None:
    """Find eastward and northward coordinates, such as lon and lat, that span two of `groups`.

    Return a dict from the two coordinates' names, east first, to their dimensions. Return None if
    the scorecard has no such pair, and so no grid for a map.
    """
    known = {name: (name,) for name in groups}
    known |= {name: dims for name, (dims, _, _) in card.coords.items() if set(dims) <= set(groups)}
    east, north = ([n for n in known if str(n).casefold() in names] for names in (_EAST, _NORTH))
    for x, y in ((x, y) for x in east for y in north):
        if len({*known[x], *known[y]}) == 2:
            return {x: known[x], y: known[y]}
    return None


def _named(name: Hashable, value: Any) -> str:
    """Return a label as text: a string as it is, and any other value after its name ("lead 3")."""
    return value if isinstance(value, str) else f"{name} {_format.label(value)}"


def _colours(skill: Any, share: float) -> dict[str, Any]:
    """Return Matplotlib's cmap, vmin and vmax for a red-to-blue scale of skill, centred on 0.

    `skill` is in per cent. The scale reaches the `share` quantile of its size, but at most 100.
    """
    from matplotlib import colormaps

    sizes = np.abs(skill[np.isfinite(skill)])
    reach = min(100, np.quantile(sizes, share)) if sizes.any() else 1
    reach = reach or min(100, sizes.max())
    return {"cmap": colormaps["RdBu"].with_extremes(bad=_BLANK), "vmin": -reach, "vmax": reach}


def _colour_bar(ax: Any, image: Any, skill: Any, label: str) -> None:
    """Add a colour bar for `image`, with an arrow at each end that `skill` goes beyond."""
    beyond = (skill < image.norm.vmin).any() + 2 * (skill > image.norm.vmax).any()
    ax.figure.colorbar(image, ax=ax, label=label, extend=("neither", "min", "max", "both")[beyond])


def _draw_card(cells: _CellSelection, level: float, ax: Any) -> Any:
    """Draw the cells as a table coloured by skill, and return the axes.

    The last axis of `cells` gives the columns, and the other axes give the rows. A triangle marks
    each cell whose q-value is at most `level`. Raise ValueError if there are too many rows.
    """
    order = sorted(cells.labels, key=lambda name: name != VARIABLE or name == [*cells.labels][-1])
    values = cells.values.transpose(0, *(1 + list(cells.labels).index(name) for name in order))
    *down, across = order or [None]
    columns = list(map(_format.label, cells.labels.get(across, [""])))
    skill, statistic, qvalue = values.reshape(3, -1, len(columns))
    if len(skill) > _MOST_ROWS:
        raise ValueError(
            f"card would take {len(skill):,} rows. Choose one label of some of {down}, as a "
            'keyword; or pass kind="map".'
        )
    rows = [
        ", ".join(
            _named(name, cells.labels[name][at]) for name, at in zip(down, place, strict=True)
        )
        for place in np.ndindex(*values.shape[1:-1])
    ]
    width = 2.2 + 0.08 * max(map(len, rows)) + 0.7 * min(len(columns), _WRITTEN_COLUMNS)
    ax = axes_or_new(ax, (max(width, 4.5), max(2.6, 1.3 + 0.36 * len(rows))))
    skill = 100 * skill
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    written = len(columns) <= _WRITTEN_COLUMNS
    image = ax.pcolormesh(*edges, skill, edgecolor="white", lw=written * 1.5, **_colours(skill, 1))
    for row, column in np.ndindex(skill.shape) if len(columns) <= 4 * _WRITTEN_COLUMNS else ():
        value = skill[row, column]
        mark = ("▲" if statistic[row, column] < 0 else "▼") * bool(qvalue[row, column] <= level)
        number = f"{value:+.{int(abs(value) < 9.95)}f}".replace("-", "−")
        number = number if written and np.isfinite(value) else ""
        colour = "white" if abs(value) > 0.6 * image.norm.vmax else "black"
        ax.text(column, row, f"{mark} {number}".strip(), ha="center", va="center", size=8, c=colour)
    step = -(-len(columns) // _MOST_TICKS)
    tilted = {"rotation": 45, "ha": "right"} if max(map(len, columns)) > 7 else {}
    ax.set_xticks(range(0, len(columns), step), map(escaped, columns[::step]), **tilted)
    ax.set_yticks(range(len(rows)), map(escaped, rows))
    key = f"▲ better, ▼ worse, with q ≤ {level:g}"
    ax.set(
        xlabel=key if across is None else f"{escaped(across)}\n{key}", ylim=(len(rows) - 0.5, -0.5)
    )
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    _colour_bar(ax, image, skill, "Skill (%)")
    return ax


def _draw_map(
    card: Scorecard, cells: _CellSelection, grid: dict[Hashable, Any], level: float, ax: Any
) -> Any:
    """Draw two-dimensional cells as a map coloured by skill, and return the axes.

    `grid` maps the names of the horizontal and vertical coordinates to their dimensions. A dot
    marks each cell whose q-value is at most `level`.
    """
    skill, _, qvalue = cells.values
    dims, places, orders = list(cells.labels), [], [np.arange(size) for size in skill.shape]
    for name, own in grid.items():
        values = np.asarray(cells.labels[name] if name in dims else card.coords[name][1])
        values = values if values.dtype.kind in "iuf" else np.arange(len(values))
        values = _unwrap_longitudes(values) if "lon" in str(name).casefold() else values
        if len(own) == 1:  # A mesh needs a 1-D coordinate to be sorted.
            orders[dims.index(own[0])] = np.argsort(values)
        values = values.transpose([own.index(dim) for dim in dims if dim in own])
        values = values[*(slice(None) if dim in own else None for dim in dims)]
        places.append(np.broadcast_to(values, skill.shape))
    x, y, skill, marked = (a[np.ix_(*orders)] for a in (*places, 100 * skill, qvalue <= level))
    ax = axes_or_new(ax, (6.5, 4.2))
    image = ax.pcolormesh(x, y, skill, shading="nearest", **_colours(skill, 0.98))
    size = min(12, 4000 / skill.size)
    ax.scatter(x[marked], y[marked], size, "black", linewidths=0)
    ax.set(**dict(zip(("xlabel", "ylabel"), map(escaped, grid), strict=True)))
    _colour_bar(ax, image, skill, f"Skill (%), with dots where q ≤ {level:g}")
    return ax


def _unwrap_longitudes(longitudes: Any) -> Any:
    """Return longitudes that are contiguous, for a region that crosses the 0°/360° or ±180° seam.

    For such a region, subtract 360 from the longitudes above the largest gap. Otherwise return the
    longitudes unchanged.
    """
    known = np.unique(longitudes)
    gaps = np.diff(known)
    if gaps.max(initial=0) < 1.5 * (360 - np.ptp(known)) or np.ptp(known) >= 360:
        return longitudes
    return np.where(longitudes > known[gaps.argmax()], longitudes - 360.0, longitudes)
