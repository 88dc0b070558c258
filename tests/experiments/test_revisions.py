"""A record's key has its method's revision, so a preset must not change without its revision."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import PAPER, TESTS, bowl

import evogo_keras as eg
from evogo_keras.experiments import methods, scales, tasks

CASES = {
    # On some seeds, rounding changes the third batch. On this one, both back ends agree.
    "adaptive": (100, {"walk_steps": 0, "seed": 1}),
    "paper": (30, PAPER),
    "pool": (5, {}),
    "walk": (100, {}),
}


def seeded_output(name):
    """Each batch's mean and spread, which another machine's rounding hardly moves."""
    size, settings = CASES[name]
    result = eg.minimize(
        lambda x: bowl(x) + 20 * np.sin(2 * x[0]), [(-5, 5)] * 3, 3 * size, size, **settings
    )
    batches = result.history.x.reshape(3, size, 3)[1:]
    return np.r_[batches.mean(axis=1), batches.std(axis=1)].ravel().round(4).tolist()


def seeded_subspace_output():
    """The batch after a walk, across the valley and along it."""
    problem = eg.problems.get("valley", 24)
    result = eg.minimize(problem, problem.bounds, 400, 200, vectorized=True, full_matrix_limit=0)
    batch = result.history.x[200:]
    return np.r_[batch.mean(axis=0)[:4], 100 * (batch @ problem.direction).std()].round(4).tolist()


@pytest.mark.parametrize("name", [*CASES, "subspace"])
def test_a_changed_output_needs_a_new_revision(name):
    pinned = json.loads((TESTS / "data" / "revisions.json").read_text())
    preset = name if name in ("paper", "pool") else "adaptive"
    key = f"{name} {methods.REVISIONS.get(preset, 1)}"
    found = seeded_output(name) if name in CASES else seeded_subspace_output()
    advice = f"Raise methods.REVISIONS[{preset!r}], and pin this under the new number: {found}"
    assert pinned.get(key) == pytest.approx(found, abs=0.01), advice


def test_a_new_revision_retires_the_methods_records_and_no_others(monkeypatch):
    run = scales.RunSpec(tasks.functions(5)[0], methods.PAPER, 5, 60)
    runs = [run, replace(run, method=methods.ABLATIONS[0]), replace(run, method=methods.ADAPTIVE)]
    before = [run.key for run in runs]
    monkeypatch.setitem(methods.REVISIONS, "paper", 99)
    assert [run.key == key for run, key in zip(runs, before, strict=True)] == [False, False, True]


@pytest.mark.parametrize(
    ("part", "retired"), [("adaptive", [False, True, True]), ("pool", [True, True, False])]
)
def test_a_revision_retires_only_the_batch_sizes_that_its_part_serves(part, retired, monkeypatch):
    sized = [tasks.campaigns(size, "branin")[0] for size in (10, 11, 100)]
    runs = [scales.RunSpec(task, methods.ADAPTIVE, 5, 60) for task in sized]
    before = [run.key for run in runs]
    monkeypatch.setitem(methods.REVISIONS, part, 99)
    assert [run.key != key for run, key in zip(runs, before, strict=True)] == retired


def test_a_key_has_only_the_settings_that_differ_from_the_presets():
    def key(**settings):
        return scales.RunSpec(tasks.functions(5)[0], methods.PAPER.changed(**settings), 5, 60).key

    assert key() == key(split_factor=0.1) != key(split_factor=0.2)
