"""Rover (Wang et al. 2018): a spline path through a field of obstacles."""

import os
import warnings
from typing import Any

import numpy as np
from scipy import interpolate, spatial

from evogo_keras.problems.base import Simulation
from evogo_keras.space import Array

START, GOAL = np.array([0.05, 0.05]), np.array([0.95, 0.95])
OBSTACLE_SIDE = 0.05
_OBSTACLE_COUNT = 113
_SAMPLES = np.linspace(0, 1, 1000)
_GROUND_COST, _COLLISION_COST, _MISS_COST = 0.05, 20.0, 10.0
_BEST_REWARD = 5.0
_LEAST_STEP = 1e-9  # the spline's parameter must rise between points, also between equal ones


class Rover(Simulation):
    """60 variables: 30 points of the plane, which the path is smoothed through.

    Args:
        seed: Draws the map, unless `obstacles` gives one.
        obstacles: The obstacles' centres: an array of shape (n, 2), or a CSV file of x and y.
    """

    dim = 60

    def __init__(self, seed: int = 0, obstacles: Any = None) -> None:
        if obstacles is None:
            obstacles = np.random.default_rng(seed).random((_OBSTACLE_COUNT, 2))
        elif isinstance(obstacles, str | os.PathLike):
            from evogo_keras.tables.reading import read_columns

            obstacles = read_columns(obstacles, ["x", "y"])
        self.obstacles = np.array(obstacles, float)
        if self.obstacles.shape[1:] != (2,) or not np.isfinite(self.obstacles).all():
            raise ValueError(
                "obstacles must be finite centres of shape (n, 2), or a CSV file with the "
                f"columns x and y; got shape {self.obstacles.shape}."
            )
        self._tree = spatial.KDTree(self.obstacles)

    def path(self, x: Array) -> Array:
        """The path, as 1,000 points of the plane."""
        points = (1.2 * np.asarray(x, float) - 0.1).reshape(-1, 2)
        steps = np.maximum(np.linalg.norm(np.diff(points, axis=0), axis=1), _LEAST_STEP)
        parameter = np.r_[0, np.cumsum(steps)]
        # An inexact smoothing is still the path.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            spline, _ = interpolate.splprep(points.T, u=parameter / parameter[-1], k=3)
        return np.column_stack(interpolate.splev(_SAMPLES, spline))

    def reward(self, x: Array) -> float:
        path = self.path(x)
        distances, _ = self._tree.query(path, p=np.inf, distance_upper_bound=OBSTACLE_SIDE / 2)
        collides = np.isfinite(distances) | np.any((path < 0) | (path > 1), axis=1)
        rate = _GROUND_COST + _COLLISION_COST * collides
        travel = np.linalg.norm(np.diff(path, axis=0), axis=1) @ (rate[1:] + rate[:-1]) / 2
        miss = np.abs(path[0] - START).sum() + np.abs(path[-1] - GOAL).sum()
        return float(_BEST_REWARD - travel - _MISS_COST * miss)

    def plot(self, x: Array, axes: Any = None) -> Any:
        """Draw the path on the map, and return the matplotlib axes."""
        from matplotlib import patches, pyplot

        axes = axes or pyplot.subplots()[1]
        for corner in self.obstacles - OBSTACLE_SIDE / 2:
            axes.add_patch(patches.Rectangle(corner, OBSTACLE_SIDE, OBSTACLE_SIDE, color="0.7"))
        axes.plot(*self.path(x).T, label="path")
        axes.plot(*START, "o", label="start")
        axes.plot(*GOAL, "*", markersize=12, label="goal")
        axes.set(xlabel="x", ylabel="y", aspect="equal", title=f"Reward {self.reward(x):.2f}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return axes
