"""Keeping an executor supplied with calls, and reporting each outcome as it comes."""

import collections
import contextlib
import queue
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from evogo_keras.evaluation.executors import Executor
from evogo_keras.evaluation.objective import Inputs, Outcome
from evogo_keras.evaluation.tasks import Report, Task

Key = TypeVar("Key")  # what a call's outcome is reported under

_BACKLOG = 200  # tasks that wait at an executor, besides those that it is running
_GROUP_SECONDS = 0.02  # calls that take less than this travel together
_QUICK_SECONDS = 0.05  # beside such calls, a round trip counts
PATIENCE = 0.2  # seconds between looks at the clock and at the cluster's size


class Dispatcher(Generic[Key]):
    """`run` goes on until `close` has been called and all is done. Any thread may `add` calls.

    Attributes:
        seconds: What the calls that have ended took, in all.
    """

    def __init__(self, executor: Executor, task: Task, group: bool) -> None:
        self._executor, self._task, self._group = executor, task, group
        self._calls: collections.deque[tuple[Key, Inputs]] = collections.deque()
        self._running: dict[Future[Report], list[tuple[Key, Inputs]]] = {}
        self._events: queue.SimpleQueue[Future[Report] | None] = queue.SimpleQueue()
        self._is_open, self._is_abandoned, self._group_size = True, False, 1
        self.seconds, self.ended = 0.0, 0

    def add(self, calls: list[tuple[Key, Inputs]]) -> None:
        self._calls.extend(calls)
        self._events.put(None)

    def close(self, abandon: bool = False) -> None:
        """With `abandon`, what is under way is not waited for."""
        self._is_open, self._is_abandoned = False, abandon
        self._events.put(None)

    def run(self, record: Callable[[Key, Outcome], None], stop: Callable[[], bool]) -> None:
        """Once `stop()` is true, start no more, and finish those under way."""
        try:
            while (self._is_open or self._calls or self._running) and not self._is_abandoned:
                if stop():
                    self._calls.clear()
                    self._executor.cancel(self._running)
                self._top_up()
                with contextlib.suppress(queue.Empty):
                    if event := self._events.get(timeout=PATIENCE):
                        self._collect(event, record)
        finally:
            self._executor.cancel(self._running, even_running=True)
            for future in [future for future in self._running if future.done()]:
                self._collect(future, record)

    def _top_up(self) -> None:
        width, is_quick = self._executor.width, self.seconds < _QUICK_SECONDS * self.ended
        room = width + _BACKLOG * (self._executor.needs_backlog or (is_quick and self._group))
        while self._calls and len(self._running) < room:
            size = min(self._group_size, -(-len(self._calls) // width))
            group = [self._calls.popleft() for _ in range(size)]
            future = self._executor.submit(self._task, [points for _, points in group])
            self._running[future] = group
            future.add_done_callback(self._events.put)

    def _collect(self, future: Future[Report], record: Callable[[Key, Outcome], None]) -> None:
        group = self._running.pop(future)
        if future.cancelled():
            return
        if error := future.exception():  # the executor's own failure: the objective's are outcomes
            for key, points in group:
                record(key, Outcome.of_error(len(points), error, is_executors=True))
            return
        outcomes, seconds = future.result()  # fewer, if the deadline has come
        self.seconds, self.ended = self.seconds + seconds, self.ended + len(outcomes)
        if self._group:
            affordable = _GROUP_SECONDS * len(group) / max(seconds, 1e-9)
            largest = min(2 * len(group), self._executor.largest_group)
            self._group_size = int(max(1, min(affordable, largest)))
        for (key, _), outcome in zip(group, outcomes, strict=False):
            record(key, outcome)
