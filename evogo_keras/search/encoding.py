"""Rows as the outcomes' GPs see them. To those, a context, a fidelity and a source are inputs."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from evogo_keras.gp.covariance import Axes
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array, Space

_LONG_LIST = 100  # options; from so many on, their descriptors alone tell them apart
_FEW_DESCRIPTORS = 30  # of a long list; each of them has its own length scale
_SCATTERED = 16  # points that stand for a setting's scatter


class Numbers(NamedTuple):
    """Between the first inputs and the variables that are numbers, in any array library.

    Attributes:
        columns: For each number, a row with 1 in its variable's column.
        scatter: Some errors by which they are off in use; without tolerances, none.
    """

    start: Tensor
    length: Tensor
    is_log: Tensor
    columns: Tensor
    scatter: Tensor

    def values(self, xp: ModuleType, scaled: Tensor) -> Tensor:
        values = self.start + scaled * self.length
        return xp.where(self.is_log > 0, xp.exp(values * self.is_log), values)

    def scattered(self, xp: ModuleType, inputs: Tensor) -> Tensor:
        """All the inputs with the first error, then all with the second, and so on."""
        count, copies = self.start.shape[0], self.scatter.shape[0]
        values = self.values(xp, inputs[:, :count]) + self.scatter[:, None]
        values = xp.where(self.is_log > 0, xp.log(xp.maximum(values, 1e-30)), values)
        scaled = xp.minimum(xp.maximum((values - self.start) / self.length, 0), 1)
        others = xp.tile(inputs[:, count:], (copies, 1))
        return xp.concatenate([xp.reshape(scaled, (-1, count)), others], axis=1)


class Encoding:
    """The numbers from 0 to 1, then each choice's options and descriptors, then the sources."""

    def __init__(self, space: Space, sources: int = 0) -> None:
        self.space, self._sources = space, sources + (sources > 0)
        self._described: dict[int, Array] = {}
        self._listed: dict[int, int] = {}
        sizes: list[int] = []
        for column in space.options:
            variable, count = space.variables[space.names[column]], int(space.high[column]) + 1
            table = np.array(getattr(variable, "descriptors", None) or np.empty((count, 0)))
            table = table[:, np.ptp(table, axis=0) > 0]
            if count < _LONG_LIST or not table.size:
                self._listed[column] = count
                sizes.append(count)
            if table.size:
                table = (table - table.mean(axis=0)) / np.ptp(table, axis=0) * 2**0.5
                is_each = count >= _LONG_LIST and table.shape[1] <= _FEW_DESCRIPTORS
                # Together, they put two options as far apart on average as their names do.
                table /= 1 if is_each else table.var(axis=0).sum() ** 0.5
                self._described[column] = np.pad(table, [(0, 1), (0, 0)])
                sizes += [1] * table.shape[1] if is_each else [table.shape[1]]
        self.axes = Axes(len(space.numeric), (*sizes, *[self._sources] * bool(sources)))

        numeric, count = space.numeric, _SCATTERED * bool(space.tolerances.any())
        shares = stats.qmc.LatinHypercube(len(numeric), scramble=False, rng=0).random(count // 2)
        normals = stats.norm.ppf(np.vstack([shares, 1 - shares]) * 0.98 + 0.01)
        scatter = normals / (normals.std() if count else 1) * space.tolerances[numeric]
        columns = (numeric[:, None] == np.arange(len(space.names))) * 1.0
        scale = space.axis_start, space.axis_length, space.is_log[numeric] * 1.0
        self.numbers = Numbers(*scale, columns, scatter)

    def __call__(self, rows: Array, sources: ArrayLike = 0) -> Array:
        """An inactive number lies in the middle. An inactive or removed option is none of them."""
        space, is_active = self.space, self.space.is_active(rows)
        parts = [np.where(is_active[:, space.numeric], space.scaled(rows), 0.5)]
        for column in space.options:
            beyond = int(space.high[column]) + 1
            options = np.where(is_active[:, column], rows[:, column].clip(0, beyond), beyond)
            if column in self._listed:
                parts.append(options[:, None] == np.arange(beyond))
            if column in self._described:
                parts.append(self._described[column][options.astype(int)])
        parts.append(np.broadcast_to(sources, len(rows))[:, None] == np.arange(self._sources))
        return np.hstack(parts, dtype=float)

    def as_results(self, rows: Array) -> Array:
        """The same for what the rows would give at the full fidelity."""
        if (column := self.space.fidelity) is not None:
            rows = np.where(np.arange(rows.shape[1]) == column, self.space.high, rows)
        return self(rows)
