"""Layers between the user's units, the unit cube and the coordinates that the generators use."""

import json

import keras
import numpy as np
from keras import ops

from evogo_keras.layers.base import FrozenLayer, assign
from evogo_keras.layers.precision import matmul
from evogo_keras.run.state import Frame
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array, Points, Space
from evogo_keras.space.grids import Listed
from evogo_keras.space.points import read_rows


@keras.saving.register_keras_serializable("evogo_keras")
class FrameLayer(FrozenLayer):
    """A `Frame` in `keras.ops`. Calling it maps local coordinates to the unit cube."""

    def __init__(self, dim: int, full_matrix: bool = False, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.dim, self.full_matrix = dim, full_matrix
        shape = [dim] * (2 if full_matrix else 1)
        self.origin = self.frozen("origin", dim)
        self.headroom = self.frozen("headroom", dim)  # 1 - origin, which float32 would round
        self.basis = self.frozen("basis", *shape)
        self.inverse_basis = self.frozen("inverse_basis", *shape)

    def load(self, frame: Frame) -> None:
        assign(self.origin, frame.origin)
        assign(self.headroom, 1 - frame.origin)
        assign(self.basis, frame.basis.T)
        assign(self.inverse_basis, frame.inverse_basis.T)

    def call(self, local: Tensor) -> Tensor:
        return self.origin + self._times(local, self.basis)

    def to_local(self, cube: Tensor) -> Tensor:
        return self._times(cube - self.origin, self.inverse_basis)

    def confine(self, local: Tensor) -> Tensor:
        """Where a point ends up when it is clipped to the cube, in local coordinates."""
        offset = self._times(local, self.basis)
        excess = ops.relu(offset - self.headroom) - ops.relu(-offset - self.origin)
        return local - self._times(excess, self.inverse_basis)

    def _times(self, points: Tensor, matrix: Tensor) -> Tensor:
        return matmul(points, matrix) if self.full_matrix else points * matrix

    def get_config(self) -> dict[str, object]:
        return super().get_config() | {"dim": self.dim, "full_matrix": self.full_matrix}


@keras.saving.register_keras_serializable("evogo_keras")
class Units(FrozenLayer):
    """A `Space` in `keras.ops`. Calling it maps the unit cube to rows in the user's units."""

    def __init__(self, description: str, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.description = description
        self.space = Space.from_tables(**json.loads(description))

    @classmethod
    def of(cls, space: Space) -> "Units":
        description = space.describe()
        for table in description["variables"].values():
            options, _ = table.get("choices", []), table.pop("descriptors", None)
            if not all(isinstance(option, str | int | float | None) for option in options):
                table["choices"] = list(range(len(options)))  # JSON cannot hold them
        units = cls(json.dumps(description), name="units")
        units.space = space
        return units

    def rows(self, x: Tensor | Points) -> Tensor:
        """Named points as rows. Anything else stays as it is."""
        is_named = hasattr(x, "columns") or (isinstance(x, list) and x and hasattr(x[0], "keys"))
        return read_rows(self.space, x).astype("float32") if is_named else x

    def to_cube(self, rows: Tensor) -> Tensor:
        space = self.space
        is_log = space.is_log[space.numeric]
        values = ops.take(rows, space.numeric, axis=1)
        scaled = ops.where(is_log, ops.log(ops.where(is_log, values, 1.0)), values)
        axes = [(scaled - _single(space.axis_start)) / _single(space.axis_length)]
        for column, options in space.options.items():
            chosen = ops.cast(rows[:, column], "int32")
            axes.append(ops.one_hot(chosen, options.stop - options.start))
        return ops.concatenate(axes, axis=1)

    def call(self, cube: Tensor) -> Tensor:
        space, numeric = self.space, self.space.numeric
        is_log = space.is_log[numeric]
        values = cube[:, : len(numeric)] * _single(space.axis_length) + _single(space.axis_start)
        values = ops.where(is_log, ops.exp(ops.where(is_log, values, 0.0)), values)
        values = self._on_grids(values)
        chosen = [ops.argmax(cube[:, options], axis=1) for options in space.options.values()]
        # The last column stands for every fixed variable; clipping gives each its value.
        columns = [values, *(ops.cast(index[:, None], values.dtype) for index in chosen)]
        table = ops.concatenate([*columns, ops.zeros_like(cube[:, :1])], axis=1)
        free = [*numeric, *space.options]
        source = np.full(len(space.names), len(free))
        source[free] = np.arange(len(free))
        rows = ops.take(table, source, axis=1)
        return ops.minimum(ops.maximum(rows, _single(space.low)), _single(space.high))

    def _on_grids(self, values: Tensor) -> Tensor:
        for axis, column in enumerate(self.space.numeric):
            grid, value = self.space.grids.get(column), values[:, axis : axis + 1]
            if isinstance(grid, Listed):
                above = ops.cast(value > _single(grid.borders), "int32")
                nearest = ops.take(_single(grid.levels), ops.sum(above, axis=1, keepdims=True))
            elif grid:
                position = ops.clip(ops.round((value - grid.low) / grid.gap), 0, grid.count - 1.0)
                nearest = grid.low + grid.gap * position
            else:
                continue
            values = ops.where(np.arange(len(self.space.numeric)) == axis, nearest, values)
        return values

    def get_config(self) -> dict[str, object]:
        return super().get_config() | {"description": self.description}


def _single(array: Array) -> Array:
    return array.astype("float32")
