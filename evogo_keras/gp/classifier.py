"""Whether a point fails: the sign of a GP plus noise, by expectation propagation (Minka 2001).

A regression on ±1 would be sure that an edge lies midway between a success and a failure.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from evogo_keras.gp.covariance import RIPPLES, Arrays, Covariance
from evogo_keras.gp.outcome import Outcome
from evogo_keras.gp.posterior import JITTER, Posterior, cholesky
from evogo_keras.run.costs import Scale
from evogo_keras.space import Array

_RATES = (0.7, 3.0)  # in lengths a range, along the variable that matters most
_NOISES = (1e-6, 0.1, 10.0)  # from a sharp edge to failures by chance, beside a variance near 1
_SLOPES = 1.0  # their variance, by which one option or one end of a range fails anywhere
_SWEEPS, _DAMPING = 20, 0.6
_COMPARED = 128  # rows on which those settings are compared
_MOST_VARIANCE = 1e5  # of a row that says nothing


@dataclass(frozen=True)
class Classifier(Outcome):
    """Its targets are the values whose regression has the same posterior as the signs.

    Attributes:
        rate: The probability of failing, if no setting explains the failures.
    """

    rate: float | None

    @property
    def calibration(self) -> float:
        return 1.0


def classified(regression: Outcome, signs: Array) -> Classifier:
    """`regression` was fitted to the signs, and says which variables matter."""
    kernel, arrays = regression.posterior.kernel, regression.posterior.arrays
    points, settings = arrays["points"], []
    for steepness, noise in itertools.product(_RATES, _NOISES):
        slopes = _SLOPES * np.eye(len(arrays["trend_variances"]))[0]
        numbers = {name: arrays[name] for name in ("kernel_numbers", "centre")}
        numbers["trend_variances"] = slopes
        if RIPPLES in kernel.tree:  # and not a user's kernel
            rates = arrays["kernel_numbers"][2:-1]
            numbers["kernel_numbers"] = np.r_[1, 1, steepness * rates / rates.max(), 0]
        settings.append((numbers, noise))
    few = points[:_COMPARED], signs[:_COMPARED]
    numbers, noise = max(
        settings, key=lambda setting: _propagated(kernel, setting[0], setting[1], *few)[0]
    )
    _, prior_mean, targets, variances = _propagated(kernel, numbers, noise, points, signs)
    posterior = Posterior.at(kernel, numbers, points, variances, JITTER).given(targets, prior_mean)
    slopes, rate = (
        0 * regression.noise_slopes,
        float(np.mean(signs > 0)) if noise == _NOISES[-1] else None,
    )
    return Classifier(posterior, Scale(0.0, 1.0), targets, noise, slopes, [], rate)


def _propagated(
    kernel: Covariance, numbers: Arrays, noise: float, points: Array, signs: Array
) -> tuple[float, float, Array, Array]:
    """The signs' log probability when left out, the prior mean, and each as a noisy value."""
    prior = Posterior(kernel, numbers).prior(points, points)
    share = (np.sum(signs > 0) + 1) / (len(signs) + 2)
    mean = special.ndtri(share) * np.sqrt(np.median(np.diagonal(prior)) + noise)
    targets, variances = mean + signs, 1.0 + noise + 0 * signs
    for _ in range(_SWEEPS):
        factor = cholesky(prior + np.diag(variances), np.diagonal(prior), JITTER)
        whitening = lapack.dtrtri(factor, lower=True)[0]
        precisions = np.sum(whitening**2, axis=0)
        others = targets - whitening @ (targets - mean) @ whitening / precisions
        spread = np.maximum(1 / precisions - variances, 1e-12)
        z = (signs * others / np.sqrt(spread + noise)).clip(-6, 6)
        ratio = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        new = np.minimum((spread + noise) / (ratio * (z + ratio)) - spread, _MOST_VARIANCE)
        values = others + signs * np.sqrt(spread + noise) / (z + ratio)
        fresh, kept = _DAMPING / new, (1 - _DAMPING) / variances
        targets, variances = (fresh * values + kept * targets) / (fresh + kept), 1 / (fresh + kept)
    return float(special.log_ndtr(z).sum()), float(mean), targets, variances
