"""The adaptive preset's choice of generator, surrogate and training schedule."""

from dataclasses import replace

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.costs import WARPS
from evogo_keras.models.affine import AffineGenerator
from evogo_keras.models.compiled import compile_function
from evogo_keras.models.loop import TrainingLoop
from evogo_keras.preparation import neighbourhood
from evogo_keras.space import Array, Space
from evogo_keras.state import SearchState
from evogo_keras.surrogates.base import Fitter
from evogo_keras.training.trainer import Outcome, Trainer
from evogo_keras.training_data import TrainingData

LEARNING_RATE = 0.002
_EPOCH_STEPS = 25
_LEAST_REAL_POINTS = 8
_LIKELIHOOD_EVALUATIONS = 10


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

    def train(self, data: TrainingData, state: SearchState, rng: np.random.Generator) -> Outcome:
        """Train on the real values, and again with the failures if γ then heads for one.

        A failure is a cliff to the surrogate, which would push γ off an optimum beside it.
        """
        real = len(data.points) - data.failures
        if data.failures and real >= _LEAST_REAL_POINTS:
            without = replace(data, points=data.points[:real], costs=data.costs[:real], failures=0)
            outcome = self._train_in_box(without, state, rng)
            if neighbourhood.radii(data.points - self.affine_part()[0]).argmin() < real:
                return outcome
        return self._train_in_box(data, state, rng)

    def _train_in_box(
        self, data: TrainingData, state: SearchState, rng: np.random.Generator
    ) -> Outcome:
        outcome = super().train(data, state, rng)
        # The loss saw the centre in the box, so γ gets it there: a hair outside, for exact ends.
        centre = self.affine_part()[0]
        cube = data.frame.to_cube(centre[None])
        inside = np.clip(cube, 0, 1)
        self.model.generator.affine.move_to(data.frame.to_local(inside + 1e-3 * (cube - inside))[0])
        return outcome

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
            fitted_points=max(capacity // 2, self.dim, 100),
            uncertain=config.criterion in ("kg", "lcb"),
        )

    def _reset(self, data: TrainingData, rng: np.random.Generator) -> None:
        super()._reset(data, rng)
        self.model.generator.affine.reset(data.superior.mean(axis=0))
