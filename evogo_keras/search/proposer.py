"""From a run's evaluations to its next batch, by the methods that the plan names.

A batch is a function of the seed, the evaluations and the cursor alone. That is why a resumed run
ends exactly as an unbroken one, and why the order in which values arrive does not matter.
"""

import logging
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from evogo_keras.config import AdaptiveConfig, PaperConfig
from evogo_keras.run import Run
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.state import Cursor, SearchState, Trace
from evogo_keras.runtime import backend
from evogo_keras.search import pool
from evogo_keras.search.batch import Batch, Moves, new_rows
from evogo_keras.search.frontier import frontier_rows
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import LEAST_POPULATION, Generation, Method, Rng
from evogo_keras.search.outcomes import Evidence, Outcomes
from evogo_keras.search.paper import Paper
from evogo_keras.search.penalties import with_penalties
from evogo_keras.search.plan import Plan, Readiness, has_population, plan
from evogo_keras.search.population import Population
from evogo_keras.space import Array
from evogo_keras.space.design import first_rows, rows_around

if TYPE_CHECKING:
    from evogo_keras.models.loop import Callbacks

#: A trace is for plots, and is saved with the run, so it keeps only this much of γ's moves.
_TRACED_POINTS, _TRACED_NUMBERS = 100, 20_000
_log = logging.getLogger("evogo_keras")


