"""The one interface between a method and a problem."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from evogo_keras.problems import Problem
from evogo_keras.problems.campaigns import Campaign
from evogo_keras.run.files import replacing
from evogo_keras.space import Array
from evogo_keras.space.sampling import latin_hypercube

_PROGRESS = ("costs", "seen", "batch_ends", "batch_times", "evaluation_seconds", "notes")


class TrialOver(Exception):
    """The budget or the time is used up. It ends a method wherever it is."""


@dataclass
class Trial:
    """One run of one method. The method calls it with batches, until it raises `TrialOver`.

    Attributes:
        budget: The most evaluations.
        batch_size: EvoGO's batch size on this task, for the methods that match it.
        time_cap: The most seconds, evaluations included unless they are `untimed`.
        noise: The method sees each cost times 1 + `noise` times a standard normal number.
        folder: Where a method that can resume keeps its progress.
        spread: If not 0, the methods begin around the centre, with this standard deviation.
        guesses: Whether the last evaluation goes to the method's best guess, if it has one.
        untimed: Whether the time cap is on the method's own time alone.
        costs: The true cost of each evaluation.
        seen: What the method was told of each.
        batch_ends: After each batch, the evaluations so far.
        batch_times: After each batch, the seconds so far.
        notes: What a method has to add to the record.
    """

    problem: Problem
    budget: int
    batch_size: int
    seed: int = 0
    time_cap: float = math.inf
    noise: float = 0.0
    folder: Path | None = field(default=None, kw_only=True)
    spread: float = field(default=0.0, kw_only=True)
    guesses: bool = field(default=True, kw_only=True)
    untimed: bool = field(default=False, kw_only=True)
    costs: list[float] = field(default_factory=list)
    seen: list[float] = field(default_factory=list)
    batch_ends: list[int] = field(default_factory=list)
    batch_times: list[float] = field(default_factory=list)
    evaluation_seconds: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.dim = self.problem.dim
        # Other streams than the problem's, whose optimum comes from the same seed.
        self.rng, self._noise_rng = np.random.default_rng([self.seed, 0, 1]).spawn(2)
        self.restart_clock()

    @property
    def left(self) -> int:
        return self.budget - len(self.costs)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def is_late(self) -> bool:
        """Whether the last batch ended after the time cap."""
        return self.batch_times[-1] - self.untimed * self.evaluation_seconds > self.time_cap

    def restart_clock(self) -> None:
        """Start timing anew, after imports, which are not the method's work."""
        self._start = time.perf_counter()

    def save(self) -> None:
        """Keep the progress in `folder`."""
        with replacing(self._saved) as draft:
            draft.write_text(json.dumps({name: getattr(self, name) for name in _PROGRESS}))

    def restore(self) -> bool:
        """Go on from the last `save`, if there was one."""
        if not self._saved.exists():
            return False
        vars(self).update(json.loads(self._saved.read_text()))
        self._noise_rng.standard_normal(len(self.costs))
        self._start -= self.batch_times[-1]
        return True

    @property
    def _saved(self) -> Path:
        return Path(self.folder or "", "trial.json")

    def design(self, count: int) -> tuple[Array, Array]:
        """A Latin hypercube, which a `spread` makes normal around the centre, and its costs."""
        points = latin_hypercube(count, self.dim, self.rng)
        if self.spread:
            points = np.clip(0.5 + self.spread * special.ndtri(points), 0, 1)
        return points, self(points)

    def __call__(self, points: Any, guess: Array | None = None) -> Array:
        """Evaluate a batch, clipped to the cube. The budget's last point may be the `guess`."""
        batch = np.clip(np.atleast_2d(points), 0, 1)[: self.left]
        if guess is not None and self.guesses and len(batch) == self.left:
            batch[-1] = guess
        start = time.perf_counter()
        costs = self.problem(batch)
        self.evaluation_seconds += time.perf_counter() - start
        return self.record(costs)

    def record(self, costs: Array) -> Array:
        """Count a batch against the budget. An infinite cost is effort that gave no value."""
        seen = costs * (1 + self.noise * self._noise_rng.standard_normal(len(costs)))
        self.costs.extend(costs)
        self.seen.extend(seen)
        self.batch_ends.append(len(self.costs))
        self.batch_times.append(self.seconds)
        if self.left <= 0 or self.is_late:
            raise TrialOver
        return np.asarray(seen)

    def check_time(self) -> None:
        """End the trial once the batches left, if as slow as this one, would pass the time cap."""
        if self.batch_times:
            batches_left = math.ceil(self.left / self.batch_size)
            spent = self.batch_times[-1]
            if spent + batches_left * (self.seconds - spent) > self.time_cap:
                raise TrialOver

    def finish(self, score: float, **notes: float) -> None:
        """End a run that has one score, for its whole budget."""
        self.notes |= {name: float(note) for name, note in notes.items()}
        self.record(np.full(self.left, score))

    def curve(self) -> Array:
        """After each evaluation, the true cost at the point that looked best so far."""
        seen = np.nan_to_num(np.array(self.seen), nan=np.inf, posinf=np.inf)
        is_record = seen < np.minimum.accumulate(np.r_[np.inf, seen[:-1]])
        return np.array(self.costs)[np.maximum.accumulate(is_record * np.arange(len(seen)))]


@dataclass
class CampaignTrial(Trial):
    """A trial of a `Campaign`. Each of its costs is the regret after that evaluation's batch."""

    problem: Campaign

    def __post_init__(self) -> None:
        super().__post_init__()
        self.rows = np.empty((0, self.dim))
        self.outcomes = np.empty((0, self.problem.objectives + self.problem.constraints))

    def __call__(self, points: Any, guess: Array | None = None) -> Array:
        """The first objective at points of the cube, for a method that knows only boxes."""
        quantiles = np.clip(np.atleast_2d(points), 0, 1)
        return self.measure(self.problem.space.from_quantiles(quantiles))[:, 0]

    def measure(self, rows: Array) -> Array:
        """Evaluate a batch of the problem's rows."""
        start, rows = time.perf_counter(), rows[: self.left]
        outcomes = self.problem.measure(rows)
        self.rows = np.vstack([self.rows, rows])
        self.outcomes = np.vstack([self.outcomes, outcomes])
        regret = self.problem.regret(self.outcomes)
        self.evaluation_seconds += time.perf_counter() - start
        self.record(np.full(len(rows), regret))
        return outcomes


Method = Callable[[Any], None]
