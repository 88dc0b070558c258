"""From a run's evaluations to its next batch: prepare, train, generate.

A batch is a function of the seed, the evaluations and the cursor alone. That is why a resumed run
ends exactly as an unbroken one, and why the order in which values arrive does not matter.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.archive import Origin
from evogo_keras.generation.novelty import new_rows
from evogo_keras.presets import LEAST_POPULATION, phases_of
from evogo_keras.run import Run
from evogo_keras.sampling import latin_hypercube
from evogo_keras.space import Array
from evogo_keras.state import Cursor, Trace

if TYPE_CHECKING:
    from evogo_keras.training.trainer import Outcome

_TRACED_POINTS = 100
_TRACED_NUMBERS = 20_000


class Search:
    """Proposes a run's batches, and keeps its cursor and its traces up to date."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.phases = phases_of(run.space, run.config, run.population_size, run.maximize)
        # Asking again after a value or two retrains the generation, and does not start a new one.
        self._enough = max(run.population_size // 2, LEAST_POPULATION)
        self._trained: tuple[tuple[int, int], Outcome] | None = None

    def propose(self, count: int) -> Array:
        """Add up to `count` new points to the run, and return their ids."""
        run = self.run
        cursor = replace(self._advanced(run.cursor), trained_at=len(run.archive.arrivals))
        outcome = self.trained(cursor)
        rng = self._rng("batch", len(run.archive))
        if outcome is None:
            rows, origins = self._design(count, rng)
            ids = run.propose(rows, origins, np.full(len(rows), np.nan))
            run.cursor = cursor
            return ids

        successor = self.phases.successor(cursor.state, outcome)
        frame, traces = outcome.data.frame, []

        def offspring(count: int, widening: float) -> tuple[Array, Array]:
            made = self.phases.generate(outcome, successor, count, widening, rng)
            inputs, outputs = (
                run.space.decode(frame.to_cube(local)) for local in (made.inputs, made.outputs)
            )
            most = max(1, min(_TRACED_POINTS, _TRACED_NUMBERS // len(run.space.names)))
            shown = np.flatnonzero(made.origins == Origin.GENERATED)[:most]
            traces.append(Trace(run.generation + 1, outcome.losses, inputs[shown], outputs[shown]))
            return outputs, made.origins

        rows, origins = new_rows(offspring, count, run.space, run.archive, rng)
        local = frame.to_local(run.space.encode(rows))
        costs = self.phases.trainer.predict_costs(local, outcome.data, outcome.fit)
        ids = run.propose(rows, origins, run.sign * costs)
        run.cursor = replace(cursor, successor=successor)
        run.traces.append(traces[0])
        return ids

    def trained(self, cursor: Cursor) -> "Outcome | None":
        """Leave the model that `cursor` stands for in the trainer; None if the data are too few."""
        key = (cursor.entered_at, cursor.trained_at)
        if self._trained and self._trained[0] == key:
            return self._trained[1]
        evaluated = self.run.evaluated(cursor.state.first_id, cursor.trained_at)
        if len(evaluated) < self._enough or not np.isfinite(evaluated.costs).any():
            return None
        if self.run.space.dim == 0:
            return None
        self._trained = None  # an interrupted training leaves the model half way
        rng = self._rng("training", cursor.trained_at)
        data = self.phases.prepare(evaluated, cursor.state, rng)
        self._trained = key, self.phases.train(data, cursor.state, rng)
        return self._trained[1]

    def _advanced(self, cursor: Cursor) -> Cursor:
        """The next generation's cursor, once enough of this one has been evaluated."""
        known = len(self.run.archive.arrivals)
        if cursor.successor is None:
            return replace(cursor, entered_at=known)
        if known - cursor.entered_at < self._enough:
            return cursor
        evaluated = self.run.evaluated(cursor.state.first_id)
        return Cursor(self.phases.review(cursor.successor, evaluated, len(self.run.archive)), known)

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
