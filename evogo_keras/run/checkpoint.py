"""A run on disk: checksummed records in an SQLite file, added in transactions by one writer."""

import contextlib
import gc
import itertools
import os
import shutil
import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any

from evogo_keras.errors import CheckpointError
from evogo_keras.run import file_format
from evogo_keras.run.file_format import FORMAT_VERSION, Extent, Record
from evogo_keras.run.run import Run

PathLike = str | os.PathLike[str]

_APPLICATION_ID = int.from_bytes(b"EvGO", "big")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE records (position INTEGER PRIMARY KEY, kind TEXT, content BLOB, checksum INTEGER);
"""
_held_here: set[Path] = set()


class Checkpoint:
    """The one writer of a file. `sync` adds whatever `run` has gained, all of it or none."""

    def __init__(self, path: PathLike, new_run: Run | None = None) -> None:
        """Open the run at `path`. If there is none, start it as `new_run`."""
        self.path = Path(path)
        with contextlib.ExitStack() as resources:
            resources.enter_context(_writer_lock(self.path))
            if new_run is not None and not self.path.exists():
                _replace(self.path, new_run)
            self.run = read(self.path)
            self._connection = _connect(self.path)
            self._resources = resources.pop_all()
        self._written = Extent.of(self.run)
        (version,) = self._connection.execute("PRAGMA user_version").fetchone()
        self._is_older = version < FORMAT_VERSION

    @classmethod
    def resume(cls, path: PathLike, wanted: Run, unspecified: Collection[str]) -> "Checkpoint":
        """Open or start the run at `path`, which must agree with `wanted`."""
        checkpoint = cls(path, wanted)
        try:
            check_same(path, checkpoint.run, wanted, unspecified)
        except CheckpointError:
            checkpoint.close()
            raise
        checkpoint.run.region, checkpoint.run.config = wanted.region, wanted.config
        return checkpoint

    def is_at(self, path: PathLike) -> bool:
        return Path(path).resolve() == self.path.resolve()

    def sync(self) -> None:
        extent = Extent.of(self.run)
        if extent == self._written:
            return
        if extent.amendments != self._written.amendments:
            self._rewrite()
            return
        with _write_errors(self.path):
            try:
                with self._connection:
                    _append(self._connection, file_format.additions(self.run, self._written))
                    if self._is_older:  # an older release would misread what was just added
                        self._connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                self._written, self._is_older = extent, False
            except KeyboardInterrupt:  # it may have come before the commit or after it
                self._connection.rollback()
                self._written = Extent.of(read(self.path))
                raise

    def close(self) -> None:
        self._connection.close()
        self._resources.close()

    def _rewrite(self) -> None:
        self._connection.close()  # Windows replaces no open file
        try:
            _replace(self.path.resolve(), self.run)
        finally:
            self._connection = _connect(self.path)
        self._written, self._is_older = Extent.of(self.run), False


def read(path: PathLike) -> Run:
    """Load a run, also one that is being written."""
    return _read(Path(path), None)


def read_definition(path: PathLike) -> Run:
    """Load a run's space and settings, without its points."""
    return _read(Path(path), 1)


def _read(path: Path, record_count: int | None) -> Run:
    if not path.is_file():
        raise CheckpointError(f"There is no saved run at {path}. Check the path.")
    try:
        with _connected(path) as connection:
            connection.execute("BEGIN")  # one consistent view
            _check_format(path, connection)
            return file_format.replay(itertools.islice(_verified(connection), record_count))
    except (sqlite3.Error, ValueError, StopIteration) as error:
        if isinstance(error, sqlite3.OperationalError) and "open" in str(error):
            raise CheckpointError(f"Cannot open {path}. Check its permissions.") from error
        raise CheckpointError(
            f"{path} is damaged, or is not a saved run ({error}). It has not been changed. "
            "Restore it from a copy, or give another path."
        ) from error


def write(path: PathLike, run: Run) -> None:
    """Save a whole run. What was at `path` stays until the new file is complete."""
    with _writer_lock(Path(path)):
        _replace(Path(path), run)


def create(path: PathLike, run: Run) -> None:
    """Save a whole run where there is none."""
    with _writer_lock(Path(path)):
        if Path(path).exists():
            raise CheckpointError(f"Another run has just started {path}. Repeat the call.")
        _replace(Path(path), run)


