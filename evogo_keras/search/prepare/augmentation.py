"""Algorithm 1's optional step: synthetic points replace a small population before the split."""

from dataclasses import replace

import numpy as np

from evogo_keras.search.values import TrainingData, superior_count
from evogo_keras.space import Array


def augmented(
    data: TrainingData, synthetic: Array, predicted_costs: Array, split_factor: float
) -> TrainingData:
    """Split the synthetic points by their predicted costs."""
    order = np.argsort(predicted_costs, kind="stable")
    superior, inferior = np.split(order, [superior_count(len(order), split_factor)])
    return replace(
        data,
        superior=synthetic[superior],
        inferior=synthetic[inferior],
        superior_costs=predicted_costs[superior],
        inferior_costs=predicted_costs[inferior],
    )
