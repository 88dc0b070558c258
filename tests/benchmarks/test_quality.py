"""Median best values after ten batches, on seeds that no tuning has seen."""

import numpy as np
import pytest
from helpers import reference_data
from measure import report

import evogo_keras as eg
from evogo_keras.experiments.catalogue import Experiment

pytestmark = pytest.mark.benchmark
FUNCTIONS = ("ackley", "rosenbrock", "rastrigin", "levy")


def best_costs(name, seeds, settings=None, **options):
    costs = []
    for seed in range(Experiment.first_seed, Experiment.first_seed + seeds):
        problem = eg.problems.get(name, seed=seed, **options)
        result = eg.minimize(
            problem, problem.bounds, problem.budget, seed=seed, vectorized=True, **settings or {}
        )
        assert result.nit == 10
        costs.append(result.fun)
    return np.sort(costs)


def shown(values):
    return f"{np.median(values):.3g} from " + ", ".join(f"{value:.3g}" for value in values)


@pytest.mark.parametrize(
    ("dim", "spread", "seeds", "limits"),
    [
        (10, 0.4, 9, (0.05, 20, 10, 1)),
        (200, 0.4, 3, (1, 2e4, 500, 100)),
        (1000, 0.1, 1, (4, 6e4, 1.2e4, 4e3)),
    ],
    ids=["10", "200", "1000"],
)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_default_preset(name, dim, spread, seeds, limits):
    costs, limit = best_costs(name, seeds, dim=dim, spread=spread), limits[FUNCTIONS.index(name)]
    report(f"{name}, {dim} dimensions, spread {spread}", shown(costs), limit)
    assert np.median(costs) <= limit


def test_the_paper_preset():
    costs = best_costs("levy", 3, {"preset": "paper", "train_steps": 1500}, dim=10)
    report("the paper preset with 1,500 steps, levy, 10 dimensions", shown(costs), 120)
    assert np.median(costs) <= 120


@pytest.mark.parametrize(("name", "seeds", "target"), [("rover", 5, 4.3), ("pushing", 9, 8.5)])
def test_rewards(name, seeds, target):
    options = {"obstacles": reference_data("rover_obstacles.csv")} if name == "rover" else {}
    rewards = -best_costs(name, seeds, **options)
    report(f"reward on {name}", shown(rewards), target)
    assert np.median(rewards) >= target
