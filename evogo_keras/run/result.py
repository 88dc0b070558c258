"""What a run found, and its history."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from evogo_keras.run.archive import fingerprints
from evogo_keras.run.evidence import Evidence
from evogo_keras.run.front import Standing
from evogo_keras.run.run import Run
from evogo_keras.run.state import Trace
from evogo_keras.space import Array, Points, Space
from evogo_keras.space.goals import Goals
from evogo_keras.space.measurements import Measurement

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class History:
    """Every evaluated point, in the order in which it was asked for or first told.

    Attributes:
        y: The values, or those of the first objective, in the user's own sign. NaN where an
            evaluation raised.
        generation: Each point's batch, from 0.
        predicted: What the surrogate expected before the evaluation, or NaN.
        reasons: For each row that failed with an error, why.
        traces: Each generation's loss terms, and a sample of γ's moves.
        ids: Each point's id, as in tables.
    """

    space: Space
    maximize: bool
    rows: Array
    y: Array
    generation: Array
    predicted: Array
    reasons: dict[int, str] = field(default_factory=dict)
    traces: tuple[Trace, ...] = ()
    judged: Standing | None = None
    measured: tuple[Measurement, ...] = ()
    ids: Array | None = None
    constraints: tuple[object, ...] = ()  # on the inputs, as plain data
    evidence: Evidence | None = None  # what the report's models learn from
    weights: Array = field(default_factory=lambda: np.empty(0))  # of γ, with contexts

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations, {int(self.failed.sum())} failed>"

    @property
    def x(self) -> Points:
        """The points, in the form that the objective receives."""
        return self.space.to_points(self.rows)

    @cached_property
    def standing(self) -> Standing:
        """The points as the goals judge them; without any, by `y` alone."""
        everything = np.ones(len(self), bool)
        return self.judged or Standing(Goals.of(self.maximize), self.y[:, None], everything)

    @cached_property
    def conditions(self) -> Standing:
        """The same, with the mean of each point's replicates in the place of the first."""
        return self.standing.averaged(np.array(fingerprints(self.rows), np.uint64))

    @property
    def failed(self) -> Array:
        """Which evaluations gave no finite value."""
        return self.standing.failed

    @property
    def feasible(self) -> Array:
        """Which points are known to meet every constraint."""
        return self.standing.feasible

    @property
    def outcomes(self) -> "pd.DataFrame":
        """A column for each outcome, also for those that are only recorded."""
        import pandas as pd

        modelled = pd.DataFrame(self.standing.outcomes, columns=self.standing.goals.names)
        for name, values in self.standing.curves.items():
            modelled[name] = list(values)
        taken = [*modelled.columns, *self.standing.goals.told]
        recorded = pd.DataFrame(self.measured).drop(columns=taken, errors="ignore")
        return modelled.join(recorded)

    def outcomes_at(self, row: int) -> dict[str, object]:
        """What was told of one point, with an array for each list."""
        goals, told = self.standing.goals, self.measured[row] if self.measured else {}
        elements = set(goals.told) - set(goals.scalars)
        curves = {name: values[row] for name, values in self.standing.curves.items()}
        return {**{name: value for name, value in told.items() if name not in elements}, **curves}

    @property
    def best_so_far(self) -> Array:
        """The best measured feasible `y` after each evaluation."""
        better = np.fmax if self.maximize else np.fmin
        counts = self.feasible & np.isfinite(self.y)
        return np.asarray(better.accumulate(np.where(counts, self.y, np.nan)))

    def to_dataframe(self) -> "pd.DataFrame":
        """One column a variable, then `value`, `generation`, `predicted` and `failure`.

        Named outcomes take the place of `value`, and with any constraint or name, `feasible`
        follows them. If a name is taken, the added column gets an underscore at its end.
        """
        import pandas as pd

        failure = np.where(self.failed, "not a finite value", "").astype(object)
        failure[list(self.reasons)] = list(self.reasons.values())
        columns = self.space.to_columns(self.rows)
        added = [(name, column.to_numpy()) for name, column in self.outcomes.items()]
        added += [("feasible", self.feasible)] if self.judged else []
        added += [("generation", self.generation), ("predicted", self.predicted)]
        for name, column in (*added, ("failure", failure)):
            while name in columns:
                name += "_"
            columns[name] = column
        return pd.DataFrame(columns)


