"""From a run's evaluations to its next batch: prepare, train, generate, choose.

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
from evogo_keras.runtime import backend
from evogo_keras.search.adaptive import Adaptive
from evogo_keras.search.choose import share
from evogo_keras.search.generate.frontier import frontier_rows
from evogo_keras.search.generate.novelty import new_rows
from evogo_keras.search.paper import Paper
from evogo_keras.search.pool import Pool
from evogo_keras.search.prepare.penalties import with_penalties
from evogo_keras.search.preset import LEAST_POPULATION, Preset
from evogo_keras.search.values import Batch, Moves, Rng, Trained
from evogo_keras.space import Array
from evogo_keras.space.design import first_rows, rows_around

#: A trace is for plots, and is saved with the run, so it keeps only this much of γ's moves.
_TRACED_POINTS, _TRACED_NUMBERS = 100, 20_000


def proposer_of(run: Run) -> "Proposer[Any]":
    if run.config.surrogate == "gp":
        backend.check_gpflow()  # before the first batch is paid for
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
        self.pool = Pool(run)

    def propose(self, count: int) -> Array:
        """Add up to `count` new points to the run, and return their ids.

        First comes what is left of x0, then what a change has added to the space, then the
        population's offspring, then the pool's choice.
        """
        run, rng = self.run, self._rng("batch", len(self.run.archive))
        starts = run.untried_starts()[:count]
        batch, cursor = Batch.of(starts, Origin.DESIGN), run.cursor
        left = count - len(starts)
        chosen = self._chosen_count(left, has_population=True)
        frontier = frontier_rows(run, left, left - min(chosen, left // 2), batch.rows, rng)
        batch += Batch.of(frontier, Origin.FRONTIER)
        left -= len(frontier)
        chosen = min(chosen, left)
        if chosen < left and share.uses_population(run):
            evaluated = with_penalties(run, run.evaluated())
            cursor = replace(self._advanced(evaluated), trained_at=len(run.archive.arrivals))
            if trained := self.trained(cursor, evaluated):
                successor = self.preset.successor(cursor.state, trained)
                cursor = replace(cursor, successor=successor)
                batch += self._offspring(trained, successor, left - chosen, batch.rows, rng)
            elif cursor.state.first_id == 0:  # after a restart, a fresh design is the point
                chosen = self._chosen_count(left, has_population=False)
        if len(batch.rows) + chosen < count:
            batch += self._design(count - chosen - len(batch.rows), batch.rows, rng)
        if chosen:
            batch += self.pool.batch(chosen, batch.rows, rng)
        if chosen and len(batch.rows) < count:
            batch += self._design(count - len(batch.rows), batch.rows, rng)
        if len(batch.rows) == 0:
            return np.empty(0, int)
        ids = run.propose(batch.rows, batch.origins, batch.predicted)
        run.cursor = cursor
        if (moves := batch.moves) is not None:
            most = max(1, min(_TRACED_POINTS, _TRACED_NUMBERS // len(run.space.names)))
            sides = moves.inputs[:most], moves.outputs[:most]
            run.traces.append(Trace(run.generation, moves.losses, *sides))
        return ids

    def release(self) -> None:
        """Hand the compiled models on to the next run."""
        self.preset.release()
        self.pool.release()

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

    def _chosen_count(self, count: int, has_population: bool) -> int:
        chosen = share.chosen_count(self.run, count, has_population)
        return chosen if chosen and self.pool.is_ready else 0

    def _advanced(self, evaluated: Evaluated) -> Cursor[State]:
        """The next generation's cursor, once enough of this one has been evaluated."""
        cursor: Cursor[State] = self.run.cursor
        known = len(self.run.archive.arrivals)
        if cursor.successor is None:
            return replace(cursor, entered_at=known)
        if known - cursor.entered_at < self._enough:
            return cursor
        return Cursor(self.preset.review(cursor.successor, evaluated, len(self.run.archive)), known)

    def _offspring(
        self, trained: Trained, successor: State, count: int, taken: Array, rng: Rng
    ) -> Batch:
        run, frame, moves = self.run, trained.data.frame, []

        def offspring(count: int, widening: float) -> tuple[Array, Array]:
            made = self.preset.generate(trained, successor, count, widening, rng)
            inputs, outputs = (
                run.space.decode(frame.to_cube(local)) for local in (made.inputs, made.outputs)
            )
            shown = np.flatnonzero(made.origins == Origin.GENERATED)[:_TRACED_POINTS]
            moves.append(Moves(trained.losses, inputs[shown], outputs[shown]))
            outputs = run.region.repaired(outputs, rng)
            is_allowed = run.region.allows(outputs)
            return outputs[is_allowed], made.origins[is_allowed]

        rows, origins = new_rows(offspring, count, run, taken, rng)
        local = frame.to_local(run.space.encode(rows))
        costs = self.preset.trainer.predict_costs(local, trained.data, trained.fit)
        predicted = np.full(len(rows), np.nan) if run.goals.limits else run.sign * costs
        return Batch(rows, origins, predicted, moves[0])

    def _design(self, count: int, taken: Array, rng: Rng) -> Batch:
        """Points spread over the region, or with a `spread` around x0."""
        run, spread = self.run, self.run.config.spread

        def design(count: int, widening: float) -> tuple[Array, Array]:
            if spread and len(run.x0):
                rows = rows_around(run.region, run.x0, widening * spread, count, rng)
            else:
                rows = first_rows(run.region, count, rng)
            return rows, np.full(len(rows), Origin.DESIGN)

        return Batch.of(new_rows(design, count, self.run, taken, rng)[0], Origin.DESIGN)

    def _rng(self, purpose: str, position: int) -> np.random.Generator:
        return np.random.default_rng([position, *purpose.encode(), self.run.seed])
