"""What the pictures share: panels, labels that fit, and limits that an outlier does not set."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from evogo_keras.run.costs import without_failures
from evogo_keras.run.result import History, Result
from evogo_keras.space import Array, Space
from evogo_keras.space.variables import Choice, Integer
from evogo_keras.tables.text import UNWRITABLE

COLOURS = "viridis"
MOST_POINTS = 5000
MOST_OPTIONS = 16  # that an axis names
_VECTOR_POINTS = 300  # more are drawn as pixels, which keeps an SVG small
_LABEL, _TICK = 34, 18  # characters
_FAR = 2.0  # times the span of the middle 80 % of the values
_LOG_RATIO = 100


class Panel(NamedTuple):
    """One pair of axes. A function gathers panels in a figure, and the page shows each alone."""

    description: str
    draw: Callable[[Axes], None]


def history_in(run: Result | History) -> History:
    history: History = run if isinstance(run, History) else run.history
    return history


def figure_of(panels: Sequence[Panel], size: tuple[float, float] = (4, 3.2)) -> Figure:
    figure, all_axes = grid(len(panels), size)
    for panel, axes in zip(panels, all_axes, strict=False):
        panel.draw(axes)
    return figure


def grid(count: int, size: tuple[float, float] = (3.3, 2.6)) -> tuple[Figure, list[Any]]:
    across = min(max(count, 1), 3 if count != 4 else 2)
    down = -(-max(count, 1) // across)
    inches = size[0] * across + (count > 1), size[1] * down
    figure = pyplot.figure(figsize=inches, layout="constrained")
    all_axes = [figure.add_subplot(down, across, index + 1) for index in range(max(count, 1))]
    if count == 0:
        all_axes[0].text(0.5, 0.5, "Nothing to show yet.", ha="center")
        all_axes[0].set_axis_off()
    return figure, all_axes


def dots(axes: Axes, x: Array, y: Array, **style: Any) -> PathCollection:
    is_crowded = len(x) > _VECTOR_POINTS
    style = {"s": 5 if is_crowded else 14, "linewidths": 0, "rasterized": is_crowded} | style
    return axes.scatter(x, y, **style)


def mark_feasible(
    axes: Axes, x: Array, y: Array, is_feasible: Array, other: str = "infeasible"
) -> None:
    label = "each evaluation" if is_feasible.all() else "feasible"
    dots(axes, x[is_feasible], y[is_feasible], color="0.6", label=label)
    if not is_feasible.all():
        style = {"marker": "x", "linewidths": 0.7, "color": "C3"}
        dots(axes, x[~is_feasible], y[~is_feasible], label=other, **style)


def legend_above(axes: Axes) -> None:
    style = {"frameon": False, "fontsize": "small", "columnspacing": 0.8, "handletextpad": 0.3}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, **style)


def thinned(rows: Array, most: int = MOST_POINTS) -> Array:
    return rows[:: -(-len(rows) // most) or 1]


def real_rows(history: History, outcome: int = 0) -> Array:
    """The rows with a real value: a penalty of 1e50 would flatten the rest."""
    goals = history.standing.goals
    costs = goals.signs.get(goals.names[outcome], 1.0) * history.standing.outcomes[:, outcome]
    return np.flatnonzero(without_failures(costs) == costs)


def scale_of(values: Array) -> str:
    """Logarithmic if most of the values need it, and not just a few near 0."""
    if not len(values) or values.min() <= 0:
        return "linear"
    is_skewed = 10 * np.median(values) < values.max() and values.min() < np.median(values) / 10
    return "log" if is_skewed and _LOG_RATIO * values.min() < values.max() else "linear"


def usual_range(values: Array) -> tuple[float, float]:
    """From the least to the greatest of the values that are no outliers."""
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    reach = _FAR * (high - low) or np.inf
    usual = values[(low - reach <= values) & (values <= high + reach)]
    return float(usual.min()), float(usual.max())


def limit(axes: Axes, axis: str, values: Array, also: Iterable[float] = ()) -> tuple[float, float]:
    """Give an axis the scale and the range for these values, and return that range."""
    is_log = scale_of(values) == "log"
    ends = np.array([*((values.min(), values.max()) if is_log else usual_range(values)), *also])
    ends = np.log(ends[ends > 0]) if is_log else ends
    margin = 0.06 * np.ptp(ends) or 0.5 * max(abs(ends[0]), 1)
    low, high = (np.exp if is_log else np.array)([ends.min() - margin, ends.max() + margin])
    axes.set(**{f"{axis}scale": "log" if is_log else "linear", f"{axis}lim": (low, high)})
    return float(low), float(high)


def mark_beyond(axes: Axes, x: Array, y: Array) -> None:
    """A triangle at the edge for each value that is off the scale."""
    low, high = axes.get_ylim()
    for end, marker, beyond in ((low, "v", y < low), (high, "^", y > high)):
        if beyond.any():
            extreme = y[beyond][np.abs(y[beyond] - end).argmax()]
            style = {"marker": marker, "color": "C1", "clip_on": False, "s": 30}
            shown = thinned(x[beyond], _VECTOR_POINTS)
            dots(axes, shown, np.full(len(shown), end), label=f"up to {extreme:.3g}", **style)


def short(label: object, most: int = _LABEL) -> str:
    text = UNWRITABLE.sub("\ufffd", " ".join(str(label).split()))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def tick_labels(texts: Sequence[object]) -> list[str]:
    """Short, and numbered if two would look alike."""
    labels = [short(text, _TICK) for text in texts]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{short(text, _TICK - 4)} #{number}" for number, text in enumerate(texts, 1)]


def name_axis(axes: Axes, axis: str, text: str) -> None:
    getattr(axes, f"{axis}axis").set_label_text(text, parse_math=False)  # a user's $ is no formula


def name_ticks(axes: Axes, axis: str, labels: Sequence[str]) -> None:
    shown = thinned(np.arange(len(labels)), MOST_OPTIONS)
    is_tilted = axis == "x" and len(shown) * max(map(len, labels)) > 24
    style = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"} if is_tilted else {}
    getattr(axes, f"{axis}axis").set_ticks(
        shown, [labels[i] for i in shown], parse_math=False, fontsize="small", **style
    )


def label_variable(axes: Axes, axis: str, space: Space, column: int) -> None:
    name = space.names[column]
    variable, scale = space.variables[name], getattr(axes, f"{axis}axis")
    name_axis(axes, axis, short(name))
    if isinstance(variable, Choice):
        name_ticks(axes, axis, tick_labels(variable.choices))
    elif variable.log and 10 * min(ends := scale.get_data_interval()) < max(ends):
        axes.set(**{f"{axis}scale": "log"})
    else:
        scale.set_major_locator(ticker.MaxNLocator(4, integer=isinstance(variable, Integer)))


def variable_columns(space: Space, names: Sequence[str] | None) -> list[int]:
    """Those of the names, or else all that are not fixed."""
    for name in names or ():
        if name not in space.names:
            raise ValueError(f"There is no variable {name!r}. Choose from {space.names[:20]}.")
    return [space.names.index(name) for name in names] if names else sorted(space.free) or [0]


def outcome_index(history: History, outcome: str | None) -> int:
    names = history.standing.goals.names
    if outcome is not None and outcome not in names:
        raise ValueError(f"There is no outcome {outcome!r}. Choose from {names}.")
    return 0 if outcome is None else names.index(outcome)
