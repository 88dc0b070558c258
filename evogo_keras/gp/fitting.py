"""Fitting a model's hyperparameters quickly: one trace serves every generation."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.linalg import lapack

from evogo_keras.gp.covariance import Arrays
from evogo_keras.gp.model import GaussianProcess, Hyperparameter, resizable, tf
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

#: The paper's limit on the GP's epochs. L-BFGS converges long before, and higher than Adam ends.
TO_CONVERGENCE = 1000
_CONVERGED = {"ftol": 1e-8, "gtol": 1e-3}
_ROUGH = {"ftol": 1e-4, "gtol": 0.05}  # for a fit that has only a few evaluations
_WIDEST_BOUNDS = (-30.0, 30.0)  # on the unconstrained value of a user's parameter
_FAILED = 1e10  # what L-BFGS is told where the Cholesky factor does not exist


class Fitter:
    """Minimizes `model.training_loss`, over one vector of its unconstrained parameters.

    With `profiles_scale`, the kernel and the noise share a factor that is at its best value.
    """

    def __init__(self, model: GaussianProcess, profiles_scale: bool = False) -> None:
        self.model, self._profiles_scale = model, profiles_scale
        self._parameters = model.trainable_parameters
        self.default = np.concatenate(
            [np.ravel(p.unconstrained_variable) for p in self._parameters]
        )
        bounds = [
            np.broadcast_to(np.transpose(getattr(p, "bounds", _WIDEST_BOUNDS)), (size, 2))
            for p, size in zip(self._parameters, self._sizes(), strict=True)
        ]
        self.bounds = np.concatenate(bounds)

        # Passing tensors to a graph costs more than a small solve, so they wait in variables.
        shape = model.inputs.shape
        found = _traced(lambda x: model.kernel.statistics(x, x), shape).structured_outputs
        self._statistics = {name: resizable(tensor.shape) for name, tensor in found.items()}
        self._store = _traced(self._store_statistics, shape)
        self._solve = _traced(self._solve_at, [len(self.default)])

    def default_with(self, *changes: tuple[Hyperparameter, ArrayLike]) -> Array:
        """The default vector, with these parameters at these logarithms."""
        parts = np.split(self.default, np.cumsum(self._sizes())[:-1])
        for parameter, value in changes:
            for index in (i for i, p in enumerate(self._parameters) if p is parameter):
                parts[index] = np.ravel(value) / parameter.unit
        return np.concatenate(parts)

    def observe(self, inputs: Array, values: Array) -> None:
        self.model.observe(inputs, values)
        self._store(tf.constant(inputs))

    def solve(self, vector: Array) -> Arrays:
        """Set the parameters. Return the "loss" but for a constant, its "gradient", K⁻¹ as
        "precision", and the "targets" with their "alpha"."""
        return self._solve(tf.constant(vector))

    def minimize(self, start: Array, evaluations: int) -> tuple[Array, Arrays]:
        """Leave the model at the best vector that L-BFGS finds. Return that and its `solve`."""
        count = 0
        best: tuple[float, Array, Arrays] = _FAILED, start, {}

        def loss_and_gradient(vector: Array) -> tuple[float, Array]:
            nonlocal count, best
            if count == evaluations:
                raise StopIteration  # SciPy's own limit lets a line search run on
            solution = self.solve(vector)
            loss, gradient = float(solution["loss"]), solution["gradient"].numpy()
            if not (np.isfinite(loss) and np.isfinite(gradient).all()):
                loss, gradient = _FAILED, np.zeros_like(gradient)
            count += 1
            if loss < best[0]:
                best = loss, vector.copy(), solution
            return loss, gradient

        options = _CONVERGED if evaluations >= TO_CONVERGENCE else _ROUGH
        with contextlib.suppress(StopIteration):
            optimize.minimize(
                loss_and_gradient, start, (), "L-BFGS-B", True, bounds=self.bounds, options=options
            )
        if not best[2]:
            raise np.linalg.LinAlgError("the kernel matrix is not positive definite")
        self.assign(best[1])
        return best[1:]

    def assign(self, vector: Tensor) -> None:
        for p, part in zip(self._parameters, tf.split(vector, self._sizes()), strict=True):
            p.unconstrained_variable.assign(tf.reshape(part, p.unconstrained_variable.shape))

    def _sizes(self) -> list[int]:
        return [p.unconstrained_variable.shape.num_elements() for p in self._parameters]

    def _store_statistics(self, inputs: Tensor) -> None:
        for name, tensor in self.model.kernel.statistics(inputs, inputs).items():
            self._statistics[name].assign(tensor)

    def _solve_at(self, vector: Tensor) -> Arrays:
        model = self.model
        statistics = {name: variable.value() for name, variable in self._statistics.items()}
        self.assign(vector)
        with tf.GradientTape() as tape:
            matrix, noise = model.kernel.assemble(statistics), model.noise_variances()
            targets, log_jacobian = model.warp(model.values)
            residuals = targets - model.mean_function(model.inputs)
            log_prior = model.log_prior_density() + log_jacobian
        precision, half_log_determinant = tf.numpy_function(
            _inverted, [matrix, noise], ["float64"] * 2
        )
        precision.set_shape([None, None])
        alpha = precision @ residuals
        misfit, count = tf.reduce_sum(alpha * residuals), tf.cast(tf.size(alpha), "float64")
        scaled, columns = alpha, tf.cast(tf.shape(alpha)[1], "float64")
        if self._profiles_scale:
            scaled, misfit = alpha * (count / misfit), count * tf.math.log(misfit / count)
        # The closed form is five times faster than differentiating the Cholesky factor.
        by_matrix = (columns * precision - tf.matmul(scaled, alpha, transpose_b=True)) / 2
        gradients = tape.gradient(
            [matrix, noise, residuals, log_prior],
            [p.unconstrained_variable for p in self._parameters],
            [by_matrix, tf.linalg.diag_part(by_matrix), scaled, -tf.ones_like(log_prior)],
            unconnected_gradients="zero",
        )
        return {
            "loss": misfit / 2 + columns * half_log_determinant - log_prior,
            "gradient": tf.concat([tf.reshape(gradient, [-1]) for gradient in gradients], 0),
            "alpha": alpha[:, 0],
            "targets": targets[:, 0],
            "precision": precision,
        }


def _traced(
    function: Callable[[Tensor], object], shape: Sequence[int | None]
) -> tf.types.experimental.ConcreteFunction:
    signature = tf.TensorSpec(shape, "float64")
    return tf.function(function, autograph=False).get_concrete_function(signature)


def _inverted(matrix: Array, noise: Array) -> tuple[Array, np.float64]:
    """The inverse and half the log determinant, or NaN. LAPACK is quicker here than TensorFlow."""
    noisy = matrix.copy()
    noisy.flat[:: len(noise) + 1] += noise
    cholesky, failed = lapack.dpotrf(noisy.T, lower=True, overwrite_a=True)
    if failed:
        return np.full_like(matrix, np.nan), np.float64(np.nan)
    # On a strided view, the last bit of NumPy 1's log can depend on where its result is allocated.
    half_log_determinant = np.log(np.diagonal(cholesky).copy()).sum()
    lower, _ = lapack.dpotri(cholesky, lower=True, overwrite_c=True)
    inverse = lower.T + lower
    np.fill_diagonal(inverse, np.diagonal(lower))
    return np.ascontiguousarray(inverse), half_log_determinant
