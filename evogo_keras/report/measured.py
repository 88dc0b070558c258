"""Pictures of what was measured. They need no model."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evogo_keras.report.drawing import (
    COLOURS,
    Panel,
    dots,
    figure_of,
    grid,
    history_in,
    label_variable,
    legend_above,
    limit,
    mark_beyond,
    mark_feasible,
    name_axis,
    real_rows,
    scale_of,
    short,
    thinned,
    variable_columns,
)
from evogo_keras.run.front import Standing, hypervolume
from evogo_keras.run.result import History, Result

_MOST_VARIABLES = 24
_MOST_ROUNDS = 40  # that get a mark
_ROUND_WIDTH = 0.5


def convergence(run: Result | History) -> Figure:
    """Every value, and the best measured."""
    history = history_in(run)
    figure, (axes,) = grid(1, (7, 4))
    shown, best = thinned(real_rows(history)), history.best_so_far
    mark_feasible(axes, shown + 1, history.y[shown], history.feasible[shown], _others(history))
    steps = np.flatnonzero(np.diff(best, prepend=np.nan, append=np.nan)[:-1] != 0)
    steps = np.append(steps, len(best) - 1) if len(best) else steps
    axes.step(steps + 1, best[steps], where="post", label="best measured")
    axes.set(xlabel="evaluations", yscale=scale_of(history.y[shown]))
    name_axis(axes, "y", short(history.standing.goals.names[0]))
    axes.legend()
    return figure


def progress(run: Result | History) -> Figure:
    """Each outcome by round, with the best measured; with several objectives, the hypervolume."""
    return figure_of(progress_panels(history_in(run)), (5, 3.6))


def front(run: Result | History) -> Figure:
    """Each pair of objectives, with the front, the other points, and the infeasible ones."""
    history = history_in(run)
    if len(history.standing.goals.signs) < 2:
        raise ValueError("A front needs two objectives or more. For one, use convergence.")
    panels = front_panels(history)
    return figure_of(panels, (6.5, 4.5) if len(panels) == 1 else (4, 3.4))


def variables(run: Result | History, names: Sequence[str] | None = None) -> Figure:
    """The value against each of the named variables; by default the first 24."""
    history = history_in(run)
    columns = variable_columns(history.space, names)[: None if names else _MOST_VARIABLES]
    shown = thinned(real_rows(history))
    figure, panels = grid(len(columns) if len(shown) else 0)
    for axes, column in zip(panels, columns if len(shown) else (), strict=False):
        x, y = history.rows[shown, column], history.y[shown]
        marks = dots(axes, x, y, c=history.generation[shown], cmap=COLOURS)
        limit(axes, "y", y)
        mark_beyond(axes, x, y)
        name_axis(axes, "y", short(history.standing.goals.names[0]))
        label_variable(axes, "x", history.space, column)
        if column == columns[-1]:
            figure.colorbar(marks, ax=panels, label="generation", aspect=40)
    return figure


def progress_panels(history: History) -> list[Panel]:
    goals = history.standing.goals
    panels = [
        Panel(f"{name} by round", functools.partial(_draw_rounds, history, outcome))
        for outcome, name in enumerate(goals.names)
        if len(real_rows(history, outcome))
    ]
    if len(goals.signs) > 1 and len(history.conditions.front) and np.ptp(history.generation):
        panels.insert(0, Panel("Hypervolume by round", functools.partial(_draw_volumes, history)))
    return panels


def front_panels(history: History) -> list[Panel]:
    standing, names = history.conditions, list(history.standing.goals.signs)
    pairs = itertools.combinations(range(len(names)), 2)
    return [
        Panel(f"{names[b]} against {names[a]}", functools.partial(_draw_pair, standing, [a, b]))
        for a, b in pairs
        if np.isfinite(standing.outcomes[:, [a, b]]).all(axis=1).any()
    ]


def _others(history: History) -> str:
    return "infeasible" if history.space.fidelity is None else "cheap or infeasible"


def _draw_rounds(history: History, outcome: int, axes: Axes) -> None:
    goals, rounds = history.standing.goals, history.generation
    name, values = goals.names[outcome], history.standing.outcomes[:, outcome]
    rows = real_rows(history, outcome)
    shown = thinned(rows)
    x = rounds[shown] + _ROUND_WIDTH * (np.random.default_rng(0).random(len(shown)) - 0.5)
    mark_feasible(axes, x, values[shown], history.feasible[shown], _others(history))
    limits = [end for end in goals.limits.get(name, ()) if np.isfinite(end)]
    for end in limits:
        axes.axhline(end, color="C3", linewidth=1, linestyle="--")
    good = rows[history.feasible[rows]]
    if name in goals.signs and len(good):
        steps, groups = np.unique(rounds[good], return_inverse=True)
        costs = np.full(len(steps), np.inf)
        np.minimum.at(costs, groups, goals.signs[name] * values[good])
        best = goals.signs[name] * np.minimum.accumulate(costs)
        every = -(-len(steps) // _MOST_ROUNDS)
        axes.plot(steps, best, "o-", label="best measured", ms=4, markevery=every, ds="steps-post")
    limit(axes, "y", values[rows], limits)
    mark_beyond(axes, x, values[shown])
    name_axis(axes, "y", short(name))
    _label_rounds(axes, history)
    legend_above(axes)


def _draw_volumes(history: History, axes: Axes) -> None:
    import moocore

    standing = history.conditions
    costs, rounds = standing.costs[standing.contenders], history.generation[standing.contenders]
    steps = thinned(np.unique(history.generation)[::-1], _MOST_ROUNDS)[::-1]
    volumes, best, previous = [], costs[:0], -1
    for step in steps:
        best, previous = np.vstack([best, costs[(previous < rounds) & (rounds <= step)]]), step
        best = best[moocore.is_nondominated(best)] if len(best) else best
        volumes.append(hypervolume(best, standing.reference))
    axes.plot(steps, volumes, "o-", markersize=4)
    axes.set(ylabel="hypervolume", ylim=(0, 1.06 * max(volumes) or 1))
    _label_rounds(axes, history)


def _label_rounds(axes: Axes, history: History) -> None:
    axes.set(xlabel="round", xlim=(history.generation.min() - 0.6, history.generation.max() + 0.6))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))


def _draw_pair(standing: Standing, pair: list[int], axes: Axes) -> None:
    values, best = standing.outcomes[:, pair], thinned(standing.front)
    known = np.flatnonzero(np.isfinite(values).all(axis=1))
    others = thinned(np.setdiff1d(known, standing.front))
    mark_feasible(axes, values[others, 0], values[others, 1], standing.feasible[others])
    dots(axes, values[best, 0], values[best, 1], s=22, color="C0", label="the front")
    for axis, column, side in zip("xy", pair, values.T, strict=True):
        name = standing.goals.names[column]
        better = "lower" if standing.goals.signs[name] > 0 else "higher"
        name_axis(axes, axis, f"{short(name, 20)} ({better} is better)")
        limit(axes, axis, side[known], side[best])
    legend_above(axes)
