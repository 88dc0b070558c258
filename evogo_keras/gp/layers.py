"""A `Posterior` as a Keras layer, whose arrays are float32 weights."""

import keras
import numpy as np
from keras import ops

from evogo_keras.gp.covariance import Arrays, Covariance, InMetric, Quadratic, all_pairs
from evogo_keras.gp.posterior import Posterior
from evogo_keras.layers.base import FrozenLayer, assign
from evogo_keras.layers.precision import exact_ops
from evogo_keras.runtime.backend import Tensor

_LEAST_VARIANCE = 1e-7  # about what float32 resolves


@keras.saving.register_keras_serializable("evogo_keras")
class FrozenPosterior(FrozenLayer):
    """The posterior of a GP on up to `capacity` points. Calling it gives the mean.

    Args:
        dim: The number of inputs.
        capacity: The most training points; fewer are padded with zeros.
        kernel: The local kernel's tree, as JSON.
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
        **kwargs: object,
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
            is_full = trend_kind == "full"
            self.trend_variances = self.frozen("trend_variances", 4 + is_full)
            self.gradient = self.frozen("gradient", dim)
            self.quadratic = self.frozen("quadratic", *[dim] * (1 + is_full))

    def load(self, posterior: Posterior) -> None:
        for weight in self.weights:
            assign(weight, posterior.arrays[weight.name])

    def call(self, x: Tensor) -> Tensor:
        return self._posterior().mean(x)[:, 0]

    def uncertainty(self, x: Tensor) -> Arrays:
        """The standard deviation at each point, and L⁻¹ k(X, x), which correlations need."""
        _, std, whitened = self._posterior().marginal(ops.convert_to_tensor(x, "float32"))
        return {"points": x, "std": std[:, 0], "whitened": whitened}

    def covariances(self, a: Arrays, b: Arrays) -> Tensor:
        """The posterior covariance of each pair from two results of `uncertainty`."""
        points = (ops.convert_to_tensor(side["points"], "float32") for side in (a, b))
        return self._posterior().prior(*points) - all_pairs(exact_ops, a["whitened"], b["whitened"])

    def correlations(self, a: Arrays, b: Arrays) -> Tensor:
        """The same as correlations."""
        return ops.clip(self.covariances(a, b) / (a["std"][:, None] * b["std"]), -1.0, 1.0)

    def _posterior(self) -> Posterior:
        kind, arrays = Covariance if self.trend_kind == "none" else Quadratic, self.tensors()
        kernel = kind(self.kernel, interactions=self.trend_kind == "full")
        arrays |= kernel.inputs(exact_ops, arrays, arrays["points"])
        return Posterior(kernel, arrays, exact_ops, _LEAST_VARIANCE)

    def get_config(self) -> dict[str, object]:
        capacity, dim = self.points.shape
        sizes = {"dim": dim, "capacity": capacity, "kernel_size": self.kernel_numbers.shape[0]}
        options = {name: getattr(self, name) for name in ("kernel", "trend_kind", "uncertain")}
        return super().get_config() | sizes | options


@keras.saving.register_keras_serializable("evogo_keras")
class MetricMean(FrozenLayer):
    """The mean of a posterior with a fitted metric, on up to `capacity` points."""

    def __init__(self, dim: int, capacity: int, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.metric = self.frozen("metric", dim, dim)
        self.length = self.frozen("length", initializer="ones")
        self.points = self.frozen("points", capacity, dim)  # times the metric
        self.alpha = self.frozen("alpha", capacity)  # times the kernel's variance
        self.constant = self.frozen("constant")
        self.gradient = self.frozen("gradient", dim)
        self.quadratic = self.frozen("quadratic", dim, dim)

    def load(self, posterior: Posterior) -> None:
        arrays, (variance, _, rate, *_) = posterior.arrays, posterior.arrays["kernel_numbers"]
        own = {"length": 1 / rate, "points": arrays["local"], "alpha": variance * arrays["alpha"]}
        for weight in self.weights:
            assign(weight, (arrays | own)[weight.name])

    def call(self, x: Tensor) -> Tensor:
        arrays, rates = self.tensors(), ops.ones(self.metric.shape[0], "float32")
        numbers = ops.concatenate([np.array([1, 0], "float32"), rates / arrays["length"]])
        arrays |= {"local": arrays["points"], "kernel_numbers": numbers}
        return Posterior(InMetric(), arrays, exact_ops).mean(x)[:, 0]

    def get_config(self) -> dict[str, object]:
        capacity, dim = self.points.shape
        return super().get_config() | {"dim": dim, "capacity": capacity}
