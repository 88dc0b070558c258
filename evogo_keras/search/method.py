"""What the two methods that move a population have in common, and hand from phase to phase."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, NamedTuple

import numpy as np

from evogo_keras.run.archive import Evaluated
from evogo_keras.run.state import Frame, Losses, State
from evogo_keras.search.loans import Loans
from evogo_keras.space import Array, Space

if TYPE_CHECKING:
    from evogo_keras.models import CompositeModel
    from evogo_keras.models.loop import Callbacks

Rng = np.random.Generator
#: Of points in local coordinates.
Function = Callable[[Array], Array]

#: Fewer points than this say too little to move on, so tiny batches add up.
LEAST_POPULATION = 8


@dataclass(frozen=True)
class Sample:
    """Points in the coordinates of `frame`, with finite costs."""

    frame: Frame
    points: Array  # D_SM, which the surrogate is fitted to, best first
    costs: Array
    parents: Array  # what offspring are made from, best first
    best: Array | None = field(default=None, kw_only=True)  # which need not be one of those


@dataclass(frozen=True)
class TrainingData(Sample):
    """With the two sides of the pairs that the generators are trained on."""

    inferior: Array  # D_GM⁻
    superior: Array  # D_GM⁺
    inferior_costs: Array | None = None  # None where the points were not evaluated
    superior_costs: Array | None = None
    failures: int = 0  # how many of the last `points` have a cost that stands for a failure


@dataclass(frozen=True)
class Fit:
    """A fitted surrogate."""

    targets: Array  # the costs as it models them
    reliability: float  # R² on points that the prediction did not see
    hyperparameters: Array = field(default_factory=lambda: np.empty(0))
    mean: Function | None = None

    def costs_at(self, points: Array, sample: Sample) -> Array:
        """The mean in the costs' own units, or NaN without a surrogate."""
        if self.mean is None:
            return np.full(len(points), np.nan)
        targets, known, costs = self.mean(points), self.targets, sample.costs
        predicted = np.interp(targets, known, costs)
        # Beyond the data, the warp is continued along the chord of its lower or upper tenth.
        inner = max(1, len(known) // 10)
        for end, other, beyond in ((0, inner, np.minimum), (-1, -1 - inner, np.maximum)):
            if known[end] != known[other]:
                with np.errstate(over="ignore", invalid="ignore"):
                    slope = (costs[end] - costs[other]) / (known[end] - known[other])
                    predicted += slope * beyond(targets - known[end], 0)
        return predicted


class Offspring(NamedTuple):
    """New points in local coordinates, with what each was made from."""

    inputs: Array
    outputs: Array
    origins: Array


@dataclass(frozen=True)
class Generation(Generic[State]):
    """What a method made of the evaluations. Its functions hold until it trains again."""

    data: Sample
    fit: Fit
    losses: Losses
    successor: State  # the state that the offspring lead to
    #: So many offspring. A widening above 1 asks for more variety, because points were not new.
    offspring: Callable[[int, float, Rng], Offspring]
    model: Callable[[], "CompositeModel"]  # a copy in the user's units


@dataclass(frozen=True)
class Method(abc.ABC, Generic[State]):
    """Nothing here loads Keras before the first generation."""

    space: Space
    size: int  # of the population
    loans: Loans
    #: The space and the sign of the costs, where the surrogate is the objective itself.
    objective: tuple[Space, float] | None

    @abc.abstractmethod
    def trainer(self) -> object:
        """The Keras models, and their compiled calls."""

    @abc.abstractmethod
    def generation(
        self, evaluated: Evaluated, state: State, rng: Rng, callbacks: "Callbacks"
    ) -> Generation[State]:
        """Prepare the data, fit and freeze the surrogate, and train γ through it."""

    def review(self, state: State, evaluated: Evaluated, next_id: int) -> State:
        """A generation's successor, corrected by the offspring's values."""
        return state


def superior_count(population_size: int, split_factor: float) -> int:
    """The size of the η-quantile, leaving at least one point on each side."""
    return int(np.clip(round(split_factor * population_size), 1, population_size - 1))
