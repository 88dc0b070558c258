"""Differential evolution's trial vectors, for the surrogate-assisted baselines."""

import numpy as np

from evogo_keras.space import Array

Rate = float | Array  # for all parents, or for each


def trial_vectors(
    parents: Array, base: Array | None, scale: Rate, crossover: Rate, rng: np.random.Generator
) -> Array:
    """DE/best/1/bin around `base`, or DE/rand/1/bin if it is None."""
    count, dim = parents.shape
    # Three different members for each parent, none of them the parent itself.
    a, b, c = parents[np.argsort(rng.random((count, count)) + np.eye(count), axis=1)[:, :3].T]
    mutants = (a if base is None else base) + scale * (b - c)
    from_mutant = rng.random((count, dim)) < crossover
    from_mutant[np.arange(count), rng.integers(dim, size=count)] = True
    return np.where(from_mutant, mutants, parents)
