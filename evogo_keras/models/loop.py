"""Algorithm 2's loop: epochs of compiled train steps, keeping the best epoch's weights."""

import warnings
from collections.abc import Sequence

import keras
import numpy as np
from keras import ops

from evogo_keras.errors import EvoGOWarning
from evogo_keras.models.batches import shuffled_rows
from evogo_keras.models.compiled import compile_steps
from evogo_keras.space import Array

Pool = dict[str, Array]


class TrainingLoop:
    """Trains a model again and again from a fresh Adam, and compiles only the first time.

    Args:
        model: A model with `loss_terms`, which takes one batch from each pool.
        steps: Train steps a run.
        learning_rate: Adam's rate at the first step.
        shapes: For each pool of data, its most rows and the rows of a batch.
        epoch_steps: Train steps a compiled call.
        decay: Whether the rate falls to zero along a cosine.
        shuffle: False takes each pool's rows in order, so that prepared batches stay whole.
        keep_best: Keep the weights of the epoch with the lowest loss, and not of the last.
        is_long: Whether the steps take far longer than compiling them.
    """

    def __init__(
        self,
        model: keras.Model,
        steps: int,
        learning_rate: float,
        shapes: Sequence[tuple[int, int]],
        epoch_steps: int = 90,
        decay: bool = True,
        shuffle: bool = True,
        keep_best: bool = True,
        is_long: bool = False,
    ) -> None:
        self.model, self.steps, self.shapes = model, steps, shapes
        self.shuffle, self.keep_best = shuffle, keep_best
        self.epochs = -(-steps // epoch_steps)
        schedule = keras.optimizers.schedules.CosineDecay(learning_rate, max(steps, 1))
        model.compile(keras.optimizers.Adam(schedule if decay else learning_rate, epsilon=1e-8))
        self.take_steps = compile_steps(model, is_long)
        self._fresh_optimizer = [v.numpy() for v in model.optimizer.variables]

    def run(self, pools: Sequence[Pool], rng: np.random.Generator) -> dict[str, Array]:
        """Train from the model's current weights. Return each loss term's mean, by epoch."""
        model = self.model
        _assign_all(model.optimizer.variables, self._fresh_optimizer)
        tensors = self.to_tensors(pools)
        history: dict[str, list[float]] = {tracker.name: [] for tracker in model.metrics}
        kept, lowest = self._snapshot(), np.inf
        for steps in np.array_split(np.arange(self.steps), self.epochs) if self.steps else ():
            model.reset_metrics()
            self.take_steps(tensors, self.draw_indices(pools, rng), len(steps))
            for tracker in model.metrics:
                history[tracker.name].append(float(tracker.result()))
            loss, weights = history["loss"][-1], self._snapshot()
            if not (np.isfinite(loss) and all(np.isfinite(w).all() for w in weights)):
                warnings.warn(
                    "The training loss is not finite. Keeping the last good weights; "
                    "if this recurs, lower learning_rate.",
                    EvoGOWarning,
                    stacklevel=2,
                )
                break
            if loss < lowest or not self.keep_best:
                kept, lowest = weights, loss
        _assign_all(model.trainable_variables, kept)
        return {name: np.array(values) for name, values in history.items()}

    def to_tensors(self, pools: Sequence[Pool]) -> list[Pool]:
        """The pools on the device, padded to their fixed shapes."""
        return [
            {name: ops.convert_to_tensor(_padded(array, capacity)) for name, array in pool.items()}
            for pool, (capacity, _) in zip(pools, self.shapes, strict=True)
        ]

    def draw_indices(self, pools: Sequence[Pool], rng: np.random.Generator) -> list[Array]:
        """Each pool's rows for each step of an epoch."""
        steps, indices = -(-self.steps // self.epochs), []
        for pool, (capacity, rows) in zip(pools, self.shapes, strict=True):
            size = min(capacity, len(pool["points"]))
            in_order = np.arange(steps * rows, dtype="int32").reshape(steps, rows) % size
            indices.append(shuffled_rows(size, steps, rows, rng) if self.shuffle else in_order)
        return indices

    def _snapshot(self) -> list[Array]:
        return [variable.numpy() for variable in self.model.trainable_variables]


def _assign_all(variables: Sequence[keras.Variable], values: Sequence[Array]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)


def _padded(array: Array, rows: int) -> Array:
    padded = np.zeros((rows, *array.shape[1:]), "float32")
    padded[: len(array)] = array[:rows]
    return padded
