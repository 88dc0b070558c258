"""A run on disk: checksummed records in an SQLite file, added in transactions by one writer."""

import contextlib
import gc
import os
import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from evogo_keras.errors import CheckpointError
from evogo_keras.run import file_format
from evogo_keras.run.file_format import FORMAT_VERSION, Extent, Record
from evogo_keras.run.files import replacing
from evogo_keras.run.run import Run

PathLike = str | os.PathLike[str]

_APPLICATION_ID = int.from_bytes(b"EvGO", "big")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE records (position INTEGER PRIMARY KEY, kind TEXT, content BLOB, checksum INTEGER);
"""
_LOCK_SECONDS = 20  # a reader and the writer wait for each other far more briefly
_held_here: set[Path] = set()


class Checkpoint:
    """The one writer of a file. `sync` adds whatever `run` has gained, all of it or none."""

    def __init__(self, path: PathLike, new_run: Run | None = None) -> None:
        """Open the run at `path`. If there is none, start it as `new_run`."""
        self.path = _as_path(path).resolve()  # the working folder may change
        with contextlib.ExitStack() as resources:
            resources.enter_context(_writer_lock(self.path))
            if new_run is not None and not self.path.exists():
                _create(self.path, new_run)
            self.run = read(self.path)
            self._connection = resources.enter_context(_connected(self.path))
            self._resources = resources.pop_all()
        self._written = Extent.of(self.run)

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
        return _as_path(path).resolve() == self.path

    def sync(self) -> None:
        extent = Extent.of(self.run)
        if extent == self._written:
            return
        is_amended = extent.amendments != self._written.amendments
        with _write_errors(self.path):
            try:
                _store(self._connection, self.run, None if is_amended else self._written)
                self._written = extent
            except KeyboardInterrupt:  # it may have come before the commit or after it
                self._connection.rollback()
                self._written = Extent.of(read(self.path))
                raise

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self.run.stamps.add(_stamp(self._connection))
        self._resources.close()


def read(path: PathLike, *, with_points: bool = True) -> Run:
    """Load a run, also one that is being written; or only its space and its settings."""
    path = _as_path(path)
    if not path.is_file():
        raise CheckpointError(f"There is no saved run at {path}. Check the path.")
    try:
        with _connected(path) as connection:
            connection.execute("BEGIN")  # one consistent view
            _check_format(path, connection)
            records = _verified(connection)
            run = file_format.replay(records if with_points else [next(records)])
            if with_points:
                run.stamps.add(_stamp(connection))
            return run
    except (sqlite3.Error, ValueError, StopIteration) as error:
        _refuse_locked(path, error)
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CANT", "SQLITE_READONLY")):
            raise CheckpointError(
                f"Cannot open {path} ({error}). Check its permissions."
            ) from error
        raise CheckpointError(
            f"{path} is damaged, or is not a saved run ({error}). It has not been changed. "
            "Restore it from a copy, or give another path."
        ) from error


def write(path: PathLike, run: Run, overwrite: bool = False) -> None:
    """Save a whole run, over nothing but what it was read from or has been written as."""
    path = _as_path(path)
    if not overwrite and path.exists() and path.stat().st_size and _stamp_at(path) is None:
        raise CheckpointError(
            f"{path} is not a saved run, or is damaged. It has not been changed. Save under "
            "another name, or give up what it holds with overwrite=True."
        )
    with _writer_lock(path), _write_errors(path):
        stamp = _stamp_at(path) if path.is_file() else None
        if not (overwrite or stamp in {None, *run.stamps} or stamp == _stamp_of(run)):
            raise CheckpointError(
                f"{path} holds something that this run has not read, such as results that were "
                "told meanwhile. It has not been changed. Load it and tell it what is new, save "
                "under another name, or give up what it holds with overwrite=True."
            )
        if stamp is None:
            _create(path, run)
        with _connected(path) as connection:
            if stamp is not None:
                _store(connection, run, None)
            run.stamps.add(_stamp(connection))


def check_same(path: PathLike, stored: Run, wanted: Run, unspecified: Collection[str]) -> None:
    """Raise if the stored run differs in anything that the caller specified."""
    has, wants = _definition(stored), _definition(wanted)
    for name in has | wants:
        if name not in unspecified and has.get(name) != wants.get(name):
            subject = "another space" if name.startswith("variable") else "other settings"
            raise CheckpointError(
                f"{path} holds a run with {subject}: its {name} is "
                f"{has.get(name, 'absent')!s:.500}, and this call's is "
                f"{wants.get(name, 'absent')!s:.500}. The file has not been changed. Repeat the "
                "original call, or give another path. change() and `evogo change` can change a "
                "run's space and goals, but not the preset's settings."
            )


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"A saved run needs a file's name, such as 'run.evogo', not {path!r}.")
    return Path(path)


def _definition(run: Run) -> dict[str, object]:
    described = run.describe()
    space, settings = described.pop("space"), described.pop("settings")
    variables = {f"variable {name!r}": table for name, table in space["variables"].items()}
    # The outcomes' order decides which is the first, and dicts are equal in any order.
    described["objectives"] = described["objectives"] and list(described["objectives"].items())
    return variables | {"variable order": run.space.names} | described | settings


def _check_format(path: Path, connection: sqlite3.Connection) -> None:
    def pragma(name: str) -> int:
        return int(connection.execute(f"PRAGMA {name}").fetchone()[0])

    if pragma("application_id") != _APPLICATION_ID:
        raise ValueError("it lacks the mark of one")
    if pragma("user_version") > FORMAT_VERSION:
        raise CheckpointError(
            f"{path} has format {pragma('user_version')}, which is newer than this release's "
            f"format {FORMAT_VERSION}. Upgrade evogo-keras. The file has not been changed."
        )
    if path.stat().st_size < pragma("page_count") * pragma("page_size"):
        raise ValueError("it is cut short")
    if connection.execute("PRAGMA quick_check").fetchone() != ("ok",):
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


def _stamp(connection: sqlite3.Connection) -> int:
    """A number that differs whenever the file's records do."""
    return hash(tuple(connection.execute("SELECT checksum FROM records ORDER BY position")))


