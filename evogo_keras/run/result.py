"""What a run found, and its history."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from evogo_keras.run.run import Run
from evogo_keras.run.state import Trace
from evogo_keras.space import Array, Points, Space

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class History:
    """Every evaluated point, in the order in which it was asked for or first told.

    Attributes:
        y: The values, in the user's own sign. NaN where an evaluation raised.
        generation: Each point's batch, from 0.
        predicted: What the surrogate expected before the evaluation, or NaN.
        reasons: For each row that failed with an error, why.
        traces: Each generation's loss terms, and a sample of γ's moves.
    """

    space: Space
    maximize: bool
    rows: Array
    y: Array
    generation: Array
    predicted: Array
    reasons: dict[int, str] = field(default_factory=dict)
    traces: tuple[Trace, ...] = ()

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations, {int(self.failed.sum())} failed>"

    @property
    def x(self) -> Points:
        """The points, in the form that the objective receives."""
        return self.space.to_points(self.rows)

    @property
    def failed(self) -> Array:
        """Which evaluations gave no finite value."""
        return np.asarray(~np.isfinite(self.y))

    @property
    def best_so_far(self) -> Array:
        """The best value after each evaluation."""
        better = np.fmax if self.maximize else np.fmin
        return np.asarray(better.accumulate(np.where(self.failed, np.nan, self.y)))

    def to_dataframe(self) -> "pd.DataFrame":
        """One column a variable, then `value`, `generation`, `predicted` and `failure`.

        If a variable has one of those names, the added column gets an underscore at its end.
        """
        import pandas as pd

        failure = np.where(self.failed, "not a finite value", "").astype(object)
        failure[list(self.reasons)] = list(self.reasons.values())
        columns = self.space.to_columns(self.rows)
        added = {"value": self.y, "generation": self.generation, "predicted": self.predicted}
        for name, column in (added | {"failure": failure}).items():
            while name in columns:
                name += "_"
            columns[name] = column
        return pd.DataFrame(columns)


class Result(OptimizeResult):
    """SciPy's `OptimizeResult`, with `history` added.

    Attributes:
        x: The best point; None if no evaluation has succeeded.
        fun: Its value.
        nfev: The number of evaluations, failed ones and told ones included.
        nit: The number of batches.
        success: Whether there is a best point, and the run was not interrupted.
        status: Why the run ended: "budget", "target", "time_limit", "callback", "exhausted" or
            "interrupted". It is "running" before the end.
        message: The same in words.
        history: A `History`.
    """

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:>{width}}: {value!r}" for name, value in self.items())


MESSAGES = {
    "running": "The best point so far.",
    "budget": "The budget is used up.",
    "target": "The target value is reached.",
    "time_limit": "The time limit is reached.",
    "callback": "The callback stopped the run.",
    "exhausted": "The space is used up: every one of its points has been evaluated.",
    "interrupted": "Interrupted. Every finished evaluation is kept.",
}


def history_of(run: Run) -> History:
    archive = run.archive
    ids = archive.finished_ids()
    entries = archive.entries[ids]
    reasons = {int(np.searchsorted(ids, i)): text for i, text in sorted(archive.reasons.items())}
    return History(
        run.space,
        run.maximize,
        archive.rows[ids],
        entries["value"],
        entries["generation"],
        entries["predicted"],
        reasons,
        tuple(run.traces),
    )


def result_of(run: Run, status: str = "running") -> Result:
    history = history_of(run)
    if status == "running" and run.archive.distinct_count >= run.space.size:
        status = "running" if len(run.archive.pending_ids()) else "exhausted"
    x: Any = None
    fun, message = np.nan, MESSAGES[status]
    if history.failed.all():
        message = ("" if status == "running" else message + " ") + "No evaluation has succeeded."
    else:
        best = np.argmin(np.where(history.failed, np.inf, run.sign * history.y))
        x, fun = run.space.to_points(history.rows[best, None])[0], float(history.y[best])
    return Result(
        x=x,
        fun=fun,
        nfev=len(history),
        nit=len(np.unique(history.generation)),
        success=x is not None and status != "interrupted",
        status=status,
        message=message,
        history=history,
    )
