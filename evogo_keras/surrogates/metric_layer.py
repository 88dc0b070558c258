"""The metric GP's mean as a frozen Keras layer."""

from typing import Any

import keras
from keras import ops

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.frozen import FrozenLayer, assign
from evogo_keras.layers.precision import matmul
from evogo_keras.surrogates.metric_posterior import MetricPosterior

_OF_THE_MEAN = ("metric", "length", "points", "alpha", "constant", "gradient", "quadratic")


@keras.saving.register_keras_serializable("evogo_keras")
class MetricMean(FrozenLayer):
    """The posterior mean of a GP on up to `capacity` points in `dim` dimensions."""

    def __init__(self, dim: int, capacity: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.metric = self.frozen("metric", dim, dim)
        self.length = self.frozen("length", initializer="ones")
        self.points = self.frozen("points", capacity, dim)
        self.alpha = self.frozen("alpha", capacity)
        self.constant = self.frozen("constant")
        self.gradient = self.frozen("gradient", dim)
        self.quadratic = self.frozen("quadratic", dim, dim)

    def load(self, posterior: MetricPosterior) -> None:
        for name in _OF_THE_MEAN:
            assign(getattr(self, name), getattr(posterior, name))

    def call(self, x: Tensor) -> Tensor:
        arrays = dict.fromkeys(MetricPosterior._fields)
        arrays |= {name: ops.convert_to_tensor(getattr(self, name)) for name in _OF_THE_MEAN}
        return MetricPosterior(**arrays).mean(ops, x, matmul)

    def get_config(self) -> dict[str, Any]:
        capacity, dim = self.points.shape
        return super().get_config() | {"dim": dim, "capacity": capacity}