class Result(OptimizeResult):
    """SciPy's `OptimizeResult`, with `history` added.

    Attributes:
        x: The best measured point; None if no evaluation has succeeded. With several objectives,
            the front's most balanced point. If none is feasible, the nearest to being so.
        fun: Its value, or that of its first objective. A point's replicates count by their mean.
        interval: Only where `minimize` has met noise or a tolerance. Then `x` is the measured point
            that the model ranks best, `fun` is the model's estimate there, and this is its 90 %
            interval. `best_measured` has the best value that was measured.
        model: From `minimize` with contexts, the Keras model from contexts to designs.
        nfev: The number of evaluations, failed ones and told ones included.
        nit: The number of batches.
        success: Whether there is a feasible best point, and the run was not interrupted.
        status: Why the run ended: "budget", "target", "time_limit", "outlook", "callback",
            "exhausted" or "interrupted". It is "running" before the end.
        message: The same in words.
        history: A `History`.
        device: From `minimize`, where γ was trained, as in "jax on the CPU"; None if it was not.
        outcomes: Where outcomes have names, those of `x`.
        front: There too: a table of the feasible points that no other beats.
        hypervolume: With several objectives, the volume between the front and the reference.
        reference: The worst value of interest of each of them, as given or inferred.
    """

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        texts = {name: repr(value) for name, value in self.items()}
        texts |= {"front": f"<table of {len(self.front)} points>"} if "front" in self else {}
        return "\n".join(f"{name:>{width}}: {text}" for name, text in texts.items())


MESSAGES = {
    "running": "The best measured point so far.",
    "budget": "The budget is used up.",
    "target": "The target value is reached.",
    "time_limit": "The time limit is reached.",
    "callback": "The callback stopped the run.",
    "outlook": "Another batch is unlikely to gain enough.",
    "exhausted": "The space is used up: every one of its points has been evaluated.",
    "interrupted": "Interrupted. Every finished evaluation is kept.",
}


def history_of(run: Run) -> History:
    archive = run.archive
    ids = archive.finished_ids()
    entries = archive.entries[ids]
    explained = np.flatnonzero(np.isin(ids, list(archive.reasons))).tolist()
    reasons = {row: archive.reasons[ids[row]] for row in explained}
    evidence = Evidence.of(run)
    is_same = len(evidence.ids) == len(ids)
    return History(
        run.space,
        run.maximize,
        evidence.rows if is_same else archive.rows[ids],
        run.values(ids),
        entries["generation"],
        entries["predicted"],
        reasons,
        tuple(run.traces),
        None
        if run.is_plain and not (run.goals.named or run.goals.ranges)
        else evidence.standing
        if is_same
        else run.standing(ids),
        tuple(archive.measured.get(i, {}) for i in ids) if archive.measured else (),
        ids,
        tuple(run.region.described),
        evidence,
        getattr(run.cursor.state, "weights", np.empty(0)),
    )


def result_of(run: Run, status: str = "running") -> Result:
    history = history_of(run)
    if status == "running" and run.is_used_up:
        status = "running" if len(run.archive.pending_ids()) else "exhausted"
    standing = history.conditions
    best, message = standing.best(), MESSAGES[status]
    if run.space.contexts:
        message += " x is from the easiest context; the model has the best design for each."
    if not len(standing.front):
        message = ("" if status == "running" else message + " ") + _what_is_lacking(standing)
    return Result(
        x=None if best is None else run.space.to_points(history.rows[best, None])[0],
        fun=np.nan if best is None else float(standing.outcomes[best, 0]),
        nfev=len(history),
        nit=len(np.unique(history.generation)),
        success=len(standing.front) > 0 and status != "interrupted",
        status=status,
        message=message,
        **(_by_name(history, best) if run.goals.named else {}),
        history=history,
    )


def _what_is_lacking(standing: Standing) -> str:
    if standing.failed.all():
        return "No evaluation has succeeded."
    if standing.is_allowed.any() and standing.failed[standing.is_allowed].all():
        return "Every evaluation that could count as a result has failed."
    if standing.best() is None:
        return "No evaluated point meets the constraints on the inputs, or has the full fidelity."
    if standing.feasible.any():
        return "No feasible point has a value for every objective."
    return "No point is feasible yet; this one is the nearest."


def _by_name(history: History, best: int | None) -> dict[str, object]:
    standing, names = history.conditions, history.standing.goals.names
    shown = len(history.space.names) + len(history.outcomes.columns)
    front = history.to_dataframe().iloc[standing.front, :shown].copy()
    front[names] = standing.outcomes[standing.front]
    found: dict[str, object] = {"outcomes": None, "front": front}
    if best is not None:
        means = dict(zip(names, standing.outcomes[best].tolist(), strict=True))
        found["outcomes"] = history.outcomes_at(best) | means
    if len(signs := standing.goals.signs) > 1:
        worst = zip(signs.items(), standing.reference.tolist(), strict=True)
        found["hypervolume"] = standing.hypervolume
        found["reference"] = {name: sign * cost for (name, sign), cost in worst}
    return found
