"""Layers that hold fitted arrays."""

from typing import Any

import keras
import numpy as np

from evogo_keras.layers.base import Layer


class FrozenLayer(Layer):
    """A layer whose arrays are non-trainable weights, so that new data needs no new compiling."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.built = True

    def frozen(self, name: str, *shape: int, initializer: str = "zeros") -> keras.Variable:
        return self.add_weight(name=name, shape=shape, initializer=initializer, trainable=False)


def assign(variable: keras.Variable, value: Any) -> None:
    """Write `value` into the variable's leading corner, and zeros into the rest."""
    padded = np.zeros(variable.shape, variable.dtype)
    padded[tuple(map(slice, np.shape(value)))] = value
    variable.assign(padded)
