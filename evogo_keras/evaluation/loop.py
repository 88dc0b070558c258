"""Ask, evaluate, tell, until a reason to stop: one batch after another."""

import collections
import contextlib
import math
import signal
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.errors import (
    CheckpointError,
    EvaluationError,
    EvoGOWarning,
    SpaceExhausted,
    Terminated,
)
from evogo_keras.evaluation import stopping
from evogo_keras.evaluation.evaluator import Evaluator
from evogo_keras.evaluation.objective import Outcome
from evogo_keras.optimizer import EvoGO
from evogo_keras.run.amendments import beyond_ranges
from evogo_keras.run.checks import never_told
from evogo_keras.runtime import devices
from evogo_keras.search.request import Request
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.run.result import Result

_LEAST_NAN_ONLY = 20  # so many points without a finite value end a run, even if none raised
_MOST_STOPS = 2  # of one point's evaluation, while the run goes on; a third is a failure
_UNLIKELY = 0.05  # the chance of the least gain, below which a run stops
_RETRY = "With retry_failed=True or --retry-failed, a checkpoint's failures are tried again."


@dataclass(frozen=True)
class Terms:
    """The arguments of `minimize` that say how long a run goes on."""

    budget: float
    target: float | None
    time_limit: float | None
    callback: Callable[["Result"], object] | None
    retry_failed: bool
    least_gain: float | None = None


