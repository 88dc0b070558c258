"""Keeping TensorFlow's start-up log off standard error, and nothing else."""

import contextlib
import os
import re
import threading
from collections.abc import Iterator

#: TensorFlow writes these lines before it reads TF_CPP_MIN_LOG_LEVEL.
_LOG_LINE = re.compile(
    rb"(?:WARNING: All log messages before absl|[IWE]\d{4} [\d:.]+ +\d+ \w+\.cc:\d+\] ).*\n"
)


@contextlib.contextmanager
def start_up_log_hidden() -> Iterator[None]:
    """All else passes at once: what other threads write, and programs that they start."""
    if os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") == "0":
        yield
        return
    original, (source, sink) = os.dup(2), os.pipe()
    forwarder = threading.Thread(target=_forward, args=(source, os.dup(2)), daemon=True)
    forwarder.start()
    os.dup2(sink, 2)
    os.close(sink)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
        forwarder.join(0.1)  # it goes on for as long as such a program lives


def _forward(source: int, target: int) -> None:
    with open(source, "rb", 0) as pipe, open(target, "wb", 0) as standard_error:
        while written := pipe.read(1 << 16):
            standard_error.write(_LOG_LINE.sub(b"", written))
