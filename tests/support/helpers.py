"""Small problems and ways to run things. Tests share one size, so that they share compiled code."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import evogo_keras as eg

BOUNDS = [(-5.0, 5.0)] * 3
OPTIMUM = np.array([2.5, -3.0, 1.0])
BATCH = 30
PAPER = {"preset": "paper", "generator": "small", "train_steps": 360, "augmentation": 0}
POPULATION = {"pool": "none"}  # the default preset's large-batch part, at a size that is quick
TESTS = Path(__file__).parents[1]


def bowl(x):
    return np.sum((np.asarray(x) - OPTIMUM) ** 2 * [1, 3, 10], axis=-1)


def run(fun=bowl, bounds=BOUNDS, batches=8, **options):
    return eg.minimize(fun, bounds, batches * BATCH, BATCH, **options)


def stepped(batches, bounds=BOUNDS, fun=bowl, **options):
    """An optimizer that has been asked and told `batches` times."""
    optimizer = eg.EvoGO(bounds, BATCH, **options)
    for _ in range(batches):
        points = optimizer.ask()
        optimizer.tell(points, [fun(point) for point in points])
    return optimizer


def environment(**settings):
    folders = (str(TESTS / name) for name in ("support", "models"))
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)} | settings


def python(code, *arguments, **settings):
    """Run code in a new interpreter, and return what it printed."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(**settings))
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def reference_data(name):
    """A file of the published simulators' data, which is not part of this repository."""
    folder = Path(os.environ.get("EVOGO_REFERENCE_DATA", TESTS.parents[1] / "shared" / "data"))
    if not (folder / name).exists():
        pytest.skip(f"{name} is absent; set EVOGO_REFERENCE_DATA to its folder")
    return folder / name


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
