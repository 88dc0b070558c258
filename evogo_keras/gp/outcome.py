"""The GP of one outcome over the whole space: its kernel, noise and warp are all fitted."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evogo_keras.errors import EvoGOWarning
from evogo_keras.gp.covariance import Additive, Axes
from evogo_keras.gp.fitting import Fitter
from evogo_keras.gp.kernels import Trended, TwoScales
from evogo_keras.gp.local import KernelBuilder, own_kernel
from evogo_keras.gp.model import GaussianProcess, Hyperparameter, Warp, gpflow, in_float64, tf, tfp
from evogo_keras.gp.posterior import JITTER, Posterior
from evogo_keras.run.costs import LINEAR, Scale, rounded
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
_NOISE = (-4.0, -24.0, 5.0)  # the start, and the bounds
#: The noise's deviation has a flat prior, so a fit ends at the most noise that the data allow.
_NOISE_POWER = 0.5
_NOISE_SLOPES = 1.5  # the width of their prior, in all
_BESIDE_AN_ERROR = 0.01  # of the fitted noise, in a row whose standard error is known
_WIDTH = (2.0, 1.0, -4.0, 6.0)  # of the warp, in median heights; a wide one is no warp
_HEAVY_TAILS = 4.0  # Student's degrees of freedom: data can switch a part on or off
_LIGHT_TAILS = 100.0  # for length scales, which few points would send anywhere

_DIFFERENCE, _LEAST_CURVATURE = 0.05, 0.25  # for the Hessian; no prior is much flatter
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
        self.stretch = tf.Variable(1.0, trainable=False, dtype="float64")  # `LINEAR` is no warp

    def numbers(self, heights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The width, the shift and the scale."""
        width = self.stretch * self.width[0]
        warped = tf.asinh(heights[: self.rows] / width)
        is_constant = tf.reduce_max(warped) == tf.reduce_min(warped)
        deviation = tf.where(is_constant, 1 / self.stretch, tf.math.reduce_std(warped))
        return width, tf.reduce_mean(warped), deviation

    def __call__(self, heights: Tensor) -> tuple[Tensor, Tensor]:
        width, shift, scale = self.numbers(heights)
        log_jacobian = -tf.reduce_sum(tf.math.log(scale**2 * (heights**2 + width**2))) / 2
        return (tf.asinh(heights / width) - shift) / scale, log_jacobian


class Noise(gpflow.functions.Function):
    """A fitted variance whose logarithm is linear in the inputs, and each row's known one.

    The inputs' last three columns say whether a row's error is known, that error, and its height.
    """

    def __init__(self, dim: int, warp: Asinh) -> None:
        super().__init__()
        self.warp, self.heights = warp, tf.zeros((1, 1), "float64")
        self.level = Hyperparameter(*_NOISE, log_prior=lambda log: _NOISE_POWER * log)
        width, ends = _NOISE_SLOPES / dim**0.5, np.full(dim, 8.0)
        prior = tfp.distributions.StudentT(np.float64(_HEAVY_TAILS), 0, np.float64(width))
        self.slopes = Hyperparameter(np.zeros(dim), -ends, ends, width, prior.log_prob, linear=True)

    def __call__(self, X: Tensor) -> Tensor:  # noqa: N803
        is_known, errors, heights = X[:, -3:-2], X[:, -2:-1], X[:, -1:]
        width, _, scale = self.warp.numbers(self.heights)
        fitted = self.level * tf.exp((X[:, :-3] - 0.5) @ tf.identity(self.slopes)[:, None])
        known = errors**2 / (scale**2 * (heights**2 + width**2))
        return fitted * (1 - (1 - _BESIDE_AN_ERROR) * is_known) + known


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
    noise = Noise(axes.dim, warp)
    model = GaussianProcess(trended, noise, warp, columns=axes.dim + 3)
    noise.heights, model.likelihood.variance_lower_bound = model.values, 0.0
    return model


