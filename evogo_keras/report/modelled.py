"""Pictures of what the GPs have learnt. Each is of one outcome, by default the first."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from evogo_keras.report.drawing import (
    COLOURS,
    MOST_OPTIONS,
    Panel,
    dots,
    figure_of,
    history_in,
    label_variable,
    legend_above,
    limit,
    name_axis,
    name_ticks,
    outcome_index,
    real_rows,
    short,
    thinned,
    tick_labels,
    usual_range,
    variable_columns,
)
from evogo_keras.report.insight import MOST_SHARES, Insight, insight_of
from evogo_keras.run.result import History, Result
from evogo_keras.space import Array, Space
from evogo_keras.space.variables import Choice

SLICES = 6
_GRID = 41  # values along a variable
_BEHIND = 150  # measurements that are drawn behind an estimate
_ROOM = 0.25  # of the measured range, by which an interval may widen an axis
_MOST_ERROR_BARS = 100
_STAR: dict[str, Any] = {
    "marker": "*",
    "s": 150,
    "color": "C1",
    "edgecolors": "black",
    "linewidths": 0.6,
    "zorder": 5,
    "clip_on": False,
}


def importance(run: Result | History, outcome: str | None = None) -> Figure:
    """Which variables matter: each one's share of the value's changes, with a 90 % interval."""
    history = history_in(run)
    return figure_of(importance_panels(history, outcome_index(history, outcome)), (5, 3.6))


def slices(
    run: Result | History, names: Sequence[str] | None = None, outcome: str | None = None
) -> Figure:
    """The estimate and its 90 % interval along each variable, through the recommended point.

    By default, of the six variables that matter most.
    """
    history = history_in(run)
    return figure_of(slice_panels(history, outcome_index(history, outcome), names))


def contour(
    run: Result | History, names: Sequence[str] | None = None, outcome: str | None = None
) -> Figure:
    """The estimate and its uncertainty over two variables; by default those that matter most."""
    history = history_in(run)
    if names and (len(names) != 2 or names[0] == names[1]):
        raise ValueError(f"A contour is of two variables, not of {list(names)}. Name two.")
    return figure_of(contour_panels(history, outcome_index(history, outcome), names), (4.8, 4))


def cross_validation(run: Result | History, outcome: str | None = None) -> Figure:
    """Each measurement against what all the others predict for it, with a 90 % interval."""
    history = history_in(run)
    return figure_of(validation_panels(history, outcome_index(history, outcome)), (5, 4.5))


def importance_panels(history: History, outcome: int) -> list[Panel]:
    draw = functools.partial(_draw_importance, history, outcome)
    return [Panel("Which variables matter", draw)] * insight_of(history).is_ready


def slice_panels(history: History, outcome: int, names: Sequence[str] | None = None) -> list[Panel]:
    return [
        Panel(
            f"The estimate along {history.space.names[column]}",
            functools.partial(_draw_slice, history, outcome, column),
        )
        for column in _columns(history, outcome, names)[: None if names else SLICES]
    ]


def contour_panels(
    history: History, outcome: int, names: Sequence[str] | None = None
) -> list[Panel]:
    pair = _columns(history, outcome, names)[:2]
    if len(pair) < 2:
        return []
    over = " and ".join(history.space.names[column] for column in pair)
    draw = functools.partial(_draw_map, history, outcome, pair)
    return [
        Panel(f"The estimate over {over}", functools.partial(draw, False)),
        Panel(f"The uncertainty over {over}", functools.partial(draw, True)),
    ]


def validation_panels(history: History, outcome: int) -> list[Panel]:
    draw = functools.partial(_draw_validation, history, outcome)
    has_gp = insight_of(history).is_ready and insight_of(history).validation(outcome) is not None
    return [Panel("Predicted against measured", draw)] * has_gp


def _columns(history: History, outcome: int, names: Sequence[str] | None) -> list[int]:
    named, insight = variable_columns(history.space, names), insight_of(history)
    return [] if not insight.is_ready else named if names else insight.ranked(outcome)


def _draw_importance(history: History, outcome: int, axes: Axes) -> None:
    insight = insight_of(history)
    ranked, band = insight.shares(outcome)
    shown, rest = ranked[:MOST_SHARES], ranked[MOST_SHARES:]
    labels = tick_labels([history.space.names[column] for column in shown])
    labels += [f"{len(rest):,} others"] * bool(rest)
    median, low, high = 100 * np.array(band)[:, : len(labels)]
    colours, errors = ["C0"] * len(shown) + ["0.7"], [median - low, high - median]
    bars = axes.barh(range(len(labels)), median, 0.7, color=colours, xerr=errors)
    texts = [" to ".join(dict.fromkeys(f"{end:.0f}" for end in ends)) for ends in np.c_[low, high]]
    axes.bar_label(bars, texts, padding=2, fontsize="small")
    name_ticks(axes, "y", labels)
    axes.set(xlim=(0, 1.3 * max(high) or 1), ylim=(max(len(labels), 4) - 0.4, -0.6))
    name_axis(axes, "x", f"share of the effect on {short(insight.goals.names[outcome], 12)} (%)")


def _draw_slice(history: History, outcome: int, column: int, axes: Axes) -> None:
    insight, space = insight_of(history), history.space
    along, variable = _along(insight, outcome, column), space.variables[space.names[column]]
    rows = np.tile(insight.anchor, (len(along), 1))
    rows[:, column] = along
    median, low, high = insight.band(outcome, rows)
    (here,) = insight.band(outcome, insight.anchor[None]).median
    real = real_rows(history, outcome)
    values, seen = history.standing.outcomes[:, outcome], thinned(real, _BEHIND)
    name = short(insight.goals.names[outcome], 24)
    if isinstance(variable, Choice):
        seen = seen[np.isin(history.rows[seen, column], along)]
        dots(axes, values[seen], _placed(along, history.rows[seen, column]), color="0.8")
        axes.errorbar(median, range(len(along)), xerr=[median - low, high - median], fmt="o", ms=4)
        axes.scatter(here, _placed(along, insight.anchor[[column]]), **_STAR)
        _label_options(axes, "y", space, column, along)
        axes.set_ylim(len(along) - 0.4, -0.6)
    else:
        dots(axes, history.rows[seen, column], values[seen], color="0.8")
        axes.fill_between(along, low, high, color="C0", alpha=0.25, linewidth=0)
        axes.plot(along, median, color="C0", linestyle=":")
        axes.plot(along, np.where(insight.region.allows(rows), median, np.nan), color="C0")
        axes.scatter(insight.anchor[column], here, **_STAR)
        label_variable(axes, "x", space, column)
    value_axis = "x" if isinstance(variable, Choice) else "y"
    known = values[real] if len(real) else median  # all may be from other campaigns
    ends = np.array(usual_range(known))
    room = ends + _ROOM * np.ptp(ends) * np.array([-1, 1])
    band = np.clip([low.min(), high.max()], *room)
    limit(axes, value_axis, known, [here, *usual_range(median), *band])
    name_axis(axes, value_axis, name)


def _draw_map(history: History, outcome: int, pair: list[int], is_doubt: bool, axes: Axes) -> None:
    insight, space = insight_of(history), history.space
    sides = [_along(insight, outcome, column) for column in pair]
    rows = np.tile(insight.anchor, (len(sides[0]) * len(sides[1]), 1))
    rows[:, pair] = np.reshape(np.meshgrid(*sides), (2, -1)).T
    median, low, high = insight.band(outcome, rows)
    heights = (high - low) / 2 if is_doubt else median
    ends = usual_range(heights)
    levels = ticker.MaxNLocator(10).tick_values(*ends)
    heights = np.clip(heights, levels[0], levels[-1]).reshape(len(sides[1]), -1)

    is_choice = [column in space.options for column in pair]
    seen = np.vstack([history.rows[thinned(real_rows(history, outcome), _BEHIND)], insight.anchor])
    for column, along in zip(pair, sides, strict=True):
        seen = seen[np.isin(seen[:, column], along)] if column in space.options else seen
    x, y = (np.arange(len(s)) if c else s for s, c in zip(sides, is_choice, strict=True))
    marks = [
        _placed(s, seen[:, k]) if c else seen[:, k]
        for s, c, k in zip(sides, is_choice, pair, strict=True)
    ]
    colours = "Purples" if is_doubt else COLOURS
    if any(is_choice) or min(heights.shape) < 2:
        colouring: ScalarMappable = axes.pcolormesh(x, y, heights, cmap=colours, rasterized=True)
    else:
        colouring = axes.contourf(x, y, heights, levels, cmap=colours)
    dots(axes, *marks, s=10, color="white", edgecolors="black", linewidths=0.4, clip_on=False)
    axes.scatter(marks[0][-1], marks[1][-1], **_STAR)
    for axis, column, along in zip("xy", pair, sides, strict=True):
        if column in space.options:
            _label_options(axes, axis, space, column, along)
        else:
            label_variable(axes, axis, space, column)
    name = short(insight.goals.names[outcome], 16)
    bar = axes.figure.colorbar(colouring, ax=axes, ticks=ticker.MaxNLocator(5))
    name_axis(bar.ax, "y", f"uncertainty of {name} (±)" if is_doubt else f"estimated {name}")


def _draw_validation(history: History, outcome: int, axes: Axes) -> None:
    insight = insight_of(history)
    check = insight.validation(outcome)
    assert check is not None
    _, measured, (median, low, high), _ = check
    barred = thinned(np.arange(len(measured)), _MOST_ERROR_BARS)
    axes.vlines(measured[barred], low[barred], high[barred], color="C0", alpha=0.2, linewidth=1)
    dots(axes, measured, median, color="C0", label="left out")
    for axis in "xy":
        ends = limit(axes, axis, measured, usual_range(median))
    axes.plot(ends, ends, color="0.3", linewidth=1, label="perfect")
    name = short(insight.goals.names[outcome], 20)
    name_axis(axes, "x", f"measured {name}")
    name_axis(axes, "y", f"predicted {name}")
    legend_above(axes)


def _along(insight: Insight, outcome: int, column: int) -> Array:
    """Values that span a variable. For a choice, its best options, best first."""
    space = insight.space
    variable = space.variables[space.names[column]]
    if isinstance(variable, Choice):
        rows = np.tile(insight.anchor, (len(variable.choices), 1))
        rows[:, column] = np.arange(len(rows))
        sign = insight.goals.signs.get(insight.goals.names[outcome], 1.0)
        order = np.argsort(sign * insight.band(outcome, rows).median, kind="stable")
        others = order[order != insight.anchor[column]]
        return np.asarray(order[~np.isin(order, others[MOST_OPTIONS - 1 :])])
    spaced = np.geomspace if variable.log else np.linspace
    return np.unique(spaced(variable.low, variable.high, _GRID))


def _placed(options: Array, values: Array) -> Array:
    return np.asarray(np.argmax(values[:, None] == options, axis=1))


def _label_options(axes: Axes, axis: str, space: Space, column: int, options: Array) -> None:
    name = space.names[column]
    variable = space.variables[name]
    assert isinstance(variable, Choice)
    labels, is_cut = tick_labels(variable.choices), len(options) < len(variable.choices)
    name_ticks(axes, axis, [labels[option] for option in options])
    name_axis(axes, axis, short(name, 22) + f" (best {len(options)})" * is_cut)
