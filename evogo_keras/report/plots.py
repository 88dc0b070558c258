"""Pictures of a run. Each takes a result or its history, and returns a matplotlib figure."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.figure import Figure

from evogo_keras.run.costs import without_failures
from evogo_keras.run.result import History
from evogo_keras.space import Array
from evogo_keras.space.variables import Choice, Integer

_MOST_POINTS = 5000
_MOST_VARIABLES = 24
_MOST_GENERATIONS = 9
_MOST_ARROWS = 40
_ARROW = {"arrowstyle": "->", "color": "C0", "alpha": 0.5, "shrinkA": 0, "shrinkB": 0}
_COLOURS = "viridis"


def convergence(run: Any) -> Figure:
    """Every value, and the best so far."""
    history = _history(run)
    figure, (axes,) = _panels(1, (7, 4))
    shown, best = _sample(history), history.best_so_far
    _mark(axes, shown + 1, history.y[shown], history.feasible[shown])
    steps = np.flatnonzero(np.diff(best, prepend=np.nan, append=np.nan)[:-1] != 0)
    steps = np.append(steps, len(best) - 1) if len(best) else steps
    axes.step(steps + 1, best[steps], where="post", label="best so far")
    axes.set(xlabel="evaluations", yscale=_scale(history.y[shown]))
    _label_value(axes, history)
    axes.legend()
    return figure


def front(run: Any) -> Figure:
    """Each pair of objectives, with the front, the other points, and the infeasible ones."""
    standing = _history(run).standing
    names = list(standing.goals.signs)
    if len(names) < 2:
        raise ValueError("A front needs two objectives or more. For one, use convergence.")
    pairs = list(itertools.combinations(range(len(names)), 2))
    size = (6.5, 4.5) if len(pairs) == 1 else (3.6, 3.2)
    figure, panels = _panels(len(pairs) if len(standing.outcomes) else 0, size)
    others = np.setdiff1d(np.arange(len(standing.outcomes)), standing.front)
    others = others[:: -(-len(others) // _MOST_POINTS) or 1]
    for axes, pair in zip(panels, pairs if len(standing.outcomes) else (), strict=False):
        values = standing.outcomes[:, pair]
        _mark(axes, values[others, 0], values[others, 1], standing.feasible[others])
        axes.scatter(*values[standing.front].T, s=18, color="C0", label="the front")
        for axis, column, known in zip("xy", pair, values.T, strict=True):
            better = "lower" if standing.goals.signs[names[column]] > 0 else "higher"
            text = f"{names[column]} ({better} is better)"
            getattr(axes, f"{axis}axis").set_label_text(text, parse_math=False)
            axes.set(**{f"{axis}scale": _scale(known[np.isfinite(known)])})
        if pair == pairs[0]:
            figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def losses(run: Any) -> Figure:
    """Each term of the training loss by epoch, with a line a generation."""
    traces = _history(run).traces
    names = list(dict.fromkeys(name for trace in traces for name in trace.losses))
    figure, panels = _panels(len(names))
    colours = pyplot.cm.ScalarMappable(cmap=_COLOURS)
    colours.set_clim(0, 1 + max((trace.generation for trace in traces), default=1))
    for axes, name in zip(panels, names, strict=False):
        having = [trace for trace in traces if name in trace.losses]
        for trace in having:
            values = trace.losses[name]
            colour = colours.to_rgba(np.array(trace.generation))
            axes.plot(np.arange(len(values)) + 1, values, ".-", color=colour)
        everything = np.concatenate([trace.losses[name] for trace in having])
        axes.set(xlabel="epoch", ylabel=name)
        if np.ptp(np.append(everything, 0)) > 100:
            axes.set_yscale("symlog")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if names:
        figure.colorbar(
            colours, ax=panels, label="generation", ticks=ticker.MaxNLocator(integer=True)
        )
    return figure


def predictions(run: Any) -> Figure:
    """What the surrogate predicted for each offspring, against what was then measured."""
    history = _history(run)
    shown = _sample(history, np.isfinite(history.predicted))
    figure, (axes,) = _panels(min(len(shown), 1), (5.5, 4.5))
    if len(shown):
        measured, predicted = history.y[shown], history.predicted[shown]
        dots = axes.scatter(measured, predicted, s=8, c=history.generation[shown], cmap=_COLOURS)
        ends = [measured.min(), measured.max()]
        axes.plot(ends, ends, color="0.3", linewidth=1, label="a perfect prediction")
        scale = _scale(measured)
        axes.set(xlabel="measured", ylabel="predicted", xscale=scale, yscale=scale)
        axes.legend()
        figure.colorbar(dots, label="generation")
    return figure


def variables(run: Any, names: Sequence[str] | None = None) -> Figure:
    """The value against each of the named variables; by default the first 24."""
    history = _history(run)
    columns = _columns(history, names)[: None if names else _MOST_VARIABLES]
    shown = _sample(history)
    figure, panels = _panels(len(columns) if len(shown) else 0)
    for axes, column in zip(panels, columns if len(shown) else (), strict=False):
        x, y = history.rows[shown, column], history.y[shown]
        dots = axes.scatter(x, y, s=6, c=history.generation[shown], cmap=_COLOURS)
        axes.set(yscale=_scale(y))
        _label_value(axes, history)
        _label(axes, "x", history, column)
        if column == columns[-1]:
            figure.colorbar(dots, ax=panels, label="generation", aspect=40)
    return figure


def arrows(run: Any, names: Sequence[str] | None = None) -> Figure:
    """Where γ sent its inputs in each generation, in two variables; by default the first two.

    With one variable, each input is drawn against its output.
    """
    history = _history(run)
    columns = _columns(history, names)[:2]
    picks = np.linspace(0, len(history.traces) - 1, min(len(history.traces), _MOST_GENERATIONS))
    traces = [history.traces[index] for index in picks.round().astype(int)]
    figure, panels = _panels(len(traces), (3.3, 3))
    for axes, trace in zip(panels, traces, strict=False):
        tails, heads = trace.inputs[:, columns], trace.outputs[:, columns]
        axes.set_title(f"generation {trace.generation}")
        if len(columns) == 1:
            axes.scatter(tails, heads, s=8)
            axes.set_ylabel("γ of it")
        else:
            axes.scatter(*tails.T, s=4, color="0.6")
            axes.scatter(*heads.T, s=6, color="C1")
            for tail, head in zip(tails[:_MOST_ARROWS], heads[:_MOST_ARROWS], strict=True):
                axes.annotate("", head, tail, arrowprops=_ARROW)
        for axis, column in zip("xy", columns, strict=False):
            _label(axes, axis, history, column)
    return figure


def _history(run: Any) -> History:
    history: History = run if isinstance(run, History) else run.history
    return history


def _panels(count: int, size: tuple[float, float] = (3.3, 2.6)) -> tuple[Figure, list[Any]]:
    across = min(max(count, 1), 3 if count != 4 else 2)
    down = -(-max(count, 1) // across)
    inches = size[0] * across + (count > 1), size[1] * down
    figure = pyplot.figure(figsize=inches, layout="constrained")
    panels = [figure.add_subplot(down, across, index + 1) for index in range(max(count, 1))]
    if count == 0:
        panels[0].text(0.5, 0.5, "Nothing to show yet.", ha="center")
        panels[0].set_axis_off()
    return figure, panels


def _mark(axes: Any, x: Array, y: Array, is_feasible: Array) -> None:
    label = "each evaluation" if is_feasible.all() else "feasible"
    axes.scatter(x[is_feasible], y[is_feasible], s=6, color="0.6", label=label)
    if not is_feasible.all():
        style = {"s": 14, "marker": "x", "linewidths": 0.7, "color": "C3"}
        axes.scatter(x[~is_feasible], y[~is_feasible], label="infeasible", **style)


def _label_value(axes: Any, history: History) -> None:
    axes.yaxis.set_label_text(history.standing.goals.names[0], parse_math=False)


def _sample(history: History, wanted: Array | bool = True) -> Array:
    """Evenly spaced rows with a real value: a penalty of 1e50 would flatten the rest."""
    costs = -history.y if history.maximize else history.y
    rows = np.flatnonzero((without_failures(costs) == costs) & wanted)
    return rows[:: -(-len(rows) // _MOST_POINTS) or 1]


def _scale(values: Array) -> str:
    return "log" if len(values) and 0 < 100 * values.min() < values.max() else "linear"


def _columns(history: History, names: Sequence[str] | None) -> list[int]:
    space = history.space
    for name in names or ():
        if name not in space.names:
            raise ValueError(f"There is no variable {name!r}. Choose from {space.names[:20]}.")
    free = np.flatnonzero(space.low < space.high).tolist() or [0]
    return [space.names.index(name) for name in names] if names else free


def _label(axes: Any, axis: str, history: History, column: int) -> None:
    name = history.space.names[column]
    variable, scale = history.space.variables[name], getattr(axes, f"{axis}axis")
    scale.set_label_text(name, parse_math=False)  # a user's $ is no formula
    if isinstance(variable, Choice):
        labels = [str(option) for option in variable.choices]
        scale.set_ticks(range(len(labels)), labels, parse_math=False)
    elif variable.log and _scale(scale.get_data_interval()) == "log":
        axes.set(**{f"{axis}scale": "log"})
    else:
        scale.set_major_locator(ticker.MaxNLocator(4, integer=isinstance(variable, Integer)))
