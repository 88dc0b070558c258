"""The hypervolume of a front."""

import moocore
import numpy as np
import pytest

from evogo_keras.run.front import Standing, hypervolume
from evogo_keras.space.goals import Goals


def test_a_large_front_of_six_objectives_is_estimated_closely_in_any_units(rng):
    costs = np.abs(rng.standard_normal((300, 6)))
    units = 10.0 ** np.arange(-6, 6, 2)
    costs, reference = costs / np.linalg.norm(costs, axis=1, keepdims=True) * units, 0.9 * units
    costs = np.vstack([costs, 0.95 * costs[::3, ::-1] / units[::-1] * units])
    exact = moocore.hypervolume(costs, ref=reference)
    assert hypervolume(costs, reference) == pytest.approx(exact, rel=2e-3)


def test_no_further_point_lowers_the_hypervolume_from_the_steady_reference(rng):
    goals = Goals.of(objectives={"a": "min", "b": "max"}, outcome_constraints="a >= -0.5")
    outcomes = rng.standard_normal((40, 2)) * np.geomspace(1, 0.1, 40)[:, None]
    outcomes[[0, 7], 1] = np.nan
    volumes = []
    for count in range(1, 41):
        standing = Standing(goals, outcomes[:count], np.ones(count, bool))
        volumes.append(hypervolume(standing.costs[standing.front], standing.steady_reference))
    assert volumes == sorted(volumes)
    assert volumes[-1] > 0
