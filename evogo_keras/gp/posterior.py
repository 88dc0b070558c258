"""A fitted GP as plain arrays, which NumPy and either back end can evaluate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
from scipy.linalg import lapack

from evogo_keras.gp.covariance import Arrays, Covariance, Inner, all_pairs, row_by_row
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

#: About what float64 resolves of a prior variance.
JITTER = 1e-13
_ROW_FOR_EACH_POINT = ("points", "local", "features", "factors")
_LAST_AXES_OVER_POINTS = {"alpha": 1, "residuals": 1, "whitening": 2}


@dataclass(frozen=True)
class Posterior:
    """Means and deviations are columns. The points may be padded with zeros.

    Attributes:
        arrays: The kernel's numbers; the "points" and their `Covariance.inputs`; "whitening", L⁻ᵀ
            for the kernel matrix K = L Lᵀ; "alpha", K⁻¹ (y - m); the "constant"; and the
            trend's polynomial if it is one, or else the "residuals", L⁻¹ (y - m).
        least_variance: As a share of the prior's, since rounding can make a variance negative.
    """

    kernel: Covariance
    arrays: Arrays
    xp: ModuleType = np
    least_variance: float = JITTER

    @classmethod
    def at(
        cls, kernel: Covariance, numbers: Arrays, points: Array, noise: Array, jitter: float = 0
    ) -> "Posterior":
        """All that does not depend on the values, which `given` adds."""
        prior = cls(kernel, numbers | {"points": points} | kernel.inputs(np, numbers, points))
        matrix = prior._prior(prior.arrays, prior.arrays, all_pairs)
        factor = cholesky(matrix + np.diag(noise), np.diagonal(matrix), jitter)
        whitening = np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0].T)
        return replace(prior, arrays=prior.arrays | {"whitening": whitening})

    def given(self, targets: Array, prior_mean: float) -> "Posterior":
        """Several rows of targets share the kernel, and the mean then has a column for each."""
        residuals = (targets - prior_mean) @ self.arrays["whitening"]
        arrays = self.arrays | {"alpha": (self.arrays["whitening"] @ residuals.T).T}
        trend = self.kernel.polynomial(arrays) or {"residuals": np.atleast_2d(residuals)}
        constant = np.asarray(prior_mean + trend.pop("constant", 0))
        return replace(self, arrays=arrays | trend | {"constant": constant})

    def mean(self, x: Tensor) -> Tensor:
        xp, arrays = self.xp, self.arrays
        if "residuals" in arrays:
            return self.marginal(x)[0]
        local = self._local({"local": self.kernel.local_inputs(xp, arrays, x)}, arrays, all_pairs)
        mean = row_by_row(xp, local, arrays["alpha"]) + arrays["constant"]
        if "quadratic" in arrays:
            times = xp.matmul if len(arrays["quadratic"].shape) == 2 else xp.multiply
            mean += row_by_row(xp, x, times(x, arrays["quadratic"]) + arrays["gradient"])
        return mean

    def marginal(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean, the standard deviation, and L⁻¹ k(X, x) as rows, which covariances need."""
        xp, arrays, inputs = self.xp, self.arrays, self._inputs(x)
        whitened = xp.matmul(self._prior(inputs, arrays, all_pairs), arrays["whitening"])
        prior = self._prior(inputs, inputs, row_by_row)
        variance = prior - row_by_row(xp, whitened, whitened)
        std = xp.sqrt(xp.maximum(variance, self.least_variance * prior + 1e-30))
        if "residuals" in arrays:
            return all_pairs(xp, whitened, arrays["residuals"]) + arrays["constant"], std, whitened
        return self.mean(x), std, whitened

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the deviation of the one output, or of the norm of several.

        Those have the "shares" of the kernel's variance.
        """
        xp, (mean, std, _) = self.xp, self.marginal(x)
        if (shares := self.arrays.get("shares")) is None:
            return mean, std
        variances = std**2 * shares
        norm = xp.sqrt(xp.sum(mean**2 + variances, axis=-1, keepdims=True))
        spread = xp.sum((mean**2 + variances / 2) * variances, axis=-1, keepdims=True)
        return norm, xp.sqrt(spread + 1e-300) / (norm + 1e-150)

    def prior(self, a: Tensor, b: Tensor) -> Tensor:
        return self._prior(self._inputs(a), self._inputs(b), all_pairs)

    def joint(self, x: Array) -> tuple[Array, Array]:
        """The mean, and the Cholesky factor of the covariance."""
        (mean, _, whitened), prior = self.marginal(x), self.prior(x, x)
        return mean, cholesky(prior - whitened @ whitened.T, np.diagonal(prior), JITTER)

    def covariance_of_sums(self, x: Array, weights: Array) -> Array:
        """Between the sums of the values at `x` that each row of `weights` gives."""
        inputs = self._inputs(x)
        known = weights @ self._prior(inputs, self.arrays, all_pairs) @ self.arrays["whitening"]
        return weights @ self._prior(inputs, inputs, all_pairs) @ weights.T - known @ known.T

    def left_out(self) -> tuple[Array, Array]:
        """Each point's error when the others predict it, and the deviation that they expect."""
        precisions = np.sum(self.arrays["whitening"] ** 2, axis=1)
        return self.arrays["alpha"] / precisions, precisions**-0.5

    def _inputs(self, x: Tensor) -> Arrays:
        return self.kernel.inputs(self.xp, self.arrays, x)

    def _local(self, a: Arrays, b: Arrays, inner: Inner) -> Tensor:
        return self.kernel.local(self.xp, self.arrays, a, b, inner)

    def _prior(self, a: Arrays, b: Arrays, inner: Inner) -> Tensor:
        return self._local(a, b, inner) + self.kernel.trend(self.xp, a, b, inner)


def stacked(gps: Sequence[Posterior], capacity: int) -> Arrays:
    """GPs with one centre along a first axis, padded to `capacity` points, to compile seldom."""

    def padded(name: str, array: Array, count: int) -> Array:
        more = (0, capacity - count)
        if name in _ROW_FOR_EACH_POINT:
            return np.pad(array, [more, (0, 0)])
        array, axes = np.atleast_2d(array), _LAST_AXES_OVER_POINTS.get(name, 0)
        return np.pad(array, [(0, 0)] * (2 - axes) + [more] * axes) if axes else array

    return {
        name: np.stack([padded(name, gp.arrays[name], len(gp.arrays["points"])) for gp in gps])
        for name in gps[0].arrays
    } | {"centre": gps[0].arrays["centre"]}


def cholesky(covariance: Array, prior_variances: Array, least_jitter: float) -> Array:
    """The lower factor, with as little of the prior variances added as rounding allows."""
    for jitter in (least_jitter, *JITTER * 100.0 ** np.arange(1, 7)):
        factor, failed = lapack.dpotrf(covariance + np.diag(jitter * prior_variances), lower=True)
        if not failed and np.isfinite(np.diagonal(factor)).all():
            return factor
    raise np.linalg.LinAlgError("the kernel matrix is not positive definite")
