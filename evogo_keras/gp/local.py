"""The GP that the generators are trained through: of one cost, near the population."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from evogo_keras.gp.covariance import Quadratic
from evogo_keras.gp.fitting import Fitter
from evogo_keras.gp.kernels import Trended
from evogo_keras.gp.model import GaussianProcess, Hyperparameter, gpflow, in_float64
from evogo_keras.space import Array

KernelBuilder = Callable[[int], gpflow.kernels.Kernel]

#: The paper gives no bounds. These suit inputs in [0, 1] and standardized values.
_PAPER_LENGTHS, _PAPER_SIGNAL = (0.005, 5), (0.05, 20)
_PAPER_NOISE = (0.005, 0.0005, 0.5)  # the start, then the bounds
_LONGEST_START = 4.0  # below the bound, where a length scale has no gradient
#: In population radii: the start and the bounds. In many dimensions a long length scale imitates
#: the trend, and shortens γ's step.
_LENGTHS = {"diagonal": (0.21, 0.1, 0.3), "other": (1, 0.1, 4)}
#: Any part may vanish, so that an exact quadratic is fitted exactly.
_SIGNAL, _TREND_SIGNAL, _NOISE = (1e-8, 20), (1e-8, 100), (0.05, 1e-8, 2)
_TREND_START = (1.0, 0.3, 0.1, 0.03, 0.1)  # each term's variance; the simpler, the larger
_LOOSENING = 0.3  # of the way back to the defaults, since a variance near 0 has no gradient


def own_kernel(given: KernelBuilder, dim: int) -> gpflow.kernels.Kernel:
    """A private copy of the user's kernel."""
    kernel = given if isinstance(given, gpflow.kernels.Kernel) else given(dim)
    return gpflow.utilities.deepcopy(kernel)


def matern(
    lengthscales: ArrayLike, lengths: Sequence[float], variances: Sequence[float]
) -> gpflow.kernels.Matern52:
    """With these bounds on its length scales and its variance."""
    kernel, variance = gpflow.kernels.Matern52(), np.clip(np.sqrt(np.prod(variances)), 0.1, 1)
    kernel.lengthscales = Hyperparameter.positive(lengthscales, *lengths)
    kernel.variance = Hyperparameter.positive(variance, *variances)
    return kernel


@in_float64()
def paper_gp(dim: int, kernel: KernelBuilder | None = None) -> GaussianProcess:
    """Matérn 5/2 with one length scale a dimension."""
    lengthscales = np.full(dim, min(0.5 * np.sqrt(dim), _LONGEST_START))
    local = (
        own_kernel(kernel, dim) if kernel else matern(lengthscales, _PAPER_LENGTHS, _PAPER_SIGNAL)
    )
    return GaussianProcess(Trended(dim, local), Hyperparameter.positive(*_PAPER_NOISE))


@in_float64()
def trend_gp(dim: int, trend_kind: str, kernel: KernelBuilder | None = None) -> GaussianProcess:
    """An isotropic Matérn 5/2 on a "full" or a "diagonal" quadratic trend, or on "none"."""
    start, *lengths = np.sqrt(dim) * np.array(_LENGTHS.get(trend_kind, _LENGTHS["other"]))
    local = own_kernel(kernel, dim) if kernel else matern(start, lengths, _SIGNAL)
    noise, is_full = Hyperparameter.positive(*_NOISE), trend_kind == "full"
    if trend_kind == "none":
        return GaussianProcess(Trended(dim, local), noise)
    variances = Hyperparameter.positive(_TREND_START[: 4 + is_full], *_TREND_SIGNAL)
    trended = Trended(dim, local, Quadratic(interactions=is_full), variances)
    return GaussianProcess(trended, noise, fits_mean=False)


def fit_best_warp(
    fitter: Fitter, points: Array, all_targets: Array, start: Array, evaluations: int
) -> tuple[int, Array]:
    """Choose a row of targets and fit it, and once more if that fit favours another.

    One inverse gives every row's leave-one-out predictions, so the losers cost no fit.
    """

    def loosened(vector: Array) -> Array:
        return vector + _LOOSENING * (fitter.default - vector)

    def best_ranked(precision: Array) -> int:
        left_out = all_targets - all_targets @ precision / np.diagonal(precision)
        return int(np.argmax(list(map(_rank_correlation, all_targets, left_out))))

    def fit(row: int, start: Array) -> tuple[Array, int]:
        fitter.model.observe(points, all_targets[row])
        fitted, solution = fitter.minimize(loosened(start), evaluations)
        return fitted, best_ranked(solution["precision"].numpy())

    start = start if start.shape == fitter.default.shape else fitter.default
    fitter.observe(points, all_targets[0])
    is_choice = len(all_targets) > 1
    first = best_ranked(fitter.solve(loosened(start))["precision"].numpy()) if is_choice else 0
    fitted, second = fit(first, start)
    return second, fitted if second == first else fit(second, fitted)[0]


def _rank_correlation(targets: Array, predictions: Array) -> float:
    if len(targets) < 2 or not (np.ptp(targets) > 0 and np.ptp(predictions) > 0):
        return -1.0
    return float(np.corrcoef(stats.rankdata(targets), stats.rankdata(predictions))[0, 1])
