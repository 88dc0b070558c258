"""A point of the unit cube as the weights of a tanh network."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

Layers = list[tuple[Any, Any]]


def weight_count(sizes: Sequence[int]) -> int:
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise(sizes))


def layers_of(x: Any, sizes: Sequence[int], limit: float = 5.0) -> Layers:
    """Each layer's matrix, of shape (inputs, outputs), then its bias; all within ±`limit`."""
    weights, layers = 2 * limit * x - limit, []
    for inputs, outputs in pairwise(sizes):
        split, end = inputs * outputs, (inputs + 1) * outputs
        layers.append((weights[:split].reshape(inputs, outputs), weights[split:end]))
        weights = weights[end:]
    return layers


def forward(xp: Any, layers: Layers, observation: Any) -> Any:
    """The network's outputs, in [-1, 1]. `xp` is NumPy or JAX's NumPy."""
    for matrix, bias in layers:
        observation = xp.tanh(observation @ matrix + bias)
    return observation
