"""Algorithm 1's optional step: synthetic points join a small population before the split."""

from dataclasses import replace

import numpy as np

from evogo_keras.search.values import TrainingData, superior_count
from evogo_keras.space import Array


def augmented(
    data: TrainingData, synthetic: Array, predicted_costs: Array, split_factor: float
) -> TrainingData:
    """Rank real and synthetic points together, and split them anew."""
    points = np.concatenate([data.points, synthetic])
    costs = np.concatenate([data.costs, predicted_costs])
    order = np.argsort(costs, kind="stable")
    superior, inferior = np.split(order, [superior_count(len(order), split_factor)])
    return replace(
        data, superior=points[superior], inferior=points[inferior], inferior_costs=costs[inferior]
    )
