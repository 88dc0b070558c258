"""A generation of the default preset: prepare, train, generate, in a frame that γ moves.

Where the GP explains the values well, γ walks: many short steps, with a fitted metric. Elsewhere
it takes one cautious step, tied to the superior points by the paper's losses. Among many variables
it walks only in a few directions, and only while those explain the values.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Evaluated
from evogo_keras.run.state import AdaptiveState
from evogo_keras.search.generate import adaptation, offspring
from evogo_keras.search.generate.children import chosen_children
from evogo_keras.search.prepare import neighbourhood, surroundings
from evogo_keras.search.preset import Preset
from evogo_keras.search.values import Offspring, Rng, Trained, TrainingData
from evogo_keras.space import Space

if TYPE_CHECKING:
    from evogo_keras.search.train.adaptive_models import AdaptiveTrainer
    from evogo_keras.search.train.subspace_trainer import SubspaceTrainer
    from evogo_keras.search.train.walk_trainer import FreeTrainer, WalkTrainer
    from evogo_keras.surrogates.base import Fit

_WORTH_A_METRIC = 0.8  # the plain GP's leave-one-out R²
_CHOSEN_CHILDREN = 0.2  # of a batch, after a walk


class Adaptive(Preset[AdaptiveState]):
    def __init__(
        self, space: Space, config: AdaptiveConfig, batch_size: int, maximize: bool
    ) -> None:
        super().__init__(space, batch_size, maximize)
        self.config = config
        self._latest: AdaptiveTrainer | FreeTrainer | None = None
        self._has_walked = False  # in the latest training

    def prepare(self, evaluated: Evaluated, state: AdaptiveState, rng: Rng) -> TrainingData:
        """For Algorithm 1: the points around the population, where that is standard normal."""
        full_matrix = neighbourhood.uses_full_matrix(self.config, self.space.dim)
        size = self.population_size
        frame = state.frame or neighbourhood.first_frame(evaluated, size, full_matrix)
        data = neighbourhood.prepare(evaluated, frame, self.config, size, rng)
        return replace(data, surroundings=surroundings.prepare(evaluated, frame, self.config, size))

    def train(self, data: TrainingData, state: AdaptiveState, rng: Rng) -> Trained:
        """Algorithm 2, with Eq. 1's λ set by trust, and the GP's mean alone for Eq. 11.

        A failure is a cliff to the GP, which would push γ off an optimum beside it. So failures
        are left out, unless γ then heads for one.
        """
        is_turned = neighbourhood.is_turned(data.frame, self.config)
        trainer = self._turned_stepper if is_turned else self._stepper
        self._latest, self._has_walked = trainer, False
        for tries, attempt in enumerate(neighbourhood.without_then_with_failures(data)):
            fit = trainer.fit_surrogate(attempt, state.hyperparameters, rng)
            if tries == 0 and (walked := self._walk(data, fit, rng.spawn(1)[0])):
                return walked
            weight = trainer.optimization_weight(fit, state.trust)
            losses = trainer.train_generators(attempt, fit, weight, rng)
            trainer.keep_centre_in_box(data.frame)
            if not neighbourhood.is_nearest_a_failure(data, trainer.affine_part()[0]):
                break
        return Trained(attempt, fit, losses)

    def generate(
        self, trained: Trained, successor: AdaptiveState, count: int, widening: float, rng: Rng
    ) -> Offspring:
        """For Algorithm 3: γ of fresh draws, of probes near the centre, and of the elites."""
        old, new = trained.data.frame, successor.frame or trained.data.frame
        inputs = adaptation.input_distribution(old, new, self.trainer.affine_part()[1], widening)
        gamma, parents = self.trainer.generate, trained.data.parents
        share = _CHOSEN_CHILDREN if self._has_walked else successor.elite_share
        # A subspace's GP cannot tell a good child from one that is worse in all other directions.
        share *= self.config.elite_parents and trained.data.subspace is None
        chosen = int(share * count + rng.random()) if self._has_walked else 0
        shares = (self.config.probe_share, 0 if self._has_walked else share)
        made = offspring.from_distribution(gamma, inputs, parents, shares, count - chosen, rng)
        if chosen:
            predict = self.trainer.predict_targets
            made += chosen_children(predict, parents, old, widening * new.basis, chosen, rng)
        return offspring.into_box(made, old, new)

    def successor(self, state: AdaptiveState, trained: Trained) -> AdaptiveState:
        """The frame follows γ's affine part."""
        centre, matrix = self.trainer.affine_part()
        state, count = super().successor(state, trained), len(trained.fit.targets)
        if not self._has_walked:
            has_gp = self.config.surrogate == "gp"
            matrix = adaptation.rescaled(matrix, centre, state, count, has_gp)
        return adaptation.moved(state, trained.data.frame, centre, matrix, self.space)

    def review(self, state: AdaptiveState, evaluated: Evaluated, next_id: int) -> AdaptiveState:
        """Restart, or move toward the elites' children if they won."""
        return adaptation.reviewed(state, evaluated, self.space, self.population_size, next_id)

    @property
    def trainer(self) -> "AdaptiveTrainer | FreeTrainer":
        return self._latest or self._stepper

    def _walk(self, data: TrainingData, plain: "Fit", rng: Rng) -> Trained | None:
        """A walk, unless the GP is too poor for it, or it ends beside a failure."""
        around = data.surroundings
        try:
            if around and surroundings.needs_subspace(self.config, self.space.dim):
                around = surroundings.in_subspace(around, plain.reliability)
            elif plain.reliability < _WORTH_A_METRIC:
                return None
            if around is None:
                return None
            walker = self._subspace_walker if around.subspace else self._walker
            fit = walker.fit_surrogate(around, np.empty(0), rng)
            if fit.reliability < walker.least_reliability:
                return None
            losses = walker.walk(around, fit, rng)
        except np.linalg.LinAlgError:
            return None
        centre = walker.affine_part()[0]
        if around.subspace:  # whose frame was moved
            centre = data.frame.to_local(around.frame.to_cube(centre[None]))[0]
        if neighbourhood.is_nearest_a_failure(data, centre):
            return None
        self._latest, self._has_walked = walker, True
        # The next generation begins with the plain GP again.
        return Trained(around, replace(fit, hyperparameters=plain.hyperparameters), losses)

    @cached_property
    def _stepper(self) -> "AdaptiveTrainer":
        from evogo_keras.search.train.adaptive_models import AdaptiveTrainer
        from evogo_keras.search.train.reuse import borrowed

        return borrowed(self, AdaptiveTrainer, self.config)

    @cached_property
    def _walker(self) -> "WalkTrainer":
        from evogo_keras.search.train.reuse import borrowed
        from evogo_keras.search.train.walk_trainer import WalkTrainer

        return borrowed(self, WalkTrainer, self.config)

    @cached_property
    def _turned_stepper(self) -> "AdaptiveTrainer":
        from evogo_keras.search.train.adaptive_models import TurnedTrainer
        from evogo_keras.search.train.reuse import borrowed

        return borrowed(self, TurnedTrainer, self.config)

    @cached_property
    def _subspace_walker(self) -> "SubspaceTrainer":
        from evogo_keras.search.train.reuse import borrowed
        from evogo_keras.search.train.subspace_trainer import SubspaceTrainer

        return borrowed(self, SubspaceTrainer, self.config)
