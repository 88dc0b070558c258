"""The GPflow kernels, and their translation into frozen ones."""

import dataclasses
import json

import numpy as np

from evogo_keras.gp.covariance import (
    COMBINATIONS,
    KINDS,
    RIPPLES,
    Arrays,
    Axes,
    Covariance,
    InMetric,
    Tree,
)
from evogo_keras.gp.model import Hyperparameter, gpflow, tf
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

_SQUARINGS = 4  # in the matrix exponential: enough for eigenvalues within ±4
_USUAL_LOG_LENGTH = 0.5  # in population radii; its prior has a width of 1
_CONSTANT = 10.0  # the prior variance of the constant, beside standardized values


class Kernel(gpflow.kernels.Kernel):
    """A kernel in two steps, so that a fit computes once what its parameters do not change."""

    dim: int

    def statistics(self, a: Tensor, b: Tensor) -> Arrays:
        raise NotImplementedError

    def assemble(self, statistics: Arrays) -> Tensor:
        raise NotImplementedError

    def frozen(self) -> tuple[Covariance, Arrays]:
        raise NotImplementedError

    def K(self, X: Tensor, X2: Tensor | None = None) -> Tensor:  # noqa: N802, N803
        sides = (tf.convert_to_tensor(x, "float64") for x in (X, X if X2 is None else X2))
        return self.assemble(self.statistics(*sides))

    def K_diag(self, X: Tensor) -> Tensor:  # noqa: N802, N803
        # In blocks, since memory would otherwise grow with the square of the points.
        blocks = (self.K(X[start : start + 256]) for start in range(0, X.shape[0], 256))
        return tf.concat([tf.linalg.diag_part(block) for block in blocks], 0)


class Trended(Kernel):
    """Any `local` kernel, plus the trend of a `Covariance`."""

    def __init__(
        self,
        dim: int,
        local: gpflow.kernels.Kernel,
        trend: Covariance | None = None,
        variances: Hyperparameter | None = None,
    ) -> None:
        super().__init__()
        self.dim, self.local, self.trend_variances = dim, local, variances
        tree = json.dumps(_translated(local, dim)[0])
        self.covariance = dataclasses.replace(trend or Covariance(), tree=tree)
        self.centre = tf.Variable(np.zeros(dim), trainable=False)
        stationary = isinstance(local, gpflow.kernels.IsotropicStationary)
        sees_all = len(np.arange(dim)[local.active_dims]) == dim
        self._is_radial = stationary and not local.ard and sees_all

    def statistics(self, a: Tensor, b: Tensor) -> Arrays:
        a, b = a[:, : self.dim], b[:, : self.dim]
        given = tf.experimental.numpy, {"centre": self.centre.value()}
        found = {"a": self.covariance.local_inputs(*given, a)}
        found["b"] = self.covariance.local_inputs(*given, b)
        if self._is_radial:
            found["distances"] = gpflow.utilities.ops.square_distance(a, b)
        groups = zip(*(self.covariance.groups(*given, x) for x in (a, b)), strict=True)
        if terms := [tf.matmul(*pair, transpose_b=True) for pair in groups]:
            squared = [terms[1] ** 2] if self.covariance.interactions else []
            found["terms"] = tf.stack(terms + squared)
        return found

    def assemble(self, statistics: Arrays) -> Tensor:
        if self._is_radial:
            matrix = self.local.K_r2(statistics["distances"] / self.local.lengthscales**2)
        else:
            matrix = self.local(statistics["a"], statistics["b"])
        if (terms := statistics.get("terms")) is not None:
            flat = tf.identity(self.trend_variances)[None] @ tf.reshape(terms, [terms.shape[0], -1])
            matrix += tf.reshape(flat, tf.shape(matrix))
        return matrix

    def frozen(self) -> tuple[Covariance, Arrays]:
        arrays = {"kernel_numbers": _translated(self.local, self.dim)[1]}
        if self.trend_variances is not None:
            arrays["trend_variances"] = self.trend_variances.numpy()
        return self.covariance, arrays | {"centre": self.centre.numpy()}


