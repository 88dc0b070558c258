"""The paper's generator, surrogate and training schedule."""

from evogo_keras.config import PaperConfig
from evogo_keras.layers.coordinates import FrameLayer
from evogo_keras.models.generators import Generator
from evogo_keras.models.loop import TrainingLoop, optimizer_of
from evogo_keras.search.method import superior_count
from evogo_keras.search.paper.data import capacity
from evogo_keras.search.paper.vae import VaeSampler
from evogo_keras.search.surrogates import GpSurrogate, Surrogate
from evogo_keras.search.trainer import Trainer, own_network
from evogo_keras.space import Space

#: Offspring may lie a quarter of the population's range outside it, as in the authors' program.
OUTPUT_RANGE = (-0.25, 1.25)
#: The most inferior and superior rows of a batch: 4,096 pairs.
BATCH_ROWS = (128, 32)
_LONG = 400  # steps a generation, which far outlast their compilation


class PaperTrainer(Trainer):
    def __init__(
        self, config: PaperConfig, dim: int, size: int, objective: tuple[Space, float] | None = None
    ) -> None:
        given, frame = config.generator, FrameLayer(dim, name="frame")
        is_named = isinstance(given, str)
        generator = Generator(dim, given, name="generator") if is_named else own_network(given, dim)
        room = capacity(config, size)
        super().__init__(config, generator, frame, room, objective, output_range=OUTPUT_RANGE)

        synthetic, (steps, rate) = config.synthetic_count(size), config.steps_and_rate(size)
        self.vae = VaeSampler(dim, size, synthetic) if synthetic else None
        size = synthetic or size
        superior = superior_count(size, config.split_factor)
        rows = map(min, (size - superior, superior), BATCH_ROWS)
        optimizer = optimizer_of(config.optimizer, rate, epsilon=1e-8)
        shapes = [(2 * size, count) for count in rows]
        self.loop = TrainingLoop(self.model, optimizer, steps, shapes, is_long=steps >= _LONG)

    def _gp(self, capacity: int) -> Surrogate:
        from evogo_keras.gp.fitting import TO_CONVERGENCE
        from evogo_keras.gp.local import paper_gp

        return GpSurrogate(paper_gp(self.dim, self.config.kernel), capacity, TO_CONVERGENCE)
