"""Fitting the MLP that stands in for the GP."""

import numpy as np
from keras import ops

from evogo_keras.layers.base import Tensor
from evogo_keras.models.loop import TrainingLoop
from evogo_keras.models.train_steps import ModelWithTerms
from evogo_keras.run.costs import standardized
from evogo_keras.space import Array
from evogo_keras.surrogates.base import Fit, Sample, explained_variance
from evogo_keras.surrogates.stand_ins import Regressor

_MLP_HIDDEN = (128, 128)
_MLP_STEPS, _MLP_RATE, _MLP_BATCH = 1000, 3e-3, 128  # the paper gives none; these converge
_HELD_OUT = 0.1  # the share of the points that R² is measured on


class LeastSquares(ModelWithTerms):
    def __init__(self, dim: int) -> None:
        super().__init__()
        self.network = Regressor([dim, *_MLP_HIDDEN, 1])
        self.track(["loss"])
        self.built = True

    def loss_terms(self, batch: dict[str, Tensor], training: bool = False) -> dict[str, Tensor]:
        return {"loss": ops.mean(ops.square(self.network(batch["points"]) - batch["targets"]))}


class MlpSurrogate:
    """EvoGO-MLP: regression without uncertainty."""

    def __init__(self, dim: int, capacity: int) -> None:
        self.layer = Regressor([dim, *_MLP_HIDDEN, 1], name="surrogate")
        self._student = LeastSquares(dim)
        self._loop = TrainingLoop(self._student, _MLP_STEPS, _MLP_RATE, [(capacity, _MLP_BATCH)])

    def fit(self, data: Sample, warm_start: Array, rng: np.random.Generator) -> Fit:
        targets = standardized(data.costs)
        held_out, used = np.split(rng.permutation(len(targets)), [int(_HELD_OUT * len(targets))])
        self._student.network.reset(rng)
        self._loop.run([{"points": data.points[used], "targets": targets[used]}], rng)
        self.layer.set_weights(self._student.network.get_weights())
        if len(held_out) < 2:
            return Fit(targets, 0.0)
        predictions = ops.convert_to_numpy(self.layer(data.points[held_out]))
        return Fit(targets, explained_variance(targets[held_out], predictions))
