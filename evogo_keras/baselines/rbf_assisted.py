"""Reconstructions of SADE-SS (Zhou et al. 2025) and SA-LSEO-LE (Zhao et al. 2025).

Both are written from summaries of the methods, so their figures are not the authors'.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import distance

from evogo_keras.baselines.differential import trial_vectors
from evogo_keras.baselines.trial import Trial
from evogo_keras.space import Array

Model = Callable[[Array], Array]

_PARENTS, _LOCAL_POINTS, _GLOBAL_POINTS = 50, 40, 300
_GROUPS, _GROUP_SIZE, _SWARM_GENERATIONS, _SWARM_SIZE = 20, 100, 5, 10
_LOG_SPREADS = (-2, -0.5)  # of a perturbation, up to that of the whole box
_MOST_MOVED = 0.1


class _Database:
    """The evaluated points, best first, and no more of them than any model takes."""

    def __init__(self, trial: Trial, first_points: int) -> None:
        self._trial = trial
        points, costs = trial.design(min(first_points, trial.budget // 2))
        self.points, self.costs = points[np.argsort(costs)], np.sort(costs)

    def improves(self, point: Array) -> bool:
        """Evaluate and keep a point, and tell whether it is the new best."""
        point = np.clip(point, 0, 1)
        (cost,) = self._trial(point)
        at = int(np.searchsorted(self.costs, cost, side="right"))
        self.points = np.insert(self.points, at, point, axis=0)[:_GLOBAL_POINTS]
        self.costs = np.insert(self.costs, at, cost)[:_GLOBAL_POINTS]
        return at == 0


def sade_ss(trial: Trial) -> None:
    """A global and a local step take turns, and each repeats while it improves the best point."""
    known, rng = _Database(trial, 100 if trial.dim <= 50 else 150), trial.rng

    def global_step() -> Array:
        model = _rbf(known.points, known.costs, "gaussian")
        base = None if trial.left > trial.budget / 2 else known.points[0]
        vectors = np.clip(trial_vectors(known.points[:_PARENTS], base, 0.5, 0.8, rng), 0, 1)
        return np.asarray(vectors[model(vectors).argmin()])

    def local_step() -> Array:
        points = known.points[:_LOCAL_POINTS]
        margin = 0.01 * np.ptp(points, axis=0)
        low, high = points.min(axis=0) + margin, points.max(axis=0) - margin
        return _adaptive_de(_rbf(points, known.costs[:_LOCAL_POINTS], "gaussian"), low, high, rng)

    while True:
        for step in (global_step, local_step):
            while known.improves(step()):
                pass


def sa_lseo_le(trial: Trial) -> None:
    """Swarms on models of random groups of variables, and a perturbation of the best point."""
    known, rng = _Database(trial, 200), trial.rng
    swarm = known.points[:_SWARM_SIZE].copy()
    while True:
        predictions = []
        for _ in range(_GROUPS):
            size = rng.integers(1, min(trial.dim, _GROUP_SIZE) + 1)
            group = rng.choice(trial.dim, size, replace=False)
            rows = slice(max(2 * size + 2, _LOCAL_POINTS))
            model = _rbf(known.points[rows, group], known.costs[rows], "cubic")
            swarm[:, group] = _social_learning(model, swarm[:, group], rng)
            predictions.append((model, group))
        mean = np.mean([model(swarm[:, group]) for model, group in predictions], axis=0)
        known.improves(swarm[mean.argmin()])
        known.improves(_perturbed(known.points[0], rng))
        swarm = known.points[:_SWARM_SIZE].copy()


def _perturbed(point: Array, rng: np.random.Generator) -> Array:
    """A step of random size in two variables, or in up to a tenth of them.

    The best points soon differ in few variables, so a step as wide as they are would stall.
    """
    spread, share = 10 ** rng.uniform(*_LOG_SPREADS), 2 / len(point)
    if share < _MOST_MOVED:
        share *= (_MOST_MOVED / share) ** rng.random()
    is_moved = rng.random(len(point)) < share
    return point + is_moved * rng.normal(0, spread, len(point))


def _rbf(points: Array, costs: Array, kernel: str) -> Model:
    origin, width = points.mean(axis=0), distance.pdist(points).max() or 1.0
    with warnings.catch_warnings(action="ignore"):  # SciPy wants a linear tail, and so d + 1 points
        model = RBFInterpolator(
            (points - origin) / width, costs, smoothing=1e-8, kernel=kernel, epsilon=1, degree=0
        )
    return lambda x: model((x - origin) / width)


def _adaptive_de(model: Model, low: Array, high: Array, rng: np.random.Generator) -> Array:
    """jDE (Brest et al. 2006): each member keeps the scale and crossover rate that worked."""
    members = rng.uniform(low, high, (_PARENTS, len(low)))
    values, rates = model(members), np.tile([0.5, 0.9], (_PARENTS, 1))
    for _ in range(50):
        fresh = rng.uniform([0.1, 0], 1, rates.shape)
        tried = np.where(rng.random(rates.shape) < 0.1, fresh, rates)
        vectors = trial_vectors(members, members[values.argmin()], tried[:, :1], tried[:, 1:], rng)
        vectors = np.clip(vectors, low, high)
        new_values = model(vectors)
        won = new_values <= values
        members[won], values[won], rates[won] = vectors[won], new_values[won], tried[won]
    return np.asarray(members[values.argmin()])


def _social_learning(model: Model, swarm: Array, rng: np.random.Generator) -> Array:
    """Social-learning PSO (Cheng and Jin 2015): each coordinate follows some better particle."""
    count, dim = swarm.shape
    swarm, velocities = swarm.copy(), np.zeros_like(swarm)
    for _ in range(_SWARM_GENERATIONS):
        order = np.argsort(model(swarm))
        ranked, learners = swarm[order], order[1:]
        better = rng.integers(np.arange(1, count)[:, None], size=(count - 1, dim))
        inertia, imitation, herding = rng.random((3, count - 1, dim))
        velocities[learners] = (
            inertia * velocities[learners]
            + imitation * (ranked[better, np.arange(dim)] - ranked[1:])
            + herding * dim * 1e-4 * (ranked.mean(axis=0) - ranked[1:])
        )
        swarm[learners] = np.clip(ranked[1:] + velocities[learners], 0, 1)
    return swarm
