"""What an executor is given to run."""

import functools
import math
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Sequence, Sized
from typing import Any

from evogo_keras.evaluation import stopping
from evogo_keras.evaluation.objective import Outcome
from evogo_keras.evaluation.worker import Worker

Evaluate = Callable[..., Any]  # the experiments run other things than objectives
Report = tuple[list[Outcome], float]  # each call's outcome, and the seconds that all took

_this_thread = threading.local()
_ended: set[str] = set()  # the tasks whose runs have been stopped


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Task:
    """Makes a few calls of the objective, in place or in a worker process for each thread.

    Pickled, as by a process pool or Dask, it always uses a worker process. An evaluation that
    hangs or crashes then costs one point, and the executor never notices.
    """

    def __init__(self, objective: Evaluate, timeout: float | None, threads: int | None) -> None:
        """`threads` is each worker process's thread limit, or None to evaluate in place."""
        self._objective, self._timeout, self._threads = objective, timeout, threads
        self._workers: dict[int, Worker] = {}
        self.identity = uuid.uuid4().hex
        self.deadline = math.inf  # after which no call starts

    @functools.cached_property
    def pickled(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self._objective))
        except Exception as error:
            raise ValueError(
                f"The objective cannot be sent to another process ({error}). Create locks, open "
                "files and simulators inside it, or pass executor=ThreadPoolExecutor()."
            ) from error

    def __call__(self, calls: Sequence[Sized]) -> Report:
        if self._threads is None:
            return _timed(self._objective, calls, self.deadline)
        thread = threading.get_ident()
        if thread not in self._workers:
            self._workers[thread] = Worker(
                self.pickled, self._threads, self._timeout, self.identity
            )
        return _timed(self._workers[thread], calls, self.deadline)

    def __reduce__(self) -> tuple[object, ...]:
        arguments = self.identity, self.pickled, self._timeout, self.deadline
        return functools.partial, (_remote_call, *arguments)

    def kill(self) -> None:
        for worker in list(self._workers.values()):
            worker.kill()

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].close()


def end_remote_workers(identity: str) -> None:
    """In an executor's process: end a task's calls, and start no more of them."""
    _ended.add(identity)
    stopping.end_marked(identity)


def _remote_call(
    identity: str, objective: bytes, timeout: float | None, deadline: float, calls: Sequence[Sized]
) -> Report:
    """A thread of the executor keeps its worker process until another run's task comes."""
    if getattr(_this_thread, "identity", None) != identity:
        if hasattr(_this_thread, "worker"):
            _this_thread.worker.close()
        _this_thread.identity = identity
        _this_thread.worker = Worker(objective, 1, timeout, identity)
    wanted = (points for points in calls if identity not in _ended)
    return _timed(_this_thread.worker, wanted, deadline)


def _timed(evaluate: Evaluate, calls: Iterable[Sized], deadline: float) -> Report:
    start = time.perf_counter()
    outcomes = [evaluate(points) for points in calls if time.time() < deadline]
    return outcomes, time.perf_counter() - start