class TwoScales(gpflow.kernels.Kernel):
    """A Matérn 5/2 with a length scale a variable, and a shorter one for ripples.

    Its `amounts` are their two variances, and the ratio of their length scales.
    """

    def __init__(self, axes: Axes, lengthscales: Hyperparameter, amounts: Hyperparameter) -> None:
        super().__init__()
        self.lengthscales, self.amounts = lengthscales, amounts
        self._owners = np.repeat(np.arange(axes.variables), [*[1] * axes.numbers, *axes.choices])
        # With these, two options are as far apart as the ends of a range.
        self._scales = np.where(np.arange(axes.dim) < axes.numbers, 1.0, 0.5**0.5)

    def rates(self) -> Tensor:
        return self._scales / tf.gather(self.lengthscales, self._owners)

    def K(self, X: Tensor, X2: Tensor | None = None) -> Tensor:  # noqa: N802, N803
        (long, short, ratio), rates = tf.unstack(tf.identity(self.amounts)), self.rates()
        a, b = X * rates, (X if X2 is None else X2) * rates
        squared = _squared_distances(a, b)
        return long * _matern(squared) + short * _matern(ratio**2 * squared)

    def K_diag(self, X: Tensor) -> Tensor:  # noqa: N802, N803
        return tf.reduce_sum(self.amounts[:2]) * tf.ones_like(X[:, 0])


class MetricKernel(Kernel):
    """Matérn 5/2 and a quadratic trend on u = x exp(L), where L is fitted.

    A bowl, |u|², and a sum of the variables' own squares are likelier than other quadratics.

    Attributes:
        variances: Of the Matérn, linear, quadratic, bowl and separable terms.
        radius: The points' distance from the centre, along an axis.
        axes: From the inputs to the variables, in units of their spreads.
        scale: A factor of the whole kernel, which the noise shares.
        freedom: The width of the prior on each entry of L.
    """

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.dim = dim
        self.length = Hyperparameter(
            _USUAL_LOG_LENGTH, -2, 3, 2, lambda log: -((log - _USUAL_LOG_LENGTH) ** 2) / 2
        )
        self.log_metric = Hyperparameter(
            np.zeros((dim, dim)), -3, 3, 1, self._log_prior_of_metric, linear=True
        )
        self.variances = Hyperparameter(np.zeros(5), -12, 10, 4)
        self.radius, self.axes, self.scale, self.freedom = (
            tf.Variable(start, trainable=False, dtype="float64")
            for start in (1.0, np.eye(dim), 1.0, 1.0)
        )

    def metric(self) -> Tensor:
        """exp(L), scaled so that the population has a radius of about 1."""
        small = self._symmetric(self.log_metric) / 2**_SQUARINGS
        result = np.eye(self.dim) + small + small @ small / 2
        for _ in range(_SQUARINGS):
            result @= result
        return result / (self.radius * self.dim**0.5)

    def statistics(self, a: Tensor, b: Tensor) -> Arrays:
        a, b = a[:, : self.dim], b[:, : self.dim]
        return {"a": a, "b": b, "a2": (a @ self.axes) ** 2, "b2": (b @ self.axes) ** 2}

    def assemble(self, statistics: Arrays) -> Tensor:
        metric = self.metric()
        a, b = statistics["a"] @ metric, statistics["b"] @ metric
        matern, linear, quadratic, bowl, separable = tf.unstack(self.scale * self.variances)
        bowls = [tf.reduce_sum(u * u, axis=1, keepdims=True) for u in (a, b)]
        ones = [tf.ones_like(column) for column in bowls]
        left = [self.scale * _CONSTANT * ones[0], linear * a, bowl * bowls[0]]
        left = tf.concat([*left, separable * statistics["a2"]], 1)
        right = tf.concat([ones[1], b, bowls[1], statistics["b2"]], 1)
        products = tf.matmul(tf.sqrt(quadratic) * a, b, transpose_b=True)
        local = _matern(_squared_distances(a / self.length, b / self.length))
        return matern * local + tf.square(products) + tf.matmul(left, right, transpose_b=True)

    def frozen(self) -> tuple[Covariance, Arrays]:
        scale, rates = self.scale.numpy(), np.full(self.dim, 1 / self.length.numpy())
        matern, linear, quadratic, bowl, separable = scale * self.variances.numpy()
        return InMetric(), {
            "kernel_numbers": np.r_[matern, 0, rates],
            "trend_variances": np.array([scale * _CONSTANT, linear, bowl, separable, quadratic]),
            "metric": self.metric().numpy(),
            "axes": self.axes.numpy(),
        }

    def _symmetric(self, matrix: Tensor) -> Tensor:
        """With a trace of 0, since the length says how large the metric is."""
        matrix = (matrix + tf.transpose(matrix)) / 2
        return matrix - tf.linalg.trace(matrix) * (np.eye(self.dim) / self.dim)

    def _log_prior_of_metric(self, log_metric: Tensor) -> Tensor:
        return -tf.square(self._symmetric(log_metric) / self.freedom) / 2


