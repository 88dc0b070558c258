"""Evaluating a batch, and reporting each value as soon as it is known."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from numbers import Real
from typing import Self

import numpy as np
from psutil import Process

from evogo_keras.evaluation import stopping
from evogo_keras.evaluation.dispatch import Dispatcher
from evogo_keras.evaluation.executors import Cluster, Executor
from evogo_keras.evaluation.objective import Inputs, Objective, Outcome
from evogo_keras.evaluation.tasks import Task, core_count
from evogo_keras.runtime import devices
from evogo_keras.space.limits import whole_number

#: Takes the positions in the batch that a call covered, and its outcome.
Recorder = Callable[[slice, Outcome], None]


class Evaluator:
    """Runs an objective on batches. Leaving its `with` block ends the processes that it started.

    Args:
        objective: What to call.
        workers: The number of processes; -1 is one a core, and 1 evaluates in this process.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, in place of `workers`.
        timeout: The seconds after which a call is killed.
        group: Whether quick calls may start before earlier ones have been recorded, and travel
            to a process pool or a cluster several at a time.
    """

    def __init__(
        self,
        objective: Objective,
        workers: int = 1,
        executor: object = None,
        timeout: float | None = None,
        group: bool = True,
    ) -> None:
        workers = core_count() if workers == -1 else whole_number("workers", workers, 1)
        _check(workers, executor, timeout)
        devices.share_gpu_memory()  # the objective may be the first to use the GPU
        self.objective, self._group = objective, group
        self.is_parallel = executor is not None or workers > 1
        self._threads = None
        thread_limit = None if timeout is None else 1
        if executor is None and (workers > 1 or timeout is not None):
            thread_limit = max(1, core_count() // workers)
            executor = self._threads = ThreadPoolExecutor(workers, "evogo")
        self.executor = (Cluster if hasattr(executor, "get_executor") else Executor)(executor)
        self._is_here = executor is None
        self.task = Task(objective, timeout, thread_limit)
        is_in_place = thread_limit is None and isinstance(executor, ThreadPoolExecutor | None)
        self._bystanders = stopping.descendants() if is_in_place else None
        if not is_in_place:
            _ = self.task.pickled  # fail now, and not once for each point

    def evaluate(
        self, points: Inputs, record: Recorder, stop: Callable[[], bool] = lambda: False
    ) -> None:
        """Evaluate the points. Once `stop()` is true, start no more, and finish those under way."""
        parts = 1 if self._is_here else self.executor.parts
        count = min(parts, len(points)) if self.objective.vectorized else len(points)
        edges = np.linspace(0, len(points), count + 1).round().astype(int).tolist()
        calls = map(slice, edges, edges[1:])
        if self._is_here:
            for call in calls:
                if stop():
                    break
                record(call, self.objective(points[call]))
        else:
            dispatcher: Dispatcher[slice] = Dispatcher(self.executor, self.task, self._group)
            dispatcher.add([(call, points[call]) for call in calls])
            dispatcher.close()
            dispatcher.run(record, stop)

    def abort(self, seen: Iterable[Process] = ()) -> None:
        """End the evaluations under way, and their processes, also those `seen` a moment ago."""
        if self._bystanders is None:
            self.task.deadline = -math.inf
            self.executor.abort(self.task)
            return
        started = {*seen, *stopping.descendants()} - {*self._bystanders}
        started -= {*stopping.marked(started, "resource_tracker")}  # which is Python's own
        stopping.end(started, stopping.GRACE_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.task.kill()
        if self._threads is not None:
            self._threads.shutdown()
            self.task.close()


def _check(workers: int, executor: object, timeout: float | None) -> None:
    if executor is not None and workers != 1:
        raise ValueError("Give either workers or executor: an executor has its own workers.")
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout < math.inf):
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
