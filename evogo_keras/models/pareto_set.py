"""The trained γ as a model of the Pareto set: a preference in, a design out."""

from typing import Any

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike

from evogo_keras.layers.base import Model
from evogo_keras.layers.coordinates import Units
from evogo_keras.layers.serialization import deserialized, serialized
from evogo_keras.models.generators import ConditionalGenerator
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array
from evogo_keras.space.goals import LEAST_PREFERENCE


@keras.saving.register_keras_serializable("evogo_keras")
class ParetoSet(Model):
    """Maps rows of preferences, a weight for each objective, to rows in the user's units.

    γ starts from the evaluated point that serves the preference best, and moves it to where the
    GPs expect the front. A choice is given as its index.

    Args:
        generator: The trained γ.
        units: Maps the unit cube to the user's units.
        anchors: How many evaluated points it holds.
        equalities: How many directions the constraints forbid at each.
        reach: The trust region's radius, along each axis of the cube.
    """

    def __init__(
        self,
        generator: ConditionalGenerator,
        units: Units,
        anchors: int,
        equalities: int,
        reach: float,
        **kwargs: object,
    ) -> None:
        super().__init__(**kwargs)
        self.generator, self.units, self.reach = generator, units, reach

        def frozen(name: str, *shape: int) -> keras.Variable:
            return self.add_weight((anchors, *shape), "zeros", trainable=False, name=name)

        self.anchors = frozen("anchors", generator.dim)
        self.gaps = frozen("gaps", generator.objectives)  # below the reference, so negative
        self.fixed = frozen("fixed", equalities, generator.numbers)
        self.take_rows_of(generator.objectives)

    def predict(self, x: ArrayLike, *args: object, **kwargs: object) -> Array:
        weights, count = np.asarray(x), self.generator.objectives
        is_table = weights.dtype.kind in "fiu" and weights.shape[1:] == (count,)
        if not (is_table and (weights >= 0).all() and weights.any(axis=1).all()):
            raise ValueError(
                f"This model takes preferences: an array of shape (n, {count}), with a weight for "
                "each objective in their order. The weights are at least 0, and not all 0."
            )
        return super().predict(weights.astype("float32"), *args, **kwargs)

    def call(self, preferences: Tensor) -> Tensor:
        shares = preferences / ops.max(preferences, axis=1, keepdims=True)
        directions = ops.normalize(ops.maximum(shares, LEAST_PREFERENCE))
        best = ops.argmin(ops.max(self.gaps / directions[:, None], axis=2), axis=1)
        parents, fixed = ops.take(self.anchors, best, axis=0), ops.take(self.fixed, best, axis=0)
        ones, count = ops.ones_like(directions[:, :1]), self.generator.numbers
        optimism = ops.concatenate([0 * ones, -ones], axis=1)
        step = self.generator.step(parents, directions, optimism, self.reach * ones)
        step -= ops.sum(fixed * ops.sum(fixed * step[:, None], axis=2, keepdims=True), axis=1)
        numbers = parents[:, :count] + self.reach * ops.clip(step, -1.0, 1.0)
        return self.units(ops.concatenate([numbers, parents[:, count:]], axis=1))

    def get_config(self) -> dict[str, object]:
        parts = {"generator": serialized(self.generator), "units": serialized(self.units)}
        anchors, equalities, _ = self.fixed.shape
        sizes = {"anchors": anchors, "equalities": equalities}
        return parts | sizes | {"reach": self.reach, "name": self.name}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "ParetoSet":
        return cls(**deserialized(config, "generator", "units"))