@dataclass(frozen=True)
class Outcome:
    """A frozen GP of an outcome's `targets`.

    Attributes:
        noise: The variance of a usual measured target in the middle of the cube.
        noise_slopes: Of that variance's logarithm.
        state: The values of the GPflow model's variables.
    """

    posterior: Posterior
    scale: Scale
    targets: Array
    noise: float
    noise_slopes: Array
    state: list[Array]

    @property
    def prior_mean(self) -> float:
        return float(self.posterior.arrays["constant"])

    def noise_at(self, inputs: Array) -> Array:
        return np.asarray(self.noise * np.exp((inputs - 0.5) @ self.noise_slopes))

    def with_prior_mean(self, prior_mean: float) -> "Outcome":
        return replace(self, posterior=self.posterior.given(self.targets, prior_mean))

    def with_likeliest_mean(self) -> "Outcome":
        whitening = self.posterior.arrays["whitening"]
        ones = whitening.sum(axis=0)
        return self.with_prior_mean(ones @ (self.targets @ whitening) / (ones @ ones))

    @cached_property
    def surprises(self) -> Array:
        """Each point's leave-one-out error, in its predicted deviations."""
        return np.divide(*self.posterior.left_out())

    @property
    def calibration(self) -> float:
        """What the deviations must be multiplied by, going by the leave-one-out errors."""
        count = self.targets.shape[-1]
        squares = np.sum(self.surprises**2) * count / self.targets.size
        typical = (squares + _PRIOR_ERRORS) / (count + _PRIOR_ERRORS)
        return float(np.sqrt(typical * (1 + _FITTED_AWAY / count)))

    @property
    def noise_share(self) -> float:
        """The share of the points that the mean leaves to noise, and does not pass through."""
        variances = self.noise_at(self.posterior.arrays["points"])
        return float(np.mean(variances / self.posterior.left_out()[1] ** 2))

    def model(self, axes: Axes, kernel: KernelBuilder | None) -> GaussianProcess:
        """A new GPflow model, of which `posterior` is the frozen copy."""
        model = outcome_gp(axes, kernel)
        for variable, value in zip(model.variables, self.state, strict=True):
            variable.assign(value)
        if self.targets.ndim == 1:
            model.mean_function.c.assign([self.prior_mean])
        return model


class OutcomeFitter(Fitter):
    def __init__(self, axes: Axes, kernel: KernelBuilder | None = None) -> None:
        super().__init__(outcome_gp(axes, kernel))
        self._evaluations = int(np.interp(axes.variables, _VARIABLES, _EVALUATIONS))
        self._variables = self.model.variables

    def fit(
        self,
        inputs: Array,
        values: Array,
        scale: Scale,
        centre: Array,
        errors: Array | None = None,
        warps: bool = True,
    ) -> Outcome:
        """The warp is finest at the scale's zero, and the trend is about `centre`.

        The hyperparameters are fitted to the first of the points.
        """
        model, rows, heights = self.model, self.model.warp.rows, rounded(scale.heights(values))
        known = np.zeros((len(inputs), 3))
        if errors is not None:
            relative = np.nan_to_num(errors / abs(scale.unit))
            known = np.c_[np.isfinite(errors), relative, heights]
        inputs = np.c_[inputs, known]
        model.kernel.centre.assign(centre)
        model.warp.stretch.assign(1.0 if warps else LINEAR)
        self.observe(inputs[:rows], heights[:rows])
        try:
            if np.ptp(heights[:rows]) > 0:
                self.minimize(self.default, self._evaluations)
            else:
                self.assign(self.default)
        except np.linalg.LinAlgError as error:
            message = f"The GP fit failed ({error}). This batch is chosen with default settings."
            warnings.warn(message, EvoGOWarning, stacklevel=2)
            self.assign(self.default)
        return self._frozen(inputs, heights, scale)

    def variants(self, fitted: Outcome, count: int, rng: np.random.Generator) -> list[Outcome]:
        """With other hyperparameters that the data allow, by Laplace's approximation."""
        model, rows = self.model, self.model.warp.rows
        for variable, value in zip(self._variables, fitted.state, strict=True):
            variable.assign(value)
        inputs, heights = model.inputs.numpy(), model.values.numpy()[:, 0]
        best = np.concatenate([np.ravel(variable) for variable in model.trainable_variables])
        self.observe(inputs[:rows], heights[:rows])
        steps = _DIFFERENCE * np.vstack([np.zeros(len(best)), np.eye(len(best))])
        here, *near = (np.nan_to_num(self.solve(best + step)["gradient"].numpy()) for step in steps)
        hessian = (np.array(near) - here) / _DIFFERENCE
        curvatures, axes = np.linalg.eigh(hessian + hessian.T)
        deviations = np.maximum(curvatures / 2, _LEAST_CURVATURE) ** -0.5
        found = []
        for normals in rng.standard_normal((count, len(best))):
            self.assign(np.clip(best + axes @ (deviations * normals), *self.bounds.T))
            found.append(self._frozen(inputs, heights, fitted.scale))
        return found

    def _frozen(self, inputs: Array, heights: Array, scale: Scale) -> Outcome:
        model, noise = self.model, self.model.likelihood.variance
        model.observe(inputs, heights)
        width, shift, deviation = map(float, model.warp.numbers(model.values))
        scale, slopes = (
            scale._replace(width=width, shift=shift, scale=deviation),
            noise.slopes.numpy(),
        )
        usual = np.median(model.noise_variances() / np.exp((inputs[:, :-3] - 0.5) @ slopes))
        state = [variable.numpy() for variable in self._variables]
        found = Outcome(
            model.frozen(JITTER), scale, scale.warped(np, heights).T, usual, slopes, state
        )
        return found.with_likeliest_mean() if heights.ndim == 1 else found
