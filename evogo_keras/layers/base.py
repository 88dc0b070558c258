"""Layers and models that compute in float32, whatever Keras's global dtype policy is."""

import keras
import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.runtime.backend import Tensor


class Layer(keras.layers.Layer):
    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})


class Model(keras.Model):
    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})

    def take_rows_of(self, columns: int) -> None:
        """Say that the weights are made, and what `call` takes."""
        self.columns, self.built = columns, True

    def export(self, filepath: object, *args: object, **kwargs: object) -> None:
        """As in Keras, for any number of rows."""
        signature = [keras.InputSpec("float32", (None, self.columns))]
        super().export(filepath, *args, **{"input_signature": signature} | kwargs)


class FrozenLayer(Layer):
    """A layer whose arrays are non-trainable weights, so that new data needs no new compiling."""

    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.built = True

    def frozen(self, name: str, *shape: int, initializer: str = "zeros") -> keras.Variable:
        return self.add_weight(name=name, shape=shape, initializer=initializer, trainable=False)

    def tensors(self) -> dict[str, Tensor]:
        return {weight.name: keras.ops.convert_to_tensor(weight) for weight in self.weights}


def assign(variable: keras.Variable, value: ArrayLike) -> None:
    """Write `value` into the variable's leading corner, and zeros into the rest."""
    padded = np.zeros(variable.shape, variable.dtype)
    padded[tuple(map(slice, np.shape(value)))] = value
    variable.assign(padded)
