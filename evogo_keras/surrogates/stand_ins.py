"""The ablations' surrogates: an MLP, the objective itself, and none at all."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
from keras import ops

from evogo_keras.models.coordinates import FrameLayer, Units
from evogo_keras.models.layers import Perceptron
from evogo_keras.models.loop import TrainingLoop
from evogo_keras.models.serialization import deserialized, serialized
from evogo_keras.models.train_steps import ModelWithTerms
from evogo_keras.preparation.costs import standardized
from evogo_keras.preparation.data import TrainingData
from evogo_keras.space import Array
from evogo_keras.surrogates.base import Fit, FrozenLayer, Tensor, assign, explained_variance

_MLP_HIDDEN = (128, 128)
_MLP_STEPS = 1000
_HELD_OUT = 0.1


@keras.saving.register_keras_serializable("evogo_keras")
class Regressor(Perceptron):
    """A perceptron with one output."""

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        return super().call(x, training)[:, 0]


class _LeastSquares(ModelWithTerms):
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
        self._student = _LeastSquares(dim)
        self._loop = TrainingLoop(self._student, _MLP_STEPS, 3e-3, [(capacity, 128)])

    def fit(self, data: TrainingData, warm_start: Array, rng: np.random.Generator) -> Fit:
        targets = standardized(data.costs)
        held_out, used = np.split(rng.permutation(len(targets)), [int(_HELD_OUT * len(targets))])
        self._student.network.reset(rng)
        self._loop.run([{"points": data.points[used], "targets": targets[used]}], rng)
        self.layer.set_weights(self._student.network.get_weights())
        if len(held_out) < 2:
            return Fit(targets, 0.0)
        predictions = ops.convert_to_numpy(self.layer(data.points[held_out]))
        return Fit(targets, explained_variance(targets[held_out], predictions))


@keras.saving.register_keras_serializable("evogo_keras")
class ExactLayer(FrozenLayer):
    """A function of the user's units, seen from local coordinates and standardized."""

    def __init__(
        self, function: Callable[[Tensor], Tensor], frame: FrameLayer, units: Units, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.function, self.frame, self.units = function, frame, units
        self.offset, self.factor = self.frozen("offset"), self.frozen("factor")

    def call(self, local: Tensor) -> Tensor:
        return (self.function(self.units(self.frame(local))) - self.offset) * self.factor

    def get_config(self) -> dict[str, Any]:
        parts = {name: serialized(getattr(self, name)) for name in ("function", "frame", "units")}
        return super().get_config() | parts

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "ExactLayer":
        return cls(**deserialized(config, "function", "frame", "units"))


class ExactSurrogate:
    """Real Eval: the objective itself, differentiable, in the surrogate's place."""

    def __init__(self, layer: ExactLayer, maximize: bool) -> None:
        self.layer, self._sign = layer, -1.0 if maximize else 1.0

    def fit(self, data: TrainingData, warm_start: Array, rng: np.random.Generator) -> Fit:
        self.layer.frame.load(data.frame)
        assign(self.layer.offset, self._sign * data.costs.mean())
        assign(self.layer.factor, self._sign / (data.costs.std() or 1.0))
        return Fit(standardized(data.costs), reliability=1.0)


class NoSurrogate:
    """No Surrogate and CycleGAN: nothing is fitted."""

    layer = None

    def fit(self, data: TrainingData, warm_start: Array, rng: np.random.Generator) -> Fit:
        return Fit(standardized(data.costs), reliability=0.0)
