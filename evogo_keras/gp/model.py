"""The one GPflow model. Its `predict_f` and `training_loss` are the truth for every quick path."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.gp.posterior import Posterior
from evogo_keras.runtime import backend
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

backend.load_gpflow()

import gpflow  # noqa: E402
import tensorflow as tf  # noqa: E402
import tensorflow_probability as tfp  # noqa: E402

if TYPE_CHECKING:
    from evogo_keras.gp.kernels import Kernel

__all__ = ["GaussianProcess", "Hyperparameter", "Warp", "gpflow", "in_float64", "tf", "tfp"]


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """For building a model, whatever the user's own GPflow models are set to."""
    config = gpflow.config
    with config.as_context(dataclasses.replace(config.config(), float=np.float64)):
        yield


def resizable(shape: Sequence[int | None]) -> tf.Variable:
    return tf.Variable(np.zeros([size or 1 for size in shape]), shape=shape, trainable=False)


class Hyperparameter(gpflow.Parameter):
    """A parameter with bounds, given by its logarithm unless it is `linear`.

    Args:
        unit: The optimizer sees the logarithm in these units.
        log_prior: A function of the logarithm. GPflow's own priors are densities of the value,
            whose mode is far lower.
    """

    def __init__(
        self,
        start: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        unit: float = 1.0,
        log_prior: Callable[[Tensor], Tensor] | None = None,
        linear: bool = False,
    ) -> None:
        steps = [tfp.bijectors.Exp()] * (not linear)
        steps += [tfp.bijectors.Scale(np.float64(unit))] * (unit != 1 or linear)
        transform = tfp.bijectors.Chain(steps) if len(steps) > 1 else steps[0]
        super().__init__(start if linear else np.exp(start), transform=transform, dtype=np.float64)
        self.bounds, self.unit = np.array([low, high]) / unit, unit
        self.log_prior, self.linear = log_prior, linear

    @classmethod
    def positive(cls, start: ArrayLike, low: float, high: float) -> "Hyperparameter":
        return cls(np.log(start), np.log(low), np.log(high))

    def _value(self, *_: object, **__: object) -> Tensor:
        """The transform, without the bijector, whose bookkeeping takes longer than a small fit."""
        value = self.unit * self.unconstrained_variable
        return value if self.linear else tf.exp(value)

    def log_prior_density(self) -> Tensor:
        if self.log_prior is None:
            return super().log_prior_density()
        return tf.reduce_sum(self.log_prior(self.unit * self.unconstrained_variable))


class Warp(gpflow.Module):
    """A transform of the values, whose parameters are fitted with the kernel's. This is none."""

    def __call__(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The targets, and what the transform adds to the log likelihood."""
        return values, 0.0


class GaussianProcess(gpflow.models.GPR):
    """Exact regression of warped values, with a constant mean, on data of any length.

    Args:
        noise: Its variance, or a GPflow function of the inputs that gives it.
        columns: Of the inputs. Those beyond the kernel's are for the noise.
    """

    def __init__(
        self,
        kernel: "Kernel",
        noise: gpflow.Parameter | gpflow.functions.Function,
        warp: Warp | None = None,
        fits_mean: bool = True,
        columns: int | None = None,
    ) -> None:
        data = resizable([None, columns or kernel.dim]), resizable([None, 1])
        super().__init__(data, kernel, gpflow.functions.Constant(np.zeros(1)))
        self.values = resizable([None, None])  # the values of a curve share one kernel
        self.warp, self.likelihood.variance = warp or Warp(), noise
        gpflow.set_trainable(self.mean_function, fits_mean)

    @property
    def data(self) -> tuple[Tensor, Tensor]:
        """As GPflow's own methods read them: the inputs, and the warped values."""
        return self.inputs, self.warp(self.values)[0]

    @data.setter
    def data(self, variables: tuple[tf.Variable, tf.Variable]) -> None:
        self.inputs, self.values = variables

    def maximum_log_likelihood_objective(self) -> Tensor:
        return self.log_marginal_likelihood() + self.warp(self.values)[1]

    def observe(self, inputs: Array, values: Array) -> None:
        self.inputs.assign(inputs)
        self.values.assign(values.reshape(len(values), -1))

    def noise_variances(self) -> Tensor:
        """At each of the inputs."""
        variance = self.likelihood.variance
        variance = variance(self.inputs)[:, 0] if callable(variance) else variance
        return variance * tf.ones_like(self.inputs[:, 0])

    def frozen(self, jitter: float = 0) -> Posterior:
        """A copy that needs no TensorFlow. `jitter` is a share of each prior variance."""
        inputs, targets = (tensor.numpy() for tensor in self.data)
        points, noise = inputs[:, : self.kernel.dim], self.noise_variances().numpy()
        kernel, numbers = self.kernel.frozen()
        posterior = Posterior.at(kernel, numbers, points, noise, jitter)
        return posterior.given(
            targets.T if targets.shape[1] > 1 else targets[:, 0], self.mean_function.c.numpy()[0]
        )
