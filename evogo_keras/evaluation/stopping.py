"""Requests to stop: the signals that make one, and ending the processes that were started."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator

import psutil
from psutil import Process

#: Ctrl-C, a scheduler or `kill`, a closed terminal, and Ctrl-Break on Windows.
SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
#: How long a signal may take to reach every process of a job, and a solver to clean up.
GRACE_SECONDS = 2.0
SHELL_OFFSET = 128  # a shell reports death by signal n as the exit code 128 + n
_WINDOWS_CTRL_C = 0xC000013A
_POLL_SECONDS = 0.02


class StopRequest(KeyboardInterrupt):
    """A signal, and the descendants at that moment: unwinding may orphan some of them."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.number, self.processes = number, descendants()


@contextlib.contextmanager
def signals_raised() -> Iterator[Callable[[], None]]:
    """Each of the signals raises a `StopRequest`, unless the program has its own plans for it.

    The code that a signal interrupts may swallow that, as a callback of the garbage collector
    does, or turn it into an error, as an import does. The yielded function raises it again.
    """
    requests: list[StopRequest] = []

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT or not requests:  # a job may get its signal twice
            requests.append(StopRequest(number))
            raise requests[-1]

    def raise_again() -> None:
        if requests and _is_main_thread():
            raise requests[0]

    is_main = _is_main_thread()
    defaults = (signal.SIG_DFL, signal.default_int_handler)
    taken = [number for number in SIGNALS if is_main and signal.getsignal(number) in defaults]
    previous = {number: signal.signal(number, handle) for number in taken}
    try:
        yield raise_again
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def was_stopped(exit_code: int) -> bool:
    """Whether a process ended because it was asked to."""
    return exit_code == _WINDOWS_CTRL_C or any(exit_code in (-n, SHELL_OFFSET + n) for n in SIGNALS)


def descendants(pid: int | None = None) -> list[Process]:
    try:
        return list(Process(pid).children(recursive=True))
    except psutil.Error:
        return []


def marked(processes: Iterable[Process], text: str) -> list[Process]:
    """Those with the text in their command line."""
    return _each(processes, lambda process: any(text in part for part in process.cmdline()))


def end_marked(text: str) -> None:
    """End the descendants that are `marked`, and their own."""
    workers = marked(descendants(), text)
    # Workers first: one whose solver has ended would go on to its next point.
    end([*workers, *(member for w in workers for member in descendants(w.pid))], GRACE_SECONDS)


def end(processes: Iterable[Process], grace: float = 0.0) -> None:
    """Ask them to end, so that they can hand licences back, and after `grace` seconds kill them."""
    left, deadline = list(processes), time.monotonic() + grace
    _each(left, Process.terminate if grace else Process.kill)
    # Not `wait_procs`, which would take the exit codes from those who wait for them.
    while left and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        left = _each(left, lambda process: process.status() != psutil.STATUS_ZOMBIE)
    _each(left, Process.kill)


def _each(processes: Iterable[Process], call: Callable[[Process], object]) -> list[Process]:
    """Call it on all that are still there, and return those for which it is true."""
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            found += [process] * bool(call(process))
    return found
