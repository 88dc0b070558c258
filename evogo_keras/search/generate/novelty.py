"""Never proposing a point twice."""

from collections.abc import Callable

import numpy as np

from evogo_keras.run.archive import Archive, Origin
from evogo_keras.space import Array, Space

#: Makes `count` rows and their origins, spread `widening` times wider than usual.
Source = Callable[[int, float], tuple[Array, Array]]

_WIDENINGS = (1.0, 1.25, 1.5, 2.0, 4.0, 16.0)  # gently at first: most repeats are by rounding
_UNIFORM_ATTEMPTS = 50  # each finds at least three quarters of what is missing
_NEARLY_USED_UP = 4  # a space at most so many times the archive is listed, and not sampled


def new_rows(
    source: Source, count: int, space: Space, archive: Archive, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Up to `count` rows that are not in the archive: fewer only if the space has no more."""
    rows, origins = np.empty((0, len(space.names))), np.empty(0, int)

    def take(more: Array, more_origins: Array | int) -> bool:
        nonlocal rows, origins
        origins = np.concatenate([origins, np.broadcast_to(more_origins, len(more))])
        rows = np.concatenate([rows, more])
        kept = np.flatnonzero(archive.is_new(rows))[:count]
        rows, origins = rows[kept], origins[kept]
        return len(rows) == count

    if any(take(*source(count - len(rows), widening)) for widening in _WIDENINGS):
        return rows, origins
    if space.size <= _NEARLY_USED_UP * (archive.distinct_count + count):
        take(rng.permutation(space.all_rows()), Origin.DESIGN)
        return rows, origins
    for _ in range(_UNIFORM_ATTEMPTS):
        if take(space.decode(rng.random((count, space.dim))), Origin.DESIGN):
            break
    return rows, origins
