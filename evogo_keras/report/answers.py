"""Pictures of an answer that is more than a point: a design for each context, or a curve."""

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evogo_keras.report.drawing import (
    Panel,
    dots,
    figure_of,
    history_in,
    label_variable,
    legend_above,
    name_axis,
    short,
    thinned,
)
from evogo_keras.report.insight import insight_of
from evogo_keras.run.result import History, Result
from evogo_keras.space import Array

_MOST_PANELS = 12
_GRID = 61  # values along a context


def designs(run: Result | History) -> Figure:
    """The best design that γ has learnt, along each context with the others in their middle."""
    if not (history := history_in(run)).space.contexts:
        raise ValueError("This run has no context. For one best design, use slices.")
    return figure_of(design_panels(history))


def curves(run: Result | History) -> Figure:
    """The best measured curve over its target, and the residuals."""
    if not (history := history_in(run)).standing.curves:
        raise ValueError("This run has no Target that is a list. Use progress.")
    return figure_of(curve_panels(history), (5, 3.4))


def design_panels(history: History) -> list[Panel]:
    space, insight, panels = history.space, insight_of(history), []
    for index, context in enumerate(space.contexts if insight.is_ready else ()):
        quantiles = np.full((_GRID, len(space.free)), 0.5)
        quantiles[:, space.free == context] = np.linspace(0, 1 - 1e-9, _GRID)[:, None]
        given = np.unique(space.from_quantiles(quantiles)[:, space.contexts], axis=0)
        others = np.setdiff1d(np.arange(len(space.names)), space.contexts)
        best = np.asarray(insight.best_design.predict(given, verbose=0))
        for column, values in zip(others, best.T, strict=True):
            text = f"The best {space.names[column]} for each {space.names[context]}"
            line = [context, column], given[:, index], values
            draw = functools.partial(_draw_design, history, *line)
            panels += [Panel(text, draw)] * (column in space.free)
    return panels[:_MOST_PANELS]


def curve_panels(history: History) -> list[Panel]:
    best = history.conditions.best()
    return [
        Panel(f"{name}: {what}", functools.partial(_draw_curve, history, name, values[best], what))
        for name, values in history.standing.curves.items()
        for what in ("the best curve", "its residuals")
        if best is not None
    ]


def _draw_design(history: History, pair: list[int], x: Array, y: Array, axes: Axes) -> None:
    space, tried = history.space, thinned(history.rows, 300)[:, pair]
    dots(axes, *tried.T, color="0.8", label="tried")
    is_curve = not {*pair} & {*space.grids}
    axes.plot(x, y, "-" if is_curve else "o", color="C0", markersize=4, label="γ's design")
    for axis, column in zip("xy", pair, strict=True):
        label_variable(axes, axis, space, column)
    legend_above(axes)


def _draw_curve(history: History, name: str, values: Array, what: str, axes: Axes) -> None:
    target, places = history.standing.goals.curves[name].value, np.arange(len(values))
    if what == "its residuals":
        axes.axhline(0, color="0.3", linewidth=1)
        dots(axes, places, values - target, color="C0")
        name_axis(axes, "y", f"{short(name, 20)} less its target")
    else:
        dots(axes, places, target, color="0.3", label="target")
        axes.plot(places, values, color="C0", label="at the best point")
        name_axis(axes, "y", short(name))
        legend_above(axes)
    axes.set(xlabel="place in the list")
