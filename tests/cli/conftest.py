import shlex
import sys
from pathlib import Path

import pytest

from evogo_keras.cli.main import main

SPACE = """
[heat]
low = 20
high = 90
[minutes]
type = "integer"
low = 1
high = 60
[solvent]
choices = ["water", "a; touch hacked", "<b>$x_{$</b>"]
"""


@pytest.fixture
def evogo(tmp_path, monkeypatch, capfd):
    """Run a command line in a folder with a space.toml. Gives the code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("space.toml").write_text(SPACE)

    def call(line):
        return main(shlex.split(line)), *capfd.readouterr()

    return call
