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

EPOCHS, RATE_TIMES_N = 200, 0.015  # the paper's "Setup Details"
#: Offspring may lie a quarter of the population's range outside it; the paper is silent.
OUTPUT_RANGE = (-0.25, 1.25)
#: The most inferior and superior rows of a batch: 4,096 pairs.
BATCH_ROWS = (128, 32)
_LONG = 400  # steps a generation, which far outlast their compilation


def schedule(config: PaperConfig, population_size: int) -> tuple[int, float]:
    """The steps of a generation and Adam's rate, from the paper's "Setup Details".

    Fewer steps do not get a higher rate: that saturates a wide γ, which becomes a constant.
    """
    pairs = config.split_factor * (1 - config.split_factor) * population_size**2
    steps = round(EPOCHS * pairs / population_size)  # a step takes N pairs
    return (
        steps if config.train_steps is None else config.train_steps,
        RATE_TIMES_N / population_size if config.learning_rate is None else config.learning_rate,
    )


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

        is_small = population_size < config.augmentation_threshold
        extra = config.augmentation if is_small and config.surrogate != "none" else 0
        self.vae = VaeSampler(self.dim, population_size, extra) if extra else None

        superior = superior_count(population_size + extra, config.split_factor)
        sides = (population_size + extra - superior, superior)
        most = 2 * population_size + extra
        shapes = [(most, min(side, rows)) for side, rows in zip(sides, BATCH_ROWS, strict=True)]
        steps, rate = schedule(config, population_size)
        is_long = steps >= _LONG
        self.loop = TrainingLoop(self.model, steps, rate, shapes, decay=False, is_long=is_long)

    def _gaussian_process(self, capacity: int) -> Fitter:
        from evogo_keras.surrogates.gaussian_process import GaussianProcess, paper_regression

        return GaussianProcess(paper_regression(self.dim, self.config.kernel), capacity)
