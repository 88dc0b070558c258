"""The GPflow model that the Bayesian baselines share."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack
from scipy.spatial import distance

from evogo_keras.space import Array
from evogo_keras.surrogates.regression import (
    Regression,
    TrendedKernel,
    bounded,
    in_float64,
    matern,
    tfp,
)

MOST_FITTED = 1000
_COLD_EVALUATIONS = 50


@dataclass(frozen=True)
class Posterior:
    """A Matérn 5/2 posterior in NumPy, for an acquisition that asks it thousands of times."""

    points: Array
    lengthscales: Array
    signal: float
    constant: float
    alpha: Array  # K⁻¹ (y - constant)
    whitening: Array  # L⁻¹

    def moments(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The mean and the standard deviation at each point, and the gradient of each."""
        reach = 5**0.5 * distance.cdist(x / self.lengthscales, self.points / self.lengthscales)
        decay = self.signal * np.exp(-reach)
        cross, fall = (1 + reach + reach**2 / 3) * decay, 5 / 3 * (1 + reach) * decay

        def gradient(weights: Array) -> Array:
            pulls = weights * fall
            towards = pulls @ self.points - pulls.sum(axis=1, keepdims=True) * x
            return np.asarray(towards / self.lengthscales**2)

        whitened = blas.dtrmm(1, self.whitening, cross.T, lower=True)
        solved = blas.dtrmm(1, self.whitening, whitened, lower=True, trans_a=True).T
        std = np.sqrt(np.maximum(self.signal - np.sum(whitened**2, axis=0), 1e-12))
        mean = cross @ self.alpha + self.constant
        return mean, std, gradient(self.alpha), -gradient(solved) / std[:, None]


@in_float64()
def within_bounds(dim: int, longest: float = 2.0, least_noise: float = 0.0005) -> Regression:
    """By likelihood alone, and by default within TuRBO's bounds."""
    kernel = matern(np.full(dim, 0.5), (0.005, longest), (0.05, 20))
    return Regression(TrendedKernel(kernel, "none"), dim, bounded(0.005, least_noise, 0.2))


@in_float64()
def with_priors(dim: int) -> Regression:
    """With BoTorch's Gamma priors. Without them, a GP on few points takes ripples for basins."""
    kernel = matern(np.full(dim, 1 / 3), (0.005, 100), (0.01, 1000))
    noise = bounded(0.005, 1e-4, 10)
    priors = ((kernel.lengthscales, 3, 6), (kernel.variance, 2, 0.15), (noise, 1.1, 0.05))
    for parameter, shape, rate in priors:
        parameter.prior = tfp.distributions.Gamma(np.float64(shape), np.float64(rate))
    return Regression(TrendedKernel(kernel, "none"), dim, noise)


class RefittedGP:
    """A Matérn 5/2 GP with a length scale a dimension, from `within_bounds` or `with_priors`."""

    def __init__(self, model: Regression) -> None:
        self.model = model
        self._last: Array | None = None
        self._warm_fits = 0

    @property
    def lengthscales(self) -> Array:
        return np.asarray(self.model.kernel.local.lengthscales)

    def fit(self, points: Array, targets: Array, warm_evaluations: int | None = None) -> None:
        """Fit the hyperparameters to the latest 1,000 points, and the posterior to all.

        With `warm_evaluations`, only that many steps are taken from the last fit. As those can
        stick in a poor optimum, the fit starts afresh whenever a tenth of the points are new.
        """
        model = self.model
        model.set_points(points[-MOST_FITTED:])
        model.set_targets(targets[-MOST_FITTED:])
        if warm_evaluations and self._last is not None and self._warm_fits < len(points) // 10:
            self._last, _ = model.maximize_likelihood(self._last, warm_evaluations)
            self._warm_fits += 1
        else:
            self._last, _ = model.maximize_likelihood(model.default, _COLD_EVALUATIONS)
            self._warm_fits = 0
        self._solution = model.solve(self._last)
        model.data[0].assign(points)
        model.data[1].assign(targets[:, None])

    def predict(self, points: Array, full_cov: bool = False) -> tuple[Array, Array]:
        """GPflow's posterior mean, and its variance or covariance matrix."""
        mean, spread = self.model.predict_f(points, full_cov=full_cov)
        return mean.numpy()[:, 0], spread.numpy()[0] if full_cov else spread.numpy()[:, 0]

    def posterior(self) -> Posterior:
        """That of the last fit, which must have had at most 1,000 points."""
        model = self.model
        cholesky = linalg.cholesky(self._solution["matrix"].numpy(), lower=True)
        return Posterior(
            model.data[0].numpy(),
            self.lengthscales,
            float(model.kernel.local.variance.numpy()),
            float(model.mean_function.c.numpy()[0]),
            self._solution["alpha"].numpy(),
            lapack.dtrtri(cholesky, lower=True)[0],
        )
