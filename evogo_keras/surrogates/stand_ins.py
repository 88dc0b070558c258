"""The ablations' surrogates: an MLP, the objective itself, and none at all."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.coordinates import FrameLayer, Units
from evogo_keras.layers.frozen import FrozenLayer, assign
from evogo_keras.layers.perceptron import Perceptron
from evogo_keras.layers.serialization import deserialized, serialized
from evogo_keras.run.costs import standardized
from evogo_keras.space import Array
from evogo_keras.surrogates.base import Fit, Sample


@keras.saving.register_keras_serializable("evogo_keras")
class Regressor(Perceptron):
    """A perceptron with one output."""

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        return super().call(x, training)[:, 0]


@keras.saving.register_keras_serializable("evogo_keras")
class ExactLayer(FrozenLayer):
    """A function of the user's units, seen from local coordinates and standardized."""

    def __init__(
        self, function: Callable[[Tensor], Tensor], frame: FrameLayer, units: Units, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.function, self.frame, self.units = function, frame, units
        self.offset, self.factor = self.frozen("offset"), self.frozen("factor")

    def call(self, local: Tensor) -> Tensor:
        return (self.function(self.units(self.frame(local))) - self.offset) * self.factor

    def get_config(self) -> dict[str, Any]:
        parts = {name: serialized(getattr(self, name)) for name in ("frame", "units")}
        # Keras stores the function by name when it saves; a copy in memory keeps the object.
        return super().get_config() | parts | {"function": self.function}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "ExactLayer":
        stored = [name for name in ("function", "frame", "units") if not callable(config[name])]
        return cls(**deserialized(config, *stored))


class ExactSurrogate:
    """Real Eval: the objective itself, differentiable, in the surrogate's place."""

    def __init__(self, layer: ExactLayer, maximize: bool) -> None:
        self.layer, self._sign = layer, -1.0 if maximize else 1.0

    def fit(self, data: Sample, warm_start: Array, rng: np.random.Generator) -> Fit:
        self.layer.frame.load(data.frame)
        assign(self.layer.offset, self._sign * data.costs.mean())
        assign(self.layer.factor, self._sign / (data.costs.std() or 1.0))
        return Fit(standardized(data.costs), reliability=1.0)


class NoSurrogate:
    """No Surrogate and CycleGAN: nothing is fitted."""

    layer = None

    def fit(self, data: Sample, warm_start: Array, rng: np.random.Generator) -> Fit:
        return Fit(standardized(data.costs), reliability=0.0)
