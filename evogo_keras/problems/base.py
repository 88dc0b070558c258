"""What all benchmark problems share."""

import abc
from typing import Any

import numpy as np

from evogo_keras.space import Array


class Problem(abc.ABC):
    """A cost to minimize on the unit cube, deterministic given the problem's seed.

    Calling it maps points of shape (n, dim) to n costs, and one point to one cost.

    Attributes:
        dim: The number of variables.
        is_reward: Whether the cost is a negated reward.
        vectorized: Whether a whole batch is best evaluated in one call.
    """

    dim: int
    is_reward = False
    vectorized = False

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)] * self.dim

    @property
    def budget(self) -> int:
        """The paper's number of evaluations, which it spends in ten batches."""
        return 1000 if self.dim <= 20 else 10_000

    def __call__(self, x: Any) -> Any:
        points = np.asarray(x, float)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"This problem takes points of shape (n, {self.dim}) or ({self.dim},), "
                f"not {points.shape}."
            )
        costs = self.costs(np.atleast_2d(points))
        return costs if points.ndim == 2 else float(costs[0])

    @abc.abstractmethod
    def costs(self, points: Array) -> Array:
        """The cost of each row."""


class Simulation(Problem):
    """A reward that takes one simulation a point."""

    is_reward = True

    def costs(self, points: Array) -> Array:
        return np.array([-self.reward(point) for point in points], float)

    @abc.abstractmethod
    def reward(self, x: Array) -> float:
        """The reward of one point."""
