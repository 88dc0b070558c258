"""γ(parent, trade-off, optimism), trained through the frozen GPs of all the outcomes.

First its network is trained, and then each offspring's own correction.
"""

from typing import NamedTuple

import keras
import numpy as np
from keras import ops

from evogo_keras.config import Config
from evogo_keras.layers.precision import array_library, float64_allowed
from evogo_keras.models.compiled import compile_function
from evogo_keras.models.generators import ConditionalGenerator
from evogo_keras.models.loop import Callbacks, TrainingLoop, optimizer_of
from evogo_keras.models.train_steps import Logs, ModelWithTerms
from evogo_keras.run.state import Losses
from evogo_keras.runtime.backend import Tensor
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.pool.frozen import Frozen, Structure, confined
from evogo_keras.search.pool.parents import OFFSPRING, Conditions
from evogo_keras.space import Array

_CORRECTION_GAIN = 20.0  # at the network's rate, a correction crosses its region in ten steps
_OUTSIDE_WEIGHT = 20.0  # on the squared distance beyond the trust region
_CHEBYSHEV_WEIGHT = 3.0  # brings gaps, which span about 1, to the scale of a standardized value
_SUM_WEIGHT = 0.02  # of the plain sum, so that no objective is ever given up for nothing
_RATE, _LAST_RATE = 0.01, 0.002  # Adam's first, and its last as a share of that
_MEMORIES = {"beta_1": 0.8, "beta_2": 0.95}  # short, since gradients shrink by orders of magnitude
_EPOCHS = 4  # only how often the losses are recorded


class PoolBatch(NamedTuple):
    given: Conditions
    correcting: Tensor  # 0 trains the network; 1 holds it, and trains the corrections
    frozen: Frozen

    @classmethod
    def of(cls, given: Conditions, outcomes: Outcomes) -> "PoolBatch":
        return cls(given, np.zeros((), "float32"), Frozen.of(outcomes))


class PoolModel(ModelWithTerms):
    """Its loss is a Chebyshev sum of mean - β std, plus an exact penalty on the constraints."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(name="pool", autocast=False)
        self.structure, numbers = lambda: structure, structure.kernel.axes.numbers  # untracked
        sizes = structure.dim, numbers, structure.objectives
        self.generator = ConditionalGenerator(*sizes, name="generator")
        self.corrections = self.add_weight((OFFSPRING, numbers), "zeros", name="corrections")
        self.track(["loss", "expectation", "violation"])
        self.built = True

    def loss_terms(self, fields: dict[str, Tensor], training: bool = False) -> Logs:
        xp, (given, correcting, frozen) = array_library(), PoolBatch(**fields)
        step, excess = self.step(given, correcting)
        mean, std = frozen.moments(self.structure(), *frozen.moved(given.rows, given.inputs, step))

        hoped = mean - given.optimism[:, :1] * std
        expectation = hoped[0]
        if self.generator.objectives > 1:
            gaps, weights = (
                frozen.objectives.gaps(xp, hoped),
                xp.transpose(given.directions)[..., None],
            )
            worst = xp.max(gaps / weights, axis=0) * xp.min(weights, axis=0)
            expectation = _CHEBYSHEV_WEIGHT * (worst + _SUM_WEIGHT * xp.sum(gaps, axis=0))
        crossed = xp.sum(given.normals * step[:, None], axis=2) - given.slack
        violation = frozen.objectives.violation(xp, mean, given.optimism[:, 1:] * std)
        violation += xp.sum(xp.maximum(crossed, 0), axis=1, keepdims=True)

        outside = _OUTSIDE_WEIGHT * xp.sum(excess**2 / given.radius, axis=1, keepdims=True)
        loss = expectation + given.penalty * violation + outside
        terms = {"loss": loss, "expectation": expectation, "violation": violation}
        return {name: ops.cast(xp.mean(term), "float32") for name, term in terms.items()}

    def step(self, given: Conditions, gate: Tensor) -> tuple[Tensor, Tensor]:
        """Within the cube and the trust region, and how much those held it back."""
        xp, numbers = array_library(), given.inputs[:, : self.generator.numbers]
        step = self.generator.step(given.parents, given.directions, given.optimism, given.radius)
        corrected = ops.stop_gradient(step) + _CORRECTION_GAIN * self.corrections
        step = (
            given.radius
            * given.movable
            * xp.asarray((1 - gate) * step + gate * corrected, "float64")
        )
        step -= xp.sum(given.fixed * xp.sum(given.fixed * step[:, None], 2, keepdims=True), axis=1)
        low, high = xp.maximum(-given.radius, -numbers), xp.minimum(given.radius, 1 - numbers)
        return confined(step, low, high)


class Cooling(keras.optimizers.schedules.LearningRateSchedule):
    """High for long enough to travel, and then low enough to settle on a constraint."""

    def __init__(self, steps: int) -> None:
        self.steps = max(steps, 1)

    def __call__(self, step: Tensor) -> Tensor:
        return _RATE * ops.power(_LAST_RATE, ops.square(ops.cast(step, "float32") / self.steps))

    def get_config(self) -> dict[str, int]:
        return {"steps": self.steps}


class PoolTrainer:
    """Owns a `PoolModel` and its compiled calls."""

    def __init__(
        self, structure: Structure, steps: int, optimizer: str | keras.Optimizer | None
    ) -> None:
        self.model = model = PoolModel(structure)
        optimizer = optimizer_of(optimizer, Cooling(steps), epsilon=1e-12, **_MEMORIES)
        epoch_steps = max(1, -(-steps // _EPOCHS))
        self.loop = TrainingLoop(model, optimizer, steps, (), epoch_steps, keep_best=False)
        self._step = compile_function(model, lambda given: model.step(*given)[0])

    def train(self, batch: PoolBatch, callbacks: Callbacks | None = None) -> tuple[Array, Losses]:
        """Return the offspring in the unit cube, and each loss term by epoch."""
        with float64_allowed():
            losses = self.loop.run([batch._asdict()], None, callbacks)
            step, offspring = self._step(batch[:2]), batch.given.parents.copy()
        offspring[:, : step.shape[1]] += np.where(np.isfinite(step), step, 0)
        return offspring, losses


def trainer_for(
    outcomes: Outcomes, steps: int, config: Config, loans: Loans, rng: Rng
) -> PoolTrainer:
    """With an untrained γ, which leaves each parent where it is."""
    trainer = loans.get(PoolTrainer, Structure.of(outcomes), steps, config.optimizer)
    trainer.model.generator.reset(rng)
    trainer.model.corrections.assign(np.zeros(trainer.model.corrections.shape, "float32"))
    return trainer
