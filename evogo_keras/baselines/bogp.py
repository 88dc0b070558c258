"""Bayesian optimization by log expected improvement (Ament et al. 2023), a point at a time."""

import math

import numpy as np
from scipy import optimize, special

from evogo_keras.baselines.gp import MOST_FITTED, RefittedGP, moments, with_priors
from evogo_keras.baselines.trial import Trial
from evogo_keras.gp.posterior import Posterior
from evogo_keras.run.costs import standardized
from evogo_keras.space import Array

_RAW_SAMPLES, _RESTARTS = 512, 10


def log_expected_improvement(trial: Trial) -> None:
    gp = RefittedGP(with_priors(trial.dim))
    points, costs = trial.design(min(2 * trial.dim + 2, 100))
    while True:
        targets = standardized(costs[-MOST_FITTED:])
        gp.fit(points[-MOST_FITTED:], targets, warm_evaluations=5)
        point = _maximum(gp.model.frozen(), points[costs.argmin()], targets.min(), trial.rng)
        points, costs = np.vstack([points, point]), np.append(costs, trial(point))


def log_h(z: Array) -> tuple[Array, Array]:
    """log(φ(z) + z Φ(z)) and its slope, accurate far into the lower tail."""
    z = np.maximum(z, -1e6)
    tail, body = np.minimum(z, -1), np.maximum(z, -1)
    mills = math.sqrt(math.pi / 2) * special.erfcx(-tail / math.sqrt(2))  # Φ / φ
    in_tail = -(tail**2) / 2 - math.log(2 * math.pi) / 2 + np.log1p(tail * mills)
    density = np.exp(-(body**2) / 2) / math.sqrt(2 * math.pi)
    value = np.where(z < -1, in_tail, np.log(density + body * special.ndtr(body)))
    return value, np.exp(special.log_ndtr(z) - value)


def _maximum(
    posterior: Posterior, incumbent: Array, best: float, rng: np.random.Generator
) -> Array:
    """L-BFGS from the best of many samples, half of which lie around the incumbent."""

    def acquisition(points: Array) -> tuple[Array, Array]:
        mean, std, mean_slope, std_slope = moments(posterior, points)
        z = (best - mean) / std
        value, slope = log_h(z)
        gradient = (1 - slope * z)[:, None] * std_slope - slope[:, None] * mean_slope
        return value + np.log(std), gradient / std[:, None]

    shape = _RAW_SAMPLES // 2, len(incumbent)
    radii = 10 ** rng.uniform(-3, -1, (shape[0], 1))
    raw = np.vstack([rng.random(shape), np.clip(rng.normal(incumbent, radii, shape), 0, 1)])
    starts = raw[np.argsort(-acquisition(raw)[0])[:_RESTARTS]]

    def loss(flat: Array) -> tuple[float, Array]:
        values, gradients = acquisition(flat.reshape(starts.shape))
        return -values.sum(), -gradients.ravel()

    bounds, options = optimize.Bounds(0, 1), {"maxiter": 50}
    found = optimize.minimize(loss, starts.ravel(), jac=True, bounds=bounds, options=options)
    ends = found.x.reshape(starts.shape)
    return np.asarray(ends[acquisition(ends)[0].argmax()])
