import sqlite3
import subprocess
import sys

import numpy as np
import pytest
from helpers import BATCH, BOUNDS, bowl, environment, python, run, stepped, wait_until

import evogo_keras as eg


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.evogo"


class Counted:
    """The bowl, which notes its calls, and is interrupted at one of them."""

    def __init__(self, interrupted_at=None):
        self.calls, self.interrupted_at = [], interrupted_at

    def __call__(self, x):
        if len(self.calls) == self.interrupted_at:
            self.interrupted_at = None
            raise KeyboardInterrupt
        self.calls.append(tuple(x))
        return bowl(x)


@pytest.mark.keras
@pytest.mark.parametrize("moment", [0, BATCH, 2 * BATCH + 7])
def test_a_resumed_run_ends_as_an_unbroken_one(path, moment):
    objective = Counted(moment)
    with pytest.warns(eg.EvoGOWarning, match="Interrupted"):
        broken = run(objective, batches=4, checkpoint=path)
    assert (broken.status, broken.success, broken.nfev) == ("interrupted", False, moment)
    resumed = run(objective, batches=4, checkpoint=path)
    assert objective.calls == list(map(tuple, run(batches=4).history.x))
    assert len(resumed.history.traces) == 3


def test_a_larger_budget_extends_a_finished_run(path):
    objective = Counted()
    for budget, size in ((2 * BATCH, BATCH), (2 * BATCH, None), (4 * BATCH, None)):
        result = eg.minimize(objective, BOUNDS, budget, size, checkpoint=path)
        assert len(objective.calls) == result.nfev == budget
    np.testing.assert_array_equal(result.history.x, run(batches=4).history.x)


KILLABLE = """
import os, signal, sys, evogo_keras as eg
from evogo_keras.run import checkpoint
from helpers import bowl, BOUNDS
path, writes = sys.argv[1], iter(range(int(sys.argv[2]), -1, -1))
append = checkpoint._append
def dying(connection, records):
    connection.execute("PRAGMA cache_size = 1")  # half a transaction reaches the file
    append(connection, records)
    if next(writes, 1) == 0:
        os.kill(os.getpid(), signal.SIGKILL)
checkpoint._append = dying
def logged(x):
    with open(path + ".log", "a") as log:
        print(x[0], file=log)
    return bowl(x)
eg.minimize(logged, BOUNDS, 400, 400, checkpoint=path)
"""


def test_kills_during_writes_and_at_any_moment_lose_nothing_that_was_written(path):
    log = path.with_suffix(".evogo.log")

    def calls():
        return log.read_text().split() if log.exists() else []

    def start(fatal_write):
        command = [sys.executable, "-c", KILLABLE, str(path), str(fatal_write)]
        return subprocess.Popen(command, env=environment())

    for fatal_write in (0, 1, 5):  # creating the file, adding the batch, adding a value
        assert start(fatal_write).wait() == -9
    for count in (30, 90):
        process = start(-1)
        wait_until(lambda count=count: len(calls()) > count)
        process.kill()
        process.wait()
        assert eg.EvoGO.load(path).result().nfev >= len(set(calls())) - 1
    assert start(-1).wait() == 0
    # Only the one evaluation that each of the last three kills caught under way may come again.
    assert len(set(calls())) == 400
    assert len(calls()) <= 403
    unbroken = eg.minimize(bowl, BOUNDS, 400, 400).history
    np.testing.assert_array_equal(eg.EvoGO.load(path).result().history.y, unbroken.y)


def newer(path):
    with sqlite3.connect(path) as connection:
        connection.execute("PRAGMA user_version = 4")


def flip_a_value(path):
    value = eg.EvoGO.load(path).result().history.y[3].tobytes()
    path.write_bytes(path.read_bytes().replace(value, np.float64(0.5).tobytes()))


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (newer, "format 4, which is newer.*Upgrade"),
        (flip_a_value, "damaged.*checksum"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096]), "damaged"),
        (lambda path: path.write_bytes(b""), "not a saved run"),
        (lambda path: path.write_text("my notes " * 100), "not a saved run"),
    ],
)
def test_an_unusable_file_is_refused_and_left_alone(path, harm, message):
    run(batches=1, checkpoint=path)
    harm(path)
    before = path.read_bytes()
    with pytest.raises(eg.CheckpointError, match=message):
        run(checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": [(-5, 6)] * 3}, "another space: its variable 'x0'"),
        ({"bounds": BOUNDS[:2]}, "another space"),
        ({"seed": 1}, "its seed is 0, and this call's is 1"),
        ({"maximize": True}, "maximize"),
        ({"train_steps": 7}, "train_steps"),
    ],
)
def test_another_run_is_refused(path, change, message):
    run(batches=1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(eg.CheckpointError, match=message):
        run(checkpoint=path, **change)
    assert path.read_bytes() == before
    assert run(batches=1, checkpoint=path).nfev == BATCH  # and the lock was released


def test_a_second_writer_is_refused_and_a_reader_is_not(path):
    with eg.EvoGO(BOUNDS, BATCH, checkpoint=path) as first:
        first.tell(first.ask()[:2], [1, 2])
        for write in (lambda: run(checkpoint=path), lambda: eg.EvoGO(BOUNDS).save(path)):
            with pytest.raises(eg.CheckpointError, match="This process is writing"):
                write()
        code = "import sys, evogo_keras as eg; eg.EvoGO([(0, 1)]).save(sys.argv[1])"
        other = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
        assert "Another run is writing" in other.stderr
        assert eg.EvoGO.load(path).result().nfev == 2


FULL_DISK = """
import resource, signal, sys, evogo_keras as eg
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (24_000, 24_000))
try:
    eg.minimize(sum, [(0, 1)], 200, 200, checkpoint=sys.argv[1])
except eg.CheckpointError as error:
    print(error.result.nfev, error)
"""


def test_a_full_disk_keeps_the_file_whole_and_hands_over_the_rest(path):
    count, message = python(FULL_DISK, path).split(" ", 1)
    assert "If the disk is full" in message
    assert eg.EvoGO.load(path).result().nfev == int(count) - 1 > 0
    assert eg.minimize(sum, [(0, 1)], 200, 200, checkpoint=path).nfev == 200


def test_a_loaded_run_has_the_same_model_and_asks_for_its_own_parts(path):
    optimizer, x = stepped(3), np.ones((2, 3))
    optimizer.save(path)
    models = optimizer.model, eg.EvoGO.load(path).model
    np.testing.assert_array_equal(*(model.predict(x, verbose=0) for model in models))

    def generator(dim):
        return eg.models.Generator(dim, ())

    eg.EvoGO(BOUNDS, generator=generator).save(path, overwrite=True)
    with pytest.raises(ValueError, match=r"EvoGO.load\(path, generator=...\)"):
        eg.EvoGO.load(path).ask()
    assert len(eg.EvoGO.load(path, generator=generator).ask()) == 100


def test_a_choice_that_a_file_cannot_hold_is_refused_before_any_evaluation(path):
    with pytest.raises(ValueError, match="Use names"):
        eg.minimize(pytest.fail, {"f": eg.Choice([min, max])}, checkpoint=path)
    assert not path.exists()


def test_a_name_may_have_what_an_address_would_escape(tmp_path):
    path = tmp_path / "run #1 at 50%.evogo"
    optimizer = eg.EvoGO([(0, 1)])
    optimizer.tell([[0.5]], [3])
    optimizer.save(path)
    assert eg.EvoGO.load(path).result().fun == 3
