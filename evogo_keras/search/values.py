"""What the phases hand to each other, and the split that both presets use."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.run.state import Frame
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.surrogates.base import Fit

Rng = np.random.Generator


@dataclass(frozen=True)
class Subspace:
    """A few directions in local coordinates."""

    directions: Array  # orthonormal columns
    reliability: float  # the R² of a function of them alone, corrected for the freedom of its fit


@dataclass(frozen=True)
class TrainingData:
    """One generation's data, in the coordinates of `frame`. All costs are finite."""

    frame: Frame
    points: Array  # D_SM, which the surrogate is fitted to, best first
    costs: Array
    inferior: Array  # D_GM⁻
    superior: Array  # D_GM⁺
    parents: Array  # what offspring are made from, best first
    inferior_costs: Array | None = None  # None where the inferior points were not evaluated
    superior_costs: Array | None = None
    failures: int = 0  # how many of the last `points` have a cost that stands for a failure
    surroundings: "TrainingData | None" = None  # the data for a walk, if there can be one
    subspace: Subspace | None = None  # to which a walk keeps


@dataclass(frozen=True)
class Trained:
    """What a generation's training found, besides the weights that it left in the model."""

    data: TrainingData
    fit: "Fit"
    losses: dict[str, Array]


@dataclass(frozen=True)
class Offspring:
    """New points in local coordinates, with what each was made from."""

    inputs: Array
    outputs: Array
    origins: Array

    def __add__(self, other: "Offspring") -> "Offspring":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Offspring(*map(np.concatenate, pairs))


@dataclass(frozen=True)
class Moves:
    """A training's loss terms by epoch, and some rows before and after γ."""

    losses: dict[str, Array]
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

    def __add__(self, other: "Batch") -> "Batch":
        return Batch(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.origins, other.origins]),
            np.concatenate([self.predicted, other.predicted]),
            self.moves or other.moves,
        )


def superior_count(population_size: int, split_factor: float) -> int:
    """The size of the η-quantile, leaving at least one point on each side."""
    return int(np.clip(round(split_factor * population_size), 1, population_size - 1))
