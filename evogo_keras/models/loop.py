"""The one training loop: epochs of compiled train steps, as in Algorithm 2."""

import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import keras
import numpy as np
from keras import ops

from evogo_keras.errors import EvoGOWarning
from evogo_keras.models.batches import shuffled_rows
from evogo_keras.models.compiled import compile_steps
from evogo_keras.run.state import Losses
from evogo_keras.runtime import backend, devices
from evogo_keras.space import Array

#: Arrays by name, with a row for each point; or, where it is taken whole, any tree of arrays.
Dataset = dict[str, Array]

devices.warn_of_an_idle_gpu(backend.name())


#: Each callback's next epoch, which outlasts a correction or a change of the run.
_epochs = weakref.WeakKeyDictionary[keras.callbacks.Callback, int]()


class Callbacks(NamedTuple):
    """The user's Keras callbacks. Epochs are counted on through a run, so that its curves join."""

    given: Sequence[keras.callbacks.Callback] = ()
    first_epoch: int = 0
    #: Of any method's loss. Every epoch logs them all, so that a table's columns stay in place.
    terms: Sequence[str] = ()

    def watch(
        self,
        model: keras.Model,
        epochs: Iterable[dict[str, float]],
        count: int,
        finish: Callable[[], None] = lambda: None,
    ) -> Losses:
        """Go through `count` epochs' logs, or until a callback stops. Return each term by epoch."""
        start = max([self.first_epoch, *(_epochs.get(callback, 0) for callback in self.given)])
        hooks = keras.callbacks.CallbackList(
            list(self.given), model=model, epochs=start + count, steps=1, verbose=0
        )
        history: list[dict[str, float]] = []
        model.stop_training, remaining = False, iter(epochs)
        hooks.on_train_begin()
        while len(history) < count and not model.stop_training:
            hooks.on_epoch_begin(epoch := start + len(history))
            history.append(next(remaining))
            hooks.on_epoch_end(epoch, dict.fromkeys(self.terms, np.nan) | history[-1])
            _epochs.update(dict.fromkeys(self.given, epoch + 1))
        finish()
        hooks.on_train_end(history[-1] if history else {})
        return {name: np.array([logs[name] for logs in history]) for name in (*history, {})[0]}


def optimizer_of(
    given: str | keras.Optimizer | None, rate: object, **settings: float
) -> keras.Optimizer:
    """A copy of the user's optimizer, or the one of that name, or Adam with these `settings`."""
    if given is None:
        return keras.optimizers.Adam(rate, **settings)
    if isinstance(given, str):
        return type(keras.optimizers.get(given))(rate)
    schedule = type(given._learning_rate)  # so that the user's own class needs no registering
    return type(given).from_config(given.get_config(), {schedule.__name__: schedule})


def cosine_decay(rate: float, steps: int) -> keras.optimizers.schedules.LearningRateSchedule:
    return keras.optimizers.schedules.CosineDecay(rate, max(steps, 1))


class TrainingLoop:
    """Trains a model again and again from a fresh optimizer, and compiles only the first time.

    Args:
        model: A model with `loss_terms`, which takes one batch from each dataset.
        steps: Train steps a run.
        shapes: For the first datasets, their most rows and the rows of a batch. Each step gets
            any other dataset whole.
        epoch_steps: Train steps a compiled call.
        shuffle: False takes the rows in order, so that prepared batches stay whole.
        keep_best: Keep the weights of the epoch with the lowest loss, and not of the last.
        is_long: Whether the steps take far longer than compiling them.
    """

    def __init__(
        self,
        model: keras.Model,
        optimizer: keras.Optimizer,
        steps: int,
        shapes: Sequence[tuple[int, int]] = (),
        epoch_steps: int = 90,
        shuffle: bool = True,
        keep_best: bool = True,
        is_long: bool = False,
    ) -> None:
        self.model, self.steps, self.shapes = model, steps, shapes
        self.shuffle, self.keep_best = shuffle, keep_best
        self.epochs = -(-steps // epoch_steps)
        model.compile(optimizer)
        self.take_steps = compile_steps(model, is_long)
        self._reset_optimizer = remembered(model.optimizer.variables)

    def run(
        self,
        datasets: Sequence[Dataset],
        rng: np.random.Generator | None,
        callbacks: Callbacks | None = None,
    ) -> Losses:
        """Train from the model's current weights. Return each loss term's mean, by epoch."""
        model, tensors = self.model, self.to_tensors(datasets)
        self._reset_optimizer()
        go_back, lowest = remembered(model.trainable_variables), np.inf

        def epochs() -> Iterator[dict[str, float]]:
            nonlocal go_back, lowest
            for steps in np.array_split(np.arange(self.steps), self.epochs):
                model.reset_metrics()
                indices = self.draw_indices(datasets, rng) if rng else []
                self.take_steps(tensors, indices, len(steps))
                logs = {tracker.name: float(tracker.result()) for tracker in model.metrics}
                numbers = [logs["loss"], *(weight.numpy() for weight in model.trainable_variables)]
                if not all(np.isfinite(part).all() for part in numbers):
                    warnings.warn(
                        "The training loss is not finite. Keeping the last good weights; "
                        "if this recurs, lower learning_rate.",
                        EvoGOWarning,
                        stacklevel=2,
                    )
                    model.stop_training = True
                elif logs["loss"] < lowest or not self.keep_best:
                    go_back, lowest = remembered(model.trainable_variables), logs["loss"]
                yield logs

        return (callbacks or Callbacks()).watch(model, epochs(), self.epochs, lambda: go_back())

    def to_tensors(self, datasets: Sequence[Dataset]) -> list[Dataset]:
        """The datasets on the device, padded to their fixed shapes."""
        return [
            {name: ops.convert_to_tensor(_padded(array, capacity)) for name, array in data.items()}
            for data, (capacity, _) in zip(datasets, self.shapes, strict=False)
        ] + list(datasets[len(self.shapes) :])

    def draw_indices(self, datasets: Sequence[Dataset], rng: np.random.Generator) -> list[Array]:
        """Each dataset's rows for each step of an epoch."""
        steps, indices = -(-self.steps // self.epochs), []
        for (capacity, rows), dataset in zip(self.shapes, datasets, strict=False):
            size = min(capacity, len(dataset["points"]))
            in_order = np.arange(steps * rows, dtype="int32").reshape(steps, rows) % size
            indices.append(shuffled_rows(size, steps, rows, rng) if self.shuffle else in_order)
        return indices


def remembered(variables: Sequence[keras.Variable]) -> Callable[[], None]:
    """A function that gives the variables their present values again."""
    values = [(variable, variable.numpy()) for variable in variables]

    def go_back() -> None:
        for variable, value in values:
            variable.assign(value)

    return go_back


def _padded(array: Array, rows: int) -> Array:
    padded = np.zeros((rows, *array.shape[1:]), "float32")
    padded[: len(array)] = array[:rows]
    return padded
