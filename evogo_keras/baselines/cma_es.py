"""CMA-ES and lq-CMA-ES, from pycma. Each starts with σ = 0.2, or with the trial's spread."""

from typing import Any

import numpy as np

from evogo_keras.baselines.trial import Trial
from evogo_keras.errors import import_extra
from evogo_keras.space import Array

cma = import_extra("cma", "baselines")

_SIGMA = 0.2
_MOST_FULL_DIMENSIONS = 100


def sequential(
    trial: Trial, population_size: int | None = None, start: Array | None = None, **changes: Any
) -> None:
    """From the box's centre, with pycma's own small population, which doubles at each restart."""
    options = _options(trial) | changes | ({"popsize": population_size} if population_size else {})
    start = np.full(trial.dim, 0.5) if start is None else start
    while True:
        strategy = cma.CMAEvolutionStrategy(start, trial.spread or _SIGMA, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, trial(points, strategy.to_phenotype(strategy.mean)).tolist())
        options["popsize"] = population_size or 2 * strategy.popsize


def random_start(trial: Trial) -> None:
    """From a uniform point, since in many dimensions the centre lies near most optima."""
    sequential(trial, start=trial.rng.random(trial.dim))


def full_matrix(trial: Trial) -> None:
    """With a whole covariance matrix in any dimension, for valleys that follow no axis."""
    sequential(trial, CMA_diagonal=False)


def batch(trial: Trial) -> None:
    """With EvoGO's population."""
    sequential(trial, trial.batch_size)


def hundred(trial: Trial) -> None:
    """With the population of 100 that the paper gives it on Hopper."""
    sequential(trial, min(100, trial.batch_size))


def linear_quadratic(trial: Trial) -> None:
    """lq-CMA-ES (Hansen 2019), which evaluates only what its quadratic model cannot rank."""
    while True:
        start = np.full(trial.dim, 0.5)
        cma.fmin_lq_surr2(
            lambda x: float(trial(x)[0]), start, trial.spread or _SIGMA, _options(trial), restarts=9
        )


def _options(trial: Trial) -> dict[str, Any]:
    return {
        "bounds": [0, 1],
        "CMA_diagonal": trial.dim > _MOST_FULL_DIMENSIONS,
        "randn": lambda *shape: trial.rng.standard_normal(shape),
        "seed": np.nan,
        "verbose": -9,
        "verb_log": 0,
    }
