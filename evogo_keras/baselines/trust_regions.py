"""TuRBO-1 (Eriksson et al. 2019) and SCBO (Eriksson and Poloczek 2021)."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.stats import qmc

from evogo_keras.baselines.gp import RefittedGP, within_bounds
from evogo_keras.baselines.trial import CampaignTrial, Trial
from evogo_keras.run.costs import Warp, rank_scores, standardized
from evogo_keras.space import Array

_PAPERS_BATCH = 100
_FIRST_LENGTH, _LONGEST, _SHORTEST = 0.8, 1.6, 2.0**-7
_SUCCESSES_TO_GROW = 3
_LEAST_IMPROVEMENT = 1e-3
_PERTURBED_AXES = 20


@dataclass
class TrustRegion:
    """The side length, which follows streaks of successes and failures."""

    failures_to_shrink: int
    length: float = _FIRST_LENGTH
    streak: int = 0  # positive for successes

    def update(self, new_best: float, old_best: float) -> None:
        if new_best < old_best - _LEAST_IMPROVEMENT * abs(old_best):
            self.streak = max(self.streak, 0) + 1
        else:
            self.streak = min(self.streak, 0) - 1
        if self.streak == _SUCCESSES_TO_GROW:
            self.length, self.streak = min(2 * self.length, _LONGEST), 0
        elif self.streak == -self.failures_to_shrink:
            self.length, self.streak = self.length / 2, 0


def turbo(trial: Trial, batch_size: int | None = None) -> None:
    """By default in the paper's batches of 100, or EvoGO's if those are smaller."""
    size = batch_size or min(_PAPERS_BATCH, trial.batch_size)
    _search(trial, size, min(100 * trial.dim, 5000), standardized, scaled_sides=True)


def turbo_batch(trial: Trial) -> None:
    """In EvoGO's batches."""
    turbo(trial, trial.batch_size)


def scbo(trial: Trial) -> None:
    """A plain cube, and a Gaussian copula of the costs."""
    _search(trial, min(_PAPERS_BATCH, trial.batch_size), _scbo_candidates(trial), rank_scores)


def scbo_constrained(trial: CampaignTrial) -> None:
    """With a GP for each constraint, on its bilog. A point that is feasible beats any other."""
    _search(trial, trial.batch_size, _scbo_candidates(trial), rank_scores, constrained=trial)


def _scbo_candidates(trial: Trial) -> int:
    return int(np.clip(200 * trial.dim, 2000, 5000))


def _search(
    trial: Trial,
    size: int,
    candidates: int,
    warp: Warp,
    scaled_sides: bool = False,
    constrained: CampaignTrial | None = None,
) -> None:
    def limited(count: int) -> Array:
        """Each constraint's values at the latest points."""
        return constrained.outcomes[-count:, 1:].T if constrained else np.empty((0, count))

    gp = RefittedGP(within_bounds(trial.dim))
    while True:
        points, costs = trial.design(max(size, min(2 * trial.dim, trial.batch_size)))
        region = TrustRegion(math.ceil(max(4, trial.dim) / size))
        while region.length >= _SHORTEST:
            best, before = _best_feasible(costs, limited(len(costs)))
            gp.fit(points, warp(costs))
            logs = np.log(gp.lengthscales) * scaled_sides
            sides = region.length * np.exp(logs - logs.mean())
            pool = _candidates(points[best], sides, max(candidates, 2 * size), trial.rng)
            draws = [_draws(gp, pool, size, trial.rng)]
            for values in limited(len(costs)):
                trial.check_time()
                bilog = np.sign(values) * np.log1p(np.abs(values))
                gp.fit(points, standardized(bilog))
                draws.append(bilog.mean() + bilog.std() * _draws(gp, pool, size, trial.rng))
            batch = pool[_thompson_choices(np.stack(draws, axis=1))]
            new_costs = trial(batch)
            _, after = _best_feasible(new_costs, limited(size))
            # Until a point is feasible, progress is in the violation.
            judged = 0 if before[0] or after[0] else 1
            region.update(after[judged], before[judged])
            points, costs = np.concatenate([points, batch]), np.concatenate([costs, new_costs])


def _best_feasible(costs: Array, limited: Array) -> tuple[int, tuple[float, float]]:
    """The point of least total violation and then of least cost, and those two."""
    violations = np.maximum(limited, 0).sum(axis=0)
    best = int(np.lexsort([costs, violations])[0])
    return best, (violations[best], costs[best])


def _candidates(centre: Array, sides: Array, count: int, rng: np.random.Generator) -> Array:
    dim = len(centre)
    low, high = np.clip(centre - sides / 2, 0, 1), np.clip(centre + sides / 2, 0, 1)
    with warnings.catch_warnings(action="ignore"):  # the count need not be a power of two
        sobol = qmc.Sobol(dim, rng=rng).random(count)
    is_perturbed = rng.random((count, dim)) < _PERTURBED_AXES / dim
    untouched = np.flatnonzero(~is_perturbed.any(axis=1))
    is_perturbed[untouched, rng.integers(dim, size=len(untouched))] = True
    return np.where(is_perturbed, low + (high - low) * sobol, centre)


def _draws(gp: RefittedGP, pool: Array, count: int, rng: np.random.Generator) -> Array:
    mean, covariance = gp.predict(pool, full_cov=True)
    covariance[np.diag_indices(len(pool))] += 1e-6
    return np.asarray(mean + rng.standard_normal((count, len(pool))) @ linalg.cholesky(covariance))


def _thompson_choices(draws: Array) -> list[int]:
    """The best of each joint draw of the costs and constraints, with no candidate taken twice."""
    chosen: list[int] = []
    for draw in draws:
        draw[:, chosen] = np.inf
        chosen.append(_best_feasible(draw[0], draw[1:])[0])
    return chosen
