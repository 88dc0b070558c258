"""Bad input is refused, with its cause, before any evaluation."""

import numpy as np
import pytest
from helpers import BOUNDS, python

import evogo_keras as eg


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\]: low \(2\) is above high \(1\)"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [(None, 1)]}, "finite"),
        ({"bounds": [(0, np.nan)]}, "finite"),
        ({"bounds": (0, 1)}, r"must be a \(low, high\) pair"),
        ({"bounds": [(0, 1, 2)]}, r"must be a \(low, high\) pair"),
        ({"bounds": []}, "at least one variable"),
        ({"bounds": [(0, 1)] * 10_001}, "limit is 10,000"),
        ({"preset": "fast"}, "Choose from adaptive, paper"),
        ({"train_step": 5}, "Did you mean 'train_steps'"),
        ({"window_factor": 0.3}, "adaptive preset has no setting"),
        ({"train_steps": -1}, "train_steps must be a whole number"),
        ({"split_factor": 2}, "split_factor must be"),
        ({"paired": "no"}, "True or False"),
        ({"generator": "huge"}, "'standard' or 'wide'"),
        ({"budget": 0}, "budget"),
        ({"budget": 10**8}, "at most 10,000,000 points"),
        ({"population_size": 1}, "population_size must be a whole number from 2 to 100,000"),
        ({"seed": -1}, "seed"),
        ({"x0": [9, 0, 0]}, "outside"),
        ({"x0": [0, 0]}, r"shape \(n, 3\)"),
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "executor must be"),
        ({"timeout": 0}, "timeout"),
        ({"target": "low"}, "target"),
    ],
)
def test_minimize_refuses(arguments, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        eg.minimize(calls.append, **{"bounds": BOUNDS} | arguments)
    assert not calls


@pytest.mark.parametrize("values", [np.ones(3), np.ones((2, 2)), ["a"] * 4])
def test_a_refused_tell_changes_nothing(values):
    optimizer = eg.EvoGO(BOUNDS, 4)
    with pytest.raises(ValueError, match="NaN for a failure"):
        optimizer.tell(optimizer.ask(), values)
    assert (optimizer.result().nfev, len(optimizer.pending())) == (0, 4)


def test_a_missing_extra_is_named():
    code = """
import sys, evogo_keras as eg
sys.modules["gymnasium"] = None
try: eg.problems.get("walker")
except ModuleNotFoundError as error: print(error)
"""
    assert 'pip install ".[simulators]"' in python(code)
