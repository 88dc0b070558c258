"""Each example is run as a script, and must find what it says it finds."""

import subprocess
import sys

import pytest
from helpers import TESTS

EXAMPLES = TESTS.parent / "examples"
CLAIMS = {
    "first_optimization": "result.fun < 1e-3",
    "ask_and_tell": "result.fun > 91 and result.nfev == 144",
    "keras_models": "after < 0.75 * before",
    "tune_classifier": "held_out > 0.95",
    "gymnasium_policy": "total == -result.fun == 500",
    "dask_cluster": "result.fun < 1e-4 and not result.history.failed.any()",
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path):
    script = tmp_path / path.name
    check = f'if __name__ == "__main__":\n    assert {CLAIMS[path.stem]}\n'
    script.write_text(path.read_text(encoding="utf-8") + check, encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
