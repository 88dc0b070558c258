"""Asynchronous runs."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BATCH, BOUNDS, POPULATION, bowl, run, wait_until

import evogo_keras as eg
from evogo_keras.search.proposer import Proposer


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as pool:
        yield {"executor": pool, "asynchronous": True, **POPULATION}


def test_no_worker_waits_for_the_slowest(parallel, tmp_path):
    def first_ends_last(x):
        deadline = time.monotonic() + 200
        while not x.any() and len(list(tmp_path.iterdir())) < 3 * BATCH:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        (tmp_path / str(x.tolist())).touch()
        return float(np.sum((x - 2) ** 2))

    options = {"x0": np.zeros(3), "asynchronous": True, **POPULATION, **parallel}
    result = run(first_ends_last, batches=4, **options)
    assert (result.status, result.nfev, len(list(tmp_path.iterdir()))) == ("budget", 120, 120)
    assert result.fun < 0.1


def test_a_value_is_written_while_the_model_is_being_fitted(threads, tmp_path, monkeypatch):
    path, is_fitting, propose = tmp_path / "run.evogo", threading.Event(), Proposer.propose

    def slow_fit(proposer, count):
        if len(proposer.run.archive):
            is_fitting.set()
            wait_until(lambda: eg.EvoGO.load(path).result().nfev == BATCH, 30)
            raise KeyboardInterrupt
        return propose(proposer, count)

    calls = []

    def objective(x):
        calls.append(tuple(x))
        assert x.any() or is_fitting.wait(30)
        return bowl(x)

    options = {"batches": 2, "x0": np.zeros(3), "checkpoint": path, **threads}
    monkeypatch.setattr(Proposer, "propose", slow_fit)
    with pytest.warns(eg.EvoGOWarning, match="Interrupted"):
        run(objective, **options)
    monkeypatch.undo()
    assert run(objective, **options).nfev == len(calls) == len(set(calls)) == 2 * BATCH


def test_it_stops_at_a_target_by_a_callback_and_when_the_space_is_used_up(threads):
    reached = run(target=0.01, batches=20, **threads)
    assert (reached.status, reached.fun <= 0.01, reached.nfev < 10 * BATCH) == (
        "target",
        True,
        True,
    )
    assert run(callback=lambda result: result.nfev >= BATCH, **threads).status == "callback"
    finite = eg.minimize(lambda p: p["n"], {"n": eg.Integer(1, 7)}, 50, **threads)
    assert (finite.status, finite.nfev) == ("exhausted", 7)


def test_quick_failures_neither_end_the_run_early_nor_use_up_the_budget(threads):
    with pytest.raises(eg.EvaluationError, match=f"All {BATCH} evaluations"):
        run(lambda x: 1 / 0, **threads)

    def slow_success(x):
        time.sleep(1 / int(not x.any()))
        return 1.0

    with pytest.warns(eg.EvoGOWarning, match="ZeroDivisionError"):
        assert eg.minimize(slow_success, BOUNDS, 10, x0=np.zeros(3), **threads).fun == 1


def test_an_error_in_writing_ends_the_run_with_what_it_has(threads, tmp_path, monkeypatch):
    def fills_the_disk(x):
        monkeypatch.setattr("evogo_keras.run.checkpoint._append", lambda *_: open(tmp_path))  # noqa: SIM115
        return bowl(x)

    with pytest.raises(eg.CheckpointError) as caught:
        run(fills_the_disk, checkpoint=tmp_path / "run.evogo", **threads)
    assert caught.value.result.nfev > 0
