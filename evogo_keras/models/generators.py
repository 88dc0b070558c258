"""The paper's generator, and the pool's."""

from collections.abc import Sequence

import keras
from keras import ops

from evogo_keras.layers.perceptron import Perceptron, Residual
from evogo_keras.runtime.backend import Tensor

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
        **kwargs: object,
    ) -> None:
        sizes = hidden_sizes(hidden, dim) if isinstance(hidden, str) else hidden
        super().__init__([dim, *sizes, dim], dropout, seed, **kwargs)
        self.dim = dim

    def call(self, x: Tensor, training: bool = False) -> Tensor:
        return (ops.arcsinh(super().call(x, training)) + 1.5) / 3

    def get_config(self) -> dict[str, object]:
        config = super().get_config()
        return {
            "dim": self.dim,
            "hidden": self.sizes[1:-1],
            "dropout": config["dropout"],
            "name": self.name,
        }


@keras.saving.register_keras_serializable("evogo_keras")
class ConditionalGenerator(Residual):
    """From a parent and its conditions to a step in the numbers, in units of the trust region."""

    def __init__(
        self,
        dim: int,
        numbers: int,
        objectives: int,
        hidden: Sequence[int] = SMALL,
        **kwargs: object,
    ) -> None:
        super().__init__([dim + objectives + 3, *hidden, numbers], 0.0, 0, **kwargs)
        self.dim, self.numbers, self.objectives, self.hidden = (
            dim,
            numbers,
            objectives,
            tuple(hidden),
        )

    def step(self, parents: Tensor, directions: Tensor, optimism: Tensor, radius: Tensor) -> Tensor:
        parts = [ops.cast(part, "float32") for part in (parents, directions, optimism, radius)]
        centred = [4 * parts[0] - 2, 4 * parts[1] - 2, parts[2], ops.log(parts[3]) + 1]
        return self(ops.concatenate(centred, axis=1))

    def toward_the_best(self, parents: Tensor, optimism: Tensor) -> tuple[Tensor, Tensor]:
        """A step across the whole cube, and from the last output, a score of where it leads."""
        ones = ops.ones_like(optimism)
        outputs = self.step(parents, ones / 2, ops.concatenate([optimism, 0 * ones], 1), ones / 2.7)
        return outputs[:, :-1] / 4, 4 * outputs[:, -1:]

    def get_config(self) -> dict[str, object]:
        names = ("dim", "numbers", "objectives", "hidden", "name")
        return {name: getattr(self, name) for name in names}
