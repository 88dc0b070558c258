import json

import numpy as np
import pytest
from helpers import TESTS, python

from evogo_keras.cli.main import main
from evogo_keras.diagnostics import agreement, reference, timing, train_steps

pytestmark = pytest.mark.keras


def test_the_shipped_reference_is_what_gpflow_gives():
    shipped, fitted = reference.shipped(), reference.fitted()
    assert {gp: set(arrays) for gp, arrays in shipped.items()} == {
        gp: set(arrays) for gp, arrays in fitted.items()
    }
    for name in ("mean", "deviation", "gradient"):
        np.testing.assert_allclose(shipped["expected"][name], fitted["expected"][name], atol=5e-3)


def test_a_wrong_gp_fails_the_check(monkeypatch, capsys):
    wrong = reference.shipped()
    wrong["weights"]["constant"] += 0.02
    monkeypatch.setattr(reference, "shipped", lambda: wrong)
    assert main(["doctor"]) == 1
    (failure,) = [line for line in capsys.readouterr().out.splitlines() if "FAILED" in line]
    assert failure.startswith("frozen GP")


def test_a_step_that_learns_nothing_is_noticed(monkeypatch):
    monkeypatch.setattr(train_steps, "_RATE", -1e-3)
    assert not next(train_steps.outcomes(reference.shipped()))[1]["learns"]


def test_the_benchmark_writes_what_it_found(monkeypatch, tmp_path):
    for name, value in {"DIMENSIONS": (2,), "_LEAST_SECONDS": 0, "_MATRIX_SIZE": 8}.items():
        monkeypatch.setattr(timing, name, value)
    assert main(["doctor", "--benchmark", "--json", str(tmp_path / "found.json")]) == 0
    found = json.loads((tmp_path / "found.json").read_text())
    assert found["failed"] == []
    assert max(found["frozen GP"].values()) < agreement.TOLERANCE
    assert min(found["the same at 10 bits"].values()) > agreement.TOLERANCE
    assert [value for name, value in found.items() if name.startswith("step")] == [
        {"learns": True, "repeats": True}
    ] * 10
    step = found["paper, 2 dimensions"]
    assert step["generation_seconds"] == pytest.approx(18_000 * step["step_seconds"])


WITHOUT_TENSORFLOW = """
import sys
sys.modules.update(dict.fromkeys(["tensorflow", "gpflow", "tf_keras", "tensorflow_probability"]))
from evogo_keras.cli.main import main
import evogo_keras as eg
run = ["run", "--problem", "ackley", "--dim", "3", "--budget", "60", "--population-size", "20"]
print(main(["doctor"]), main([*run, "--set", "surrogate=mlp"]))
print(eg.models.load_model(%r).name)
try: eg.minimize(print, [(0, 1)])
except ModuleNotFoundError as error: print(error)
"""


@pytest.mark.once
def test_all_that_needs_no_gp_works_without_tensorflow(tmp_path):
    code = WITHOUT_TENSORFLOW % str(TESTS / "data" / "format-1.keras")
    lines = python(code, KERAS_BACKEND="", KERAS_HOME=str(tmp_path)).splitlines()
    assert lines[-3:-1] == ["0 0", "evogo"]
    assert "pip install --group gp" in lines[-1]
