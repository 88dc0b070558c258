"""The paper preset's choice of generator, surrogate and training schedule."""

from evogo_keras.config import PaperConfig
from evogo_keras.models.generators import Generator
from evogo_keras.models.loop import TrainingLoop
from evogo_keras.models.vae import VaeSampler
from evogo_keras.search.prepare import elites
from evogo_keras.search.train.trainer import Trainer
from evogo_keras.search.values import superior_count
from evogo_keras.space import Space
from evogo_keras.surrogates.base import Fitter

#: Offspring may lie a quarter of the population's range outside it, as in the authors' program.
OUTPUT_RANGE = (-0.25, 1.25)
#: The most inferior and superior rows of a batch: 4,096 pairs.
BATCH_ROWS = (128, 32)
_LONG = 400  # steps a generation, which far outlast their compilation


class PaperTrainer(Trainer):
    config: PaperConfig

    def __init__(
        self, space: Space, config: PaperConfig, population_size: int, maximize: bool
    ) -> None:
        super().__init__(space, config, maximize)
        name = config.generator
        named = isinstance(name, str)
        generator = Generator(self.dim, name, name="generator") if named else self._own_network()
        capacity = elites.capacity(config, population_size)
        self._assemble(generator, capacity, full_matrix=False, output_range=OUTPUT_RANGE)

        synthetic = config.synthetic_count(population_size)
        self.vae = VaeSampler(self.dim, population_size, synthetic) if synthetic else None

        size = synthetic or population_size
        superior = superior_count(size, config.split_factor)
        sides, most = (size - superior, superior), 2 * size
        shapes = [(most, min(side, rows)) for side, rows in zip(sides, BATCH_ROWS, strict=True)]
        steps, rate = config.steps_and_rate(population_size)
        is_long = steps >= _LONG
        self.loop = TrainingLoop(self.model, steps, rate, shapes, decay=False, is_long=is_long)

    def _gaussian_process(self, capacity: int) -> Fitter:
        from evogo_keras.surrogates.gaussian_process import GaussianProcess, paper_regression

        return GaussianProcess(paper_regression(self.dim, self.config.kernel), capacity)
