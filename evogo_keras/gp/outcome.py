"""The GP of one outcome over the whole space: its kernel, noise and warp are all fitted."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.errors import EvoGOWarning
from evogo_keras.gp.covariance import Additive, Axes
from evogo_keras.gp.fitting import Fitter
from evogo_keras.gp.kernels import Trended, TwoScales
from evogo_keras.gp.local import KernelBuilder, own_kernel
from evogo_keras.gp.model import GaussianProcess, Hyperparameter, Warp, in_float64, tf, tfp
from evogo_keras.gp.posterior import JITTER, Posterior
from evogo_keras.run.costs import LARGEST_EXPONENT, rounded, unwarped
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

# More length scales need more points and a longer fit. Each is given at these numbers of variables.
_VARIABLES = (10, 30)
_FITTED_POINTS = (200, 512)  # hyperparameters need fewer than the posterior does
_EVALUATIONS = (40, 100)  # of the likelihood, from the priors' centres

# Each prior is on a logarithm: its centre, its width, and the bounds.
_LENGTH = (np.log(0.5), 1.0, -4.5, 6.0)  # and the centre grows as √d (Hvarfner et al. 2024)
_LONG = (0.0, 1.5, -8.0, 7.0)  # the values are standardized
_RATIO = (2.0, 0.5, 1.0, 4.5)  # of the long Matérn's length scales to the short one's
# These parts start small, so that each has to be earned from the data.
_SHORT, _BAND = (-5.0, 3.0, -28.0, 1.0), (-6.0, 3.0, -28.0, 1.0)
_SLOPES, _SQUARES = (-4.0, 2.0, -20.0, 5.0), (-6.0, 2.0, -20.0, 5.0)
_NOISE = (-6.0, 3.0, -24.0, 0.7)
_WIDTH = (2.0, 1.0, -4.0, 6.0)  # of the warp, in median heights; a wide one is no warp
_HEAVY_TAILS = 4.0  # Student's degrees of freedom: data can switch a part on or off
_LIGHT_TAILS = 100.0  # for length scales, which few points would send anywhere

_PRIOR_ERRORS = 5  # so many errors of the expected size steady the calibration
_FITTED_AWAY = 24  # points; the hyperparameters have seen those that are left out


def _with_prior(*priors: tuple[float, ...], tails: float = _HEAVY_TAILS) -> Hyperparameter:
    centres, widths, lows, highs = np.transpose(priors)
    prior = tfp.distributions.StudentT(np.float64(tails), centres, widths)
    return Hyperparameter(centres, lows, highs, log_prior=prior.log_prob)


class Asinh(Warp):
    """A logarithm far from zero, standardized over the first `rows` of the heights."""

    def __init__(self, rows: int) -> None:
        self.rows, self.width = rows, _with_prior(_WIDTH)

    def moments(self, heights: Tensor) -> tuple[Tensor, Tensor]:
        warped = tf.asinh(heights[: self.rows] / self.width)
        is_constant = tf.reduce_max(warped) == tf.reduce_min(warped)
        deviation = tf.where(is_constant, np.float64(1), tf.math.reduce_std(warped))
        return tf.reduce_mean(warped), deviation

    def __call__(self, heights: Tensor) -> tuple[Tensor, Tensor]:
        (shift, scale), width = self.moments(heights), tf.identity(self.width)
        log_jacobian = -tf.reduce_sum(tf.math.log(scale**2 * (heights**2 + width**2))) / 2
        return (tf.asinh(heights / width) - shift) / scale, log_jacobian


@in_float64()
def outcome_gp(axes: Axes, kernel: KernelBuilder | None = None) -> GaussianProcess:
    """Two Matérn kernels, or the user's own, on a trend that is a sum over the variables."""
    length = (_LENGTH[0] + np.log(axes.variables) / 2, *_LENGTH[1:])
    lengthscales = _with_prior(*[length] * axes.variables, tails=_LIGHT_TAILS)
    amounts = _with_prior(_LONG, _SHORT, _RATIO)
    local = own_kernel(kernel, axes.dim) if kernel else TwoScales(axes, lengthscales, amounts)
    squares = [_SQUARES] * 2 if axes.numbers else []
    variances = _with_prior(_SLOPES, *squares, *[_BAND] * len(axes.bands))
    warp = Asinh(int(np.interp(axes.variables, _VARIABLES, _FITTED_POINTS)))
    trended = Trended(axes.dim, local, Additive(axes=axes), variances)
    return GaussianProcess(trended, _with_prior(_NOISE), warp)


