"""The asynchronous loop: one thread records and hands out points, while this one makes more."""

import copy
import dataclasses
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from evogo_keras.evaluation.dispatch import PATIENCE, Dispatcher
from evogo_keras.evaluation.evaluator import Evaluator
from evogo_keras.evaluation.loop import Loop, Terms
from evogo_keras.evaluation.objective import Outcome
from evogo_keras.optimizer import EvoGO
from evogo_keras.search.proposer import Proposer
from evogo_keras.space import Array

if TYPE_CHECKING:
    from evogo_keras.run.result import Result


class OverlappingLoop(Loop):
    """The search works on a copy of the run, so a value never waits for a fit to be written."""

    def __init__(
        self, optimizer: EvoGO, evaluator: Evaluator, terms: Terms, progress: bool | None
    ) -> None:
        super().__init__(optimizer, evaluator, terms, progress)
        self._dispatcher = Dispatcher[Array](evaluator.executor, evaluator.task, group=False)
        self._lock, self._has_news = threading.RLock(), threading.Event()
        self._handed_out: set[int] = set()
        self._copy = dataclasses.replace(self.run, traces=[], amendments=[])
        self._search = Proposer(self._copy)
        self._asking_seconds, self._reported = 0.0, len(self.run.archive.arrivals)
        self._is_ending = self._is_exhausted = False

    def _until_stopped(self) -> str:
        with ThreadPoolExecutor(1, "evogo") as thread:
            try:
                feeding = thread.submit(
                    self._dispatcher.run, self._record, lambda: self._is_ending or self._is_late()
                )
                status = self._supply(feeding)
                self._is_ending = True
                self._dispatcher.close()
                feeding.result()
            finally:
                self._dispatcher.close(abandon=True)
                self._search.release()
        self.progress.refresh()
        self._question_new_values()
        self._review_failures()
        if status != "callback" and self._has_unreported():
            self._callback_stops()
        return status

    def _supply(self, feeding: Future[None]) -> str:
        while True:
            if feeding.done():  # only an error ends it so early
                feeding.result()
            self._has_news.clear()
            with self._lock:
                if status := self._status():
                    return status
                self._hand_out()
                count = self._wanted()
            if not count:
                self._has_news.wait(PATIENCE)
            elif self._has_unreported() and self._callback_stops():
                return "callback"
            else:
                self._ask(count)

    def _status(self) -> str | None:
        is_idle = len(self.run.archive.pending_ids()) == 0
        if self.run.archive.arrivals and (is_idle or self._has_value()):
            self._review_failures()
        if self._left() <= 0 or (is_idle and self._is_exhausted):
            self._reopen_failures()
        if self._has_reached_target():
            return "target"
        if self._left() <= 0:
            return "budget"
        if self._is_late():
            return "time_limit"
        is_idle = len(self.run.archive.pending_ids()) == 0
        return "exhausted" if is_idle and self._is_exhausted else None

    def _hand_out(self) -> None:
        archive, is_calm = self.run.archive, time.monotonic() >= self._calm_at
        ids = [i for i in archive.pending_ids().tolist() if i not in self._handed_out]
        ids = [i for i in ids if is_calm or i not in self._stops]
        ids = ids[: max(self._left() - len(self._handed_out), 0)]
        self._handed_out.update(ids)
        points = self.evaluator.objective.inputs(self.run, np.array(ids, int))
        self._dispatcher.add([(np.array([i]), points[at : at + 1]) for at, i in enumerate(ids)])

    def _wanted(self) -> int:
        """None until a worker is about to be free; then enough to have a population under way."""
        archive, width = self.run.archive, self.evaluator.executor.width
        pending = len(archive.pending_ids())
        # Failures come quickly, and would use up the budget before any slow value has come.
        if self._is_exhausted or (pending and archive.arrivals and not self._has_value()):
            return 0
        rate = width * self._dispatcher.ended / (self._dispatcher.seconds or 1.0)
        reserve = min(round(rate * self._asking_seconds), width // 2)  # for the time of a fit
        if pending >= width + reserve:
            return 0
        return max(min(max(self.run.population_size, width) + reserve, self._left()) - pending, 0)

    def _ask(self, count: int) -> None:
        run, start = self.run, time.monotonic()
        with self._lock:
            self._copy.archive, self._copy.cursor = copy.deepcopy(run.archive), run.cursor
            self._question_new_values()
            request = self._request(count)
        if len(self._copy.amendments) < len(run.amendments):  # what the search has cached is stale
            self._search.release()
            self._copy.amendments, self._search = list(run.amendments), Proposer(self._copy)
        ids = self._search.propose(request)
        made = self._copy.archive.entries[ids]
        with self._lock:
            run.propose(self._copy.archive.rows[ids], made["origin"], made["predicted"])
            run.cursor = self._copy.cursor
            run.traces += self._copy.traces
            self._copy.traces.clear()
            self.optimizer.sync()
            self._reopen_failures()
        self._is_exhausted, self._asking_seconds = len(ids) == 0, time.monotonic() - start

    def _record(self, ids: Array, outcome: Outcome) -> None:
        with self._lock:
            self._handed_out.difference_update(ids.tolist())
            super()._record(ids, outcome)
        self._has_news.set()

    def _has_unreported(self) -> bool:
        reported, self._reported = self._reported, len(self.run.archive.arrivals)
        return reported != self._reported

    def _result(self, status: str) -> "Result":
        with self._lock:
            return super()._result(status)
