"""An experiment's records, arranged by task and method, and statistics of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from evogo_keras.experiments.methods import Method
from evogo_keras.experiments.records import Record, Store
from evogo_keras.experiments.scales import Plan
from evogo_keras.experiments.tasks import Task
from evogo_keras.space import Array


@dataclass(frozen=True)
class Cell:
    """The runs of one method on one task."""

    task: Task
    method: Method
    records: list[Record]

    @property
    def usable(self) -> list[Record]:
        """The runs that have a value. A capped one counts with what it had reached."""
        return [record for record in self.records if record.status != "failed"]

    @property
    def costs(self) -> Array:
        return np.array([record.last("cost") for record in self.usable])

    @property
    def typical(self) -> float:
        """The cost by which methods are compared: the median, or for a regret the mean."""
        is_regret = self.task.is_campaign or self.task.family not in ("", "curve")
        return float(np.mean(self.costs) if is_regret else np.median(self.costs))

    @property
    def sign(self) -> int:
        """The factor from costs to what is shown: rewards are positive."""
        return -1 if self.task.is_reward else 1

    def count(self, status: str) -> int:
        return sum(record.status == status for record in self.records)

    def beside(self, other: "Cell") -> "Cell":
        """Only the runs whose seed the other has too. A seed also chooses the instance."""
        seeds = {record.definition["seed"] for record in other.usable}
        return replace(self, records=[r for r in self.usable if r.definition["seed"] in seeds])

    def lead_over(self, other: "Cell") -> int:
        """1, 0 or -1: whether it is ahead, tied or behind, on the seeds that both have."""
        own, others = self.beside(other).typical, other.beside(self).typical
        return (own < others) - (own > others)

    def curves(self, axis: str) -> tuple[Array, Array]:
        """Positions on an axis, and each run's cost at them: infinite before its first."""
        curves = [record.curve for record in self.usable]
        positions = np.unique(np.concatenate([curve[axis] for curve in curves]))
        steps = [np.searchsorted(curve[axis], positions, side="right") for curve in curves]
        costs = [np.r_[np.inf, c["cost"]][at] for c, at in zip(curves, steps, strict=True)]
        return positions, np.array(costs)


class Results:
    """What a store holds of a plan."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan, self.experiment, self.store = plan, plan.experiment, store
        self.rows = [
            [
                Cell(task, method, [r for run in plan.of(task, method) if (r := store.get(run))])
                for method in self.experiment.methods
            ]
            for task in self.experiment.tasks
        ]

    @property
    def cells(self) -> list[Cell]:
        return [cell for row in self.rows for cell in row]

    @property
    def caption(self) -> str:
        scale = f"Scale: {self.plan.scale}. {self.plan.reductions}"
        return f"{scale} {self.experiment.remark}".strip()


def rank_sum_tests(row: list[Cell]) -> Array:
    """Each cell's two-sided p-value against the first, Holm-corrected within the row, or NaN."""
    p_values = np.full(len(row), np.nan)
    for index, cell in enumerate(row[1:], 1):
        first, other = row[0].beside(cell), cell.beside(row[0])
        if other.usable:
            p_values[index] = stats.mannwhitneyu(first.costs, other.costs).pvalue
    tested = ~np.isnan(p_values)
    p_values[tested] = holm(p_values[tested])
    return p_values


def paired_costs(rows: list[list[Cell]]) -> dict[str, Array]:
    """By label, a row for each finished run: its cost, and the first method's with that seed."""

    def by_seed(cell: Cell) -> dict[int, float]:
        finished = (record for record in cell.records if record.status == "finished")
        return {record.definition["seed"]: record.last("cost") for record in finished}

    costs: dict[str, list[tuple[float, float]]] = {}
    for first, *others in rows:
        reference = by_seed(first)
        for cell in others:
            pairs = [(c, reference[seed]) for seed, c in by_seed(cell).items() if seed in reference]
            costs.setdefault(cell.method.label, []).extend(pairs)
    return {label: np.array(pairs) for label, pairs in costs.items() if pairs}


def sign_tests(signs: list[Array]) -> Array:
    """Two-sided p-values, Holm-corrected. Ties count for neither side."""
    counts = [(int(np.sum(s > 0)), np.count_nonzero(s)) for s in signs]
    return holm(np.array([stats.binomtest(k, n).pvalue if n else 1.0 for k, n in counts]))


def holm(p_values: Array) -> Array:
    """Holm's step-down correction for multiple comparisons."""
    order = np.argsort(p_values)
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    return np.asarray(np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)])
