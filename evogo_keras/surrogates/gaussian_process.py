"""The two presets' Gaussian processes: fit in GPflow, choose a warp, and freeze."""

import json
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from evogo_keras.errors import EvoGOWarning
from evogo_keras.layers.frozen import assign
from evogo_keras.run.costs import Warp, standardized
from evogo_keras.space import Array
from evogo_keras.surrogates import kernels
from evogo_keras.surrogates.base import Fit, Sample, explained_variance
from evogo_keras.surrogates.posterior import FrozenPosterior
from evogo_keras.surrogates.regression import (
    TO_CONVERGENCE,
    Regression,
    TrendedKernel,
    bounded,
    in_float64,
    matern,
)

KernelBuilder = Callable[[int], Any]


#: The paper gives no bounds. These suit inputs in [0, 1] and standardized values.
_PAPER_LENGTHS, _PAPER_SIGNAL = (0.005, 5), (0.05, 20)
_PAPER_NOISE = (0.005, 0.0005, 0.5)  # the start, then the bounds
_LONGEST_START = 4.0  # below the bound, where a length scale has no gradient
#: In population radii: the start and the bounds. In many dimensions a long length scale imitates
#: the trend, and shortens γ's step.
_LOCAL_LENGTHS = {"diagonal": (0.21, 0.1, 0.3), "other": (1, 0.1, 4)}
#: Any part may vanish, so that an exact quadratic is fitted exactly.
_LOCAL_SIGNAL, _TREND_SIGNAL, _LOCAL_NOISE = (1e-8, 20), (1e-8, 100), (0.05, 1e-8, 2)
_LOOSENING = 0.3  # of the way back to the defaults, since a variance near 0 has no gradient


@in_float64()
def paper_regression(dim: int, kernel: KernelBuilder | None = None) -> Regression:
    """Matérn 5/2 with one length scale a dimension."""
    lengthscales = np.full(dim, min(0.5 * np.sqrt(dim), _LONGEST_START))
    local = kernel(dim) if kernel else matern(lengthscales, _PAPER_LENGTHS, _PAPER_SIGNAL)
    return Regression(TrendedKernel(local, "none"), dim, bounded(*_PAPER_NOISE))


@in_float64()
def trend_regression(dim: int, trend_kind: str, kernel: KernelBuilder | None = None) -> Regression:
    """An isotropic Matérn 5/2 on a quadratic trend."""
    in_radii = _LOCAL_LENGTHS.get(trend_kind, _LOCAL_LENGTHS["other"])
    start, *lengths = (length * np.sqrt(dim) for length in in_radii)
    local = kernel(dim) if kernel else matern(start, lengths, _LOCAL_SIGNAL)
    trended = TrendedKernel(local, trend_kind, _TREND_SIGNAL)
    return Regression(trended, dim, bounded(*_LOCAL_NOISE), fits_mean=trend_kind == "none")


class GaussianProcess:
    """Fits a `Regression` to the warp of the costs that it ranks best, and freezes it.

    The hyperparameters are fitted in `evaluations` of the likelihood, on at most `fitted_points`
    of the points: a few of them need less data than the posterior does.
    """

    def __init__(
        self,
        regression: Regression,
        capacity: int,
        warps: Sequence[Warp] = (standardized,),
        evaluations: int = TO_CONVERGENCE,
        fitted_points: int | None = None,
        uncertain: bool = True,
    ) -> None:
        self.regression, self.warps, self.evaluations = regression, warps, evaluations
        self.fitted_points = fitted_points
        dim = regression.data[0].shape[1]
        tree, numbers = kernels.translate(regression.kernel.local, dim)
        trend_kind = regression.kernel.trend_kind
        self.layer = FrozenPosterior(
            dim, capacity, json.dumps(tree), len(numbers), trend_kind, uncertain, name="surrogate"
        )

    def fit(self, data: Sample, warm_start: Array, rng: np.random.Generator) -> Fit:
        """Fit and freeze. If the fit fails, warn and leave a surrogate that predicts nothing."""
        try:
            return self._fit(data, warm_start, rng)
        except np.linalg.LinAlgError as error:
            warnings.warn(
                f"The GP fit failed ({error}). This generation follows the superior points alone.",
                EvoGOWarning,
                stacklevel=2,
            )
            for weight in self.layer.weights:
                assign(weight, np.zeros(weight.shape))
            return Fit(standardized(data.costs), reliability=0.0)

    def _fit(self, data: Sample, warm_start: Array, rng: np.random.Generator) -> Fit:
        model = self.regression
        subset = np.sort(rng.permutation(len(data.points))[: self.fitted_points])
        all_targets = np.array([warp(data.costs) for warp in self.warps])
        model.set_points(data.points[subset])
        start = warm_start if warm_start.shape == model.default.shape else model.default
        warp, fitted = self._fit_best_warp(all_targets[:, subset], start)

        targets = all_targets[warp]
        model.set_points(data.points)
        model.set_targets(targets)
        return Fit(targets, explained_variance(targets, self.freeze(fitted)), fitted)

    def _fit_best_warp(self, all_targets: Array, start: Array) -> tuple[int, Array]:
        """Choose a warp and fit it, and once more if that fit favours another.

        One inverse gives every warp's leave-one-out predictions, so the losers cost no fit.
        """
        model = self.regression

        def loosened(hyperparameters: Array) -> Array:
            return np.asarray(hyperparameters + _LOOSENING * (model.default - hyperparameters))

        def fit(warp: int, start: Array) -> tuple[Array, Array]:
            model.set_targets(all_targets[warp])
            return model.maximize_likelihood(loosened(start), self.evaluations)

        if len(all_targets) == 1:
            return 0, fit(0, start)[0]
        model.set_targets(all_targets[0])
        first = _best_ranked(all_targets, model.solve(loosened(start))["precision"].numpy())
        fitted, precision = fit(first, start)
        second = _best_ranked(all_targets, precision)
        return second, fitted if second == first else fit(second, fitted)[0]

    def freeze(self, hyperparameters: Array) -> Array:
        """Copy the posterior into the layer, and return its leave-one-out predictions."""
        model, kernel = self.regression, self.regression.kernel
        solution = model.solve(hyperparameters)
        if not np.isfinite(solution["alpha"]).all():
            raise np.linalg.LinAlgError("the kernel matrix is not positive definite")
        points = model.data[0].numpy()
        self.layer.load(
            points,
            solution["alpha"].numpy(),
            solution["matrix"].numpy(),
            kernels.translate(kernel.local, points.shape[1])[1],
            np.empty(0) if kernel.trend_kind == "none" else kernel.trend_variances.numpy(),
            float(model.mean_function.c.numpy()[0]),
        )
        errors = solution["alpha"].numpy() / np.diagonal(solution["precision"].numpy())
        return np.asarray(model.data[1].numpy()[:, 0] - errors)


def _best_ranked(all_targets: Array, precision: Array) -> int:
    """The row of targets whose leave-one-out predictions are most nearly in the right order."""
    left_out = all_targets - all_targets @ precision / np.diagonal(precision)
    return int(np.argmax(list(map(_rank_correlation, all_targets, left_out))))


def _rank_correlation(targets: Array, predictions: Array) -> float:
    if len(targets) < 2 or not (np.ptp(targets) > 0 and np.ptp(predictions) > 0):
        return -1.0
    return float(np.corrcoef(stats.rankdata(targets), stats.rankdata(predictions))[0, 1])
