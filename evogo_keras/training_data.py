"""The outcome of data preparation, and the split that both presets use."""

from dataclasses import dataclass

import numpy as np

from evogo_keras.space import Array
from evogo_keras.state import Frame


@dataclass(frozen=True)
class TrainingData:
    """One generation's data, in the coordinates of `frame`. All costs are finite."""

    frame: Frame
    points: Array  # D_SM, which the surrogate is fitted to, best first
    costs: Array
    inferior: Array  # D_GM⁻
    superior: Array  # D_GM⁺
    parents: Array  # what offspring are made from, best first
    inferior_costs: Array | None = None  # None where the inferior points were not evaluated
    failures: int = 0  # how many of the last `points` have a cost that stands for a failure


def superior_count(population_size: int, split_factor: float) -> int:
    """The size of the η-quantile, leaving at least one point on each side."""
    return int(np.clip(round(split_factor * population_size), 1, population_size - 1))
