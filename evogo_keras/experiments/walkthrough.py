"""One generation on a function of two variables, drawn phase by phase."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from evogo_keras import problems
from evogo_keras.experiments.figures import LANDSCAPE
from evogo_keras.experiments.notebook import Picture
from evogo_keras.optimizer import EvoGO
from evogo_keras.space import Array

_GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 240)] * 2), axis=-1)


class Walkthrough:
    """A run on the 2-dimensional Ackley function, stopped once it has made a batch.

    Args:
        generation: Which generation to stop in, from 1.
        **settings: As for `EvoGO`.

    Attributes:
        optimizer: The run, with that batch pending.
        data: What data preparation gave the generation.
    """

    def __init__(self, generation: int = 1, **settings: Any) -> None:
        self.problem: Any = problems.get("ackley", 2, seed=5, spread=0.3, rotate=False)
        self.optimizer = optimizer = EvoGO(self.problem.bounds, 100, **settings)
        for _ in range(generation):
            points = optimizer.ask()
            optimizer.tell(points, self.problem(points))
        self._offspring = np.asarray(optimizer.ask())
        latest: Any = optimizer._search.latest()
        self._fit, self.data = latest.fit, latest.data

    def preparation(self) -> Picture:
        """All evaluated points, the surrogate's among them, and the superior and inferior sets."""
        figure, (left, right) = self._panels("the surrogate's data", "the generators' data")
        left.scatter(*np.transpose(self.optimizer.result().history.x), 8, "0.2", label="evaluated")
        self._scatter(left, self.data.points, "C1", "given to the surrogate")
        self._scatter(right, self.data.inferior, "0.2", "inferior, p")
        self._scatter(right, self.data.superior, "C3", "superior, q")
        return _finished(figure)

    def surrogate(self) -> Picture:
        """The function beside the frozen surrogate's mean."""
        local = self.data.frame.to_local(_GRID.reshape(-1, 2))
        predicted = self._fit.costs_at(local, self.data)
        figure, (_, right) = self._panels("the function", "the surrogate's mean", right=predicted)
        self._scatter(right, self.data.points, "C1", "given to the surrogate")
        return _finished(figure)

    def offspring(self) -> Picture:
        """γ's moves, and the batch that they make."""
        figure, (left, right) = self._panels("γ's moves", "the next batch")
        trace = self.optimizer.run.traces[-1]
        tails, heads = trace.inputs[::3], trace.outputs[::3]
        left.scatter(*tails.T, 10, "0.2", label="γ's inputs")
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
        left.quiver(*tails.T, *(heads - tails).T, **style)
        right.scatter(*self._offspring.T, 10, "C3", label="offspring")
        return _finished(figure)

    def _panels(self, *titles: str, right: Array | None = None) -> tuple[Figure, Any]:
        figure = Figure((8, 4.1), layout="constrained")
        truth = self.problem(_GRID.reshape(-1, 2))
        # Most of the box is a plateau, so the levels crowd toward the top, short of white.
        panels, levels = figure.subplots(1, 2), truth.max() * np.linspace(0, 1, 13) ** 0.4
        colours = colormaps[LANDSCAPE](np.linspace(0, 0.8, len(levels) - 1))
        surfaces = truth, truth if right is None else right
        for axes, title, surface in zip(panels, titles, surfaces, strict=True):
            heights = np.clip(surface, *levels[[0, -1]]).reshape(_GRID.shape[:2])
            shades = axes.contourf(*_GRID.transpose(2, 0, 1), heights, levels, colors=colours)
            axes.scatter(*self.problem.optimum, 160, "gold", "*", edgecolors="k", zorder=3)
            axes.set(title=title, xlabel="x₁", ylabel="x₂", xlim=(0, 1), ylim=(0, 1))
        figure.colorbar(shades, ax=panels, label="value; the star is the minimum", format="%.0f")
        return figure, panels

    def _scatter(self, axes: Any, local: Array, colour: str, label: str) -> None:
        axes.scatter(*self.data.frame.to_cube(local).T, 10, colour, label=label)


def _finished(figure: Figure) -> Picture:
    figure.legend(loc="outside lower center", ncols=4)
    return Picture(figure)
