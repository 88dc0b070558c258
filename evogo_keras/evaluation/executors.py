"""What executors differ in: their size, what may be cancelled, and how to reach their processes."""

import contextlib
import functools
import time
import uuid
from collections.abc import Collection
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from evogo_keras.evaluation import stopping
from evogo_keras.evaluation.objective import Inputs
from evogo_keras.evaluation.tasks import Report, Task, core_count, end_remote_workers

if TYPE_CHECKING:
    import distributed

_COUNTING_SECONDS = 1.0
_LARGEST_GROUP = 100
_PARTS_TO_GROW = 16  # an adaptive cluster grows only while tasks are waiting


class Executor:
    """A `concurrent.futures.Executor`."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        # A group's values wait for its last one. Threads are near enough to do without.
        self.largest_group = 1 if isinstance(executor, ThreadPoolExecutor) else _LARGEST_GROUP
        self.needs_backlog = not hasattr(executor, "_max_workers")  # it may be wider than it seems

    @property
    def width(self) -> int:
        """How many calls it runs at once."""
        return int(getattr(self._executor, "_max_workers", core_count()))

    @property
    def parts(self) -> int:
        """How many calls a vectorized batch is cut into."""
        return self.width

    def submit(self, task: Task, calls: list[Inputs]) -> Future[Report]:
        return self._executor.submit(task, calls)

    def cancel(self, futures: Collection[Future[Report]], even_running: bool = False) -> None:
        for future in futures:
            future.cancel()

    def abort(self, task: Task) -> None:
        """End the task's worker processes, and all that they have started."""
        stopping.end_marked(task.identity)


class Cluster(Executor):
    """A Dask `Client`, whose workers come and go."""

    def __init__(self, client: "distributed.Client") -> None:
        super().__init__(client)
        self._client, self._counted_at = client, time.monotonic()
        self._width = sum(client.nthreads().values())
        self._may_grow = self._width == 0 or getattr(client.cluster, "_adaptive", None) is not None
        self._remote: dict[Future[Report], distributed.Future] = {}

    @property
    def width(self) -> int:
        if time.monotonic() - self._counted_at >= _COUNTING_SECONDS:
            before, self._width = self._width, sum(self._client.nthreads().values())
            self._may_grow |= self._width != before
            self._counted_at = time.monotonic()
        return max(int(self._width), 1)

    @property
    def parts(self) -> int:
        return max(self.width, _PARTS_TO_GROW * self._may_grow)

    def submit(self, task: Task, calls: list[Inputs]) -> Future[Report]:
        future: Future[Report] = Future()
        # Bound, so that Dask does not search the points for tasks.
        remote = self._remote[future] = self._client.submit(
            functools.partial(task, calls), key=f"evogo-{uuid.uuid4().hex}"
        )
        remote.add_done_callback(functools.partial(self._settle, future))
        return future

    def cancel(self, futures: Collection[Future[Report]], even_running: bool = False) -> None:
        """Dask would also cancel a task that has begun, and drop its value."""
        assigned = () if even_running or not futures else self._client.processing().values()
        kept = {key for keys in assigned for key in keys}
        remotes = {future: remote for future in futures if (remote := self._remote.get(future))}
        waiting = [f for f, remote in remotes.items() if not (remote.done() or remote.key in kept)]
        for future in waiting:
            future.cancel()
        if waiting:
            self._client.cancel([remotes[future] for future in waiting])

    def abort(self, task: Task) -> None:
        with contextlib.suppress(OSError):  # the cluster may have been stopped too
            self._client.run(end_remote_workers, task.identity, on_error="ignore")

    def _settle(self, future: Future[Report], remote: "distributed.Future") -> None:
        with contextlib.suppress(InvalidStateError):  # it was cancelled
            try:
                future.set_result(remote.result())
            except BaseException as error:
                future.set_exception(error)
        del self._remote[future]
