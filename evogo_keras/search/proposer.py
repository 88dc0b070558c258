"""From a run's evaluations to its next batch, by the methods that the plan names.

A batch is a function of the seed, the evaluations and the cursor alone. That is why a resumed run
ends exactly as an unbroken one, and why the order in which values arrive does not matter.
"""

import copy
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from evogo_keras.config import AdaptiveConfig, PaperConfig, configure
from evogo_keras.run import Run
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.evidence import Evidence
from evogo_keras.run.state import Cursor, SearchState, Trace
from evogo_keras.runtime import backend
from evogo_keras.search import advice, contexts, holding, least_squares, pool, repeats
from evogo_keras.search.batch import Batch, Moves, fresh, new_rows
from evogo_keras.search.frontier import frontier_rows
from evogo_keras.search.loans import Loans
from evogo_keras.search.method import LEAST_POPULATION, Generation, Method, Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.outlook import Outlook, check_outlook, outlook
from evogo_keras.search.paper import Paper
from evogo_keras.search.penalties import with_penalties
from evogo_keras.search.plan import Plan, Readiness, has_population, plan
from evogo_keras.search.population import Population
from evogo_keras.search.request import Request
from evogo_keras.space import Array
from evogo_keras.space.design import first_rows, rows_around

if TYPE_CHECKING:
    from evogo_keras.models import BestDesign
    from evogo_keras.models.loop import Callbacks

