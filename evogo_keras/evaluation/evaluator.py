"""Evaluating a batch, and reporting each value as soon as it is known."""

import collections
import math
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Real
from typing import Any, Self

import numpy as np

from evogo_keras.evaluation.objective import Objective, Outcome
from evogo_keras.evaluation.pool import Pool, Recorder
from evogo_keras.evaluation.tasks import Task, core_count
from evogo_keras.evaluation.worker import Worker
from evogo_keras.space import Points
from evogo_keras.space.limits import whole_number

_BACKLOG = 200  # tasks that wait at an executor, besides those that it is running
_GROUP_SECONDS = 0.02  # calls that take less than this travel together
_LARGEST_GROUP = 100


class Evaluator:
    """Runs an objective on batches. Leaving its `with` block ends the processes that it started.

    Args:
        objective: What to call.
        workers: The number of processes; -1 is one a core, and 1 evaluates in this process.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, in place of `workers`.
        timeout: The seconds after which a call is killed.
        group: Whether very quick calls may be handed out several at a time. An executor, once
            a batch has filled its backlog, then returns their values together.
    """

    def __init__(
        self,
        objective: Objective,
        workers: int = 1,
        executor: Any = None,
        timeout: float | None = None,
        group: bool = True,
    ) -> None:
        workers = core_count() if workers == -1 else whole_number("workers", workers, 1)
        _check(workers, executor, timeout)
        self._objective, self._group, self._group_size = objective, group, 1
        self._width, self._pool = workers, None
        if hasattr(executor, "get_executor"):  # a Dask client
            self._width = max(1, sum(executor.nthreads().values()))
            executor = executor.get_executor(pure=False)
        elif executor is not None:
            self._width = getattr(executor, "_max_workers", core_count())
        self._executor = executor
        self._task = task = Task(objective, timeout, None if timeout is None else 1)
        if executor is None and (workers > 1 or timeout is not None):
            threads = max(1, core_count() // workers)
            processes = [Worker(task.pickled, threads, timeout) for _ in range(workers)]
            self._pool = Pool(processes, run_ahead=group and timeout is None)
        elif timeout is not None or not isinstance(executor, ThreadPoolExecutor | None):
            _ = task.pickled  # fail now, and not once for each point

    def evaluate(
        self, points: Points, record: Recorder, stop: Callable[[], bool] = lambda: False
    ) -> None:
        """Evaluate the points. Once `stop()` is true, start no more, and finish those under way."""
        count = min(self._width, len(points)) if self._objective.vectorized else len(points)
        edges = np.linspace(0, len(points), count + 1).round().astype(int).tolist()
        calls = collections.deque(map(slice, edges, edges[1:]))
        if self._pool is not None:
            self._pool.evaluate(points, calls, record, stop)
        elif self._executor is not None:
            self._dispatch(points, calls, record, stop)
        else:
            while calls and not stop():
                call = calls.popleft()
                record(call, self._objective(points[call]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._task.kill()
        if self._pool is not None:
            self._pool.close()

    def _dispatch(
        self,
        points: Points,
        calls: collections.deque[slice],
        record: Recorder,
        stop: Callable[[], bool],
    ) -> None:
        self._group_size = 1
        running: dict[Future[Any], list[slice]] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

        def collect(future: Future[Any]) -> None:
            for call, outcome in self._outcomes(future, running.pop(future)):
                record(call, outcome)

        try:
            while calls or running:
                while calls and len(running) < self._width + _BACKLOG and not stop():
                    size = min(self._group_size, -(-len(calls) // self._width))
                    group = [calls.popleft() for _ in range(size)]
                    future = self._executor.submit(self._task, [points[call] for call in group])
                    running[future] = group
                    future.add_done_callback(finished.put)
                if running:
                    collect(finished.get())
                if stop():
                    calls.clear()
                    self._cancel_waiting(running)
        finally:
            self._cancel_waiting(running, everything=True)
            for future in [future for future in running if future.done()]:
                collect(future)

    def _cancel_waiting(self, running: dict[Future[Any], Any], everything: bool = False) -> None:
        # Dask would also cancel tasks that have begun, and those are the oldest.
        for future in list(running)[0 if everything else self._width :]:
            future.cancel()

    def _outcomes(self, future: Future[Any], group: list[slice]) -> Iterator[tuple[slice, Outcome]]:
        if future.cancelled():
            return iter(())
        if error := future.exception():  # the executor's own failure: the objective's are outcomes
            return ((call, Outcome.of_error(call.stop - call.start, error)) for call in group)
        outcomes, seconds = future.result()
        if self._group:
            affordable = _GROUP_SECONDS * len(group) / max(seconds, 1e-9)
            self._group_size = int(max(1, min(affordable, 2 * len(group), _LARGEST_GROUP)))
        return zip(group, outcomes, strict=True)


def _check(workers: int, executor: Any, timeout: float | None) -> None:
    if executor is not None and workers != 1:
        raise ValueError("Give either workers or executor: an executor has its own workers.")
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout < math.inf):
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
