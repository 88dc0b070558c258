"""Each preset's three phases, put together from the parts."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from evogo_keras._knobs import K
from evogo_keras.archive import Evaluated
from evogo_keras.config import AdaptiveConfig, Config, PaperConfig
from evogo_keras.generation import adaptation, offspring
from evogo_keras.preparation import elites, neighbourhood
from evogo_keras.space import Space
from evogo_keras.state import Frame, SearchState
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

    @cached_property
    def trainer(self) -> Any:
        from evogo_keras.training.reuse import borrow_trainer

        return borrow_trainer(self, self.space, self.config, self.population_size, self.maximize)

    def train(self, data: TrainingData, state: SearchState, rng: Rng) -> "Outcome":
        outcome: Outcome = self.trainer.train(data, state.hyperparameters, rng)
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
        return offspring.from_population(self.trainer.generate, population, count, widening, rng)


class AdaptivePhases(_Phases):
    config: AdaptiveConfig

    def prepare(self, evaluated: Evaluated, state: SearchState, rng: Rng) -> TrainingData:
        full_matrix = neighbourhood.uses_full_matrix(self.config, self.space.dim)
        size = self.population_size
        frame = state.frame or neighbourhood.first_frame(evaluated, size, full_matrix)
        return neighbourhood.prepare(evaluated, frame, self.config, size, rng)

    def successor(self, state: SearchState, outcome: "Outcome") -> SearchState:
        centre, matrix = self.trainer.affine_part()
        step = float(neighbourhood.radii(centre[None])[0])
        if K("v", 0):
            sv = np.linalg.svd(matrix, compute_uv=False) if matrix.ndim == 2 else matrix
            print(
                f"   n={len(outcome.data.points)} R2={outcome.fit.reliability:.4f} step={step:.2f} s={np.exp(np.log(sv).mean()):.2f} [{sv.min():.2f},{sv.max():.2f}] spread={outcome.data.frame.spreads.mean():.2g} share={state.elite_share:.2f} best={outcome.data.costs[0]:.4g} med={np.median(outcome.data.costs):.4g}"
            )
        size = (
            np.exp(np.linalg.slogdet(matrix)[1] / len(matrix))
            if matrix.ndim == 2
            else np.exp(np.log(matrix).mean())
        )
        r2 = max(outcome.fit.reliability, 1e-3)
        doubt = np.sqrt((1 - r2) / r2 * self.space.dim / len(outcome.data.points))
        matrix = matrix * max(
            1,
            min(K("keepmax", 1.0), K("keep", 0.8) * step) / size,
            min(K("dmax", 0.7), K("doubt", 3) * doubt) / size,
        )
        frame = adaptation.moved_frame(outcome.data.frame, centre, matrix, self.space)
        return replace(super().successor(state, outcome), frame=frame)

    def review(self, state: SearchState, evaluated: Evaluated, next_id: int) -> SearchState:
        return adaptation.reviewed(state, evaluated, self.space, self.population_size, next_id)

    def generate(
        self, outcome: "Outcome", state: SearchState, count: int, widening: float, rng: Rng
    ) -> offspring.Offspring:
        config, frame = self.config, state.frame or outcome.data.frame
        # The new frame may be wider than γ's image of the old one. Wider inputs fill it.
        old, matrix = outcome.data.frame, self.trainer.affine_part()[1]
        if matrix.ndim == 1:
            stretch = frame.basis / old.basis / matrix
        else:
            stretch = np.linalg.solve(old.basis @ matrix, frame.basis)
        inputs = Frame(np.zeros(self.space.dim), widening * stretch)
        from evogo_keras._knobs import KN

        KN["FRAME"] = old
        shares = (config.probe_share, state.elite_share * config.elite_parents)
        parents = outcome.data.parents
        made = offspring.from_distribution(
            self.trainer.generate, inputs, parents, shares, count, rng
        )
        inside = offspring.into_box(frame.to_local(old.to_cube(made.outputs)), frame)
        outputs = old.to_local(frame.to_cube(inside))
        outputs[0] = made.outputs[0]
        return replace(made, outputs=outputs)


Phases = PaperPhases | AdaptivePhases


def phases_of(space: Space, config: Config, batch_size: int, maximize: bool) -> Phases:
    kind = AdaptivePhases if isinstance(config, AdaptiveConfig) else PaperPhases
    return kind(space, config, batch_size, maximize)
