"""Evenly spread random draws."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from evogo_keras.space.space import Array


def latin_hypercube(count: int, dim: int, rng: np.random.Generator) -> Array:
    """The first population."""
    return np.asarray(qmc.LatinHypercube(dim, rng=rng).random(count))


def stratified_normals(rows: int, count: int) -> Array:
    """A normal distribution's quantiles, in another order in each row: (rows, 1, count)."""
    quantiles = np.tile(ndtri((np.arange(count) + 0.5) / count), (rows, 1, 1))
    return np.random.default_rng(0).permuted(quantiles, axis=2)


def orthogonal_normal(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Standard normal rows, at right angles to each other in blocks of `dim`."""
    size = min(count, dim, 1000)  # larger blocks cost more than they bring
    if size == 0:
        return np.empty((0, dim))
    draws = rng.standard_normal((-(-count // size), dim, size))
    directions, triangles = np.linalg.qr(draws)
    lengths = np.linalg.norm(draws, axis=1) * np.sign(np.diagonal(triangles, axis1=1, axis2=2))
    return np.asarray((directions * lengths[:, None]).transpose(0, 2, 1).reshape(-1, dim)[:count])


def mirrored_normal(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Pairs of opposite rows, if there are enough to span the space; or else orthogonal rows.

    A pair's difference is free of the curvature, which is otherwise noise on the gradient.
    """
    if count < 2 * dim:
        return orthogonal_normal(count, dim, rng)
    half = orthogonal_normal(-(-count // 2), dim, rng)
    return np.stack([half, -half], axis=1).reshape(-1, dim)[:count]


def antithetic_batches(batches: int, rows: int, dim: int, rng: np.random.Generator) -> Array:
    """Batches of normal draws, each with mean 0 and variance 1 exactly.

    With at least `2 dim` rows the covariance is exact too, and so is a quadratic's mean.
    """
    half = rng.standard_normal((batches, rows // 2, dim))
    if rows // 2 >= dim:
        left, _, right = np.linalg.svd(half, full_matrices=False)
        half = left @ right
    half /= np.sqrt(np.mean(half**2, axis=1, keepdims=True))
    return np.concatenate([half, -half], axis=1).reshape(-1, dim)
