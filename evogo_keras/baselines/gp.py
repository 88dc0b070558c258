"""The GPflow model that the Bayesian baselines share."""

import numpy as np
from scipy.linalg import blas
from scipy.spatial import distance

from evogo_keras.gp.fitting import Fitter
from evogo_keras.gp.kernels import Trended
from evogo_keras.gp.local import matern
from evogo_keras.gp.model import GaussianProcess, Hyperparameter, in_float64, tfp
from evogo_keras.gp.posterior import Posterior
from evogo_keras.space import Array

MOST_FITTED = 1000
_COLD_EVALUATIONS = 50


def moments(posterior: Posterior, x: Array) -> tuple[Array, Array, Array, Array]:
    """A Matérn 5/2 posterior's mean and standard deviation at each point, and their gradients."""
    points, alpha, whitening = (posterior.arrays[name] for name in ("points", "alpha", "whitening"))
    (signal, _), rates = np.split(posterior.arrays["kernel_numbers"], [2])
    r = 5**0.5 * distance.cdist(x * rates, points * rates)
    decay = signal * np.exp(-r)
    cross, fall = (1 + r + r**2 / 3) * decay, 5 / 3 * (1 + r) * decay

    def gradient(weights: Array) -> Array:
        pulls = weights * fall
        return (pulls @ points - pulls.sum(axis=1, keepdims=True) * x) * rates**2

    whitened = blas.dtrmm(1, whitening.T, cross.T, lower=True)
    solved = blas.dtrmm(1, whitening.T, whitened, lower=True, trans_a=True).T
    std = np.sqrt(np.maximum(signal - np.sum(whitened**2, axis=0), 1e-12))
    mean = cross @ alpha + posterior.arrays["constant"]
    return mean, std, gradient(alpha), -gradient(solved) / std[:, None]


@in_float64()
def within_bounds(dim: int, longest: float = 2.0, least_noise: float = 0.0005) -> GaussianProcess:
    """By likelihood alone, and by default within TuRBO's bounds."""
    kernel = matern(np.full(dim, 0.5), (0.005, longest), (0.05, 20))
    return GaussianProcess(Trended(dim, kernel), Hyperparameter.positive(0.005, least_noise, 0.2))


@in_float64()
def with_priors(dim: int) -> GaussianProcess:
    """With BoTorch's Gamma priors. Without them, a GP on few points takes ripples for basins."""
    kernel = matern(np.full(dim, 1 / 3), (0.005, 100), (0.01, 1000))
    noise = Hyperparameter.positive(0.005, 1e-4, 10)
    priors = ((kernel.lengthscales, 3, 6), (kernel.variance, 2, 0.15), (noise, 1.1, 0.05))
    for parameter, shape, rate in priors:
        parameter.prior = tfp.distributions.Gamma(np.float64(shape), np.float64(rate))
    return GaussianProcess(Trended(dim, kernel), noise)


class RefittedGP:
    """A Matérn 5/2 GP with a length scale a dimension, from `within_bounds` or `with_priors`."""

    def __init__(self, model: GaussianProcess) -> None:
        self.model, self._fitter = model, Fitter(model)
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
        fitter = self._fitter
        fitter.observe(points[-MOST_FITTED:], targets[-MOST_FITTED:])
        if warm_evaluations and self._last is not None and self._warm_fits < len(points) // 10:
            self._last, _ = fitter.minimize(self._last, warm_evaluations)
            self._warm_fits += 1
        else:
            self._last, _ = fitter.minimize(fitter.default, _COLD_EVALUATIONS)
            self._warm_fits = 0
        self.model.observe(points, targets)

    def predict(self, points: Array, full_cov: bool = False) -> tuple[Array, Array]:
        """GPflow's posterior mean, and its variance or covariance matrix."""
        mean, spread = self.model.predict_f(points, full_cov=full_cov)
        return mean.numpy()[:, 0], spread.numpy()[0] if full_cov else spread.numpy()[:, 0]
