"""Fitting one outcome's GP in GPflow: its kernel, its noise and its warp, all by likelihood."""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import lapack

from evogo_keras.errors import EvoGOWarning
from evogo_keras.space import Array
from evogo_keras.surrogates import outcome_posterior as posterior
from evogo_keras.surrogates.outcome_kernel import Axes, features, materns
from evogo_keras.surrogates.outcome_posterior import Frozen, Posterior
from evogo_keras.surrogates.regression import Regression, bounded, gpflow, in_float64, tf, tfp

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


def _parameter(
    *priors: tuple[float, float, float, float], tails: float = _HEAVY_TAILS
) -> gpflow.Parameter:
    centres, widths, lows, highs = np.transpose(priors)
    parameter = bounded(np.exp(centres), np.exp(lows), np.exp(highs))
    parameter.prior = tfp.distributions.StudentT(np.float64(tails), centres, widths)
    parameter.prior_on = "unconstrained"
    return parameter


class OutcomeKernel(gpflow.kernels.Kernel):
    """`outcome_kernel` for GPflow, split into what the hyperparameters change and what not."""

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self.axes = axes
        self.centre = tf.Variable(np.zeros(axes.dim), trainable=False)
        length = (_LENGTH[0] + np.log(axes.variables) / 2, *_LENGTH[1:])
        self.lengthscales = _parameter(*[length] * axes.variables, tails=_LIGHT_TAILS)
        groups = (_SLOPES, _SQUARES, _SQUARES, *[_BAND] * len(axes.bands))
        #: The Matérns' three numbers, and then each group of features' variance.
        self.amounts = _parameter(_LONG, _SHORT, _RATIO, *groups[: len(axes.group_sizes)])

    def rates(self) -> Any:
        return self.axes.scales / tf.gather(self.lengthscales, self.axes.owners)

    def statistics(self, a: Any, b: Any) -> dict[str, Any]:
        sizes, xp = self.axes.group_sizes, tf.experimental.numpy
        left, right = (tf.split(features(xp, self.axes, x, self.centre), sizes, 1) for x in (a, b))
        terms = [tf.matmul(*pair, transpose_b=True) for pair in zip(left, right, strict=True)]
        return {"a": a - self.centre, "b": b - self.centre, "terms": tf.stack(terms)}

    def assemble(self, statistics: dict[str, Any]) -> Any:
        rates, amounts, terms = self.rates(), tf.identity(self.amounts), statistics["terms"]
        scaled = statistics["a"] * rates, statistics["b"] * rates
        matrix = materns(tf.experimental.numpy, *scaled, *tf.unstack(amounts[:3]))
        flat = amounts[None, 3:] @ tf.reshape(terms, [terms.shape[0], -1])
        return matrix + tf.reshape(flat, tf.shape(matrix))

    def K(self, X: Any, X2: Any = None) -> Any:  # noqa: N802, N803
        return self.assemble(self.statistics(X, X if X2 is None else X2))

    def K_diag(self, X: Any) -> Any:  # noqa: N802, N803
        return tf.linalg.diag_part(self.K(X))


class OutcomeProcess(Regression):
    """A GP of the asinh of an outcome's heights, which is a logarithm far from zero."""

    @in_float64()
    def __init__(self, axes: Axes) -> None:
        self.axes, self.width = axes, _parameter(_WIDTH)
        self.most_points, self.most_evaluations = (
            int(np.interp(axes.variables, _VARIABLES, ends))
            for ends in (_FITTED_POINTS, _EVALUATIONS)
        )
        super().__init__(OutcomeKernel(axes), axes.dim, _parameter(_NOISE), fits_mean=True)

    def fit(self, cube: Array, values: Array, zero: float, centre: Array) -> Posterior:
        """Fit and freeze. The warp is finest at the value `zero`; the trend is about `centre`.

        The hyperparameters are fitted to the first of the points.
        """
        halves = values / 2 - zero / 2  # the difference itself may overflow
        unit = 2 * (np.median(np.abs(halves)) or np.abs(halves).max()) or 1.0
        heights = posterior.rounded(halves / (unit / 2))
        self.kernel.centre.assign(centre)
        self.set_points(cube[: self.most_points])
        self.set_targets(heights[: self.most_points])
        fitted = self.default
        try:
            if np.ptp(heights[: self.most_points]) > 0:
                fitted = self.maximize_likelihood(self.default, self.most_evaluations)[0]
        except np.linalg.LinAlgError as error:
            message = f"The GP fit failed ({error}). This batch is chosen with default settings."
            warnings.warn(message, EvoGOWarning, stacklevel=2)
        self.solve(fitted)
        return self._frozen(cube, heights, float(zero), float(unit))

    def log_prior_density(self) -> Any:
        """Of the logarithms. GPflow's is of the values, whose mode is far below each centre."""
        fitted = (
            self.kernel.lengthscales,
            self.kernel.amounts,
            self.likelihood.variance,
            self.width,
        )
        return sum(tf.reduce_sum(p.prior.log_prob(p.unconstrained_variable)) for p in fitted)

    def _frozen(self, cube: Array, heights: Array, zero: float, unit: float) -> Posterior:
        kernel, width = self.kernel, self.width.numpy()[0]
        centre, rates = kernel.centre.numpy(), kernel.rates().numpy()
        long, short, ratio, *groups = kernel.amounts.numpy()
        variances, noise = (
            np.repeat(groups, self.axes.group_sizes),
            self.likelihood.variance.numpy()[0],
        )
        seen, feats = (
            np.arcsinh(heights[: self.most_points] / width),
            features(np, self.axes, cube, centre),
        )
        warp = (width, seen.mean(), seen.std() if np.ptp(seen) else np.float64(1))
        data = ((cube - centre) * rates, (feats * variances).T, None, None)
        gp = Frozen(centre, rates, long, short, ratio, variances, None, *warp, *data)

        prior = posterior.prior_covariance(gp, cube, feats)
        factor = posterior.cholesky(prior + noise * np.eye(len(cube)), np.diagonal(prior))
        whitening = np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0].T)
        ones, targets = whitening.sum(axis=0), gp.warped(np, heights) @ whitening
        constant = ones @ targets / (ones @ ones)  # the likeliest for all the points
        residuals = targets - constant * ones
        surprises = whitening @ residuals / np.linalg.norm(whitening, axis=1)
        gp = gp._replace(constant=constant, whitening=whitening, residuals=residuals)
        return Posterior(self.axes, gp, zero, unit, float(noise), surprises)

    def _warped(self) -> tuple[Any, Any]:
        heights, width = self.data[1], tf.identity(self.width)
        warped = tf.asinh(heights / width)
        centred = warped - tf.reduce_mean(warped)
        variance = tf.reduce_mean(centred**2)
        log_jacobian = -tf.reduce_sum(tf.math.log(variance * (heights**2 + width**2))) / 2
        return centred / tf.sqrt(variance), log_jacobian
