"""Standard output and error, as a terminal or a pipe may leave them."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TextIO, cast


class _Forgiving:
    """When its reader has left, as `head` does, it writes to nowhere, and the run goes on."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._until_closed():
            try:
                self._stream.write(text)
            except UnicodeEncodeError:  # a console may lack a name's letters
                self._stream.write(text.encode("ascii", "backslashreplace").decode())
        return len(text)

    def flush(self) -> None:
        with self._until_closed():
            self._stream.flush()

    @contextlib.contextmanager
    def _until_closed(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextlib.contextmanager
def forgiving() -> Iterator[None]:
    out, error = (cast(TextIO, _Forgiving(stream)) for stream in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
        yield


def utf8_stdout() -> TextIO:
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8")
    return sys.stdout