def check_same(path: PathLike, stored: Run, wanted: Run, unspecified: Collection[str]) -> None:
    """Raise if the stored run differs in anything that the caller specified."""
    has, wants = _definition(stored), _definition(wanted)
    for name in has | wants:
        if name not in unspecified and has.get(name) != wants.get(name):
            subject = "another space" if name.startswith("variable") else "other settings"
            raise CheckpointError(
                f"{path} holds a run with {subject}: its {name} is {has.get(name, 'absent')}, "
                f"and this call's is {wants.get(name, 'absent')}. The file has not been changed. "
                "Repeat the original call, give another path, or change the run: change() or "
                "`evogo change`."
            )


def _definition(run: Run) -> dict[str, Any]:
    described = run.describe()
    space, settings = described.pop("space"), described.pop("settings")
    variables = {f"variable {name!r}": table for name, table in space["variables"].items()}
    # The outcomes' order decides which is the first, and dicts are equal in any order.
    described["objectives"] = described["objectives"] and list(described["objectives"].items())
    return variables | {"variable order": run.space.names} | described | settings


def _check_format(path: Path, connection: sqlite3.Connection) -> None:
    def pragma(name: str) -> Any:
        return connection.execute(f"PRAGMA {name}").fetchone()[0]

    if pragma("application_id") != _APPLICATION_ID:
        raise ValueError("it lacks the mark of one")
    if pragma("user_version") > FORMAT_VERSION:
        raise CheckpointError(
            f"{path} has format {pragma('user_version')}, which is newer than this release's "
            f"format {FORMAT_VERSION}. Upgrade evogo-keras. The file has not been changed."
        )
    if path.stat().st_size < pragma("page_count") * pragma("page_size"):
        raise ValueError("it is cut short")
    if pragma("quick_check") != "ok":
        raise ValueError("its structure is broken")


def _verified(connection: sqlite3.Connection) -> Iterator[Record]:
    rows = connection.execute("SELECT * FROM records ORDER BY position")
    for expected, (position, kind, content, checksum) in enumerate(rows, 1):
        is_whole = position == expected and isinstance(kind, str) and isinstance(content, bytes)
        if not is_whole or checksum != _checksum(kind, content):
            raise ValueError(f"record {expected} fails its checksum")
        yield kind, content


def _append(connection: sqlite3.Connection, new: Iterable[Record]) -> None:
    rows = ((kind, content, _checksum(kind, content)) for kind, content in new)
    connection.executemany("INSERT INTO records VALUES (NULL, ?, ?, ?)", rows)


def _checksum(kind: str, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(kind.encode()))


def _replace(path: Path, run: Run) -> None:
    draft = path.with_name(f"{path.name}.new")
    everything = itertools.chain([file_format.header(run)], file_format.additions(run, Extent()))
    with _write_errors(path):
        try:
            draft.write_bytes(b"")
            with _connected(draft) as connection, connection:
                connection.executescript("PRAGMA journal_mode = OFF;" + _SCHEMA)
                _append(connection, everything)
            # A killed writer's journal belongs to the old file, and would damage the new one.
            path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _connected(path: Path) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(_connect(path))


def _connect(path: Path) -> sqlite3.Connection:
    address = sqlite_address(path.resolve())
    return sqlite3.connect(address, uri=True, timeout=600, check_same_thread=False)


def sqlite_address(path: PurePath) -> str:
    """Opens no new file. SQLite refuses a host in an address, so a UNC path's goes in the path."""
    address = path.as_uri()
    if not address.startswith("file:///"):
        address = address.replace("file://", "file:////", 1)
    return f"{address}?mode=rw"


@contextlib.contextmanager
def _writer_lock(path: Path) -> Iterator[None]:
    """The system releases this lock when its holder dies, so a crash leaves none behind."""
    import filelock

    if not path.parent.is_dir():
        raise CheckpointError(f"The folder {path.parent} does not exist. Create it.")
    resolved = path.resolve()
    if resolved in _held_here:
        gc.collect()  # its holder may be unreachable
    if resolved in _held_here:
        raise CheckpointError(
            f"This process is writing {path} already, as when a notebook's cell runs twice. "
            "Call close() on the first optimizer, or give another path."
        )
    lock = filelock.FileLock(f"{resolved}.lock", timeout=0, thread_local=False)
    with _write_errors(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise CheckpointError(
                f"Another run is writing {path}. Wait for it to end, or give another path."
            ) from None
    _held_here.add(resolved)
    try:
        yield
    finally:
        _held_here.discard(resolved)
        lock.release()


@contextlib.contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise CheckpointError(
            f"Cannot write {path} ({error}). It still holds what it held. If the disk is full, "
            "free some space; otherwise check the permissions. Then repeat the call."
        ) from error
