"""The GP that Newton steps follow: it fits a whole metric, and a warp of the costs with it."""

import numpy as np
from scipy import special

from evogo_keras.gp.fitting import Fitter
from evogo_keras.gp.kernels import MetricKernel
from evogo_keras.gp.model import GaussianProcess, Hyperparameter, Warp, gpflow, in_float64, tf
from evogo_keras.run.costs import explained_variance, rounded, standardized
from evogo_keras.run.state import Frame
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

#: Logarithms of the variances and the noise, for a smooth, a quadratic and a rugged function.
_STARTS = (((0, 0, 0, 0, -3), -4), ((-4, 1, 2, 2, -1), -8), ((-2, 0, -1, 0, -3), -1))
_POWERS = (0.01, 0.5, 1.0, 2.0)  # of the warp, to start from
_MOST_FITTED = 450  # points that the hyperparameters are fitted to
_FREEDOM = 0.12  # the prior's width on each entry of the log metric, up to 10 dimensions
_LOOSE_ABOVE, _LOOSENING = 0.95, 4  # the R² from which that is so many times wider
_GUESS = 0.35  # of the log Hessian, as a start for the log metric
_HIGHEST = 5.0  # in median heights; the noise grows no further


class BoxCox(Warp):
    """Of heights above the best cost, and then standardized."""

    def __init__(self) -> None:
        self.power = Hyperparameter(1.0, -0.5, 2.5, 0.4, linear=True)
        self.offset = Hyperparameter(-1, -3, 3, 2)

    def __call__(self, heights: Tensor) -> tuple[Tensor, Tensor]:
        logs = tf.math.log(heights + self.offset)
        power = self.power + 1e-9  # the limit at 0 is the logarithm
        values = tf.math.expm1(power * logs) / power
        deviation = tf.math.reduce_std(values)
        log_jacobian = tf.reduce_sum((power - 1) * logs - tf.math.log(deviation))
        return (values - tf.reduce_mean(values)) / deviation, log_jacobian


class GrowingNoise(gpflow.functions.Function):
    """A point says less far out, where the kernel is too simple, and high up.

    Ripples tend to grow with the value, and would hide the flat directions from the low points.
    The inputs' last three columns are 1, the radius to the sixth, and the height squared.
    """

    def __init__(self, scale: tf.Variable) -> None:
        super().__init__()
        self.scale = scale
        self.variances = Hyperparameter([-4, -8, -6], [-18, -20, -20], [2, 2, 2], 4)

    def __call__(self, X: Tensor) -> Tensor:  # noqa: N803
        return X[:, -3:] @ (self.scale * self.variances)[:, None]


class MetricFitter(Fitter):
    @in_float64()
    def __init__(self, dim: int, warps: bool, learns_metric: bool) -> None:
        self.dim, self.warps, self.learns_metric = dim, warps, learns_metric
        kernel, warp = MetricKernel(dim), BoxCox()
        gpflow.set_trainable(warp, warps)
        model = GaussianProcess(kernel, GrowingNoise(kernel.scale), warp, False, dim + 3)
        model.likelihood.variance_lower_bound = 0.0
        super().__init__(model, profiles_scale=True)

    def fit(self, frame: Frame, points: Array, costs: Array, rng: np.random.Generator) -> None:
        """To points in `frame`, best first. It starts afresh: the last metric is now the frame."""
        kernel, squared_radii = self.model.kernel, np.mean(points**2, axis=1)
        radius = np.sqrt(np.median(squared_radii)) or 1.0
        kernel.radius.assign(radius)
        kernel.axes.assign(frame.basis.T / frame.spreads / radius / self.dim**0.25)
        kernel.scale.assign(1.0)
        heights = costs / 2 - costs[0] / 2  # halved, so that no difference overflows
        with np.errstate(all="ignore"):  # a failed fit raises below
            heights = rounded(heights / (np.median(heights) or heights.max() or 1.0))
            starts = self._starts(points / radius, heights)
        far, high = (squared_radii / radius**2) ** 3, np.minimum(heights, _HIGHEST) ** 2
        inputs = np.c_[points, np.ones(len(points)), far, high]
        subset = np.sort(rng.permutation(len(inputs))[:_MOST_FITTED])
        self.observe(inputs[subset], heights[subset])
        fitted = self._most_likely(starts, len(subset))
        self.observe(inputs, heights)
        solution = self.solve(fitted)
        kernel.scale.assign(tf.reduce_mean(solution["alpha"] * solution["targets"]))

    def _most_likely(self, starts: list[Array], count: int) -> Array:
        """With a stiff metric, and then with a loose one if the data can bear it."""
        freedom = _FREEDOM * min(1, 10 / self.dim) ** 1.5 if self.learns_metric else 1e-3
        self.model.kernel.freedom.assign(freedom)
        start = min(starts, key=lambda start: np.nan_to_num(self.solve(start)["loss"], nan=np.inf))
        evaluations = 30 if count < _MOST_FITTED else 15
        fitted, solution = self.minimize(start, evaluations)
        errors = solution["alpha"].numpy() / np.diagonal(solution["precision"])
        is_determined = self.learns_metric and count > self.dim**2 / 2
        if is_determined and explained_variance(solution["targets"].numpy(), errors) > _LOOSE_ABOVE:
            self.model.kernel.freedom.assign(_LOOSENING * freedom)
            fitted, _ = self.minimize(fitted, evaluations + 10)
        return fitted

    def _starts(self, x: Array, heights: Array) -> list[Array]:
        """Each of `_STARTS`, with the frame's own metric and with a fitted quadratic's."""
        model, powers = self.model, _POWERS if self.warps else (1.0,)
        warped = np.array([standardized(special.boxcox(heights + np.exp(-1), p)) for p in powers])
        best, hessian = _best_quadratic(x, warped)
        curvatures, directions = np.linalg.eigh(hessian)
        logs = np.log(np.abs(curvatures) + 0.01 * np.abs(curvatures).max() + 1e-12)
        guess = _GUESS * directions * (logs - logs.mean()) @ directions.T
        return [
            self.default_with(
                (model.kernel.variances, variances),
                (model.kernel.log_metric, log_metric),
                (model.likelihood.variance.variances, (noise, -8, -6)),
                (model.warp.power, powers[best]),
            )
            for variances, noise in _STARTS
            for log_metric in [np.zeros_like(guess), guess][: 1 + self.learns_metric]
        ]


def _best_quadratic(x: Array, all_targets: Array) -> tuple[int, Array]:
    """The row of targets that a ridge quadratic predicts best, and that quadratic's Hessian."""
    products = x @ x.T / x.shape[1]
    precision = np.linalg.inv((1 + products) ** 2 + 1e-3 * np.eye(len(x)))
    alphas = all_targets @ precision
    errors = np.mean((alphas / np.diagonal(precision)) ** 2, axis=1)
    best = int(np.argmin(np.nan_to_num(errors, nan=np.inf)))
    return best, (x.T * alphas[best]) @ x
