"""A fitted Gaussian process as a frozen Keras layer."""

import json
from typing import Any

import keras
import numpy as np
from keras import ops
from scipy.linalg import lapack

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.frozen import FrozenLayer, assign
from evogo_keras.layers.precision import matmul
from evogo_keras.space import Array
from evogo_keras.surrogates import kernels, trend

#: Rounding can make a variance negative. It is kept above this share of the prior's.
_LEAST_VARIANCE = 1e-7


@keras.saving.register_keras_serializable("evogo_keras")
class FrozenPosterior(FrozenLayer):
    """The posterior of a GP on up to `capacity` points. Calling it gives the mean.

    Args:
        dim: The number of inputs.
        capacity: The most training points; fewer are padded with zeros.
        kernel: The kernel's tree, from `kernels.translate`, as JSON.
        kernel_size: How many numbers that tree has.
        trend_kind: "none", "diagonal" or "full".
        uncertain: Whether to keep the matrix that variances and correlations need.
    """

    def __init__(
        self,
        dim: int,
        capacity: int,
        kernel: str,
        kernel_size: int,
        trend_kind: str = "none",
        uncertain: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.kernel, self.trend_kind, self.uncertain = kernel, trend_kind, uncertain
        self.points = self.frozen("points", capacity, dim)
        self.alpha = self.frozen("alpha", capacity)
        self.kernel_numbers = self.frozen("kernel_numbers", kernel_size)
        self.constant = self.frozen("constant")
        if uncertain:
            self.whitening = self.frozen("whitening", capacity, capacity)
        if trend_kind != "none":
            self.trend_variances = self.frozen("trend_variances", trend.TERM_COUNT[trend_kind])
            self.gradient = self.frozen("gradient", dim)
            self.quadratic = self.frozen("quadratic", *[dim] * (2 if trend_kind == "full" else 1))

    def load(
        self,
        points: Array,
        alpha: Array,
        matrix: Array,
        kernel_numbers: Array,
        trend_variances: Array,
        constant: float,
    ) -> None:
        """Take over a fit. `matrix` is K, with the noise, and `alpha` is K⁻¹ (y - constant)."""
        assign(self.points, points)
        assign(self.alpha, alpha)
        assign(self.kernel_numbers, kernel_numbers)
        if self.uncertain:
            assign(self.whitening, lapack.dtrtri(np.linalg.cholesky(matrix).T)[0])
        if self.trend_kind != "none":
            offset, gradient, quadratic = trend.polynomial(
                self.trend_kind, trend_variances, points, alpha
            )
            constant += offset
            assign(self.trend_variances, trend_variances)
            assign(self.gradient, gradient)
            assign(self.quadratic, quadratic)
        assign(self.constant, constant)

    def call(self, x: Tensor) -> Tensor:
        mean = matmul(self._local(x, self.points, kernels.all_pairs), self.alpha)
        if self.trend_kind != "none":
            full = self.trend_kind == "full"
            curved = matmul(x, self.quadratic) if full else x * self.quadratic
            mean += kernels.row_by_row(x, curved + self.gradient)
        return mean + self.constant

    def uncertainty(self, x: Tensor) -> dict[str, Tensor]:
        """The standard deviation at each point, and L⁻¹ k(X, x), which correlations need."""
        whitened = matmul(self._prior(x, self.points, kernels.all_pairs), self.whitening)
        prior = self._prior(x, x, kernels.row_by_row)
        variance = prior - kernels.row_by_row(whitened, whitened)
        std = ops.sqrt(ops.maximum(variance, _LEAST_VARIANCE * prior + 1e-30))
        return {"points": x, "std": std, "whitened": whitened}

    def covariances(self, a: dict[str, Tensor], b: dict[str, Tensor]) -> Tensor:
        """The posterior covariance of each pair from two results of `uncertainty`."""
        prior = self._prior(a["points"], b["points"], kernels.all_pairs)
        return prior - kernels.all_pairs(a["whitened"], b["whitened"])

    def correlations(self, a: dict[str, Tensor], b: dict[str, Tensor]) -> Tensor:
        return ops.clip(self.covariances(a, b) / (a["std"][:, None] * b["std"]), -1.0, 1.0)

    def _local(self, a: Tensor, b: Tensor, inner: kernels.Inner) -> Tensor:
        numbers, b = ops.convert_to_tensor(self.kernel_numbers), ops.convert_to_tensor(b)
        return kernels.evaluate(json.loads(self.kernel), numbers, a, b, inner)

    def _prior(self, a: Tensor, b: Tensor, inner: kernels.Inner) -> Tensor:
        covariance = self._local(a, b, inner)
        if self.trend_kind != "none":
            b = ops.convert_to_tensor(b)
            for index, term in enumerate(trend.feature_products(ops, self.trend_kind, a, b, inner)):
                covariance += self.trend_variances[index] * term
        return covariance

    def get_config(self) -> dict[str, Any]:
        capacity, dim = self.points.shape
        return super().get_config() | {
            "dim": dim,
            "capacity": capacity,
            "kernel": self.kernel,
            "kernel_size": self.kernel_numbers.shape[0],
            "trend_kind": self.trend_kind,
            "uncertain": self.uncertain,
        }
