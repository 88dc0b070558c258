"""Evaluating on this machine's cores: worker processes, each fed by a thread."""

import collections
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from evogo_keras.evaluation.dispatch import QUICK_SECONDS
from evogo_keras.evaluation.objective import Outcome
from evogo_keras.evaluation.worker import Worker
from evogo_keras.space import Points

#: Takes the positions in the batch that a call covered, and its outcome.
Recorder = Callable[[slice, Outcome], None]


class Pool:
    """Shares calls among workers, and reports each outcome in the calling thread.

    With `run_ahead`, a worker whose calls are quick has the next one waiting, and so never idles
    during a round trip. Without, it starts a call only once its last has been recorded.
    """

    def __init__(self, workers: list[Worker], run_ahead: bool) -> None:
        self._workers, self._run_ahead = workers, run_ahead
        self._threads = ThreadPoolExecutor(len(workers), "evogo")

    def evaluate(
        self,
        points: Points,
        calls: collections.deque[slice],
        record: Recorder,
        stop: Callable[[], bool],
    ) -> None:
        inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def feed(worker: Worker) -> None:
            sent: collections.deque[slice] = collections.deque()
            depth = 1
            while True:
                while len(sent) < depth and not stop() and (call := _take(calls)):
                    worker.submit(points[call])
                    sent.append(call)
                if not sent:
                    return
                start, recorded = time.perf_counter(), threading.Event()
                inbox.put((sent.popleft(), worker.collect(), recorded))
                is_quick = time.perf_counter() - start < QUICK_SECONDS
                depth = 1 + (self._run_ahead and is_quick and len(calls) > len(self._workers))
                while not self._run_ahead and calls and not recorded.wait(0.1):
                    pass

        def report(call: slice, outcome: Outcome, recorded: threading.Event) -> None:
            record(call, outcome)
            recorded.set()

        try:
            for worker in self._workers:
                self._threads.submit(feed, worker).add_done_callback(inbox.put)
            for _ in self._workers:
                while not isinstance(item := inbox.get(), Future):
                    report(*item)
                item.result()
        finally:
            calls.clear()
            while not inbox.empty():
                if not isinstance(item := inbox.get(), Future):
                    report(*item)

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()


def _take(calls: collections.deque[slice]) -> slice | None:
    try:
        return calls.popleft()
    except IndexError:
        return None
