"""Problems for small batches, constraints and several objectives, each with its known best."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from evogo_keras.problems import formulas
from evogo_keras.problems.base import Problem
from evogo_keras.space import Array, Space
from evogo_keras.space.variables import Choice, Levels, Real

#: The environment variable that names the folder of the lab tables.
TABLES_VARIABLE = "EVOGO_LAB_TABLES"


@dataclass
class Campaign(Problem):
    """Outcomes of rows: the costs, then constraints that hold where they are at most 0.

    Attributes:
        best: The lowest feasible cost, or with a `reference`, the greatest hypervolume.
        is_relative: Whether one objective's regret is a share of `best`.
        averaged: If not 0, the regret is the mean of those after each batch of this size.
        earlier: Rows of related campaigns, with the columns "source" and "cost".
        descriptors: For some choices, a table with a row for each option.
        cheap: A cheap reading of each option, and its `price` as a share of a full one's.
    """

    space: Space
    measure: Callable[[Array], Array]
    best: float
    reference: Sequence[float] = ()
    is_relative: bool = False
    averaged: int = 0
    earlier: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["source", "cost"]))
    descriptors: dict[str, pd.DataFrame] = field(default_factory=dict)
    cheap: pd.Series | None = None
    price: float = 1.0

    def __post_init__(self) -> None:
        self.dim, self.objectives = len(self.space.names), max(len(self.reference), 1)
        self.constraints = self.measure(self.space.high[None]).shape[1] - self.objectives

    def costs(self, points: Array) -> Array:
        return self.measure(self.space.from_quantiles(points))[:, 0]

    def regret(self, outcomes: Array) -> float:
        """How far the feasible outcomes are from the best; for a front, its missing share."""
        ends = range(self.averaged, len(outcomes), self.averaged) if self.averaged else ()
        return float(np.mean([self._regret(outcomes[:end]) for end in (*ends, None)]))

    def _regret(self, outcomes: Array) -> float:
        costs, limited = np.split(outcomes, [self.objectives], axis=1)
        costs = costs[np.isfinite(costs).all(axis=1) & (limited <= 0).all(axis=1)]
        if self.objectives > 1:
            return 1 - _hypervolume(costs, self.reference) / self.best
        return float(costs.min(initial=np.inf) - self.best) / (abs(self.best) ** self.is_relative)


def _hypervolume(costs: Array, reference: Sequence[float]) -> float:
    import moocore

    return float(moocore.hypervolume(costs, ref=reference)) if len(costs) else 0.0


def _in_box(
    formula: Callable[[Array], Sequence[Array]],
    ranges: Sequence[tuple[float, float]],
    best: float,
    reference: Sequence[float] = (),
    is_relative: bool = False,
) -> Campaign:
    low, high = np.transpose(ranges)

    def measure(rows: Array) -> Array:
        return np.column_stack(formula(low + rows * (high - low)))

    space = Space({f"x{index}": Real(0, 1) for index in range(len(ranges))})
    return Campaign(space, measure, best, reference, is_relative)


def read_table(name: str) -> pd.DataFrame:
    """A table from the folder of `--tables`, or from a folder in it."""
    folder = Path(os.environ.get(TABLES_VARIABLE, "."))
    if not (paths := [*folder.glob(f"{name}.csv"), *sorted(folder.glob(f"*/{name}.csv"))]):
        raise ValueError(f"There is no {name}.csv. Give the lab tables' folder with --tables.")
    return pd.read_csv(paths[0])


def _replayed(file: str, signs: dict[str, int], unused: Sequence[str] = ()) -> Campaign:
    return replayed(read_table(file).drop(columns=list(unused)), signs)


def replayed(table: pd.DataFrame, signs: dict[str, int]) -> Campaign:
    """A measured grid. Replicates are averaged, and a row that was not measured fails."""
    names = [name for name in table if name not in signs]
    means = table.groupby(names, as_index=False).mean()
    kinds = {name: Levels if table[name].dtype.kind in "if" else Choice for name in names}
    space = Space({name: kinds[name](sorted(set(table[name]))) for name in names})
    costs = means[list(signs)].to_numpy() * list(signs.values())
    measured = dict(zip(map(tuple, space.to_rows(means)), costs, strict=True))

    def measure(rows: Array) -> Array:
        return np.array([measured.get(tuple(row), np.full(len(signs), np.nan)) for row in rows])

    if len(signs) == 1:
        return Campaign(space, measure, costs.min())
    reference = costs.max(axis=0).tolist()
    return Campaign(space, measure, _hypervolume(costs, reference), reference)


_UNIT, _ACKLEY = (0, 1), [(-5, 10)] * 10
_REDUCER = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.8, 8.3), (2.9, 3.9), (5, 5.5)]
_VESSEL = [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2
_SPRING = [(0.05, 0.2), (0.25, 1.3), (2, 15)]
_VEHICLE_REFERENCE = (1864.72022, 11.81993945, 0.2903999384)

#: For each name, its number of variables and how to build it.
CAMPAIGNS: dict[str, tuple[int, Callable[[], Campaign]]] = {
    "arylation": (5, lambda: _replayed("arylation", {"yield": -1}, ["cost"])),
    "suzuki": (5, lambda: _replayed("suzuki", {"yield": -1})),
    "amination-1": (4, lambda: _replayed("amination-1", {"yield": -1})),
    "amination-2": (4, lambda: _replayed("amination-2", {"yield": -1})),
    "barrel": (4, lambda: _replayed("barrel", {"toughness": -1})),
    "branin": (2, lambda: _in_box(formulas.branin, [(-5, 10), (0, 15)], 0.397887357729738)),
    "hartmann6": (6, lambda: _in_box(formulas.hartmann, [_UNIT] * 6, -3.32236801)),
    "hartmann6in25": (25, lambda: _in_box(formulas.hartmann, [_UNIT] * 25, -3.32236801)),
    "ackley10": (10, lambda: _in_box(formulas.ackley, _ACKLEY, 0)),
    "vessel": (4, lambda: _in_box(formulas.pressure_vessel, _VESSEL, 5885.3328, (), True)),
    "spring": (3, lambda: _in_box(formulas.spring, _SPRING, 0.012665233, (), True)),
    "reducer": (7, lambda: _in_box(formulas.speed_reducer, _REDUCER, 2996.3481, (), True)),
    "ackley10ball": (10, lambda: _in_box(formulas.ackley_in_ball, _ACKLEY, 0)),
    "keane30": (30, lambda: _in_box(formulas.keane, [(0, 10)] * 30, -0.818056222)),
    "yieldcost": (5, lambda: _replayed("arylation", {"yield": -1, "cost": 1})),
    "branincurrin": (2, lambda: _in_box(formulas.branin_currin, [_UNIT] * 2, 59.3601187, (18, 6))),
    "vehicle": (
        5,
        lambda: _in_box(formulas.vehicle, [(1, 3)] * 5, 246.8160708, _VEHICLE_REFERENCE),
    ),
    "dtlz2": (12, lambda: _in_box(formulas.dtlz2, [_UNIT] * 12, 1.1**3 - np.pi / 6, [1.1] * 3)),
    "curved30": (30, lambda: _in_box(formulas.curved, [_UNIT] * 30, 1.21 - 1 / 3, [1.1] * 2)),
}
