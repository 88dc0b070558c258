"""A generation as published (Jiang et al., arXiv 2508.00380): prepare, train, generate."""

from functools import cached_property
from typing import TYPE_CHECKING

from evogo_keras.config import PaperConfig
from evogo_keras.run.archive import Evaluated
from evogo_keras.run.state import SearchState
from evogo_keras.search.generate import offspring
from evogo_keras.search.prepare import augmentation, elites
from evogo_keras.search.preset import Preset
from evogo_keras.search.values import Offspring, Rng, Trained, TrainingData
from evogo_keras.space import Space

if TYPE_CHECKING:
    from evogo_keras.search.train.paper_models import PaperTrainer


class Paper(Preset[SearchState]):
    def __init__(self, space: Space, config: PaperConfig, batch_size: int, maximize: bool) -> None:
        super().__init__(space, batch_size, maximize)
        self.config = config

    def prepare(self, evaluated: Evaluated, state: SearchState, rng: Rng) -> TrainingData:
        """Algorithm 1: the elites and the ε window are D_SM, which η splits into D_GM⁺, D_GM⁻."""
        return elites.prepare(evaluated, self.config, self.population_size, rng)

    def train(self, data: TrainingData, state: SearchState, rng: Rng) -> Trained:
        """Algorithm 2: fit the GP, freeze it, and train γ and γ′ through it on all pairs.

        `CompositeModel.loss_terms` is Eq. 1 to 3. Its terms are in `models/losses.py`:
        `reconstruction` is Eq. 5 and `similarity` Eq. 6; `expectation`, `std` and `correlation`
        are Eq. 11, and without the last, Eq. 12. `models/train_steps.py` takes the step.
        """
        trainer = self.trainer
        fit = trainer.fit_surrogate(data, state.hyperparameters, rng)
        if trainer.vae is not None:  # Algorithm 1's augmentation, which the GP has to rank
            synthetic = trainer.vae.draw(data.parents, rng)
            predicted = trainer.predict_costs(synthetic, data, fit)
            data = augmentation.augmented(data, synthetic, predicted, self.config.split_factor)
        losses = trainer.train_generators(data, fit, trainer.optimization_weight(fit), rng)
        return Trained(data, fit, losses)

    def generate(
        self, trained: Trained, successor: SearchState, count: int, widening: float, rng: Rng
    ) -> Offspring:
        """Algorithm 3: the offspring are γ of the population."""
        gamma, population = self.trainer.generate, trained.data.parents
        made = offspring.from_population(gamma, population, count, widening, rng)
        if widening == 1:
            offspring.warn_if_collapsed(made)
        return made

    @cached_property
    def trainer(self) -> "PaperTrainer":
        from evogo_keras.search.train.paper_models import PaperTrainer
        from evogo_keras.search.train.reuse import borrowed

        return borrowed(self, PaperTrainer, self.config)
