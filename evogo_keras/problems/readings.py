"""Noisy readings whose truth is known, by which advice is judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from evogo_keras.problems.base import Problem
from evogo_keras.problems.campaigns import read_table, replayed
from evogo_keras.space import Array

_PEAK = np.array([0.7, 0.3, 0.5])


def hill(points: Array) -> Array:
    return 60 * np.sum((points - _PEAK) ** 2, axis=-1)


def bump(points: Array) -> Array:
    return -70 * np.expm1(-((points - _PEAK) ** 2) @ [4, 8, 2])


@dataclass
class Readings(Problem):
    """A yield of 90 less its `loss`. The cost is the regret among points with x₀ up to `edge`.

    Attributes:
        blunder: By how much the first reading of a table is too high.
    """

    loss: Callable[[Array], Array]
    noise: float = 0.0
    blunder: float = 0.0
    edge: float = 1.0
    dim = 3

    def costs(self, points: Array) -> Array:
        return self.loss(points) - self.loss(np.minimum(_PEAK, [self.edge, 1, 1]))

    def read(self, points: Array, rng: np.random.Generator) -> Array:
        return rng.normal(90 - self.loss(points), self.noise)

    def table(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        points = rng.random((count, self.dim))
        return points, self.read(points, rng) + self.blunder * np.eye(1, count)[0]

    def judged(
        self, point: Array, value: float, interval: Sequence[float] = ()
    ) -> dict[str, float]:
        truth = 90 - float(self.loss(point))
        return {"score": self(point), "overstated by": value - truth} | held(truth, interval)


def held(truth: float, interval: Sequence[float]) -> dict[str, float]:
    if not len(interval):
        return {}
    return {"held": interval[0] <= truth <= interval[1], "width": interval[1] - interval[0]}


class Barrels(Problem):
    """Printed designs with three readings each, as `readings[row]`."""

    def __init__(self) -> None:
        table = read_table("barrel")
        self.campaign = replayed(table, {"toughness": -1})
        self.dim, designs = self.campaign.dim, table.groupby(list(self.campaign.space.names))
        self.readings = designs["toughness"].agg(list).to_dict()
        self.noise = float(designs["toughness"].var().mean() ** 0.5)

    def costs(self, points: Array) -> Array:
        return self.campaign.costs(points)
