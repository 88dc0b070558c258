"""CycleGAN's discriminators and least-squares adversarial loss (Zhu et al. 2017)."""

import numpy as np
from keras import ops

from evogo_keras.layers.base import Layer
from evogo_keras.layers.perceptron import Perceptron
from evogo_keras.models.losses import Passes
from evogo_keras.runtime.backend import Tensor

_HIDDEN = (128, 128)


class Discriminators(Layer):
    """One network tells γ(p) from superior points, and one tells γ′(q) from inferior ones.

    Each loss stops the gradient to the other player, so one optimizer trains both on their sum.
    """

    def __init__(self, dim: int, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.of_superior = Perceptron([dim, *_HIDDEN, 1], seed=0, name="of_superior")
        self.of_inferior = Perceptron([dim, *_HIDDEN, 1], seed=1, name="of_inferior")
        self.built = True

    def reset(self, rng: np.random.Generator) -> None:
        self.of_superior.reset(rng)
        self.of_inferior.reset(rng)

    def terms(self, passes: Passes) -> dict[str, Tensor]:
        """The generators' loss, and the discriminators' own."""
        adversarial = discriminator = 0.0
        for network, real, fake in (
            (self.of_superior, passes.superior["points"], passes.forward),
            (self.of_inferior, passes.inferior["points"], passes.backward),
        ):
            adversarial += ops.mean(ops.square(_with_fixed_weights(network, fake) - 1))
            on_real, on_fake = network(real), network(ops.stop_gradient(fake))
            discriminator += (ops.mean(ops.square(on_real - 1)) + ops.mean(ops.square(on_fake))) / 2
        return {"adversarial": adversarial, "discriminator": discriminator}


def _with_fixed_weights(network: Perceptron, x: Tensor) -> Tensor:
    for layer in network.dense:
        kernel, bias = (ops.stop_gradient(ops.convert_to_tensor(w)) for w in layer.weights)
        output = ops.matmul(x, kernel) + bias
        x = ops.tanh(output)
    return output
