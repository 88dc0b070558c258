"""A batch in the making, which never has a point twice."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.archive import Origin
from evogo_keras.run.state import Losses
from evogo_keras.space import Array
from evogo_keras.space.design import uniform_rows
from evogo_keras.space.region import Region

#: Makes `count` rows and their origins, spread `widening` times wider than usual.
Source = Callable[[int, float], tuple[Array, Array]]

_WIDENINGS = (1.0, 1.25, 1.5, 2.0, 4.0, 16.0)  # gently at first: most repeats are by rounding
_UNIFORM_ATTEMPTS = 50  # each finds at least three quarters of what is missing
_NEARLY_USED_UP = 4  # a space at most so many times the archive is listed, and not sampled


@dataclass(frozen=True)
class Moves:
    """A training's loss terms by epoch, and some rows before and after γ."""

    losses: Losses
    inputs: Array
    outputs: Array


@dataclass(frozen=True)
class Batch:
    """Rows to ask for, with the first objective that the surrogate expects of each, or NaN."""

    rows: Array
    origins: Array
    predicted: Array
    moves: Moves | None = None

    @classmethod
    def of(cls, rows: Array, origin: int) -> "Batch":
        return cls(rows, np.full(len(rows), origin), np.full(len(rows), np.nan))

    def __getitem__(self, index: Array) -> "Batch":
        return Batch(self.rows[index], self.origins[index], self.predicted[index], self.moves)

    def __add__(self, other: "Batch") -> "Batch":
        return Batch(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.origins, other.origins]),
            np.concatenate([self.predicted, other.predicted]),
            self.moves or other.moves,
        )


def grid(region: Region) -> Array:
    """The allowed rows of a finite space."""
    rows = region.space.all_rows()
    rows = rows if region.held is None else np.unique(region.pinned(rows), axis=0)
    return np.asarray(rows[region.allows(rows)])


def fresh(run: Run, rows: Array, taken: Array) -> Array:
    """The allowed `rows` that are neither in the archive nor `taken`, each once."""
    is_new = run.archive.is_new(np.vstack([taken, rows]))[len(taken) :]
    return rows[is_new & run.region.allows(rows)]


def new_rows(
    source: Source, count: int, run: Run, taken: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Up to `count` allowed rows that are neither in the archive nor among the new rows `taken`.

    There are fewer only if no more are found.
    """
    space, archive = run.space, run.archive
    rows, origins = taken, np.zeros(len(taken), int)
    count += len(taken)

    def take(more: Array, more_origins: Array | int) -> bool:
        nonlocal rows, origins
        origins = np.concatenate([origins, np.broadcast_to(more_origins, len(more))])
        rows = np.concatenate([rows, more])
        kept = np.flatnonzero(archive.is_new(rows))[:count]
        rows, origins = rows[kept], origins[kept]
        return len(rows) == count

    is_done = any(take(*source(count - len(rows), widening)) for widening in _WIDENINGS)
    if not is_done and space.size <= _NEARLY_USED_UP * (archive.distinct_count + count):
        take(rng.permutation(grid(run.region)), Origin.DESIGN)
    elif not is_done:
        draws = (uniform_rows(run.region, count, rng) for _ in range(_UNIFORM_ATTEMPTS))
        any(take(more, Origin.DESIGN) for more in draws)
    return rows[len(taken) :], origins[len(taken) :]