class Loop:
    def __init__(
        self, optimizer: EvoGO, evaluator: Evaluator, terms: Terms, progress: bool | None
    ) -> None:
        from evogo_keras.evaluation.progress import Progress

        self.optimizer, self.run = optimizer, optimizer.run
        self.evaluator, self.terms = evaluator, terms
        self._price = self.run.space.full_cost
        seconds = math.inf if terms.time_limit is None else terms.time_limit
        self._deadline = time.monotonic() + seconds
        # By the wall clock, since a task that waits in a queue has to check it elsewhere.
        evaluator.task.deadline = time.time() + seconds
        self._first_failure: Outcome | None = None
        self._has_warned = self._needs_a_repeat = False
        self._failed_at: dict[int, float] = {}
        self._unquestioned: list[int] = []
        self._retried: set[int] = set()
        self._stops: collections.Counter[int] = collections.Counter()
        self._calm_at = 0.0  # when a signal that has ended an evaluation would have come here too
        self.progress = Progress(terms.budget, self.run, progress)

    def finish(self) -> "Result":
        with stopping.signals_raised() as self._raise_swallowed_signal:
            try:
                try:
                    self._reopen_failures()
                    return self._result(self._until_stopped())
                finally:
                    self.progress.close()
                    self._raise_swallowed_signal()
            except KeyboardInterrupt as request:
                return self._stopped(request)
            except (CheckpointError, EvaluationError) as error:
                self.evaluator.abort()
                error.result = self._result("interrupted")
                raise

    def _until_stopped(self) -> str:
        archive = self.run.archive
        while True:
            if self._left() <= 0:
                self._reopen_failures()
            is_between_batches = len(archive.pending_ids()) == 0
            if is_between_batches and self._has_reached_target():
                return "target"
            if self._left() <= 0:
                return "budget"
            time.sleep(max(self._calm_at - time.monotonic(), 0))
            if self._is_late():
                return "time_limit"
            if is_between_batches:
                with contextlib.suppress(SpaceExhausted):
                    self.optimizer.answer(
                        self._request(min(self.run.population_size, self._left()))
                    )
                if self._is_hopeless():
                    return "outlook"
                self._reopen_failures()
            if not len(ids := self._affordable(archive.pending_ids())):
                return "exhausted"
            self._evaluate(ids)
            if archive.entries["pending"][ids].any() and not self._is_late():
                continue  # some were stopped
            self._review_failures()
            if self._callback_stops():
                return "callback"

    def _request(self, count: int) -> Request:
        from evogo_keras.search import repeats

        size, search = self.run.population_size, self.optimizer._search
        if self._needs_a_repeat and not repeats.are_pending(search):
            return Request(1, repeats=1)
        batches_left = 1 if self.run.is_used_up else -(-self._left() // size)
        wanted = repeats.wanted(search, count, batches_left)
        has_prices = self.run.space.fidelity is not None
        cost = min(count * self._price, self._unspent()) if has_prices else None
        return Request(count, cost=cost, repeats=wanted, is_last=batches_left == 1)

    def _is_hopeless(self) -> bool:
        """Whether the pending batch is unlikely to gain enough. It is then withdrawn.

        If the value to beat may be luck, a repeat takes the batch's place, and the run goes on.
        """
        from evogo_keras.search import repeats

        gain, ids = self.terms.least_gain, self.run.archive.pending_ids()
        if gain is None or not len(ids) or repeats.are_pending(self.optimizer._search):
            return False
        with contextlib.suppress(RuntimeError):  # there is no model or no result yet
            if self.optimizer.outlook(gain).probability < _UNLIKELY:
                self.optimizer.withdraw(ids=ids)
                if not repeats.may_be_luck(self.optimizer._search):
                    return True
                self.optimizer.answer(Request(1, repeats=1))
        return False

    def _evaluate(self, ids: Array) -> None:
        points = self.evaluator.objective.inputs(self.run, ids)
        self.evaluator.evaluate(
            points, lambda part, found: self._record(ids[part], found), self._is_late
        )
        self.progress.refresh()
        self._question_new_values()

    def _question_new_values(self) -> None:
        if not self._unquestioned:
            return
        ids, self._unquestioned = np.sort(self._unquestioned), []
        for remark in beyond_ranges(self.run, ids):
            warnings.warn(remark, EvoGOWarning, stacklevel=6)

    def _record(self, ids: Array, outcome: Outcome) -> None:
        """An evaluation that was asked to stop has not failed, and stays pending."""
        if outcome.was_stopped and self._stops[ids[0]] < _MOST_STOPS:
            self._stops.update(ids.tolist())
            self._calm_at = time.monotonic() + stopping.GRACE_SECONDS
            return
        reasons = [outcome.reason] * len(ids)
        self.run.archive.finish(ids, np.array(outcome.values), reasons, outcome.measured)
        self._unquestioned += ids.tolist()
        self.optimizer.sync()
        self.progress.advance(self.run.space.costs(self.run.archive.rows[ids]).sum())
        if outcome.reason:
            self._first_failure = self._first_failure or outcome
            self._failed_at |= dict.fromkeys(ids.tolist(), time.monotonic())

    def _stopped(self, request: KeyboardInterrupt) -> "Result":
        number, now = getattr(request, "number", signal.SIGINT), time.monotonic()
        try:
            self.optimizer.sync()
            if number != signal.SIGINT:  # a solver that got it first may have exited with any code
                recent = (
                    i for i, at in self._failed_at.items() if now - at < stopping.GRACE_SECONDS
                )
                self.optimizer.retry(np.intersect1d(list(recent), self._failures()).astype(int))
        finally:
            self.evaluator.abort(getattr(request, "processes", ()))
        if number != signal.SIGINT:
            raise Terminated(stopping.SHELL_OFFSET + number, self._result("interrupted")) from None
        warnings.warn("Interrupted: returning the best so far.", EvoGOWarning, stacklevel=4)
        return self._result("interrupted")

    def _reopen_failures(self) -> None:
        """With `retry_failed`, each gets one more try."""
        if self.terms.retry_failed:
            ids = np.setdiff1d(self._failures(), list(self._retried)).astype(int)
            self._retried.update(ids.tolist())
            self.optimizer.retry(ids)
            self.progress.advance(-self.run.space.costs(self.run.archive.rows[ids]).sum())

    def _failures(self) -> Array:
        ids = self.run.archive.finished_ids()
        return np.asarray(ids[self.run.standing(ids).failed])

    def _has_value(self) -> bool:
        archive = self.run.archive
        has_first = np.isfinite(archive.entries["value"][archive.finished_ids()]).any()
        return bool(has_first) or len(self._failures()) < len(archive.arrivals)

    def _review_failures(self) -> None:
        failure, count = self._first_failure, len(self.run.archive.arrivals)
        if not self._has_value() and not self._is_late() and (failure or count >= _LEAST_NAN_ONLY):
            cause = (failure.traceback or failure.reason) if failure else "No value was finite."
            raise EvaluationError(
                f"All {count} evaluations so far have failed. Correct the objective, or narrow "
                f"the bounds to where it works. {_RETRY}\n\n{cause}"
            )
        for remark in never_told(self.run, _LEAST_NAN_ONLY):
            raise EvaluationError(remark)
        if failure and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"An evaluation failed, and the run goes on; result.history.reasons has every "
                f"failure. {failure.reason}",
                EvoGOWarning,
                stacklevel=5,
            )

    def _left(self) -> int:
        """How many points the rest of the budget buys, at the full fidelity."""
        return math.floor(self._unspent() / self._price)

    def _unspent(self) -> float:
        return self.terms.budget - self.run.spent + 1e-9 * self._price

    def _affordable(self, ids: Array) -> Array:
        costs = self.run.space.costs(self.run.archive.rows[ids])
        return np.asarray(ids[np.cumsum(costs) <= self._unspent() * (1 + 1e-8)])

    def _is_late(self) -> bool:
        self._raise_swallowed_signal()  # here, since no evaluation starts without this question
        return time.monotonic() >= self._deadline

    def _has_reached_target(self) -> bool:
        """By a measurement, and by the model too where that may be luck."""
        from evogo_keras.search import repeats

        if self.terms.target is None:
            return False
        standing = self.run.standing(self.run.archive.finished_ids())
        cost = self.run.sign * self.terms.target
        is_measured = bool(np.any(standing.costs[standing.front] <= cost))
        verdict = is_measured and repeats.confirms(self.optimizer._search, cost)
        self._needs_a_repeat = verdict is None and self._left() > 0
        return not self._needs_a_repeat and verdict is not False

    def _callback_stops(self) -> bool:
        try:
            answer = self.terms.callback(self._result("running")) if self.terms.callback else False
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _result(self, status: str) -> "Result":
        from evogo_keras.run.result import result_of

        result = result_of(self.run, status)
        if status in ("budget", "exhausted") and not self._has_value():
            result["message"] += f" {_RETRY}"
        if status not in ("running", "interrupted") and result.x is not None:
            result.update(self._by_the_model(result))
        result["device"] = devices.in_use() if self.run.traces else None
        return result

    def _by_the_model(self, result: "Result") -> dict[str, object]:
        """What takes the place of the best measured point, where that would mislead."""
        from evogo_keras.search import repeats

        if self.run.space.contexts and result.history.evidence.is_enough:
            return {"model": self.optimizer.model}
        if (found := repeats.answer(self.optimizer._search)) is None:
            return {}
        name, is_named = self.run.goals.names[0], self.run.goals.named
        value, interval = (v[name] if is_named else v for v in (found.value, found.interval))
        changed = {"x": found.x, "fun": value, "interval": interval, "best_measured": result.fun}
        if not is_named:
            return changed
        is_there = (result.history.rows == self.run.space.to_rows([found.x])).all(axis=1)
        noted = result.history.outcomes_at(int(is_there.argmax()))
        return changed | {"outcomes": noted | found.value, "success": found.probability > 0.5}
