"""The default preset's method for large batches: a population, in a frame that γ moves.

Where the GP explains the values well, γ's affine part takes Newton steps on a GP with a fitted
metric. Elsewhere γ is trained, and the paper's losses tie it to the superior points.
"""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Evaluated
from evogo_keras.run.state import AdaptiveState
from evogo_keras.search.method import Generation, Method, Rng
from evogo_keras.search.population import adaptation, data, newton
from evogo_keras.search.population.offspring import Breeder

if TYPE_CHECKING:
    from evogo_keras.models.loop import Callbacks
    from evogo_keras.search.population.training import PopulationTrainer


@dataclass(frozen=True)
class Population(Method[AdaptiveState]):
    config: AdaptiveConfig

    def generation(
        self, evaluated: Evaluated, state: AdaptiveState, rng: Rng, callbacks: "Callbacks"
    ) -> Generation[AdaptiveState]:
        """Eq. 1's λ is set by trust, and the GP's mean stands for Eq. 11.

        A failure is a cliff to the GP, which would push γ off an optimum beside it. So failures
        are left out, unless γ then heads for one.
        """
        config, size = self.config, self.size
        frame = state.frame or data.first_frame(evaluated, config, size)
        near = data.prepare(evaluated, frame, config, size, rng)
        trainer, attempts = self.trainer(data.is_turned(frame, config)), data.attempts(near)
        fit = trainer.fit_surrogate(attempts[0], state.hyperparameters, rng)
        found = newton.descent(evaluated, near, fit, config, size, self.loans, rng.spawn(1)[0])
        if found is not None:
            return self._by_newton(
                found, replace(state, hyperparameters=fit.hyperparameters), callbacks
            )
        for sample in attempts:
            if sample is not attempts[0]:
                fit = trainer.fit_surrogate(sample, state.hyperparameters, rng)
            losses = trainer.train(sample, fit, rng, callbacks, state.trust)
            centre, matrix = trainer.affine_part_in_box(frame)
            if not data.is_nearest_a_failure(near, centre):
                break
        state = replace(state, hyperparameters=fit.hyperparameters, reliability=fit.reliability)
        if config.elite_parents:
            state = adaptation.with_more_children(state, len(fit.targets), self.space.dim)
        has_gp = config.surrogate == "gp"
        batch = adaptation.latest_batch(evaluated, size)
        is_on_a_well = config.probe_narrowing and adaptation.is_centred_on_a_well(batch)
        narrowed = adaptation.rescaled(
            matrix, centre, state, len(fit.targets), has_gp, is_on_a_well
        )
        successor = adaptation.moved(state, frame, centre, narrowed, self.space)
        breeder = Breeder(trainer.generate, matrix, sample, successor, config)
        export = functools.partial(trainer.export, self.space)
        return Generation(sample, fit, losses, successor, breeder.with_children, export)

    def review(self, state: AdaptiveState, evaluated: Evaluated, next_id: int) -> AdaptiveState:
        """Restart, or move toward the elites' children if they won."""
        return adaptation.reviewed(state, evaluated, self.space, self.size, next_id)

    def trainer(self, is_turned: bool = False) -> "PopulationTrainer":
        from evogo_keras.search.population.training import PopulationTrainer

        shape = self.space.dim, self.size, is_turned
        return self.loans.get(PopulationTrainer, self.config, *shape, self.objective)

    def _by_newton(
        self, found: newton.Descent, state: AdaptiveState, callbacks: "Callbacks"
    ) -> Generation[AdaptiveState]:
        from evogo_keras.search.population.training import model_of

        model = functools.partial(model_of, found, self.config, self.space)
        if callbacks.given:
            (watched := model()).compile(optimizer=None)
            callbacks.watch(watched, ({"loss": mean} for mean in found.means), len(found.means))
        state = replace(state, reliability=found.fit.reliability)
        successor = adaptation.moved(
            state, found.data.frame, found.centre, found.matrix, self.space
        )
        breeder = Breeder(found.gamma, found.matrix, found.data, successor, self.config)
        # A subspace's GP cannot tell a good child from one that is worse in all other directions.
        judge = None if found.is_in_subspace else found.fit.mean
        offspring = functools.partial(breeder.with_chosen_children, judge)
        return Generation(found.data, found.fit, {"loss": found.means}, successor, offspring, model)
