"""A run that any release saved opens whole, and goes on."""

import contextlib
import json
import shutil
import sqlite3

import numpy as np
import pytest
from helpers import TESTS

import evogo_keras as eg
from evogo_keras.run import checkpoint


def fixture(version, tmp_path):
    path = shutil.copy(TESTS / "data" / f"format-{version}.evogo", tmp_path)
    return path, json.loads((TESTS / "data" / f"format-{version}.json").read_text())


def version_of(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.keras
@pytest.mark.parametrize("version", range(1, checkpoint.FORMAT_VERSION + 1))
def test_a_run_of_each_format_opens_whole_and_goes_on(version, tmp_path):
    path, saved = fixture(version, tmp_path)
    optimizer = eg.EvoGO.load(path)
    result = optimizer.result()
    assert version_of(path) == version
    assert (result.x, result.fun, result.nfev) == (saved["x"], saved["fun"], saved["nfev"])
    assert optimizer.pending() == saved["pending"]
    assert list(result.history.reasons.values()) == saved["reasons"]
    assert len(result.history.traces) == 2
    assert len(optimizer.ask(5)) == 5


def test_format_1_becomes_the_latest_at_the_first_write_and_loses_nothing(tmp_path):
    path, saved = fixture(1, tmp_path)
    run = eg.EvoGO.load(path).run
    settings = {"preset": run.config, "maximize": run.maximize, "x0": run.space.to_points(run.x0)}
    with eg.EvoGO(run.space, seed=None, checkpoint=path, **settings) as optimizer:
        before = optimizer.result().history.to_dataframe()
        assert version_of(path) == 1
        optimizer.tell(saved["pending"][:1], [saved["fun"]])
    after = eg.EvoGO.load(path).result().history.to_dataframe()
    assert (version_of(path), len(after)) == (checkpoint.FORMAT_VERSION, saved["nfev"] + 1)
    assert len(before.merge(after)) == saved["nfev"]


def test_format_2_keeps_constraints_and_every_outcome(tmp_path):
    path, saved = fixture(2, tmp_path)
    optimizer = eg.EvoGO.load(path)
    result = optimizer.result()
    assert result.front.to_dict("records") == saved["front"]
    assert result.hypervolume == pytest.approx(saved["hypervolume"])
    assert result.history.feasible.tolist() == saved["feasible"]
    assert {point["a"] + point["b"] for point in optimizer.ask(3)} == {10}


@pytest.mark.keras
def test_a_pareto_set_of_format_2_gives_the_same_designs(tmp_path):
    saved, model = fixture(2, tmp_path)[1], eg.models.load_model(TESTS / "data" / "format-2.keras")
    designs = model.predict(np.array(saved["preferences"]), verbose=0)
    np.testing.assert_allclose(designs, saved["designs"], atol=1e-3)


def test_format_2_keeps_amendments(tmp_path):
    path, saved = fixture("2-amended", tmp_path)
    optimizer = eg.EvoGO.load(path)
    assert optimizer.export().to_csv(index=False).splitlines() == saved["export"]
    optimizer.restore([1])
    optimizer.change({"heat": (0, 100), "solvent": eg.Choice(["water", "oil"])})
    assert optimizer.result().history.y.tolist() == [61, 48, 12]


def test_format_3_keeps_roles_sources_formulas_and_errors(tmp_path):
    path, saved = fixture("3-roles", tmp_path)
    optimizer = eg.EvoGO.load(path)
    assert optimizer.export().to_csv(index=False).splitlines() == saved["export"]
    described = json.loads(json.dumps(optimizer.run.describe()))
    assert {name: described[name] for name in saved["definition"]} == saved["definition"]
