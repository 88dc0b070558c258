"""The adaptive preset's generators: an affine map around a small, bounded network."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import ops

from evogo_keras.layers.base import Layer, Model
from evogo_keras.layers.perceptron import Residual
from evogo_keras.layers.precision import matmul
from evogo_keras.layers.serialization import deserialized, fresh_copy, serialized
from evogo_keras.models.generators import SMALL, hidden_sizes
from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

#: The affine weights are stored divided by this, so that Adam moves them this much faster.
GAIN = 40.0
#: The most that the network moves a coordinate, in spreads.
BEND = 0.3
#: The most that the centre moves along an axis, in spreads.
LONGEST_MOVE = 2.5
#: The range of S's scalar. Offspring that stay wide in training smooth over the GP's dents.
SCALES = {"full": (0.7, 1.3), "diagonal": (0.35, 1.3)}
#: The most that a full matrix stretches or squeezes a direction, beyond that scalar.
STRETCH = 5.0
#: The same for a diagonal one, which mistakes the variables' interactions for curvature.
AXIS_STRETCH = 1.05
#: Squarings in a matrix exponential and in a Schatten norm: enough for eigenvalues within ±2.
_SQUARINGS = 3


class Affine(Layer):
    """u ↦ c + S u. S is a scalar times a diagonal or symmetric matrix of determinant 1."""

    def __init__(self, dim: int, full_matrix: bool, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.dim, self.full_matrix = dim, full_matrix
        self.shift = self._clipped("shift", (dim,), -LONGEST_MOVE, LONGEST_MOVE)
        low, high = map(math.log, SCALES["full" if full_matrix else "diagonal"])
        self.log_scale = self._clipped("log_scale", (), low, high)
        if full_matrix:
            self.log_shape = self.add_weight((dim, dim), "zeros", name="log_shape")
        else:
            limit = math.log(AXIS_STRETCH)
            self.log_shape = self._clipped("log_shape", (dim,), -limit, limit)
        self.built = True

    def _clipped(
        self, name: str, shape: tuple[int, ...], low: float, high: float
    ) -> keras.Variable:
        def clip(weight: Tensor) -> Tensor:
            return ops.clip(weight, low / GAIN, high / GAIN)

        return self.add_weight(shape, "zeros", constraint=clip, name=name)

    def reset(self, centre: Array) -> None:
        """Become a pure move to `centre`."""
        for weight in self.weights:
            weight.assign(np.zeros(weight.shape, "float32"))
        self.move_to(np.clip(centre, -LONGEST_MOVE, LONGEST_MOVE))

    def move_to(self, centre: Array) -> None:
        self.shift.assign((centre / GAIN).astype("float32"))

    def centre(self) -> Tensor:
        return GAIN * self.shift

    def matrix(self, power: float = 1.0) -> Tensor:
        """S or its inverse; a vector if S is diagonal."""
        scale = ops.exp(power * GAIN * self.log_scale)
        if self.full_matrix:
            return scale * _exponential(power * self._log_shape())
        return scale * ops.exp(power * GAIN * (self.log_shape - ops.mean(self.log_shape)))

    def call(self, u: Tensor, inverse: bool = False) -> Tensor:
        times = matmul if self.full_matrix else ops.multiply
        if inverse:
            return times(u - self.centre(), self.matrix(-1.0))
        return self.centre() + times(u, self.matrix())

    def _log_shape(self) -> Tensor:
        """A symmetric matrix of trace 0, with eigenvalues kept within ±log STRETCH."""
        gain = GAIN / math.sqrt(self.dim)
        matrix = gain * (self.log_shape + ops.transpose(self.log_shape)) / 2
        matrix -= ops.eye(self.dim, dtype="float32") * ops.trace(matrix) / self.dim
        # The 16th Schatten norm bounds the largest eigenvalue, and needs only products.
        power = matrix / math.log(STRETCH)
        for _ in range(_SQUARINGS):
            power = matmul(power, power)
        return matrix * ops.power(1 + ops.sum(power * power), -1 / 2 ** (_SQUARINGS + 1))


class FreeAffine(Layer):
    """u ↦ c + S u, for any c and any full matrix S."""

    full_matrix = True

    def __init__(self, dim: int, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.shift = self.add_weight((dim,), "zeros", name="shift")
        self.shape = self.add_weight((dim, dim), "identity", name="shape")
        self.built = True

    def centre(self) -> Tensor:
        return ops.convert_to_tensor(self.shift)

    def matrix(self) -> Tensor:
        return ops.convert_to_tensor(self.shape)

    def call(self, u: Tensor, inverse: bool = False) -> Tensor:
        if inverse:
            return matmul(u - self.centre(), ops.transpose(ops.inv(self.matrix())))
        return self.centre() + matmul(u, ops.transpose(self.matrix()))


def _exponential(matrix: Tensor) -> Tensor:
    """The exponential of a matrix with eigenvalues within ±2, by scaling and squaring."""
    identity, small = ops.eye(matrix.shape[0], dtype="float32"), matrix / 2**_SQUARINGS
    square = matmul(small, small)
    result = identity + small + matmul(square, identity / 2 + small / 6 + square / 24)
    for _ in range(_SQUARINGS):
        result = matmul(result, result)
    return result


@keras.saving.register_keras_serializable("evogo_keras")
class AffineGenerator(Model):
    """γ(u) = c + S (u + a bounded network of u), on points of mean 0 and spread 1.

    Args:
        dim: The number of variables.
        network: Hidden layer sizes, an architecture's name, a `keras.Model`, or None.
        full_matrix: Whether S is a full matrix, and not a diagonal one.
        free: Whether c and a full S may take any value, and not only those near the identity.
    """

    def __init__(
        self,
        dim: int,
        network: str | Sequence[int] | keras.Model | None = SMALL,
        full_matrix: bool = False,
        free: bool = False,
        **kwargs: object,
    ) -> None:
        super().__init__(**kwargs)
        if isinstance(network, str):
            network = hidden_sizes(network, dim)
        if isinstance(network, Sequence):
            network = Residual([dim, *network, dim], name="network")
        self.dim, self.network = dim, network
        kind = FreeAffine if free else functools.partial(Affine, full_matrix=full_matrix)
        self.affine = kind(dim, name="affine")
        self.take_rows_of(dim)

    def call(self, u: Tensor, training: bool = False) -> Tensor:
        return self.affine(_bent(u, self.network, training))

    def pseudo_inverse(self) -> keras.Model:
        """γ′, which shares the affine part and has a network of its own."""
        network = None if self.network is None else fresh_copy(self.network)
        return _InverseAffineGenerator(self.affine, network, name="inverse")

    def get_config(self) -> dict[str, object]:
        return {
            "dim": self.dim,
            "network": serialized(self.network),
            "full_matrix": self.affine.full_matrix,
            "free": isinstance(self.affine, FreeAffine),
            "name": self.name,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "AffineGenerator":
        return cls(**deserialized(config, "network"))


class _InverseAffineGenerator(Model):
    def __init__(self, affine: Affine, network: keras.Model | None, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.affine, self.network = affine, network
        self.built = True

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        return _bent(self.affine(x, inverse=True), self.network, training)


def _bent(u: Tensor, network: keras.Model | None, training: bool) -> Tensor:
    """Add the network's even part, which bends the population and leaves its centre in place.

    The odd part would only shrink it, which is the affine map's job.
    """
    if network is None:
        return u
    outputs = network(ops.concatenate([ops.zeros_like(u[:1]), u, -u]), training=training)
    ahead, behind = ops.split(outputs[1:], 2)
    return u + BEND * ops.tanh((ahead + behind) / 2 - outputs[:1])