def _stamp_of(run: Run) -> int:
    return hash(tuple((_checksum(*record),) for record in file_format.additions(run, None)))


def _stamp_at(path: Path) -> int | None:
    """None if no whole run is there."""
    try:
        with _connected(path) as connection:
            _check_format(path, connection)
            return _stamp(connection)
    except (sqlite3.Error, ValueError) as error:
        _refuse_locked(path, error)
        return None


def _store(connection: sqlite3.Connection, run: Run, written: Extent | None) -> None:
    """Add to what is `written`, or replace it all. The file stays the same one for its readers."""
    with connection:
        if written is None:
            connection.execute("DELETE FROM records")
        _append(connection, file_format.additions(run, written))
        # An older release would misread what was just added.
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _create(path: Path, run: Run) -> None:
    with _write_errors(path), replacing(path) as draft:
        with _connected(draft) as connection:
            connection.executescript("PRAGMA journal_mode = OFF;" + _SCHEMA)
            _store(connection, run, None)
        # A killed writer's journal belongs to an earlier file, and would damage this one.
        Path(f"{path.resolve()}-journal").unlink(missing_ok=True)


def _connected(path: Path) -> contextlib.closing[sqlite3.Connection]:
    """SQLite would create a file that is not there, so its callers look first."""
    opened = sqlite3.connect(path.resolve(), timeout=_LOCK_SECONDS, check_same_thread=False)
    return contextlib.closing(opened)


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
        _refuse_locked(path, error)
        raise CheckpointError(
            f"Cannot write {path} ({error}). It still holds what it held. If the disk is full, "
            "free some space; otherwise check the permissions. Then repeat the call."
        ) from error


def _refuse_locked(path: Path, error: Exception) -> None:
    if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
        raise CheckpointError(
            f"Another program has kept {path} locked for {_LOCK_SECONDS} seconds. The file has "
            "not been changed. Close that program, and repeat the call."
        ) from error
