"""What every surrogate offers: a frozen layer, and a way to fit it."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from evogo_keras.run.state import Frame
from evogo_keras.space import Array


class Sample(Protocol):
    """Points in the coordinates of `frame`, best first, and their finite costs."""

    @property
    def frame(self) -> Frame: ...
    @property
    def points(self) -> Array: ...
    @property
    def costs(self) -> Array: ...


@dataclass(frozen=True)
class Fit:
    """What a fit found, besides the weights that it left in the layer."""

    targets: Array  # the costs as the surrogate models them
    reliability: float  # R² on points that the prediction did not see
    hyperparameters: Array = field(default_factory=lambda: np.empty(0))


class Fitter(Protocol):
    """Owns a layer that maps local points of shape (n, d) to predicted targets of shape (n,)."""

    layer: Any

    def fit(self, data: Sample, warm_start: Array, rng: np.random.Generator) -> Fit: ...


def explained_variance(targets: Array, predictions: Array) -> float:
    """R², or 0 where the predictions are worse than the mean."""
    total = np.sum((targets - targets.mean()) ** 2)
    return float(max(0.0, 1 - np.sum((targets - predictions) ** 2) / total)) if total else 0.0
