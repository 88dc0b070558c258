"""Baselines that need only NumPy and SciPy."""

import numpy as np
from scipy import optimize

from evogo_keras.baselines.trial import Trial

_ELITE_SHARE = 0.1


def centre(trial: Trial) -> None:
    """One evaluation, in the middle of the box."""
    trial(np.full(trial.dim, 0.5))


def random_search(trial: Trial) -> None:
    while True:
        trial(trial.rng.random((trial.batch_size, trial.dim)))


def cross_entropy(trial: Trial) -> None:
    """A diagonal Gaussian, fitted to the best tenth of a batch's worth of all points."""
    elites, costs = trial.design(trial.batch_size)
    while True:
        best = np.argsort(costs)[: max(2, round(_ELITE_SHARE * trial.batch_size))]
        elites, costs = elites[best], costs[best]
        mean, shape = elites.mean(axis=0), (trial.batch_size, trial.dim)
        points = np.clip(trial.rng.normal(mean, elites.std(axis=0), shape), 0, 1)
        elites, costs = np.vstack([elites, points]), np.append(costs, trial(points, guess=mean))


def nelder_mead(trial: Trial) -> None:
    """SciPy's adaptive simplex, from the centre and then from random points."""
    start = np.full(trial.dim, 0.5)
    while True:
        optimize.minimize(
            lambda x: trial(x)[0],
            start,
            method="Nelder-Mead",
            bounds=trial.problem.bounds,
            options={"adaptive": True, "maxfev": trial.budget, "maxiter": trial.budget},
        )
        start = trial.rng.random(trial.dim)
