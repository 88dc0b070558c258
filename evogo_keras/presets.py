"""Each preset's three phases, put together from the parts."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from evogo_keras.archive import Evaluated
from evogo_keras.config import AdaptiveConfig, Config, PaperConfig
from evogo_keras.generation import adaptation, offspring
from evogo_keras.preparation import elites, neighbourhood
from evogo_keras.space import Space
from evogo_keras.state import SearchState
from evogo_keras.training_data import TrainingData

if TYPE_CHECKING:
    from evogo_keras.training.trainer import Outcome

Rng = np.random.Generator

#: Fewer points than this say too little to move on, so tiny batches are pooled.
LEAST_POPULATION = 8


class _Phases:
    def __init__(self, space: Space, config: Config, batch_size: int, maximize: bool) -> None:
        self.space, self.maximize = space, maximize
        self.config: Any = config
        self.population_size = max(batch_size, LEAST_POPULATION)
        #: Hands the trainer on to another run. These phases must not be used afterwards.
        self.release: Callable[[], Any] = lambda: None

    @cached_property
    def trainer(self) -> Any:
        from evogo_keras.training.reuse import borrow_trainer

        run = self.space, self.config, self.population_size, self.maximize
        trainer, self.release = borrow_trainer(self, *run)
        return trainer

    def train(self, data: TrainingData, state: SearchState, rng: Rng) -> "Outcome":
        outcome: Outcome = self.trainer.train(data, state, rng)
        return outcome

    def successor(self, state: SearchState, outcome: "Outcome") -> SearchState:
        """The state that the offspring lead to."""
        fit = outcome.fit
        return replace(state, hyperparameters=fit.hyperparameters, reliability=fit.reliability)

    def review(self, state: SearchState, evaluated: Evaluated, next_id: int) -> SearchState:
        """That state, corrected by the offspring's values."""
        return state


class PaperPhases(_Phases):
    config: PaperConfig

    def prepare(self, evaluated: Evaluated, state: SearchState, rng: Rng) -> TrainingData:
        return elites.prepare(evaluated, self.config, self.population_size, rng)

    def generate(
        self, outcome: "Outcome", state: SearchState, count: int, widening: float, rng: Rng
    ) -> offspring.Offspring:
        population = outcome.data.parents
        made = offspring.from_population(self.trainer.generate, population, count, widening, rng)
        if widening == 1:
            offspring.warn_if_collapsed(made)
        return made


class AdaptivePhases(_Phases):
    config: AdaptiveConfig

    def prepare(self, evaluated: Evaluated, state: SearchState, rng: Rng) -> TrainingData:
        full_matrix = neighbourhood.uses_full_matrix(self.config, self.space.dim)
        size = self.population_size
        frame = state.frame or neighbourhood.first_frame(evaluated, size, full_matrix)
        return neighbourhood.prepare(evaluated, frame, self.config, size, rng)

    def successor(self, state: SearchState, outcome: "Outcome") -> SearchState:
        centre, matrix = self.trainer.affine_part()
        state = replace(super().successor(state, outcome), frame=outcome.data.frame)
        return adaptation.moved(state, centre, matrix, len(outcome.fit.targets), self.space)

    def review(self, state: SearchState, evaluated: Evaluated, next_id: int) -> SearchState:
        return adaptation.reviewed(state, evaluated, self.space, self.population_size, next_id)

    def generate(
        self, outcome: "Outcome", state: SearchState, count: int, widening: float, rng: Rng
    ) -> offspring.Offspring:
        old, new = outcome.data.frame, state.frame or outcome.data.frame
        inputs = adaptation.input_distribution(old, new, self.trainer.affine_part()[1], widening)
        shares = (self.config.probe_share, state.elite_share * self.config.elite_parents)
        gamma, parents = self.trainer.generate, outcome.data.parents
        made = offspring.from_distribution(gamma, inputs, parents, shares, count, rng)
        return offspring.into_box(made, old, new)


Phases = PaperPhases | AdaptivePhases


def phases_of(space: Space, config: Config, batch_size: int, maximize: bool) -> Phases:
    kind = AdaptivePhases if isinstance(config, AdaptiveConfig) else PaperPhases
    return kind(space, config, batch_size, maximize)