def _squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """By one product, whose gradient is two more."""
    norms = [tf.reduce_sum(x * x, axis=1, keepdims=True) for x in (a, b)]
    left = tf.concat([-2 * a, norms[0], tf.ones_like(norms[0])], 1)
    return tf.matmul(left, tf.concat([b, tf.ones_like(norms[1]), norms[1]], 1), transpose_b=True)


@tf.custom_gradient
def _matern(squared: Tensor) -> Tensor:
    """Matérn 5/2. Its gradient in closed form takes a third of the passes over the matrix."""
    squared = tf.nn.relu(5 * squared)
    r = tf.sqrt(squared)
    decay = tf.exp(-r)
    slope = (1 + r) * decay
    return slope + squared * decay / 3, lambda upstream: upstream * slope * (-5 / 6)


def _translated(kernel: gpflow.kernels.Kernel, dim: int, at: int = 0) -> tuple[Tree, Array]:
    """A GPflow kernel's tree, and its current numbers."""
    if isinstance(kernel, TwoScales):
        (long, short, ratio), rates = kernel.amounts.numpy(), kernel.rates().numpy()
        return {"kind": "Matern52" + RIPPLES, "at": at}, np.r_[long, ratio, rates, short]
    if (kind := type(kernel).__name__) not in KINDS:
        raise ValueError(
            f"A {kind} kernel cannot be frozen in Keras. Build the kernel from GPflow's "
            f"{', '.join(KINDS)}."
        )
    if kind in COMBINATIONS:
        parts, numbers = [], np.empty(0)
        for part in kernel.kernels:
            tree, more = _translated(part, dim, at + len(numbers))
            parts.append(tree)
            numbers = np.concatenate([numbers, more])
        return {"kind": kind, "parts": parts}, numbers
    variance = kernel.variance.numpy()
    seen = len(np.arange(dim)[kernel.active_dims])
    if np.size(getattr(kernel, "lengthscales", variance)) not in (1, seen):
        raise ValueError(
            f"The {kind} kernel must have one length scale, or one for each of its {seen} inputs. "
            "A choice has an input for each option."
        )
    axis_weights = np.zeros(dim)  # 0 on the axes that the kernel does not see
    if kind == "Linear":
        axis_weights[kernel.active_dims], variance = np.sqrt(variance), 1.0
    elif kind != "Constant":
        axis_weights[kernel.active_dims] = 1 / kernel.lengthscales.numpy()
    alpha = kernel.alpha.numpy() if kind == "RationalQuadratic" else 0.0
    return {"kind": kind, "at": at}, np.concatenate([[variance, alpha], axis_weights])
