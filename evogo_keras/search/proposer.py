"""From a run's evaluations to its next batch: prepare, train, generate.

A batch is a function of the seed, the evaluations and the cursor alone. That is why a resumed run
ends exactly as an unbroken one, and why the order in which values arrive does not matter.
"""

from dataclasses import replace
from typing import Any, Generic

import numpy as np

from evogo_keras.config import AdaptiveConfig, PaperConfig
from evogo_keras.run import Run
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.state import Cursor, State, Trace
from evogo_keras.search.adaptive import Adaptive
from evogo_keras.search.generate.novelty import new_rows
from evogo_keras.search.paper import Paper
from evogo_keras.search.preset import LEAST_POPULATION, Preset
from evogo_keras.search.values import Trained
from evogo_keras.space import Array
from evogo_keras.space.sampling import latin_hypercube

#: A trace is for plots, and is saved with the run, so it keeps only this much of γ's moves.
_TRACED_POINTS, _TRACED_NUMBERS = 100, 20_000


def proposer_of(run: Run) -> "Proposer[Any]":
    if isinstance(run.config, AdaptiveConfig):
        return Proposer(run, Adaptive(run.space, run.config, run.population_size, run.maximize))
    assert isinstance(run.config, PaperConfig)
    return Proposer(run, Paper(run.space, run.config, run.population_size, run.maximize))


class Proposer(Generic[State]):
    """Takes a preset through its phases, and keeps the run's cursor and traces up to date."""

    def __init__(self, run: Run, preset: Preset[State]) -> None:
        self.run, self.preset = run, preset
        # Asking again after a value or two retrains the generation, and does not start a new one.
        self._enough = max(run.population_size // 2, LEAST_POPULATION)
        self._trained: tuple[tuple[int, int], Trained] | None = None

    def propose(self, count: int) -> Array:
        """Add up to `count` new points to the run, and return their ids."""
        run, evaluated = self.run, self.run.evaluated()
        cursor = replace(self._advanced(evaluated), trained_at=len(run.archive.arrivals))
        trained = self.trained(cursor, evaluated)
        rng = self._rng("batch", len(run.archive))
        if trained is None:
            rows, origins = self._design(count, rng)
            ids = run.propose(rows, origins, np.full(len(rows), np.nan))
            run.cursor = cursor
            return ids

        successor = self.preset.successor(cursor.state, trained)
        frame, traces = trained.data.frame, []

        def offspring(count: int, widening: float) -> tuple[Array, Array]:
            made = self.preset.generate(trained, successor, count, widening, rng)
            inputs, outputs = (
                run.space.decode(frame.to_cube(local)) for local in (made.inputs, made.outputs)
            )
            most = max(1, min(_TRACED_POINTS, _TRACED_NUMBERS // len(run.space.names)))
            shown = np.flatnonzero(made.origins == Origin.GENERATED)[:most]
            traces.append(Trace(run.generation + 1, trained.losses, inputs[shown], outputs[shown]))
            return outputs, made.origins

        rows, origins = new_rows(offspring, count, run.space, run.archive, rng)
        local = frame.to_local(run.space.encode(rows))
        costs = self.preset.trainer.predict_costs(local, trained.data, trained.fit)
        ids = run.propose(rows, origins, run.sign * costs)
        run.cursor = replace(cursor, successor=successor)
        run.traces.append(traces[0])
        return ids

    def latest(self) -> Trained | None:
        """The training behind the latest batch, or else one on the values so far."""
        cursor = self.run.cursor
        if cursor.successor is None:
            known = len(self.run.archive.arrivals)
            cursor = Cursor(cursor.state, entered_at=known, trained_at=known)
        return self.trained(cursor, self.run.evaluated())

    def trained(self, cursor: Cursor[State], evaluated: Evaluated) -> Trained | None:
        """Leave the model that `cursor` stands for in the trainer; None if the data are too few."""
        key = (cursor.entered_at, cursor.trained_at)
        if self._trained and self._trained[0] == key:
            return self._trained[1]
        is_seen = evaluated.arrivals < cursor.trained_at
        evaluated = evaluated.where(is_seen & (evaluated.ids >= cursor.state.first_id))
        if len(evaluated) < self._enough or not np.isfinite(evaluated.costs).any():
            return None
        if self.run.space.dim == 0:
            return None
        self._trained = None  # an interrupted training leaves the model half way
        rng = self._rng("training", cursor.trained_at)
        data = self.preset.prepare(evaluated, cursor.state, rng)
        self._trained = key, self.preset.train(data, cursor.state, rng)
        return self._trained[1]

    def _advanced(self, evaluated: Evaluated) -> Cursor[State]:
        """The next generation's cursor, once enough of this one has been evaluated."""
        cursor: Cursor[State] = self.run.cursor
        known = len(self.run.archive.arrivals)
        if cursor.successor is None:
            return replace(cursor, entered_at=known)
        if known - cursor.entered_at < self._enough:
            return cursor
        return Cursor(self.preset.review(cursor.successor, evaluated, len(self.run.archive)), known)

    def _design(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A Latin hypercube, after whatever of x0 has not been proposed."""
        run = self.run
        unused = [run.x0[run.archive.is_new(run.x0)]]

        def design(count: int, widening: float) -> tuple[Array, Array]:
            first = unused.pop()[:count] if unused else run.x0[:0]
            cube = latin_hypercube(count - len(first), run.space.dim, rng)
            return np.concatenate([first, run.space.decode(cube)]), np.full(count, Origin.DESIGN)

        return new_rows(design, count, run.space, run.archive, rng)

    def _rng(self, purpose: str, position: int) -> np.random.Generator:
        return np.random.default_rng([position, *purpose.encode(), self.run.seed])
