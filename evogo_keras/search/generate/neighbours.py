"""Rows near good ones, which join γ's offspring in the pool. They alone change choices."""

import numpy as np

from evogo_keras.search.values import Rng
from evogo_keras.space import Array, Space

_STEP_EXPONENTS = (-3.0, -0.5)  # of ten: the range of step lengths, in widths of the box
_CROSSED, _DIFFERENCED = 0.2, 0.2  # the shares that take from a mate, or move as two mates differ


def neighbours(space: Space, parents: Array, mates: Array, count: int, rng: Rng) -> Array:
    """Steps of every length, in anything from one of the variables to all."""
    rows = parents[rng.integers(len(parents), size=count)]
    first, second = (mates[rng.integers(len(mates), size=count)] for _ in range(2))
    cube, numbers = space.encode(rows), len(space.numeric)

    lengths = 10 ** rng.uniform(*_STEP_EXPONENTS, (count, 1))
    lengths = np.maximum(lengths, 1.5 * space.step_widths(cube[0])[:numbers])
    cube[:, :numbers] += lengths * rng.standard_normal((count, numbers))
    stepped = space.decode(cube)
    for column in space.options:
        stepped[:, column] = rng.integers(space.high[column] + 1, size=count)

    kinds = rng.random((count, 1))
    changes = rng.random(rows.shape) < max(len(space.free), 1) ** -rng.random((count, 1))
    changes[np.arange(count), rng.choice(space.free, count)] = True
    changed = np.where(changes, np.where(kinds < _CROSSED, first, stepped), rows)

    # Such a difference lies along valleys and along linear equalities.
    shift = rng.random((count, 1)) ** 2 * (first - second)
    shift[:, list(space.options)] = 0
    return np.where(kinds > 1 - _DIFFERENCED, space.snapped(rows + shift), changed)
