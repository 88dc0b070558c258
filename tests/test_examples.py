"""Each example is run as a script, and must find what it says it finds."""

import runpy
from types import SimpleNamespace

import pytest
from helpers import TESTS

EXAMPLES = sorted((TESTS.parent / "examples").glob("*.py"))
CLAIMS = {
    "first_optimization": lambda found: found.result.fun < 1e-3,
    "ask_and_tell": lambda found: found.result.fun > 91 and found.result.nfev == 144,
    "pareto_set": lambda found: (
        found.result.history.feasible[-10:].mean() > 0.5
        and found.promised["mass"][0] < 0.7 * found.promised["mass"][-1]
        and found.promised["sag"][-1] < 0.5 * found.promised["sag"][0]
        and max(found.promised["stress"]) < 1.02 * 160
    ),
    "keras_models": lambda found: found.after < 0.75 * found.before,
    "tune_classifier": lambda found: found.held_out > 0.95,
    "gymnasium_policy": lambda found: found.total == -found.result.fun == 500,
    "dask_cluster": lambda found: found.result.fun < 1e-4 and not found.result.history.reasons,
}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = SimpleNamespace(**runpy.run_path(str(path), run_name="__main__"))
    assert CLAIMS[path.stem](found)
