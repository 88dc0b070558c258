"""The speed of the paper's train step, beside the most that the device can multiply."""

import timeit
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace

import numpy as np
from keras import ops

from evogo_keras.config import PaperConfig
from evogo_keras.gp.covariance import MATERN, Covariance
from evogo_keras.gp.layers import FrozenPosterior
from evogo_keras.gp.posterior import Posterior
from evogo_keras.layers.precision import matmul
from evogo_keras.search.paper.training import BATCH_ROWS, PaperTrainer
from evogo_keras.search.surrogates import Surrogate

DIMENSIONS = (10, 200, 1000)
_POPULATION = 1000
_LEAST_SECONDS = 2.0  # of a timed call
_MATRIX_SIZE = 4096


class _OnRandomData(PaperTrainer):
    """A step takes as long whatever the GP was fitted to, so this needs no GPflow."""

    def _gp(self, capacity: int) -> Surrogate:
        points = np.random.default_rng(0).random((capacity, self.dim))
        numbers = {"kernel_numbers": np.r_[1, 0, np.full(self.dim, self.dim**-0.5)]}
        layer = FrozenPosterior(self.dim, capacity, MATERN, self.dim + 2)
        layer.load(
            Posterior.at(Covariance(), numbers, points, np.ones(capacity)).given(points[:, 0], 0)
        )
        return SimpleNamespace(layer=layer)


def paper_step(dim: int) -> dict[str, float]:
    """With batches of 1,000 points, and the whole schedule."""
    trainer = _OnRandomData(PaperConfig(), dim, _POPULATION)
    model, loop, rng = trainer.model, trainer.loop, np.random.default_rng(0)
    sides = [
        trainer.surrogate.layer.uncertainty(rng.random((rows, dim), "float32"))
        for rows in BATCH_ROWS
    ]
    data = [{name: ops.convert_to_numpy(x) for name, x in side.items()} for side in sides]
    tensors, indices = loop.to_tensors(data), loop.draw_indices(data, rng)

    def train(steps: int) -> None:
        for start in range(0, max(steps, 1), epoch := len(indices[0])):
            loop.take_steps(tensors, indices, min(epoch, steps - start))
            float(model.metrics[0].result())  # waits for the device

    compiling, step = timeit.timeit(lambda: train(0), number=1), _seconds_each(train)
    # Each row passes both generators, forward and twice backward. Three sets of rows pass the GP's
    # kernel and its whitening matrix, forward and backward.
    (inferior, superior), capacity = BATCH_ROWS, trainer.surrogate.layer.points.shape[0]
    weights = sum(int(np.prod(layer.kernel.shape)) for layer in model.generator.dense)
    flops = 12 * weights * (inferior + superior)
    flops += 4 * (2 * inferior + superior) * capacity * (capacity + dim)
    return {
        "compile_seconds": compiling,
        "step_seconds": step,
        "generation_seconds": step * loop.steps,
        "gflops": flops / step / 1e9,
    }


def matmul_gflops() -> float:
    """In true float32. The generators' own products may use TF32, and so be quicker."""
    matrix = ops.convert_to_tensor(np.ones((_MATRIX_SIZE, _MATRIX_SIZE), "float32"))

    def multiply(count: int) -> None:
        for _ in range(count):
            product = matmul(matrix, matrix)
        float(product[0, 0])

    multiply(1)
    return 2 * _MATRIX_SIZE**3 / _seconds_each(multiply) / 1e9


def _seconds_each(repeat: Callable[[int], None]) -> float:
    count = 2
    while (seconds := timeit.timeit(partial(repeat, count), number=1)) < _LEAST_SECONDS:
        count *= 2
    return seconds / count
