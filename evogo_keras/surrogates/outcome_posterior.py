"""An outcome's fitted GP as plain arrays: frozen, in float64, and usable from any back end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from evogo_keras.space import Array
from evogo_keras.surrogates.outcome_kernel import Axes, Tensor, features, materns

#: Of the prior variance, on the diagonal of every covariance. Each failure multiplies it by 100.
JITTER = 1e-13
_LARGEST_EXPONENT = 30.0  # keeps a wild draw finite
_PRIOR_ERRORS = 5  # so many errors of the expected size steady the calibration
_FITTED_AWAY = 24  # points; the hyperparameters have seen those that are left out


class Frozen(NamedTuple):
    """A GP of t = (asinh(height / width) - shift) / scale. Points are relative to `centre`.

    Its methods also work on several GPs at once, as `stacked` makes them.
    """

    centre: Tensor
    rates: Tensor  # one over each axis's length scale
    long: Tensor
    short: Tensor
    ratio: Tensor
    variances: Tensor  # of each feature's weight
    constant: Tensor
    width: Tensor
    shift: Tensor
    scale: Tensor
    points: Tensor  # times the rates
    weighted_features: Tensor  # a column for each point's, times the variances
    whitening: Tensor  # L⁻ᵀ
    residuals: Tensor  # L⁻¹ (t - constant)

    def moments(self, xp: Any, cube: Tensor, feats: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean and the deviation of t, each as a column, and k(x, X) L⁻ᵀ."""
        scaled = (cube - self.centre) * self.rates
        cross = materns(xp, scaled, self.points, self.long, self.short, self.ratio)
        whitened = (cross + feats @ self.weighted_features) @ self.whitening

        def total(terms: Tensor) -> Tensor:
            return xp.sum(terms, axis=-1, keepdims=True)

        prior = self.long + self.short + total(feats * feats * self.variances)
        variance = xp.maximum(prior - total(whitened * whitened), JITTER * prior)
        return self.constant + total(whitened * self.residuals), xp.sqrt(variance), whitened

    def warped(self, xp: Any, heights: Tensor) -> Tensor:
        return (xp.arcsinh(heights / self.width) - self.shift) / self.scale

    def heights(self, xp: Any, t: Tensor) -> Tensor:
        exponent = xp.minimum(t * self.scale + self.shift, _LARGEST_EXPONENT)
        return self.width * xp.sinh(xp.maximum(exponent, -_LARGEST_EXPONENT))

    def padded(self, capacity: int) -> "Frozen":
        """The same GP in the shapes of `capacity` points, so that more data compiles nothing."""
        more = (0, capacity - len(self.points))
        return self._replace(
            points=np.pad(self.points, [more, (0, 0)]),
            weighted_features=np.pad(self.weighted_features, [(0, 0), more]),
            whitening=np.pad(self.whitening, more),
            residuals=np.pad(self.residuals, more),
        )


def stacked(gps: Sequence[Frozen], capacity: int) -> Frozen:
    """Several GPs as one, along a first axis."""
    fields = zip(*(gp.padded(capacity) for gp in gps), strict=True)
    return Frozen(*(np.stack([np.atleast_2d(array) for array in field]) for field in fields))


@dataclass(frozen=True)
class Posterior:
    """A frozen GP of an outcome whose value is `zero + unit * height`.

    Attributes:
        noise: The variance of a measurement of t.
        surprises: Each point's leave-one-out error, in its predicted deviations.
    """

    axes: Axes
    frozen: Frozen
    zero: float
    unit: float
    noise: float
    surprises: Array

    def marginal(self, cube: Array) -> tuple[Array, Array]:
        """The mean and the deviation of t at each point."""
        feats = features(np, self.axes, cube, self.frozen.centre)
        mean, std, _ = self.frozen.moments(np, cube, feats)
        return mean[:, 0], std[:, 0]

    def joint(self, cube: Array) -> tuple[Array, Array]:
        """The mean of t, and the Cholesky factor of its covariance."""
        feats = features(np, self.axes, cube, self.frozen.centre)
        mean, _, whitened = self.frozen.moments(np, cube, feats)
        prior = prior_covariance(self.frozen, cube, feats)
        return mean[:, 0], cholesky(prior - whitened @ whitened.T, np.diagonal(prior))

    def hopeful(self, hope: float) -> "Posterior":
        """The same GP with its prior mean moved this share of the way to the value `zero`."""
        gp = self.frozen
        change = hope * (gp.warped(np, 0.0) - gp.constant)
        residuals = gp.residuals - change * gp.whitening.sum(axis=0)
        return replace(self, frozen=gp._replace(constant=gp.constant + change, residuals=residuals))

    @property
    def calibration(self) -> float:
        """What the deviations must be multiplied by, going by the leave-one-out errors."""
        count = len(self.surprises)
        typical = (np.sum(self.surprises**2) + _PRIOR_ERRORS) / (count + _PRIOR_ERRORS)
        return float(np.sqrt(typical * (1 + _FITTED_AWAY / count)))

    def left_out(self, values: Array) -> tuple[Array, Array]:
        """The mean and the deviation of each fitted point's measured t, given all the others."""
        std = 1 / np.linalg.norm(self.frozen.whitening, axis=1)
        return self.warped(values) - std * self.surprises, std

    def measurement(self, cube: Array) -> Array:
        """The mean and the deviation of a measurement at each point, in the outcome's units."""
        gp, (mean, std) = self.frozen, self.marginal(cube)
        centre = np.clip(mean * gp.scale + gp.shift, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        variance = (std**2 + self.noise) * (self.calibration * gp.scale) ** 2
        variance = np.minimum(variance, _LARGEST_EXPONENT)
        # The moments of the sinh of a normal variable (Johnson 1949).
        height = np.sinh(centre) * np.exp(variance / 2)
        spread = np.sqrt(np.expm1(variance) * (np.exp(variance) * np.cosh(2 * centre) + 1) / 2)
        return np.array([self.zero + self.unit * gp.width * height, self.unit * gp.width * spread])

    def warped(self, values: Any) -> Array:
        return np.asarray(self.frozen.warped(np, rounded((values - self.zero) / self.unit)))

    def values(self, t: Array) -> Array:
        return np.asarray(self.zero + self.unit * self.frozen.heights(np, t))


def prior_covariance(gp: Frozen, cube: Array, feats: Array) -> Array:
    scaled, weighted = (cube - gp.centre) * gp.rates, feats * np.sqrt(gp.variances)
    return np.asarray(
        materns(np, scaled, scaled, gp.long, gp.short, gp.ratio) + weighted @ weighted.T
    )


def cholesky(covariance: Array, prior_variances: Array) -> Array:
    """The lower factor, with as little jitter as rounding allows."""
    for jitter in JITTER * 100.0 ** np.arange(7):
        factor, failed = lapack.dpotrf(covariance + np.diag(jitter * prior_variances), lower=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the kernel matrix is not positive definite")


def rounded(heights: Any) -> Array:
    """To 24 bits, so that rounding in the outcome's own units does not steer the run."""
    fractions, exponents = np.frexp(heights)
    return np.asarray(np.ldexp(np.round(fractions * 2**24) / 2**24, exponents))
