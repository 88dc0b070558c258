"""An experiment's figures."""

from typing import cast

import numpy as np
from matplotlib import patches, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from evogo_keras.experiments.results import Cell, Results
from evogo_keras.problems.functions import NumericalFunction
from evogo_keras.space import Array

#: For a function of two variables: dark where it is low, and light enough to draw on.
LANDSCAPE = "GnBu_r"
_AXES = {"evaluations": "evaluations", "batches": "batches", "seconds": "wall time (s)"}
_MOST_IN_PAIRS = 8  # panels; more are drawn three across
_SHOWN_GENERATIONS = 3
_SHOWN_ARROWS = 60
_LEAST_REGRET = 1e-8  # the best values are known to about this


def curves(results: Results, axis: str) -> Figure:
    """The median and the quartiles of the best value so far, with a panel a task."""
    figure = _panels(len(results.rows), 2 if len(results.rows) <= _MOST_IN_PAIRS else 3)
    lines = {}
    for axes, row in zip(figure.axes, results.rows, strict=True):
        task = row[0].task
        for cell in row:
            if np.isfinite(cell.costs).all() and cell.usable:
                lines[cell.method.label] = _draw(axes, cell, axis)
        if not axes.lines:
            axes.text(0.5, 0.5, "not run", ha="center", transform=axes.transAxes)
        best = "best reward" if task.is_reward else "best value"
        axes.set(title=task.title, ylabel="regret" if task.is_campaign else best)
        axes.set(xlabel=_AXES[axis], xscale="linear" if axis == "evaluations" else "log")
        axes.set_yscale("linear" if task.is_reward else "log")
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=3, fontsize=9)
    return figure


def batch_sizes(results: Results) -> Figure:
    """The median regret and its range over the seeds, with a panel a problem."""
    names = list(dict.fromkeys(task.problem for task in results.experiment.tasks))
    figure = _panels(len(names), 3)
    for axes, name in zip(figure.axes, names, strict=True):
        rows = [row for row in results.rows if row[0].task.problem == name]
        columns = ([cell for cell in cells if cell.usable] for cells in zip(*rows, strict=True))
        for known in filter(None, columns):
            sizes, method = [cell.task.batch_size for cell in known], known[0].method
            ranges = [np.percentile(cell.costs, [0, 50, 100]) for cell in known]
            low, median, high = np.maximum(ranges, _LEAST_REGRET).T
            axes.fill_between(sizes, low, high, color=method.colour, alpha=0.15, lw=0)
            axes.plot(sizes, median, ".-", color=method.colour, label=method.label)
        axes.set(title=name, xlabel="batch size", ylabel="regret after ten batches")
        axes.set(xscale="log", yscale="log")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def arrows(results: Results) -> Figure:
    """γ's moves on the function's contours, in three generations of each preset."""
    panels = []
    for cell in (cell for cell in results.cells if cell.usable):
        record = cell.usable[0]
        problem = cast(NumericalFunction, cell.task.build(record.definition["seed"]))
        moves = record.notes["arrows"]
        # A record has six decimals, which a converged population is narrower than.
        moves = moves[: max(1, sum(np.ptp(heads, axis=0).min() > 1e-4 for _, heads in moves))]
        shown = np.unique(np.linspace(0, len(moves) - 1, _SHOWN_GENERATIONS).round().astype(int))
        panels += [(cell.method.label, index, problem, moves[index]) for index in shown]
    figure = _panels(len(panels), _SHOWN_GENERATIONS, height=3.6)
    for axes, (label, index, problem, move) in zip(figure.axes, panels, strict=True):
        _draw_moves(axes, problem, *map(np.array, move))
        axes.set_title(f"{label}, generation {index + 1}", fontsize=10)
    return figure


def _panels(count: int, across: int, height: float = 2.8) -> Figure:
    """Each panel is a subfigure, as wide as a phone, so that a page can set them out anew."""
    down, across = max(-(-count // across), 1), min(max(count, 1), across)
    figure = Figure((3.6 * across, height * down + 0.5), dpi=110, layout="constrained")
    for panel in figure.subfigures(down, across, squeeze=False).flat[:count]:
        panel.add_subplot()
    return figure


def _draw(axes: Axes, cell: Cell, axis: str) -> Line2D:
    positions, costs = cell.curves(axis)
    known = np.isfinite(costs).all(axis=0)
    low, median, high = cell.sign * np.percentile(costs[:, known], [25, 50, 75], axis=0)
    colour = cell.method.colour
    if cell.method.name == "centre":
        return axes.axhline(median[-1], color=colour, linestyle=":", linewidth=1)
    axes.fill_between(positions[known], low, high, step="post", color=colour, alpha=0.12, lw=0)
    emphasis = {"linewidth": 2, "zorder": 3} if cell.method.preset else {"linewidth": 1.2}
    return axes.step(positions[known], median, where="post", color=colour, **emphasis)[0]


def _draw_moves(axes: Axes, problem: NumericalFunction, tails: Array, heads: Array) -> None:
    everything = np.vstack([tails, heads, problem.optimum])
    margin = 0.05 * np.ptp(everything, axis=0) + 1e-6
    ends = zip(everything.min(axis=0) - margin, everything.max(axis=0) + margin, strict=True)
    grid = np.meshgrid(*(np.linspace(low, high, 200) for low, high in ends))
    heights = problem(np.stack(grid, axis=-1).reshape(-1, 2)).reshape(grid[0].shape)
    axes.contourf(*grid, heights, 12, cmap=LANDSCAPE, alpha=0.75)
    moves = (heads - tails)[:_SHOWN_ARROWS]
    shown = *tails[:_SHOWN_ARROWS].T, *moves.T, np.linalg.norm(moves, axis=1)
    drawn = axes.quiver(*shown, angles="xy", scale_units="xy", scale=1, cmap="autumn", width=0.005)
    bar = axes.figure.colorbar(drawn, ax=axes, location="bottom", ticks=ticker.MaxNLocator(3))
    bar.set_label("length of the move")
    covered = patches.Rectangle(heads.min(axis=0), *np.ptp(heads, axis=0), fill=False, ls="--")
    axes.add_patch(covered)
    axes.plot(*problem.optimum, "*", color="gold", markeredgecolor="black", markersize=12)
    axes.locator_params(nbins=3)
    axes.set(xlabel="x₁", ylabel="x₂")
