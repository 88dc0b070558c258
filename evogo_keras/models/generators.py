"""The paper's generator."""

from collections.abc import Sequence
from typing import Any

import keras
from keras import ops

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.perceptron import Perceptron

#: Hidden layer sizes, in multiples of max(d, 64).
ARCHITECTURES = {"standard": (2, 4, 4, 4, 2), "wide": (4, 6, 4), "deep": (2, 3, 3, 3, 3, 3, 2)}
SMALL = (64, 64)


def hidden_sizes(architecture: str, dim: int) -> tuple[int, ...]:
    if architecture == "small":
        return SMALL
    if architecture not in ARCHITECTURES:
        raise ValueError(
            f"Unknown architecture {architecture!r}. Give layer sizes, or one of "
            f"{', '.join([*ARCHITECTURES, 'small'])}."
        )
    return tuple(multiple * max(dim, 64) for multiple in ARCHITECTURES[architecture])


@keras.saving.register_keras_serializable("evogo_keras")
class Generator(Perceptron):
    """γ or γ′ as published: an MLP from points scaled to [0, 1] to points near that range.

    Args:
        dim: The number of variables.
        hidden: The hidden layers' sizes, or "standard", "wide", "deep" or "small".
        dropout: The share of hidden activations that training drops.
        seed: Seeds the weights and the dropout.
    """

    def __init__(
        self,
        dim: int,
        hidden: str | Sequence[int] = "standard",
        dropout: float = 1 / 128,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        sizes = hidden_sizes(hidden, dim) if isinstance(hidden, str) else hidden
        super().__init__([dim, *sizes, dim], dropout, seed, **kwargs)
        self.dim = dim

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        return (ops.arcsinh(super().call(x, training)) + 1.5) / 3

    def get_config(self) -> dict[str, Any]:
        config = super().get_config()
        return {"dim": self.dim, "hidden": config.pop("sizes")[1:-1], **config}