class Proposer:
    """Keeps the run's cursor and traces up to date, and what it has fitted until that is stale."""

    def __init__(self, run: Run) -> None:
        if (config := run.config).surrogate == "gp":
            backend.check_gpflow()  # before the first batch is paid for
        self.run, self.loans = run, Loans(shares=not config.own_parts)
        self.release = self.loans.release
        objective = (run.space, run.sign) if callable(config.surrogate) else None
        given = run.space, max(run.population_size, LEAST_POPULATION), self.loans, objective
        if isinstance(config, AdaptiveConfig):
            self.method: Method[Any] = Population(*given, config)
        else:
            assert isinstance(config, PaperConfig)
            self.method = Paper(*given, config)
        # Asking again after a value or two retrains the generation, and does not start a new one.
        self.enough = max(run.population_size // 2, LEAST_POPULATION)
        self._generation: tuple[tuple[int, int], Generation[SearchState]] | None = None
        self._outcomes: Outcomes | None = None
        self._candidates: tuple[Outcomes, pool.Candidates] | None = None

    def propose(self, request) -> Array:
        """Add up to `count` new points to the run, and return their ids.

        First comes what is left of x0, then what a change has added to the space, then the plan.
        """
        count = request.count
        run, rng = self.run, self._rng("batch", len(self.run.archive))
        batch, cursor = Batch.of(run.untried_starts()[:count], Origin.DESIGN), run.cursor
        is_enough = cache(lambda: Evidence.of(run).is_enough)

        def plan_for(left: int, ready: Readiness) -> Plan:
            """Judging all outcomes takes time, so it waits until the pool would have a share."""
            has_outcomes = not plan(run, left, ready).pool or is_enough()
            return plan(run, left, ready._replace(outcomes=has_outcomes))

        left, ready = count - len(batch.rows), Readiness()
        most = left - min(plan_for(left, ready).pool, left // 2)
        batch += Batch.of(frontier_rows(run, left, most, batch.rows, rng), Origin.FRONTIER)
        left = count - len(batch.rows)
        if plan_for(left, ready).pool < left and has_population(run):
            evaluated = with_penalties(run, run.evaluated())
            cursor = replace(self._advanced(evaluated), trained_at=len(run.archive.arrivals))
            generation = self.generation(cursor, evaluated)
            ready = Readiness(generation is not None, cursor.state.first_id > 0)
        planned = plan_for(left, ready)
        _log.info("Batch %d: %s", run.generation + 1, planned)
        if planned.population and generation:
            cursor = replace(cursor, successor=generation.successor)
            batch += self._offspring(generation, planned.population, batch.rows, rng)
        batch += self._design(count - planned.pool - len(batch.rows), batch.rows, rng)
        if planned.pool:
            batch += pool.chosen(run, self.outcomes(), self._pool(), planned.pool, batch.rows, rng)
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

    def outcomes(self) -> Outcomes:
        """A fitted GP for each outcome, on all the values so far."""
        known = len(self.run.archive.arrivals)
        if self._outcomes is None or len(self._outcomes.evidence.rows) != known:
            self._outcomes = Outcomes.fit(Evidence.of(self.run), self.run.config.kernel, self.loans)
        return self._outcomes

    def latest(self) -> Generation[SearchState] | None:
        """The generation behind the latest batch, or else one from the values so far."""
        cursor = self.run.cursor
        if cursor.successor is None:
            known = len(self.run.archive.arrivals)
            cursor = Cursor(cursor.state, entered_at=known, trained_at=known)
        return self.generation(cursor, self.run.evaluated())

    def generation(
        self, cursor: Cursor[SearchState], evaluated: Evaluated
    ) -> Generation[SearchState] | None:
        """The one that `cursor` stands for; None if the data are too few."""
        key = (cursor.entered_at, cursor.trained_at)
        if self._generation and self._generation[0] == key:
            return self._generation[1]
        is_seen = evaluated.arrivals < cursor.trained_at
        evaluated = evaluated.where(is_seen & (evaluated.ids >= cursor.state.first_id))
        has_values = len(evaluated) >= self.enough and np.isfinite(evaluated.costs).any()
        if not has_values or self.run.space.dim == 0:
            return None
        self._generation = None  # an interrupted training leaves the model half way
        rng = self._rng("training", cursor.trained_at)
        self._generation = key, self.method.generation(evaluated, cursor.state, rng, self.callbacks)
        return self._generation[1]

    @cached_property
    def callbacks(self) -> "Callbacks":
        from evogo_keras.models.composite import CRITERIA
        from evogo_keras.models.loop import Callbacks

        config = self.run.config
        terms = ["similarity", "reconstruction", *CRITERIA[config.criterion]]
        epochs = sum(len(trace.losses.get("loss", ())) for trace in self.run.traces)
        return Callbacks(config.callbacks, epochs, terms + ["violation"] * config.has_pool)

    def _pool(self) -> pool.Candidates:
        outcomes, config = self.outcomes(), self.run.config
        if self._candidates is None or self._candidates[0] is not outcomes:
            assert isinstance(config, AdaptiveConfig)
            found = pool.candidates(self.run, outcomes, config, self.loans, lambda: self.callbacks)
            self._candidates = outcomes, found
        return self._candidates[1]

    def _advanced(self, evaluated: Evaluated) -> Cursor[SearchState]:
        """The next generation's cursor, once enough of this one has been evaluated."""
        cursor: Cursor[SearchState] = self.run.cursor
        known = len(self.run.archive.arrivals)
        if cursor.successor is None:
            return replace(cursor, entered_at=known)
        if known - cursor.entered_at < self.enough:
            return cursor
        return Cursor(self.method.review(cursor.successor, evaluated, len(self.run.archive)), known)

    def _offspring(
        self, generation: Generation[SearchState], count: int, taken: Array, rng: Rng
    ) -> Batch:
        run, frame, moves = self.run, generation.data.frame, []

        def offspring(count: int, widening: float) -> tuple[Array, Array]:
            made = generation.offspring(count, widening, rng)
            inputs, outputs = (
                run.space.decode(frame.to_cube(local)) for local in (made.inputs, made.outputs)
            )
            shown = np.flatnonzero(made.origins == Origin.GENERATED)[:_TRACED_POINTS]
            moves.append(Moves(generation.losses, inputs[shown], outputs[shown]))
            outputs = run.region.repaired(outputs, rng)
            is_allowed = run.region.allows(outputs)
            return outputs[is_allowed], made.origins[is_allowed]

        rows, origins = new_rows(offspring, count, run, taken, rng)
        local = frame.to_local(run.space.encode(rows))
        costs = generation.fit.costs_at(local, generation.data)
        predicted = np.full(len(rows), np.nan) if run.goals.limits else run.sign * costs
        return Batch(rows, origins, predicted, moves[0])

    def _design(self, count: int, taken: Array, rng: Rng) -> Batch:
        """Points spread over the region, or with a `spread` around x0."""
        run, spread = self.run, self.run.config.spread
        if count == 0:
            return Batch.of(taken[:0], Origin.DESIGN)

        def design(count: int, widening: float) -> tuple[Array, Array]:
            if spread and len(run.x0):
                rows = rows_around(run.region, run.x0, widening * spread, count, rng)
            else:
                rows = first_rows(run.region, count, rng)
            return rows, np.full(len(rows), Origin.DESIGN)

        return Batch.of(new_rows(design, count, self.run, taken, rng)[0], Origin.DESIGN)

    def _rng(self, purpose: str, position: int) -> np.random.Generator:
        return np.random.default_rng([position, *purpose.encode(), self.run.seed])
