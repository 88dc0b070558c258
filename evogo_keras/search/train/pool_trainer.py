"""Training the pool's γ through the frozen GPs: first its network, then each line's correction."""

from typing import Any

import keras
import numpy as np
from keras import ops

from evogo_keras.models.compiled import compile_repeats
from evogo_keras.models.pool_model import Aims, Lines, PoolBatch, PoolModel
from evogo_keras.search.values import Rng
from evogo_keras.space import Array
from evogo_keras.surrogates.outcome_kernel import Axes

_RATE, _LAST_RATE = 0.01, 0.002  # Adam's first, and its last as a share of that
_MEMORIES = {"beta_1": 0.8, "beta_2": 0.95}  # short, since gradients shrink by orders of magnitude
_EPOCHS = 4  # only how often the losses are recorded


class _Cooling(keras.optimizers.schedules.LearningRateSchedule):
    """High for long enough to travel, and then low enough to settle on a constraint."""

    def __init__(self, steps: int) -> None:
        self.steps = max(steps, 1)

    def __call__(self, step: Any) -> Any:
        return _RATE * ops.power(_LAST_RATE, ops.square(ops.cast(step, "float32") / self.steps))


class PoolTrainer:
    """Owns a `PoolModel` and its compiled train steps."""

    def __init__(self, axes: Axes, objectives: int, lines: int, steps: int) -> None:
        self.model, self.steps = PoolModel(axes, objectives, lines), steps
        self.model.compile(keras.optimizers.Adam(_Cooling(steps), epsilon=1e-12, **_MEMORIES))
        self._take_steps = compile_repeats(self.model, self.model.offspring)
        self._fresh_optimizer = [v.numpy() for v in self.model.optimizer.variables]

    def reset(self, rng: Rng) -> None:
        self.model.generator.reset(rng)
        self.model.corrections.assign(np.zeros(self.model.corrections.shape, "float32"))

    def train(self, lines: Lines, aims: Aims, correcting: bool) -> tuple[Array, dict[str, Array]]:
        """Return the offspring in the unit cube, and each loss term by epoch."""
        model, batch = self.model, PoolBatch(lines, aims, np.float32(correcting))
        for variable, value in zip(model.optimizer.variables, self._fresh_optimizer, strict=True):
            variable.assign(value)
        history: dict[str, list[float]] = {tracker.name: [] for tracker in model.metrics}
        for steps in np.array_split(np.arange(self.steps), min(_EPOCHS, self.steps) or 1):
            model.reset_metrics()
            offspring = self._take_steps(batch, len(steps))
            for tracker in model.metrics:
                history[tracker.name].append(float(tracker.result()))
        offspring = np.where(np.isfinite(offspring), offspring, lines.parents)
        return offspring, {name: np.array(values) for name, values in history.items()}
