"""The trained γ as a model of the best design: contexts in, the other variables out."""

import json
from typing import Any

import keras
import numpy as np
from keras import ops

from evogo_keras.layers.base import Model
from evogo_keras.layers.coordinates import Units
from evogo_keras.layers.serialization import deserialized, serialized
from evogo_keras.models.generators import ConditionalGenerator
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Points, Space
from evogo_keras.space.goals import Goals
from evogo_keras.space.points import check_inside, read_rows
from evogo_keras.space.region import Region


@keras.saving.register_keras_serializable("evogo_keras")
class BestDesign(Model):
    """Maps rows of contexts to rows of the other variables, in the user's units and their order.

    γ moves each of a few parents to the best design near it for the context, and says which of
    those is best. A choice is given as its index. `predict` also takes and returns named points,
    and meets the constraints exactly; a call or an export meets them as far as γ has learnt.

    Args:
        generator: The trained γ.
        units: Maps the unit cube to the user's units.
        parents: How many designs it holds.
        limits: The constraints on the inputs, and the goals, as JSON.
    """

    def __init__(
        self,
        generator: ConditionalGenerator,
        units: Units,
        parents: int,
        limits: str = "[[], {}]",
        **kwargs: object,
    ) -> None:
        super().__init__(**kwargs)
        self.generator, self.units, self.limits = generator, units, limits
        shapes = {"parents": len(units.space.names), "movable": len(units.space.numeric)}
        self.parents, self.movable = (
            self.add_weight((parents, width), "zeros", trainable=False, name=name)
            for name, width in shapes.items()
        )
        self.take_rows_of(len(units.space.contexts))

    def predict(self, x: object, *args: object, **kwargs: object) -> Points:
        space = self.units.space
        names = [space.names[column] for column in space.contexts]
        first = [*np.ravel(np.array(x, object)), 0][0]
        if isinstance(first, str) and len(names) == 1 and not hasattr(x, "columns"):
            x = {names[0]: list(np.ravel(np.array(x, object)))}
        is_named = isinstance(x, dict) or hasattr(x, "columns") or hasattr(first, "keys")
        given = Space({name: space.variables[name] for name in names}, is_named)
        check_inside(given, contexts := read_rows(given, x))
        rows = np.full((len(contexts), len(space.names)), np.nan)
        rows[:, space.contexts] = contexts
        constraints, goals = json.loads(self.limits)
        region = Region.of(space, constraints).within(Goals.of(**goals, space=space))
        region, designs = region.holding(rows.copy()), np.isnan(rows)
        rows[designs] = super().predict(contexts.astype("float32"), *args, **kwargs).ravel()
        rows = region.repaired(space.snapped(rows), np.random.default_rng(0))
        return space.to_points(rows) if is_named else np.delete(rows, space.contexts, axis=1)

    def call(self, contexts: Tensor) -> Tensor:
        space, (count, width) = self.units.space, self.parents.shape
        placing = np.eye(width, dtype="float32")[space.contexts]
        is_design = placing.sum(axis=0) == 0
        order = np.argmax(placing, axis=0)
        rows = ops.where(
            is_design,
            ops.convert_to_tensor(self.parents),
            ops.take(contexts, order, axis=1)[:, None],
        )
        cube = self.units.to_cube(ops.reshape(rows, (-1, width)))
        steps, scores = self.generator.toward_the_best(cube, ops.zeros_like(cube[:, :1]))
        steps *= ops.tile(ops.convert_to_tensor(self.movable), (ops.shape(contexts)[0], 1))
        moved = ops.reshape(
            cube + ops.pad(steps, [(0, 0), (0, space.dim - len(space.numeric))]),
            (-1, count, space.dim),
        )
        best = ops.one_hot(ops.argmax(ops.reshape(scores, (-1, count)), axis=1), count)
        designs = self.units(ops.sum(best[..., None] * moved, axis=1))
        return ops.take(designs, np.flatnonzero(is_design), axis=1)

    def get_config(self) -> dict[str, object]:
        parts = {"generator": serialized(self.generator), "units": serialized(self.units)}
        return parts | {
            "parents": self.parents.shape[0],
            "limits": self.limits,
            "name": self.name,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "BestDesign":
        return cls(**deserialized(config, "generator", "units"))
