"""A policy that policy search has found, as a Keras layer."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import keras
from keras import ops

from evogo_keras.layers.base import Layer
from evogo_keras.layers.precision import array_library, float64_allowed
from evogo_keras.runtime.backend import Tensor


@keras.saving.register_keras_serializable("evogo_keras")
class PolicyNetwork(Layer):
    """A tanh network from observations to actions, with float32 weights and float64 arithmetic.

    Its actions then round as the search's own did. In a chaotic simulator, the last bit of one
    action changes the return.

    Args:
        sizes: The units of each layer, from the observation to the outputs.
        first_action: For discrete actions, the number of the first.
        action_range: For continuous ones, each action's middle, and half of each one's range.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        first_action: int = 0,
        action_range: Sequence[Sequence[float]] | None = None,
        **kwargs: object,
    ) -> None:
        super().__init__(**kwargs)
        self.sizes, self.first_action, self.action_range = sizes, first_action, action_range
        shapes = [shape for pair in pairwise(sizes) for shape in (pair, pair[1:])]
        self.parameters = [self.add_weight(shape, "zeros") for shape in shapes]
        self.built = True

    def call(self, observations: Tensor) -> Tensor:
        # On JAX, Keras's own tanh returns float32.
        tanh = array_library().tanh if keras.backend.backend() == "jax" else ops.tanh
        with float64_allowed():
            x, *values = (ops.cast(part, "float64") for part in (observations, *self.parameters))
            for matrix, bias in zip(values[::2], values[1::2], strict=True):
                scores = x @ matrix + bias
                x = tanh(scores)
            if self.action_range is not None:
                middle, half = (ops.array(list(part), "float32") for part in self.action_range)
                scores = ops.cast(middle, "float64") + ops.cast(half, "float64") * x
            outputs = ops.cast(scores, "float32")
        is_discrete = self.action_range is None
        return ops.argmax(outputs, axis=-1) + self.first_action if is_discrete else outputs

    def compute_output_spec(self, observations: Any) -> keras.KerasTensor:
        if self.action_range is None:
            return keras.KerasTensor(observations.shape[:-1], "int32")
        return keras.KerasTensor((*observations.shape[:-1], self.sizes[-1]))

    def get_config(self) -> dict[str, object]:
        names = ("sizes", "first_action", "action_range")
        return super().get_config() | {name: getattr(self, name) for name in names}
