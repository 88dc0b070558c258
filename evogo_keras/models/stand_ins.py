"""The ablations' surrogates as layers: an MLP, and the objective itself."""

from collections.abc import Callable
from typing import Any

import keras

from evogo_keras.layers.base import FrozenLayer
from evogo_keras.layers.coordinates import FrameLayer, Units
from evogo_keras.layers.perceptron import Perceptron
from evogo_keras.layers.serialization import deserialized, serialized
from evogo_keras.runtime.backend import Tensor


@keras.saving.register_keras_serializable("evogo_keras")
class Regressor(Perceptron):
    """A perceptron with one output."""

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        return super().call(x, training)[:, 0]


@keras.saving.register_keras_serializable("evogo_keras")
class ExactLayer(FrozenLayer):
    """A function of the user's units, seen from local coordinates and standardized."""

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        frame: FrameLayer,
        units: Units,
        **kwargs: object,
    ) -> None:
        super().__init__(**kwargs)
        self.function, self.frame, self.units = function, frame, units
        self.offset, self.factor = self.frozen("offset"), self.frozen("factor")

    def call(self, local: Tensor) -> Tensor:
        return (self.function(self.units(self.frame(local))) - self.offset) * self.factor

    def get_config(self) -> dict[str, object]:
        parts = {name: serialized(getattr(self, name)) for name in ("frame", "units")}
        # Keras stores the function by name when it saves; a copy in memory keeps the object.
        return super().get_config() | parts | {"function": self.function}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "ExactLayer":
        stored = [name for name in ("function", "frame", "units") if not callable(config[name])]
        return cls(**deserialized(config, *stored))
