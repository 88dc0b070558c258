"""A small variational autoencoder, which draws more points like a small population's."""

import keras
import numpy as np
from keras import ops

from evogo_keras.layers.perceptron import Perceptron
from evogo_keras.models.compiled import compile_function
from evogo_keras.models.loop import TrainingLoop, cosine_decay
from evogo_keras.models.train_steps import ModelWithTerms
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

# The paper gives no sizes. These fit a population of under 100 points in a second.
_HIDDEN, _MOST_LATENT = 64, 16
_STEPS, _RATE, _BATCH = 500, 1e-2, 64
_NOISE = 0.1  # the decoder's standard deviation, on points scaled to [0, 1]


class VAE(ModelWithTerms):
    """An encoder and a decoder, trained on the negative evidence lower bound."""

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.latent_dim = min(dim, _MOST_LATENT)
        self.encoder = Perceptron([dim, _HIDDEN, 2 * self.latent_dim])
        self.decoder = Perceptron([self.latent_dim, _HIDDEN, dim])
        self.seed_generator = keras.random.SeedGenerator(0)
        self.track(["loss", "reconstruction", "divergence"])
        self.built = True

    def reset(self, rng: np.random.Generator) -> None:
        self.encoder.reset(rng)
        self.decoder.reset(rng)
        state = self.seed_generator.state
        state.assign(np.array([rng.integers(2**31), 0], state.dtype))

    def loss_terms(self, batch: dict[str, Tensor], training: bool = False) -> dict[str, Tensor]:
        mean, log_variance = ops.split(self.encoder(batch["points"]), 2, axis=1)
        noise = keras.random.normal(ops.shape(mean), dtype="float32", seed=self.seed_generator)
        errors = self.decoder(mean + noise * ops.exp(log_variance / 2)) - batch["points"]
        reconstruction = ops.mean(ops.sum(ops.square(errors / _NOISE), axis=1)) / 2
        excess = ops.square(mean) + ops.exp(log_variance) - log_variance - 1
        divergence = ops.mean(ops.sum(excess, axis=1)) / 2
        loss = reconstruction + divergence
        return {"loss": loss, "reconstruction": reconstruction, "divergence": divergence}


class VaeSampler:
    """Fits a fresh VAE to a population, and draws `count` points from it."""

    def __init__(self, dim: int, population_size: int, count: int) -> None:
        self.vae, self._count = VAE(dim), count
        adam = keras.optimizers.Adam(cosine_decay(_RATE, _STEPS), epsilon=1e-8)
        self._loop = TrainingLoop(self.vae, adam, _STEPS, [(population_size, _BATCH)])
        self._decode = compile_function(self.vae, self.vae.decoder)

    def draw(self, population: Array, rng: np.random.Generator) -> Array:
        self.vae.reset(rng)
        self._loop.run([{"points": population}], rng)
        means = self._decode(rng.standard_normal((self._count, self.vae.latent_dim)).astype("f4"))
        return np.asarray(means + _NOISE * rng.standard_normal(means.shape))