#: A trace is for plots, and is saved with the run, so it keeps only this much of γ's moves.
_TRACED_POINTS, _TRACED_NUMBERS = 100, 20_000
_MOST_POOLS = 4  # with more sets of given values, their pools do without γ
_MOST_FORESEEN = 50  # points of a batch that the outlook chooses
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
        self._outcomes: tuple[int, Outcomes] | None = None
        self._candidates: tuple[Outcomes, pool.Candidates] | None = None
        self._best_design: tuple[Outcomes, BestDesign] | None = None

    def propose(self, request: Request) -> Array:
        """Add the requested points to the run, or as many as are left, and return their ids."""
        run, (batch, cursor) = self.run, self._made(request)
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
        run, known = self.run, len(self.run.archive.arrivals)
        if self._outcomes is None or self._outcomes[0] != known:
            fitted = Outcomes.fit(
                Evidence.of(run), run.asked_region(), run.config.kernel, self.loans
            )
            self._outcomes = known, fitted
        return self._outcomes[1]

    def best_design(self) -> "BestDesign":
        run, outcomes = self.run, self.outcomes()
        if self._best_design is None or self._best_design[0] is not outcomes:
            given = run.cursor.state.weights, run.config, run.region.described, self.loans
            self._best_design = outcomes, contexts.best_design(outcomes, *given)
        return self._best_design[1]

    def recommend(
        self, preference: Mapping[str, float] | None, held: Array | None, confidence: float
    ) -> advice.Recommendation:
        outcomes, space = advice.holding(self.outcomes(), held), self.run.space
        if held is not None and space.contexts:
            design = self.best_design().predict(held[:, space.contexts], verbose=0)
            start, rng = held.copy(), outcomes.evidence.rng("start")
            start[:, np.setdiff1d(np.arange(held.shape[1]), space.contexts)] = design
            elites = np.vstack([outcomes.region.repaired(start, rng), outcomes.elites])
            outcomes = replace(outcomes, elites=elites)
        return advice.recommend(outcomes, preference, confidence)

    def outlook(self, gain: float) -> Outlook:
        run, outcomes = self.run, self.outcomes()
        check_outlook(run, gain)
        if not len(rows := run.archive.rows[run.archive.pending_ids()]):
            count = min(run.population_size, _MOST_FORESEEN)
            rows = self._made(Request(count, is_last=True))[0].rows
        if len(rows) and not run.space.is_full(rows).any():
            raise RuntimeError("The batch has only cheap readings, and those are no results.")
        return outlook(outcomes, rows[run.space.is_full(rows)], gain)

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

    def _made(self, request: Request) -> tuple[Batch, Cursor[SearchState]]:
        """The batch, and the cursor after it. The run stays as it is."""
        run, rng = copy.copy(self.run), self._rng("batch", len(self.run.archive))
        region = run.region = run.asked_region().using(request.held)
        is_enough = cache(lambda: run.space.dim > 0 and Evidence.of(run).is_enough)
        batch = Batch.of(run.x0[:0], Origin.DESIGN)
        if request.repeats:
            batch = Batch.of(repeats.leaders(self, request.repeats), Origin.REPEAT)
            cost = request.cost and request.cost - run.space.costs(batch.rows).sum()
            request = request._replace(size=request.size - len(batch.rows), cost=cost, repeats=0)
        is_used_up = run.is_used_up and request.held is None
        if is_used_up or request.size <= 0 or (request.cost is not None and request.cost <= 0):
            return batch, run.cursor
        has_levels = run.space.fidelity is not None and is_enough()
        held = holding.with_levels(run.space, request, self.outcomes() if has_levels else None, rng)
        if request.shared and len(wanted := self._made(request._replace(shared=()))[0].rows):
            held = holding.sharing(region, request, wanted, held, rng)

        slots, todo = [-1] * len(batch.rows), np.arange(len(held))
        if run.space.contexts and plan(run, len(held), Readiness(outcomes=is_enough())).contextual:
            given = self.outcomes(), held, batch.rows, self.loans, self.callbacks
            made, is_new, weights = contexts.generation(run, *given, rng)
            batch, slots, todo = batch + made, slots + todo[is_new].tolist(), todo[~is_new]
            run.cursor = replace(run.cursor, state=replace(run.cursor.state, weights=weights))
        groups: dict[bytes, list[int]] = {}
        for slot in todo.tolist():
            groups.setdefault(held[slot].tobytes(), []).append(slot)
        if len(groups) > _MOST_POOLS:
            run.config = configure(run.config, pool="neighbours")
        for group in groups.values():
            run.region = (
                region if np.isnan(held[group[0]]).all() else region.holding(held[group[0]])
            )
            made = self._part(run, len(group), batch.rows, is_enough, rng)
            batch, slots = batch + made, slots + group[: len(made.rows)]
        return batch[np.argsort(slots, kind="stable")], run.cursor

    def _part(
        self, run: Run, count: int, taken: Array, is_enough: Callable[[], bool], rng: Rng
    ) -> Batch:
        """In `run.region`: what is left of x0, then what a change has added, and then the plan."""
        batch, count = Batch.of(taken, Origin.DESIGN), count + len(taken)

        def left() -> int:
            return count - len(batch.rows)

        def plan_for(ready: Readiness) -> Plan:
            """Judging all outcomes takes time, so it waits until the pool would have a share."""
            has_outcomes = not plan(run, left(), ready).pool or is_enough()
            return plan(run, left(), ready._replace(outcomes=has_outcomes))

        batch += Batch.of(fresh(run, run.untried_starts(), taken)[: left()], Origin.DESIGN)
        ready = Readiness()
        most = left() - min(plan_for(ready).pool, left() // 2)
        batch += Batch.of(frontier_rows(run, left(), most, batch.rows, rng), Origin.FRONTIER)
        if plan_for(ready).pool < left() and has_population(run):
            evaluated = with_penalties(run, run.evaluated())
            run.cursor = replace(self._advanced(evaluated), trained_at=len(run.archive.arrivals))
            generation = self.generation(run.cursor, evaluated)
            ready = Readiness(generation is not None, run.cursor.state.first_id > 0)
        planned = plan_for(ready)
        _log.info("Batch %d: %s", run.generation + 1, planned)
        if planned.population and generation:
            run.cursor = replace(run.cursor, successor=generation.successor)
            batch += _offspring(run, generation, planned.population, batch.rows, rng)
        batch += _design(run, left() - planned.pool, batch.rows, rng)
        if planned.pool:
            outcomes, candidates = self._pool(run)
            if planned.least_squares:
                rows = least_squares.rows_for(run, outcomes, planned.least_squares, batch.rows, rng)
                batch += pool.expected(outcomes, rows)
            if left():
                batch += pool.chosen(run, outcomes, candidates, left(), batch.rows, rng)
            batch += _design(run, left(), batch.rows, rng)
        return batch[np.arange(len(taken), len(batch.rows))]

    def _pool(self, run: Run) -> tuple[Outcomes, pool.Candidates]:
        outcomes = (
            self.outcomes() if run.region.held is None else self.outcomes().within(run.region)
        )
        if self._candidates is None or self._candidates[0] is not outcomes:
            assert isinstance(run.config, AdaptiveConfig)
            found = pool.candidates(run, outcomes, run.config, self.loans, lambda: self.callbacks)
            self._candidates = outcomes, found
        return self._candidates

    def _advanced(self, evaluated: Evaluated) -> Cursor[SearchState]:
        """The next generation's cursor, once enough of this one has been evaluated."""
        cursor: Cursor[SearchState] = self.run.cursor
        known = len(self.run.archive.arrivals)
        if cursor.successor is None:
            return replace(cursor, entered_at=known)
        if known - cursor.entered_at < self.enough:
            return cursor
        return Cursor(self.method.review(cursor.successor, evaluated, len(self.run.archive)), known)

    def _rng(self, purpose: str, position: int) -> np.random.Generator:
        return np.random.default_rng([position, *purpose.encode(), self.run.seed])


def _offspring(
    run: Run, generation: Generation[SearchState], count: int, taken: Array, rng: Rng
) -> Batch:
    frame, moves = generation.data.frame, []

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


def _design(run: Run, count: int, taken: Array, rng: Rng) -> Batch:
    """Points spread over the region, or with a `spread` around x0."""
    spread = run.config.spread
    if count == 0:
        return Batch.of(taken[:0], Origin.DESIGN)

    def design(count: int, widening: float) -> tuple[Array, Array]:
        if spread and len(run.x0):
            rows = rows_around(run.region, run.x0, widening * spread, count, rng)
        else:
            rows = first_rows(run.region, count, rng)
        return rows, np.full(len(rows), Origin.DESIGN)

    return Batch.of(new_rows(design, count, run, taken, rng)[0], Origin.DESIGN)
