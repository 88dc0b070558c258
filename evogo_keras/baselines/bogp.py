"""Bayesian optimization by log expected improvement (Ament et al. 2023), a point at a time."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from evogo_keras.baselines.gp import RefittedGP
from evogo_keras.baselines.trial import Trial
from evogo_keras.run.costs import standardized
from evogo_keras.space import Array
from evogo_keras.surrogates.regression import tf

_RAW_SAMPLES, _RESTARTS = 512, 10
_MOST_POINTS = 1000


def log_expected_improvement(trial: Trial) -> None:
    gp = RefittedGP(trial.dim, longest=2 * math.sqrt(trial.dim), least_noise=1e-6)
    acquisition = _Acquisition(gp, trial.dim)
    points, costs = trial.design(min(2 * trial.dim + 2, 100))
    while True:
        targets = standardized(costs[-_MOST_POINTS:])
        gp.fit(points[-_MOST_POINTS:], targets, warm_evaluations=5)
        point = acquisition.maximum(points[costs.argmin()], targets.min(), trial.rng)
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


class _Acquisition:
    def __init__(self, gp: RefittedGP, dim: int) -> None:
        self._gp, self._dim = gp, dim
        shapes = ([None, dim], [None], [None, None])
        signature = [tf.TensorSpec(shape, tf.float64) for shape in shapes]
        self._moments = tf.function(self._moments_of, input_signature=signature, autograph=False)

    def maximum(self, incumbent: Array, best: float, rng: np.random.Generator) -> Array:
        """L-BFGS from the best of many samples, half of which lie around the incumbent."""
        shape = _RAW_SAMPLES // 2, self._dim
        radii = 10 ** rng.uniform(-3, -1, (shape[0], 1))
        raw = np.vstack([rng.random(shape), np.clip(rng.normal(incumbent, radii, shape), 0, 1)])
        starts = raw[np.argsort(-self._value(raw, best)[0])[:_RESTARTS]]

        def loss(flat: Array) -> tuple[float, Array]:
            values, gradients = self._value(flat.reshape(starts.shape), best)
            return -values.sum(), -gradients.ravel()

        bounds, options = optimize.Bounds(0, 1), {"maxiter": 50}
        found = optimize.minimize(loss, starts.ravel(), jac=True, bounds=bounds, options=options)
        ends = found.x.reshape(starts.shape)
        return np.asarray(ends[self._value(ends, best)[0].argmax()])

    def _value(self, points: Array, best: float) -> tuple[Array, Array]:
        moments = self._moments(points, self._gp.alpha, self._gp.cholesky)
        mean, std, mean_slope, std_slope = (moment.numpy() for moment in moments)
        z = (best - mean) / std
        value, slope = log_h(z)
        gradient = (1 - slope * z)[:, None] * std_slope - slope[:, None] * mean_slope
        return value + np.log(std), gradient / std[:, None]

    def _moments_of(self, points: Any, alpha: Any, cholesky: Any) -> tuple[Any, ...]:
        model = self._gp.model
        with tf.GradientTape(persistent=True) as tape:
            tape.watch(points)
            cross = model.kernel(points, model.data[0])
            mean = tf.linalg.matvec(cross, alpha) + model.mean_function.c[0]
            whitened = tf.linalg.triangular_solve(cholesky, tf.transpose(cross))
            explained = tf.reduce_sum(whitened**2, 0)
            std = tf.sqrt(tf.maximum(model.kernel.local.variance - explained, 1e-12))
        return mean, std, tape.gradient(mean, points), tape.gradient(std, points)
