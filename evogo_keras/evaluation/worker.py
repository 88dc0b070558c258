"""A process that evaluates one objective, and can be killed without harm to any other.

Process pools, loky's too, fail every task when one worker dies, and cannot stop a single task.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sized
from typing import Any

from evogo_keras.evaluation import stopping
from evogo_keras.evaluation.objective import Outcome
from evogo_keras.runtime.devices import SHARED_MEMORY

_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A fresh interpreter that does not import the user's script, which may import Keras.
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve()"


class Worker:
    """The parent's end. The process starts on the first call, and again after it has died."""

    def __init__(
        self, pickled_objective: bytes, threads: int, timeout: float | None, mark: str
    ) -> None:
        """The `mark` stands in the process's command line, so that it can be found."""
        self._mark = mark
        self._objective, self._threads, self._timeout = pickled_objective, threads, timeout
        self._process: Any = None
        self._closed = False
        self._starting = threading.Lock()

    def __call__(self, points: Sized) -> Outcome:
        timed_out = threading.Event()
        try:
            if self._process is None and (problem := self._start()):
                self._reap()
                return Outcome.failure(len(points), problem.reason, problem.traceback)
            self._send(points)
            with self._watch(timed_out):
                outcome: Outcome = pickle.load(self._process.stdout)
            if timed_out.is_set():  # the value came just before the kill
                self._reap()
            return outcome
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            if self._process is None:
                return Outcome.of_error(len(points), error)
            code = self._reap()
            if timed_out.is_set():
                late = f"The evaluation ran past the timeout of {self._timeout} s."
                return Outcome.failure(len(points), late)
            died = f"The worker process died ({_ending(code)})."
            return Outcome.failure(len(points), died, was_stopped=stopping.was_stopped(code))

    def kill(self) -> None:
        """End the process and all that it started, for good. Any thread may call this."""
        with self._starting:
            self._closed = True
            _kill_tree(self._process)

    def close(self) -> None:
        """Release everything, once no call is under way."""
        self.kill()
        if self._process is not None:
            self._reap()

    def _start(self) -> Outcome | None:
        limits = dict.fromkeys(_THREAD_SETTINGS, str(self._threads))
        with self._starting:
            if self._closed:
                raise EOFError("the worker is closed")
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-c", _START, self._mark, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=limits | SHARED_MEMORY | dict(os.environ),
                start_new_session=True,  # Ctrl-C is the parent's to handle
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        self._send(self._objective)
        problem: Outcome | None = pickle.load(self._process.stdout)
        return problem

    def _send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # a death is noticed where the answer is read
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    @contextlib.contextmanager
    def _watch(self, timed_out: threading.Event) -> Iterator[None]:
        if self._timeout is None:
            yield
            return
        process = self._process

        def expire() -> None:
            timed_out.set()
            _kill_tree(process)

        timer = threading.Timer(self._timeout, expire)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def _reap(self) -> int:
        process, self._process = self._process, None
        _kill_tree(process)
        with contextlib.suppress(OSError):
            process.stdin.close()
        process.stdout.close()
        return int(process.wait())


def serve() -> None:
    """The worker's end: load the objective, then answer each message of points."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the objective prints must not end up among the replies
    del sys.argv[1:]
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                inbox.put(pickle.load(requests))
        stopping.end(stopping.descendants())  # the parent is gone: leave no orphan
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    def reply(message: Outcome | None) -> None:
        pickle.dump(message, replies)
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    try:
        objective = pickle.loads(inbox.get())
    except Exception as error:
        reply(Outcome.of_error(0, error))
        os._exit(1)
    reply(None)
    while True:
        reply(objective(inbox.get()))


def _kill_tree(process: subprocess.Popen[bytes] | None) -> None:
    """Its descendants may have sessions of their own, and its group may have orphans."""
    if process is not None and process.returncode is None:
        family = stopping.descendants(process.pid)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
        stopping.end(family)


def _ending(code: int) -> str:
    return f"signal {-code}: {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
