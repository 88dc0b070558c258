"""The adaptive preset's trend: linear kernels on features of the local coordinates."""

from typing import Any

import numpy as np

from evogo_keras.space import Array

#: The trend's terms by kind: a constant, u, u², their sum, and all products of two coordinates.
TERM_COUNT = {"none": 0, "diagonal": 4, "full": 5}


def feature_products(xp: Any, kind: str, a: Any, b: Any, inner: Any) -> list[Any]:
    """Each term's kernel at unit variance.

    `xp` is NumPy, TensorFlow's NumPy or `keras.ops`, and `inner(a, b)` gives inner products:
    of all pairs of rows for a matrix, or row by row for its diagonal.
    """
    dim = a.shape[-1]
    linear = inner(a, b) / dim
    squares = [(x * x - 1) / (2 * dim) ** 0.5 for x in (a, b)]
    sums = [xp.sum(x, axis=-1, keepdims=True) for x in squares]
    terms = [xp.ones_like(linear), linear, inner(*squares), inner(*sums)]
    return [*terms, linear * linear] if kind == "full" else terms


def polynomial(
    kind: str, variances: Array, points: Array, alpha: Array
) -> tuple[float, Array, Array]:
    """The trend's share of the posterior mean, as constant, gradient and quadratic coefficients.

    With little noise `alpha` is huge and the sum over points cancels, so it is taken here, in
    float64, and not in the float32 layer.
    """
    dim = points.shape[1]
    moments = alpha @ (points**2 - 1) / (2 * dim)
    quadratic = variances[2] * moments + variances[3] * moments.sum()
    constant = variances[0] * alpha.sum() - quadratic.sum()
    if kind == "full":
        quadratic = np.diag(quadratic) + variances[4] * (points.T * alpha) @ points / dim**2
    return float(constant), variances[1] * alpha @ points / dim, quadratic
