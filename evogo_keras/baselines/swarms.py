"""pymoo's genetic algorithm and particle swarm, with EvoGO's population."""

import importlib
from typing import Any
from unittest import mock

from scipy.spatial.distance import cdist

from evogo_keras.baselines.trial import Trial
from evogo_keras.errors import import_extra

_ga = import_extra("pymoo.algorithms.soo.nonconvex.ga", "baselines")
_pso = importlib.import_module("pymoo.algorithms.soo.nonconvex.pso")
_problem = importlib.import_module("pymoo.core.problem")


def genetic_algorithm(trial: Trial) -> None:
    """Elitist, with simulated binary crossover and polynomial mutation."""
    _run(trial, _ga.GA(pop_size=trial.batch_size))


def particle_swarm(trial: Trial) -> None:
    """pymoo's adaptive swarm."""
    # pymoo's own distances build every pair's difference: 24 GB for 1,000 points of 1,000.
    with mock.patch.object(_pso, "norm_eucl_dist", lambda cube, a, b: cdist(a, b)):
        _run(trial, _pso.PSO(pop_size=trial.batch_size))


def _run(trial: Trial, algorithm: Any) -> None:
    problem = _problem.Problem(n_var=trial.dim, n_obj=1, xl=0.0, xu=1.0)
    seed = int(trial.rng.integers(2**31))
    algorithm.setup(problem, termination=("n_gen", trial.budget), seed=seed)
    while (population := algorithm.ask()) is not None:
        costs = trial(population.get("X"))
        population.set("F", costs[:, None])
        algorithm.tell(infills=population)
