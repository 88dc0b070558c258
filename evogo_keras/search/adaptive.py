"""A generation of the default preset: prepare, train, generate, in a frame that γ moves."""

from functools import cached_property
from typing import TYPE_CHECKING

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Evaluated
from evogo_keras.run.state import AdaptiveState
from evogo_keras.search.generate import adaptation, offspring
from evogo_keras.search.prepare import neighbourhood
from evogo_keras.search.preset import Preset
from evogo_keras.search.values import Offspring, Rng, Trained, TrainingData
from evogo_keras.space import Space

if TYPE_CHECKING:
    from evogo_keras.search.train.adaptive_models import AdaptiveTrainer


class Adaptive(Preset[AdaptiveState]):
    def __init__(
        self, space: Space, config: AdaptiveConfig, batch_size: int, maximize: bool
    ) -> None:
        super().__init__(space, batch_size, maximize)
        self.config = config

    def prepare(self, evaluated: Evaluated, state: AdaptiveState, rng: Rng) -> TrainingData:
        """For Algorithm 1: the points around the population, where that is standard normal."""
        full_matrix = neighbourhood.uses_full_matrix(self.config, self.space.dim)
        size = self.population_size
        frame = state.frame or neighbourhood.first_frame(evaluated, size, full_matrix)
        return neighbourhood.prepare(evaluated, frame, self.config, size, rng)

    def train(self, data: TrainingData, state: AdaptiveState, rng: Rng) -> Trained:
        """Algorithm 2, with Eq. 1's λ set by trust, and the GP's mean alone for Eq. 11.

        A failure is a cliff to the GP, which would push γ off an optimum beside it. So failures
        are left out, unless γ then heads for one.
        """
        trainer = self.trainer
        for attempt in neighbourhood.without_then_with_failures(data):
            fit = trainer.fit_surrogate(attempt, state.hyperparameters, rng)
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
        shares = (self.config.probe_share, successor.elite_share * self.config.elite_parents)
        gamma, parents = self.trainer.generate, trained.data.parents
        made = offspring.from_distribution(gamma, inputs, parents, shares, count, rng)
        return offspring.into_box(made, old, new)

    def successor(self, state: AdaptiveState, trained: Trained) -> AdaptiveState:
        """The frame follows γ's affine part."""
        centre, matrix = self.trainer.affine_part()
        state, count = super().successor(state, trained), len(trained.fit.targets)
        frame = trained.data.frame
        return adaptation.moved(state, frame, centre, matrix, count, self.space)

    def review(self, state: AdaptiveState, evaluated: Evaluated, next_id: int) -> AdaptiveState:
        """Restart, or move toward the elites' children if they won."""
        return adaptation.reviewed(state, evaluated, self.space, self.population_size, next_id)

    @cached_property
    def trainer(self) -> "AdaptiveTrainer":
        from evogo_keras.search.train.adaptive_models import AdaptiveTrainer
        from evogo_keras.search.train.reuse import borrowed

        return borrowed(self, AdaptiveTrainer, self.config)
