"""The population's generator, surrogate and training schedule."""

from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.config import UNCERTAIN, AdaptiveConfig
from evogo_keras.gp.layers import MetricMean
from evogo_keras.layers.coordinates import FrameLayer, Units
from evogo_keras.models.affine import AffineGenerator
from evogo_keras.models.compiled import compile_function
from evogo_keras.models.composite import CompositeModel
from evogo_keras.models.loop import TrainingLoop, cosine_decay, optimizer_of
from evogo_keras.run.costs import WARPS
from evogo_keras.run.state import Frame
from evogo_keras.search.method import Rng, TrainingData
from evogo_keras.search.population.data import INPUT_BATCHES, batch_rows, capacity, uses_full_matrix
from evogo_keras.search.surrogates import GpSurrogate, Surrogate
from evogo_keras.search.trainer import Trainer, composite, own_network
from evogo_keras.space import Array, Space

if TYPE_CHECKING:
    from evogo_keras.search.population.newton import Descent

LEARNING_RATE = 0.002  # with the affine part's GAIN, 100 steps can make its longest move
_EPOCH_STEPS = 25  # only how often the losses are recorded
_LIKELIHOOD_EVALUATIONS = 10  # enough from the last generation's hyperparameters
_LEAST_FITTED = 100  # points that those are fitted to; otherwise half of all
_HAIR = 1e-3  # of its overshoot, the centre stays outside the box, so that ends are hit exactly


class PopulationTrainer(Trainer):
    """Where the frame `is_turned`, that is a full matrix even though γ only scales its axes."""

    config: AdaptiveConfig

    def __init__(
        self,
        config: AdaptiveConfig,
        dim: int,
        size: int,
        is_turned: bool,
        objective: tuple[Space, float] | None,
    ) -> None:
        given, is_full = config.generator, uses_full_matrix(config, dim)
        network = own_network(given, dim) if callable(given) else None if given == "none" else given
        generator = AffineGenerator(dim, network, is_full, name="generator")
        self.affine = affine = generator.affine
        affine.trainable = config.affine
        frame, room = (
            FrameLayer(dim, is_full or is_turned, name="frame"),
            capacity(config, size, dim),
        )
        super().__init__(config, generator, frame, room, objective, is_full, confined=True)
        self._affine_part = compile_function(affine, lambda _: (affine.centre(), affine.matrix()))

        steps = config.train_steps if self.model.trainable_weights else 0
        rate = LEARNING_RATE if config.learning_rate is None else config.learning_rate
        optimizer = optimizer_of(config.optimizer, cosine_decay(rate, steps), epsilon=1e-8)
        rows = batch_rows(config, dim)
        shapes = [(INPUT_BATCHES * rows, rows), (rows, rows)]
        self.loop = TrainingLoop(
            self.model, optimizer, steps, shapes, _EPOCH_STEPS, shuffle=False, keep_best=False
        )

    def affine_part_in_box(self, frame: Frame) -> tuple[Array, Array]:
        """The loss saw γ's centre in the box, so put it there. Return c and S."""
        cube = frame.to_cube(self._affine_part(())[0][None].astype(float))
        inside = np.clip(cube, 0, 1)
        self.affine.move_to(frame.to_local(inside + _HAIR * (cube - inside))[0])
        centre, matrix = self._affine_part(())
        return centre.astype(float), matrix.astype(float)

    def _gp(self, capacity: int) -> Surrogate:
        from evogo_keras.gp.local import trend_gp

        config = self.config
        trend_kind = ("full" if self.full_matrix else "diagonal") if config.trend else "none"
        return GpSurrogate(
            trend_gp(self.dim, trend_kind, config.kernel),
            capacity,
            _LIKELIHOOD_EVALUATIONS,
            WARPS if config.warps else WARPS[:1],
            fitted_points=max(capacity // 2, self.dim, _LEAST_FITTED),
            uncertain=config.criterion in UNCERTAIN,
        )

    def _reset(self, data: TrainingData, rng: Rng) -> None:
        super()._reset(data, rng)
        self.affine.reset(data.superior.mean(axis=0))


def model_of(descent: "Descent", config: AdaptiveConfig, space: Space) -> CompositeModel:
    """Where Newton steps ended, as a γ without a network, beside the GP that they followed."""
    generator = AffineGenerator(space.dim, None, free=True, name="generator")
    generator.set_weights([descent.centre, descent.matrix])
    surrogate = MetricMean(space.dim, len(descent.data.points), name="surrogate")
    surrogate.load(descent.posterior)
    frame = FrameLayer(space.dim, full_matrix=True, name="frame")
    frame.load(descent.data.frame)
    return composite(
        config, generator, surrogate, frame=frame, units=Units.of(space), confined=True
    )
