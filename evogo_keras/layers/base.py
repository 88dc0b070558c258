"""Layers and models that compute in float32, whatever Keras's global dtype policy is."""

from typing import Any

import keras

Tensor = Any


class Layer(keras.layers.Layer):
    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})


class Model(keras.Model):
    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})
