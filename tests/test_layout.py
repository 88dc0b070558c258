"""The package's shape: imports run one way, and the released paths stay."""

import ast
import importlib
from pathlib import Path

import pytest
from helpers import TESTS, python

import evogo_keras as eg

PACKAGE = Path(eg.__file__).parent
#: From the top down, as in book/reference/code.md. A part imports only parts after it.
PARTS = (
    *("__main__", "cli", "diagnostics", "experiments", "baselines", "problems", "plots", "result"),
    *("report", "optuna", "minimize", "evaluation", "optimizer", "tables", "search", "models"),
    *("gp", "layers", "run", "config", "space", "runtime", "errors"),
)


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = [node.module] if isinstance(node, ast.ImportFrom) else []
            for alias in node.names:
                package, _, inner = ".".join([*module, alias.name]).partition(".")
                if package == "evogo_keras" and inner != "__version__":
                    yield inner.partition(".")[0]


def test_imports_run_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        part = Path(path.relative_to(PACKAGE).parts[0]).stem
        assert set(imported_parts(path)) <= set(PARTS[PARTS.index(part) :]), path


def test_the_tests_mirror_the_package():
    def folders(root):
        return {path.parent.name for path in root.glob("*/*.py")}

    assert folders(TESTS) - {"support", "benchmarks"} == folders(PACKAGE)


@pytest.mark.parametrize(
    "path",
    [
        *("config.Config", "result.Result", "result.History", "plots.arrows", "problems.get"),
        *("models.CompositeModel", "experiments.notebook.recorded"),
        "experiments.walkthrough.Walkthrough",
    ],
)
def test_a_released_import_path_works(path):
    module, _, name = path.rpartition(".")
    assert callable(getattr(importlib.import_module(f"evogo_keras.{module}"), name))


LIGHT = """
import contextlib, sys, evogo_keras as eg
from evogo_keras.cli.main import main
with contextlib.suppress(SystemExit):
    main(["--help"])
eg.EvoGO([(0, 1)]).ask()
assert not {"tensorflow", "keras", "jax", "gpflow"} & set(sys.modules)
"""


def test_the_import_the_help_and_a_first_batch_load_no_back_end():
    assert "exit codes" in python(LIGHT)
