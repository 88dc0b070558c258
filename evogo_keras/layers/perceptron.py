"""A multi-layer perceptron that takes all its randomness from seeds it is given."""

from collections.abc import Sequence
from itertools import pairwise

import keras
import numpy as np
from keras import ops

from evogo_keras.layers.base import Layer, Model
from evogo_keras.runtime.backend import Tensor


class CheapDropout(Layer):
    """Dropout from one random number a row and one a unit, in place of one for each pair.

    An activation is dropped where the two numbers' sum has a fractional part below `rate`.
    That keeps each activation's chance, and any two activations independent.
    """

    def __init__(self, rate: float, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.rate = rate
        self.seed_generator = keras.random.SeedGenerator(0)
        self.built = True

    def masks(self, rows: Tensor, widths: Sequence[int]) -> list[Tensor]:
        """One scaled mask for each layer width, from a single draw."""
        shape = (rows + sum(widths),)
        draws = keras.random.uniform(shape, dtype="float32", seed=self.seed_generator)
        by_row, ends = draws[sum(widths) :, None], np.cumsum([0, *widths]).tolist()
        sums = (by_row + draws[start:stop] for start, stop in pairwise(ends))
        return [ops.cast(s - ops.floor(s) >= self.rate, s.dtype) / (1 - self.rate) for s in sums]


class Perceptron(Model):
    """Dense layers of the given sizes, the first being the input's, with tanh between them."""

    def __init__(
        self, sizes: Sequence[int], dropout: float = 0.0, seed: int = 0, **kwargs: object
    ) -> None:
        super().__init__(**kwargs)
        self.sizes = tuple(sizes)
        self.dense = [
            keras.layers.Dense(size, kernel_initializer="zeros", dtype="float32")
            for size in sizes[1:]
        ]
        for layer, inputs in zip(self.dense, sizes, strict=False):
            layer.build((None, inputs))
        self.dropout = CheapDropout(dropout) if dropout else None
        self.take_rows_of(sizes[0])
        self.reset(np.random.default_rng(seed))

    def reset(self, rng: np.random.Generator) -> None:
        """Draw new Glorot weights, the same on either back end."""
        for layer in self.dense:
            limit = np.sqrt(6 / sum(layer.kernel.shape))
            layer.kernel.assign(rng.uniform(-limit, limit, layer.kernel.shape).astype("float32"))
            layer.bias.assign(np.zeros(layer.units, "float32"))
        if self.dropout:
            state = self.dropout.seed_generator.state
            state.assign(np.array([rng.integers(2**31), 0], state.dtype))

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        masks = []
        if training and self.dropout:
            masks = self.dropout.masks(ops.shape(x)[0], self.sizes[1:-1])
        for index, layer in enumerate(self.dense[:-1]):
            x = ops.tanh(layer(x))
            if masks:
                x *= masks[index]
        return self.dense[-1](x)

    def get_config(self) -> dict[str, object]:
        rate = self.dropout.rate if self.dropout else 0.0
        return {"sizes": self.sizes, "dropout": rate, "name": self.name}


@keras.saving.register_keras_serializable("evogo_keras")
class Residual(Perceptron):
    """A perceptron that starts as the zero function."""

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        self.dense[-1].kernel.assign(np.zeros(self.dense[-1].kernel.shape, "float32"))
