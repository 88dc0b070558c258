"""An `EvoGO` that is kept in step with a study's trials, whoever has run them."""

import collections
import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from evogo_keras.config import Config
from evogo_keras.errors import SpaceExhausted
from evogo_keras.optimizer import EvoGO
from evogo_keras.optuna.conditions import condition, setting
from evogo_keras.run.archive import Origin
from evogo_keras.space import Array
from evogo_keras.space.measurements import Measurement
from evogo_keras.space.points import is_outside, is_same, tidied
from evogo_keras.space.variables import Choice, Integer, Real, Variable

CONSTRAINTS = "constraints"  # the system attribute


class Problem(NamedTuple):
    study_name: str
    space: dict[str, BaseDistribution]
    conditions: list[str | None]
    directions: list[str]
    constraints: list[str]

    @classmethod
    def of(
        cls, study: Study, trials: Sequence[FrozenTrial], space: dict[str, BaseDistribution]
    ) -> "Problem":
        completed = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        names = sorted({name for trial in completed for name in _constraints(trial)})
        kinds, directions = list(space.items()), [d.name.lower() for d in study.directions]
        conditions = [condition(name, dict(kinds[:i]), completed) for i, name in enumerate(space)]
        return cls(study.study_name, dict(space), conditions, directions, names)


class Mirror:
    """Variables and outcomes are numbered, so that no name of the user's can clash."""

    def __init__(self, problem: Problem, batch_size: int, seed: int | None, config: Config) -> None:
        self._problem, self._batch_size = problem, batch_size
        variables = zip(map(_variable, problem.space.values()), problem.conditions, strict=True)
        self._optimizer = EvoGO(
            {f"x{i}": dataclasses.replace(v, when=when) for i, (v, when) in enumerate(variables)},
            max(batch_size, 2),
            seed,
            config,
            objectives={f"f{index}": goal for index, goal in enumerate(problem.directions)},
            outcome_constraints=[f"g{index} <= 0" for index in range(len(problem.constraints))],
        )
        self._unused: collections.deque[int] = collections.deque()  # ids
        self._running: dict[int, int] = {}  # trial numbers to ids
        self._told: dict[int, object] = {}  # trial numbers to their marks

    def reflects(self, problem: Problem, trials: Sequence[FrozenTrial]) -> bool:
        """A name does not tell studies apart, so what it was told must be in these trials too."""
        told = (trial for trial in trials if trial.number in self._told)
        return problem == self._problem and all(self._told[t.number] == _mark(t) for t in told)

    def catch_up(self, trials: Sequence[FrozenTrial]) -> None:
        run, rows, ids, dropped = self._optimizer.run, [], [], []
        outcomes: list[Measurement] = []
        unset = _unset_constraints(trials, self._problem.constraints)
        for trial in (trial for trial in trials if trial.number not in self._told):
            row, point_id = self._row(trial), self._running.get(trial.number, -1)
            if not trial.state.is_finished():
                if row is not None and point_id < 0:  # enqueued, or another process's
                    made = run.propose(row[None], np.array([Origin.TOLD]), np.array([np.nan]))
                    self._running[trial.number] = int(made[0])
                continue
            self._told[trial.number] = _mark(trial)
            self._running.pop(trial.number, None)
            if point_id >= 0 and (
                row is None or not is_same(run.archive.rows[point_id], row).all()
            ):
                dropped.append(point_id)  # it ran with other parameters
                point_id = -1
            if row is not None:
                rows.append(row)
                outcomes.append(self._outcomes(trial, unset))
                ids.append(point_id)
        if rows:
            values = np.array([found["f0"] for found in outcomes])
            run.tell(np.array(rows), values, measured=outcomes, ids=np.array(ids))
        self._optimizer.withdraw(ids=dropped)

    def next_params(self, number: int, startup: int) -> dict[str, object]:
        """For the trial of this number; empty if the space is used up."""
        archive = self._optimizer.run.archive
        if not self._unused:
            first = len(archive)
            with contextlib.suppress(SpaceExhausted):
                self._optimizer.ask(max(self._batch_size, startup - first))
            self._unused.extend(range(first, len(archive)))
        if not self._unused:
            return {}
        self._running[number] = point_id = self._unused.popleft()
        row = archive.rows[point_id]
        is_active = self._optimizer.run.space.is_active(row[None])[0]
        found = zip(self._problem.space.items(), row.tolist(), is_active, strict=True)
        return {name: _parameter(kind, value) for (name, kind), value, is_on in found if is_on}

    def _row(self, trial: FrozenTrial) -> Array | None:
        """None unless the trial has every active parameter, within its range."""
        space = self._optimizer.run.space
        row = [setting(trial, name, kind) for name, kind in self._problem.space.items()]
        rows = tidied(space, np.array([row], float))
        return None if is_outside(space, rows).any() else rows[0]

    def _outcomes(self, trial: FrozenTrial, unset: dict[str, float]) -> Measurement:
        names = self._optimizer.run.goals.told
        if trial.state != TrialState.COMPLETE:
            return dict.fromkeys(names, math.nan)
        found = [*trial.values, *(unset | _constraints(trial)).values()]
        return dict(zip(names, found, strict=True))


def _mark(trial: FrozenTrial) -> object:
    return trial.datetime_start, trial.state, trial.values


def _variable(kind: BaseDistribution) -> Variable:
    if isinstance(kind, CategoricalDistribution):
        return Choice(range(len(kind.choices)))
    assert isinstance(kind, IntDistribution | FloatDistribution)
    number = Integer if isinstance(kind, IntDistribution) else Real
    try:
        return number(kind.low, kind.high, kind.log, kind.step)
    except ValueError:  # it has more steps than floats can count
        return Real(float(kind.low), float(kind.high), kind.log)


def _parameter(kind: BaseDistribution, value: float) -> object:
    if isinstance(kind, IntDistribution):  # which may have been searched as a `Real`
        steps = (round(value) - kind.low + kind.step // 2) // kind.step
        return min(max(kind.low + steps * kind.step, kind.low), kind.high)
    return kind.to_external_repr(value)


def _unset_constraints(trials: Sequence[FrozenTrial], names: list[str]) -> dict[str, float]:
    """Each counts as met by its usual size. At 0, a GP would give it only an even chance."""
    found = [_constraints(trial) for trial in trials] if names else []
    sizes = {n: [abs(c[n]) for c in found if math.isfinite(c.get(n, math.nan))] for n in names}
    return {name: -float(np.median(sizes[name] or [1.0])) for name in names}


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    if hasattr(trial, "constraints"):  # since Optuna 5
        return dict(trial.constraints)
    listed = trial.system_attrs.get(CONSTRAINTS) or ()
    return {str(index): value for index, value in enumerate(listed)}
