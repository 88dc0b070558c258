"""A write replaces only what it has read or made, and does so whole or not at all."""

import contextlib
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import environment

import evogo_keras as eg
from evogo_keras.run import checkpoint

LINE = [(0, 1)]


@pytest.fixture
def path(tmp_path):
    optimizer = eg.EvoGO(LINE, 4)
    optimizer.tell([0.1, 0.2], [1, 2])
    optimizer.save(tmp_path / "run.evogo")
    return tmp_path / "run.evogo"


def values(path):
    return eg.EvoGO.load(path).result().history.y.tolist()


def test_a_relative_checkpoint_stays_where_it_was_opened(path, monkeypatch):
    (path.parent / "other").mkdir()
    monkeypatch.chdir(path.parent / "other")
    with eg.EvoGO(LINE, checkpoint="run.evogo") as optimizer:
        optimizer.tell([0.5], [50])
        monkeypatch.chdir(path.parent)
        optimizer.correct(ids=[0], y=[5])
        with pytest.raises(eg.CheckpointError, match="has not read"):
            optimizer.save("run.evogo")
    assert (values("run.evogo"), values("other/run.evogo")) == ([1, 2], [5])


@pytest.mark.parametrize(
    "meanwhile", [lambda o: o.tell([0.3], [3]), lambda o: o.withdraw(ids=[0]), lambda o: o.ask(1)]
)
def test_saving_does_not_erase_what_came_meanwhile(path, meanwhile):
    loaded = eg.EvoGO.load(path)
    with eg.EvoGO(LINE, checkpoint=path) as other:
        meanwhile(other)
    before = path.read_bytes()
    loaded.tell([0.9], [9])
    with pytest.raises(eg.CheckpointError, match="told meanwhile"):
        loaded.save(path)
    assert path.read_bytes() == before
    other.save(path)
    loaded.save(path, overwrite=True)
    assert values(path) == [1, 2, 9]


def test_saving_replaces_what_it_has_read_or_made_or_would_make(path):
    again = eg.EvoGO(LINE, 4)
    again.tell([0.1, 0.2], [1, 2])
    again.save(path)
    loaded = eg.EvoGO.load(path)
    for value in (7, 8):
        loaded.correct(ids=[0], y=[value])
        loaded.save(path)
    assert values(path) == [8, 2]
    notes = Path(path.parent, "results.csv")
    notes.write_text("x,value")
    with pytest.raises(eg.CheckpointError, match=r"not a saved run.*overwrite=True"):
        loaded.save(notes)
    assert list(path.parent.glob("results*")) == [notes]
    assert notes.read_text() == "x,value"


CORRECTING = """
import sys, evogo_keras as eg
with eg.EvoGO([(0, 1)], checkpoint=sys.argv[1]) as optimizer:
    for value in range(150):
        optimizer.tell([0.5] * 20, [value] * 20)
        optimizer.correct(ids=[0], y=[value])
"""


def test_a_reader_beside_a_correcting_writer(path):
    writer = subprocess.Popen([sys.executable, "-c", CORRECTING, path], env=environment())
    sizes = set()
    while writer.poll() is None:
        sizes.add(len(checkpoint.read(path).archive) % 20)
    assert (writer.returncode, sizes, values(path)[0]) == (0, {2}, 149)


def test_a_locked_file_is_called_locked(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_LOCK_SECONDS", 0.05)
    with eg.EvoGO(LINE, checkpoint=path) as optimizer:
        with contextlib.closing(sqlite3.connect(path)) as viewer:
            viewer.execute("BEGIN EXCLUSIVE")
            for call in (lambda: eg.EvoGO.load(path), lambda: optimizer.tell([0.3], [3])):
                with pytest.raises(eg.CheckpointError, match=r"Another program has kept .* locked"):
                    call()
        optimizer.tell([0.3], [3])
    assert values(path) == [1, 2, 3]


@pytest.mark.parametrize(
    "call",
    [
        lambda o: o.tell([0.3], [3]),
        lambda o: o.ask(1),
        lambda o: o.correct(ids=[0], y=[7]),
        lambda o: o.change([(0, 1), (0, 1)], fill={"x1": 0.5}),
    ],
)
def test_a_call_that_is_repeated_after_a_full_disk_counts_once(path, call, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    unbroken = eg.EvoGO.load(path)
    call(unbroken)
    with eg.EvoGO(LINE, checkpoint=path) as optimizer:
        with monkeypatch.context() as patch:
            patch.setattr(checkpoint, "_append", full_disk)
            with pytest.raises(eg.CheckpointError, match="repeat the call"):
                call(optimizer)
        call(optimizer)
    assert eg.EvoGO.load(path).export().equals(unbroken.export())


def test_a_path_must_be_one():
    for call in (
        lambda: eg.minimize(sum, [(0, 1)], checkpoint=1),
        lambda: eg.EvoGO([(0, 1)]).save(True),
        lambda: eg.EvoGO.load(None),
    ):
        with pytest.raises(ValueError, match="needs a file's name"):
            call()
