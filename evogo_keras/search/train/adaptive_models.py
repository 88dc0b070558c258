"""The adaptive preset's choice of generator, surrogate and training schedule."""

import numpy as np

from evogo_keras.config import UNCERTAIN, AdaptiveConfig
from evogo_keras.models.affine import AffineGenerator
from evogo_keras.models.compiled import compile_function
from evogo_keras.models.loop import TrainingLoop
from evogo_keras.run.costs import WARPS
from evogo_keras.run.state import Frame
from evogo_keras.search.prepare import neighbourhood
from evogo_keras.search.train.trainer import Trainer
from evogo_keras.search.values import TrainingData
from evogo_keras.space import Array, Space
from evogo_keras.surrogates.base import Fitter

LEARNING_RATE = 0.002  # with the affine part's GAIN, 100 steps can cross its whole REACH
_EPOCH_STEPS = 25  # only how often the losses are recorded
_LIKELIHOOD_EVALUATIONS = 10  # enough from the last generation's hyperparameters
_LEAST_FITTED = 100  # points that those are fitted to; otherwise half of all
_HAIR = 1e-3  # of its overshoot, the centre stays outside the box, so that ends are hit exactly


class AdaptiveTrainer(Trainer):
    config: AdaptiveConfig

    def __init__(
        self, space: Space, config: AdaptiveConfig, population_size: int, maximize: bool
    ) -> None:
        super().__init__(space, config, maximize)
        self._full_matrix = neighbourhood.uses_full_matrix(config, self.dim)
        name = config.generator
        network = self._own_network() if callable(name) else None if name == "none" else name
        generator = AffineGenerator(self.dim, network, self._full_matrix, name="generator")
        generator.affine.trainable = config.affine
        capacity = neighbourhood.capacity(config, population_size, self.dim)
        self._assemble(generator, capacity, self._full_matrix, confined=True)

        affine = generator.affine
        self._affine_part = compile_function(
            affine, lambda unused: (affine.centre(), affine.matrix())
        )

        rows = neighbourhood.batch_rows(config, self.dim)
        self.loop = TrainingLoop(
            self.model,
            config.train_steps if self.model.trainable_weights else 0,
            LEARNING_RATE if config.learning_rate is None else config.learning_rate,
            [(neighbourhood.INPUT_BATCHES * rows, rows), (rows, rows)],
            _EPOCH_STEPS,
            shuffle=False,
            keep_best=False,
        )

    def keep_centre_in_box(self, frame: Frame) -> None:
        """The loss saw γ's centre in the box, so put it there."""
        cube = frame.to_cube(self.affine_part()[0][None])
        inside = np.clip(cube, 0, 1)
        self.model.generator.affine.move_to(frame.to_local(inside + _HAIR * (cube - inside))[0])

    def affine_part(self) -> tuple[Array, Array]:
        """The trained c and S, in local coordinates."""
        centre, matrix = self._affine_part(np.empty(0))
        return centre.astype(float), matrix.astype(float)

    def _gaussian_process(self, capacity: int) -> Fitter:
        from evogo_keras.surrogates.gaussian_process import GaussianProcess, trend_regression

        config = self.config
        trend_kind = ("full" if self._full_matrix else "diagonal") if config.trend else "none"
        return GaussianProcess(
            trend_regression(self.dim, trend_kind, config.kernel),
            capacity,
            WARPS if config.warps else WARPS[:1],
            _LIKELIHOOD_EVALUATIONS,
            fitted_points=max(capacity // 2, self.dim, _LEAST_FITTED),
            uncertain=config.criterion in UNCERTAIN,
        )

    def _reset(self, data: TrainingData, rng: np.random.Generator) -> None:
        super()._reset(data, rng)
        self.model.generator.affine.reset(data.superior.mean(axis=0))


class TurnedTrainer(AdaptiveTrainer):
    """The cautious step among many variables, once a walk has turned the frame."""

    is_turned = True
