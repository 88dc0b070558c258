"""Mini-batches of pairs: a subset of each side."""

import keras
import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.space import Array


def shuffled_rows(size: int, steps: int, rows: int, rng: np.random.Generator) -> Array:
    """`rows` indices for each step, going through all `size` of them before any comes again."""
    rounds = -(-steps * rows // size)
    order = rng.permuted(np.tile(np.arange(size, dtype="int32"), (rounds, 1)), axis=1)
    return order.ravel()[: steps * rows].reshape(steps, rows)


class PairBatches(keras.utils.PyDataset):
    """Data for `CompositeModel.fit` when the two sides differ in size.

    A batch of m inferior and n superior points stands for all m n pairs of them.

    Args:
        inferior: The points that γ should move, of shape (any, d).
        superior: The points that it should move them toward.
        batch_size: The most rows of each side in a batch.
        steps: Batches an epoch. By default, enough to see every point once.
        seed: Seeds the shuffling.
    """

    def __init__(
        self,
        inferior: ArrayLike,
        superior: ArrayLike,
        batch_size: int = 128,
        steps: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.sides = [np.asarray(side, "float32") for side in (inferior, superior)]
        shapes = [side.shape for side in self.sides]
        if any(len(s) != 2 or 0 in s for s in shapes) or shapes[0][1] != shapes[1][1]:
            raise ValueError(f"Give two non-empty arrays of shape (any, d), not {shapes}.")
        self.batch_size = batch_size
        self.steps = steps or -(-max(map(len, self.sides)) // batch_size)
        self.rng = np.random.default_rng(seed)
        self.on_epoch_end()

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, step: int) -> tuple[Array, ...]:
        return tuple(side[rows[step]] for side, rows in zip(self.sides, self.rows, strict=True))

    def on_epoch_end(self) -> None:
        self.rows = [
            shuffled_rows(len(side), self.steps, min(len(side), self.batch_size), self.rng)
            for side in self.sides
        ]
