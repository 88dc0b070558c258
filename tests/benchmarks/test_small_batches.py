"""What a lab waits for, and whether it can trust the intervals."""

import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import reference_data
from measure import in_fresh_process, report, seconds

import evogo_keras as eg
from evogo_keras.experiments.methods import ADAPTIVE, baseline
from evogo_keras.experiments.records import execute
from evogo_keras.experiments.scales import RunSpec
from evogo_keras.experiments.tasks import campaigns
from evogo_keras.problems.campaigns import CAMPAIGNS, TABLES_VARIABLE

pytestmark = pytest.mark.benchmark
TABLES = ("arylation", "suzuki", "amination-1", "amination-2", "barrel")


def table(name, monkeypatch):
    monkeypatch.setenv(TABLES_VARIABLE, str(reference_data("lab")))
    campaign = CAMPAIGNS[name][1]()
    rows = campaign.space.all_rows()
    values = campaign.measure(rows)[:, 0]
    return campaign.space, rows[np.isfinite(values)], values[np.isfinite(values)]


@pytest.mark.parametrize("name", TABLES)
def test_intervals_cover_the_rows_that_were_left_out(name, monkeypatch):
    space, rows, values = table(name, monkeypatch)
    for size in (20, 50, 200):
        covered = []
        for seed in range(30, 50):
            told, left = np.split(np.random.default_rng(seed).permutation(len(rows)), [size])
            with eg.EvoGO(space) as optimizer:
                optimizer.tell(space.to_points(rows[told]), values[told])
                mean, std = optimizer.predict(space.to_points(rows[left]))
            covered.append(np.mean(np.abs(values[left] - mean) < 1.645 * std))
        report(f"90 % intervals from {size} rows of {name}", f"{np.mean(covered):.1%}", "85 to 95")
        assert 0.8 < np.mean(covered) < 0.97


@pytest.mark.parametrize("name", ["suzuki", "hartmann6"])
def test_asking_on_fifty_rows(name, tmp_path, monkeypatch):
    monkeypatch.setenv(TABLES_VARIABLE, str(reference_data("lab")))
    campaign, path = CAMPAIGNS[name][1](), tmp_path / "run.evogo"
    optimizer = eg.EvoGO(campaign.space, 8)
    points = optimizer.ask(50)
    optimizer.tell(points, campaign.measure(campaign.space.to_rows(points))[:, 0])
    silences = []

    def ask():
        optimizer.save(path, overwrite=True)
        command, start = [sys.executable, "-m", "evogo_keras", "ask", path], time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert process.stderr.readline().startswith(b"Learning")
            silences.append(time.perf_counter() - start)
            assert process.stdout.read().count(b"\n") == 9

    imports = "from evogo_keras.runtime import backend; backend.load_keras(); backend.load_gpflow()"
    importing = seconds(lambda: subprocess.run([sys.executable, "-c", imports], check=True), 2)
    report(f"evogo ask on {name}, over the imports", f"{seconds(ask, 2) / importing:.2f}", 1.5)
    report("its first message, and the imports", f"{min(silences):.1f} s, {importing:.1f} s", "1 s")


MANY_ROWS = """
x = np.random.default_rng(0).random((100_000, 6))
imported, start = peak_gib(), time.perf_counter()
optimizer = eg.EvoGO([(0, 1)] * 6, 8)
optimizer.tell(x, np.sum((x - 0.3) ** 2, axis=1))
best = np.sum((optimizer.ask() - 0.3) ** 2, axis=1).min()
print(json.dumps([time.perf_counter() - start, imported, peak_gib(), best, optimizer.result().fun]))
"""


def test_a_small_batch_from_100_000_rows():
    spent, imported, peak, best, known = in_fresh_process(MANY_ROWS)
    measured = f"{spent:.1f} s, {peak:.2f} GiB, of which the imports {imported:.2f}"
    report("8 points from 100,000 rows", measured, "30 s, 1 GB")
    assert best < known


@pytest.mark.parametrize("name", ["suzuki", "branin", "hartmann6", "vessel", "branincurrin"])
def test_ten_rounds_beside_optunas_gp_sampler(name, monkeypatch):
    pytest.importorskip("torch", reason="install the peers extra")
    monkeypatch.setenv(TABLES_VARIABLE, str(reference_data("lab")))
    (task,) = campaigns(10 if name in ("hartmann6", "vessel") else 5, name)

    def spent(method, seed):
        record = execute(RunSpec(task, method, seed, 600))
        assert record.status == "finished"
        return record.optimizer_seconds

    first, later = (spent(ADAPTIVE, seed) for seed in (20, 21))
    theirs = spent(*baseline("optuna-gp"), 21)
    measured = f"{later / theirs:.2f}, and with compiling {first / theirs:.2f}, of {theirs:.1f} s"
    report(f"ten rounds on {name}, over Optuna's GP sampler", measured, 0.5)