@dataclass(frozen=True)
class Outcome:
    """A frozen GP of the targets (asinh(height / width) - shift) / scale.

    Attributes:
        zero: A value is `zero + unit * height`.
        warp: The width, the shift and the scale.
        noise: The variance of a measured target.
        parameters: The unconstrained values of the GPflow model's trainable parameters.
    """

    posterior: Posterior
    heights: Array
    zero: float
    unit: float
    warp: tuple[float, float, float]
    prior_mean: float
    noise: float
    parameters: list[Array]

    def marginal(self, cube: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the target at each point."""
        mean, std, _ = self.posterior.marginal(cube)
        return mean[:, 0], std[:, 0]

    def targets(self, values: ArrayLike) -> Array:
        return self._warped(rounded((np.asarray(values) - self.zero) / self.unit))

    def values(self, targets: Array) -> Array:
        return self.zero + self.unit * unwarped(np, targets, *self.warp)

    def with_prior_mean(self, prior_mean: float) -> "Outcome":
        posterior = self.posterior.given(self._warped(self.heights), prior_mean)
        return replace(self, posterior=posterior, prior_mean=prior_mean)

    def with_likeliest_mean(self) -> "Outcome":
        whitening = self.posterior.arrays["whitening"]
        ones = whitening.sum(axis=0)
        return self.with_prior_mean(ones @ (self._warped(self.heights) @ whitening) / (ones @ ones))

    @cached_property
    def surprises(self) -> Array:
        """Each point's leave-one-out error, in its predicted deviations."""
        return np.divide(*self.posterior.left_out())

    @property
    def calibration(self) -> float:
        """What the deviations must be multiplied by, going by the leave-one-out errors."""
        count = len(self.heights)
        typical = (np.sum(self.surprises**2) + _PRIOR_ERRORS) / (count + _PRIOR_ERRORS)
        return float(np.sqrt(typical * (1 + _FITTED_AWAY / count)))

    def measurement(self, cube: Array) -> Array:
        """The mean and the deviation of a measurement at each point, in the outcome's units."""
        (width, shift, scale), (mean, std) = self.warp, self.marginal(cube)
        centre = np.clip(mean * scale + shift, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        variance = (std**2 + self.noise) * (self.calibration * scale) ** 2
        variance = np.minimum(variance, LARGEST_EXPONENT)
        # The moments of the sinh of a normal variable (Johnson 1949).
        height = np.sinh(centre) * np.exp(variance / 2)
        spread = np.sqrt(np.expm1(variance) * (np.exp(variance) * np.cosh(2 * centre) + 1) / 2)
        return np.array([self.zero + self.unit * width * height, self.unit * width * spread])

    def model(self, axes: Axes, kernel: KernelBuilder | None) -> GaussianProcess:
        """A new GPflow model, of which `posterior` is the frozen copy."""
        model, arrays = outcome_gp(axes, kernel), self.posterior.arrays
        for variable, value in zip(model.trainable_variables, self.parameters, strict=True):
            variable.assign(value)
        model.mean_function.c.assign([self.prior_mean])
        model.kernel.centre.assign(arrays["centre"])
        model.observe(arrays["points"], self.heights)
        return model

    def _warped(self, heights: Array) -> Array:
        width, shift, scale = self.warp
        return (np.arcsinh(heights / width) - shift) / scale


class OutcomeFitter(Fitter):
    def __init__(self, axes: Axes, kernel: KernelBuilder | None = None) -> None:
        super().__init__(outcome_gp(axes, kernel))
        self._evaluations = int(np.interp(axes.variables, _VARIABLES, _EVALUATIONS))

    def fit(self, cube: Array, values: Array, zero: float, centre: Array) -> Outcome:
        """The warp is finest at the value `zero`, and the trend is about `centre`.

        The hyperparameters are fitted to the first of the points.
        """
        model, rows = self.model, self.model.warp.rows
        halves = values / 2 - zero / 2  # the difference itself may overflow
        unit = 2 * (np.median(np.abs(halves)) or np.abs(halves).max()) or 1.0
        heights = rounded(halves / (unit / 2))
        model.kernel.centre.assign(centre)
        self.observe(cube[:rows], heights[:rows])
        try:
            if np.ptp(heights[:rows]) > 0:
                self.minimize(self.default, self._evaluations)
            else:
                self.assign(self.default)
        except np.linalg.LinAlgError as error:
            message = f"The GP fit failed ({error}). This batch is chosen with default settings."
            warnings.warn(message, EvoGOWarning, stacklevel=2)
            self.assign(self.default)
        model.observe(cube, heights)
        shift, scale = map(float, model.warp.moments(model.values))
        return Outcome(
            model.frozen(JITTER),
            heights,
            float(zero),
            float(unit),
            (model.warp.width.numpy()[0], shift, scale),
            model.mean_function.c.numpy()[0],
            model.likelihood.variance.numpy()[0],
            [variable.numpy() for variable in model.trainable_variables],
        ).with_likeliest_mean()
