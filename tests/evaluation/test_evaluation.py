import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from helpers import BOUNDS, bowl, environment, is_alive, python, run, wait_until

import evogo_keras as eg
from evogo_keras.evaluation.command import split


def test_a_closure_gives_the_same_run_in_any_order_of_completion(parallel):
    offset = 1.5

    def slow_at_random(x):
        time.sleep(abs(x[0]) % 0.004)
        return float(np.sum((x - offset) ** 2))

    expected = run(slow_at_random, batches=3).history
    np.testing.assert_array_equal(run(slow_at_random, batches=3, **parallel).history.x, expected.x)
    chunked = run(
        lambda x: np.sum((x - offset) ** 2, axis=1), batches=3, vectorized=True, **parallel
    )
    np.testing.assert_array_equal(chunked.history.y, expected.y)


def test_each_kind_of_failure_costs_one_point(parallel):
    def fragile(x):
        stratum = int(10 * x[0])
        if stratum == 1:
            raise ZeroDivisionError("no flow")
        if stratum == 3:
            time.sleep(600)
        if stratum == 5:
            os.kill(os.getpid(), signal.SIGKILL)
        if stratum == 7:
            os._exit(3)
        print("chatter")
        return x[0]

    with pytest.warns(eg.EvoGOWarning, match="An evaluation failed"):
        history = eg.minimize(fragile, [(0, 1)], 10, timeout=2, **parallel).history
    reasons = {int(10 * history.x[row, 0]): reason for row, reason in history.reasons.items()}
    assert reasons == {
        1: "ZeroDivisionError: no flow",
        3: "The evaluation ran past the timeout of 2 s.",
        5: "The worker process died (signal 9: Killed).",
        7: "The worker process died (exit code 3).",
    }
    np.testing.assert_array_equal(history.y[~history.failed], history.x[~history.failed, 0])
    assert history.failed.sum() == 4


def test_a_crash_does_not_cost_the_point_that_waits_behind_it():
    def crashing(x):
        return os._exit(3) if int(200 * x[0]) % 50 == 7 else x[0]

    with pytest.warns(eg.EvoGOWarning, match="exit code 3"):
        history = eg.minimize(crashing, [(0, 1)], 200, 200, workers=2).history
    np.testing.assert_array_equal(history.failed, (200 * history.x[:, 0]).astype(int) % 50 == 7)
    np.testing.assert_array_equal(history.y[~history.failed], history.x[~history.failed, 0])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_first_batch_that_fails_shows_the_users_traceback(workers):
    def misspelled(x):
        return x.summ()

    with pytest.raises(eg.EvaluationError, match=r"(?s)All 30 .* in misspelled.*AttributeError"):
        run(misspelled, workers=workers)


@pytest.mark.parametrize(
    ("objective", "vectorized", "message"),
    [
        (lambda x: x, False, "returned 3 values for 1 point"),
        (lambda x: None, False, "returned None"),
        (lambda x: x[1:, 0], True, "returned 29 values for 30 point"),
        (lambda x: np.nan, False, "No value was finite"),
    ],
)
def test_an_objective_that_gives_no_values(objective, vectorized, message):
    with pytest.raises(eg.EvaluationError, match=message):
        run(objective, vectorized=vectorized)


def test_an_objective_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent to another process"):
        run(lambda x: lock.locked(), workers=2)


LEAN_WORKERS = """
import os, sys, types, evogo_keras as eg
sys.modules["keras"] = types.SimpleNamespace(backend=types.SimpleNamespace(backend=lambda: "jax"))
walker = eg.problems.get("walker", max_steps=3)
def objective(x):
    walker(x)
    assert not {"keras", "tensorflow", "jax"} & set(sys.modules)
    assert int(os.environ["OPENBLAS_NUM_THREADS"]) <= max(1, os.cpu_count() / 2)
    walker.environment.uses = getattr(walker.environment, "uses", 0) + 1
    return walker.environment.uses
history = eg.minimize(objective, walker.bounds, 40, 40, workers=2).history
print(history.failed.sum(), (history.y == 1).sum())
"""


def test_workers_stay_lean_and_build_their_simulator_once():
    failures, simulators_built = map(int, python(LEAN_WORKERS).split())
    assert failures == 0
    assert simulators_built <= 2


STUCK = """
import pathlib, subprocess, sys, evogo_keras as eg
def objective(x):
    if x[0] > 0.85:  # three points, since a worker may hold two
        pathlib.Path(sys_argv, f"stuck {x[0]}").touch()
        subprocess.run([sys.executable, "-c", "import time; time.sleep(600)"])
    pathlib.Path(sys_argv, f"done {x[0]}").touch()
    return x[0]
sys_argv = sys.argv[1]
result = eg.minimize(objective, [(0, 1)], 20, 20, workers=2)
print(result.status, result.nfev)
"""


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_ctrl_c_keeps_what_has_finished_and_nothing_is_left_running(tmp_path, sent):
    code = f"import signal; signal.signal(2, signal.default_int_handler)\n{STUCK}"
    command = [sys.executable, "-c", code, str(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as process:
        parent = psutil.Process(process.pid)
        wait_until(lambda: len(list(tmp_path.glob("stuck*"))) == 2)
        wait_until(lambda: len(parent.children(recursive=True)) == 4)
        family = parent.children(recursive=True)
        process.send_signal(sent)
        output = process.stdout.read()

    wait_until(lambda: not any(map(is_alive, family)), 10)
    if sent == signal.SIGINT:
        assert output == f"interrupted {len(list(tmp_path.glob('done*')))}\n"


def test_progress_is_silent_in_a_pipe_unless_asked_for(capsys, monkeypatch):
    run(batches=1)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    best = eg.minimize(bowl, BOUNDS, 10).fun
    shown = capsys.readouterr().err
    assert f"10/10, best measured {best:.6g}" in shown
    assert "left]" in shown


def test_an_empty_cluster_is_used_as_it_grows():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    options |= {"protocol": "tcp"}
    with (
        LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        threading.Timer(1, cluster.scale, [2]).start()
        result = eg.minimize(
            lambda x: time.sleep(0.2) or np.full(len(x), os.getpid()),
            [(0, 1)],
            32,
            32,
            vectorized=True,
            executor=client,
        )
    assert len(set(result.history.y)) == 2


def test_workers_get_the_settings_that_share_a_gpu(monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
    for workers in (2, 1):
        result = eg.minimize(
            lambda x: os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false",
            BOUNDS,
            2,
            workers=workers,
        )
        assert result.fun == 1


def test_a_windows_command_keeps_its_backslashes():
    text = r""""C:\Program Files\sim.exe" \\server\O'Neil\in.txt {x}#1"""
    assert split(text, is_windows=True) == [
        r"C:\Program Files\sim.exe",
        r"\\server\O'Neil\in.txt",
        "{x}#1",
    ]
    assert split(r"a\ b 'c d' #e", is_windows=False) == ["a b", "c d", "#e"]
