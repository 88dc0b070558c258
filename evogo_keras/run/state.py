"""What the search carries from one generation to the next, and what it records of each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from evogo_keras.space import Array

#: Each term of a training's loss, by epoch.
Losses = dict[str, Array]


@dataclass(frozen=True)
class Frame:
    """Local coordinates `u` for the unit cube: `cube = origin + basis u`.

    A one-dimensional `basis` stands for a diagonal matrix.
    """

    origin: Array
    basis: Array

    @property
    def spreads(self) -> Array:
        """The standard deviation along each axis of the cube when `u` is standard normal."""
        return self.basis if self.basis.ndim == 1 else np.linalg.norm(self.basis, axis=1)

    @cached_property
    def inverse_basis(self) -> Array:
        return 1 / self.basis if self.basis.ndim == 1 else np.linalg.inv(self.basis)

    def to_cube(self, local: Array) -> Array:
        return self.origin + _apply(self.basis, local)

    def to_local(self, cube: Array) -> Array:
        return _apply(self.inverse_basis, cube - self.origin)


def _apply(matrix: Array, points: Array) -> Array:
    return points * matrix if matrix.ndim == 1 else points @ matrix.T


@dataclass(frozen=True)
class SearchState:
    """With the evaluations and the seed, this determines the paper preset's next generation."""

    first_id: int = 0  # a restart forgets the points before this one
    reliability: float = 0.0  # the last surrogate's leave-one-out R²
    hyperparameters: Array = field(default_factory=lambda: np.empty(0))  # the last surrogate's


@dataclass(frozen=True)
class AdaptiveState(SearchState):
    """The adaptive preset also carries where its population is, and how it has moved."""

    frame: Frame | None = None
    elite_share: float = 0.3  # of a batch, at first
    #: Of those children: the parts that step, cross, splice and mutate.
    kind_shares: Array = field(default_factory=lambda: np.array([0.4, 0.2, 0.2, 0.2]))
    step: Array = field(default_factory=lambda: np.empty(0))  # γ's last move of the centre
    trust: float = 1.0  # multiplies λ, by how well γ's moves have agreed
    #: With contexts, those of γ, which is kept from round to round.
    weights: Array = field(default_factory=lambda: np.empty(0))


STATES: dict[str, type[SearchState]] = {"paper": SearchState, "adaptive": AdaptiveState}
State = TypeVar("State", bound=SearchState)


@dataclass(frozen=True)
class Cursor(Generic[State]):
    """Where a run stands between two states."""

    state: State
    entered_at: int = 0  # how many values were known when `state` took effect
    successor: State | None = None  # what the last training from `state` led to
    trained_at: int = 0  # how many values that training saw


@dataclass(frozen=True)
class Trace:
    """A record of one generation's training, for plots."""

    generation: int
    losses: Losses
    inputs: Array  # some of γ's inputs, as rows
    outputs: Array  # and where γ sent them
