"""The kernel of an outcome's GP over the whole space, written once for every array library.

It is a Matérn 5/2 with a length scale a variable, a shorter one for ripples, and linear kernels
on groups of features. `xp` is NumPy, or its likeness in TensorFlow or JAX.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evogo_keras.space import Array, Space

Tensor = Any

#: Cosines of each variable alone, by their half periods over its range. A sum of such effects is
#: learned from far fewer points than their interactions.
_BANDS = ((2, 5), (5, 9), (9, 15))
_MOST_FOR_BANDS = 64  # variables; beyond, the cosines would cost more than all else
_UNIFORM_VARIANCE = 1 / 12
_LEAST_SQUARED_DISTANCE = 1e-30  # the square root's gradient is infinite at zero


@dataclass(frozen=True)
class Axes:
    """The unit cube's axes: so many numbers, then the options of each choice."""

    numbers: int
    choices: tuple[int, ...]

    @classmethod
    def of(cls, space: Space) -> "Axes":
        return cls(len(space.numeric), tuple(s.stop - s.start for s in space.options.values()))

    @property
    def dim(self) -> int:
        return self.numbers + sum(self.choices)

    @property
    def variables(self) -> int:
        return self.numbers + len(self.choices)

    @property
    def owners(self) -> Array:
        """Each axis's variable."""
        return np.repeat(np.arange(self.variables), [*[1] * self.numbers, *self.choices])

    @property
    def scales(self) -> Array:
        """With these, two options are as far apart as the ends of a range."""
        return np.where(np.arange(self.dim) < self.numbers, 1.0, 0.5**0.5)

    @property
    def bands(self) -> tuple[tuple[int, int], ...]:
        return _BANDS if 0 < self.numbers <= _MOST_FOR_BANDS else ()

    @cached_property
    def group_sizes(self) -> list[int]:
        """How many features each group has, in the order of `features`."""
        squares = [self.numbers, 1] if self.numbers else []
        return [self.dim, *squares, *((high - low) * self.numbers for low, high in self.bands)]


def features(xp: Any, axes: Axes, cube: Tensor, centre: Tensor) -> Tensor:
    """Slopes and squares about `centre`, the squares' sum, and the bands; of variances near 1."""
    numbers = (cube - centre)[:, : axes.numbers] / _UNIFORM_VARIANCE**0.5
    groups = [xp.concatenate([numbers, cube[:, axes.numbers :]], axis=1) / axes.variables**0.5]
    if axes.numbers:
        squares = numbers * numbers / axes.numbers**0.5
        groups += [squares, xp.sum(squares, axis=1, keepdims=True)]
    if axes.bands:
        waves = np.concatenate([np.arange(*band) for band in axes.bands])
        sizes = np.concatenate([np.full(high - low, high - low) for low, high in axes.bands])
        cosines = xp.cos(cube[:, None, : axes.numbers] * (np.pi * waves)[:, None])
        scaled = cosines * np.sqrt(2 / (sizes * axes.numbers))[:, None]
        groups.append(xp.reshape(scaled, (-1, len(waves) * axes.numbers)))
    return xp.concatenate(groups, axis=1)


def materns(xp: Any, a: Tensor, b: Tensor, long: Tensor, short: Tensor, ratio: Tensor) -> Tensor:
    """Both Matérns, of these variances, between rows that are divided by the length scales."""
    norms = xp.sum(a * a, axis=-1)[..., None] + xp.sum(b * b, axis=-1)[..., None, :]
    r = xp.sqrt(5 * xp.maximum(norms - 2 * a @ xp.swapaxes(b, -1, -2), _LEAST_SQUARED_DISTANCE))
    return long * _profile(xp, r) + short * _profile(xp, ratio * r)


def _profile(xp: Any, r: Tensor) -> Tensor:
    return (1 + r * (1 + r / 3)) * xp.exp(-r)
