"""GPflow's kernels in `keras.ops`, so that either back end can differentiate them.

A kernel is a tree of plain dicts. A leaf's "at" is where its numbers start in one flat vector.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from keras import ops

from evogo_keras.layers.base import Tensor
from evogo_keras.layers.precision import matmul
from evogo_keras.space import Array

Tree = dict[str, Any]
Inner = Callable[[Tensor, Tensor], Tensor]

# The square root's gradient is infinite at distance zero.
_LEAST_SQUARED_DISTANCE = 1e-12


def _matern32(r: Tensor) -> Tensor:
    return (1 + 3**0.5 * r) * ops.exp(-(3**0.5) * r)


def _matern52(r: Tensor) -> Tensor:
    return (1 + 5**0.5 * r + 5 / 3 * r * r) * ops.exp(-(5**0.5) * r)


_PROFILES: dict[str, Callable[[Tensor], Tensor]] = {
    "Matern12": lambda r: ops.exp(-r),
    "Matern32": _matern32,
    "Matern52": _matern52,
    "Exponential": lambda r: ops.exp(-r / 2),
    "SquaredExponential": lambda r: ops.exp(-r * r / 2),
}
_COMBINATIONS = {"Sum": operator.add, "Product": operator.mul}
_SUPPORTED = [*_PROFILES, "RationalQuadratic", "Linear", "Constant", *_COMBINATIONS]


def all_pairs(a: Tensor, b: Tensor) -> Tensor:
    return matmul(a, ops.transpose(b))


def row_by_row(a: Tensor, b: Tensor) -> Tensor:
    return ops.sum(a * b, axis=-1)


def translate(kernel: Any, dim: int, at: int = 0) -> tuple[Tree, Array]:
    """A GPflow kernel's tree, and its current numbers."""
    kind = type(kernel).__name__
    if kind not in _SUPPORTED:
        raise ValueError(
            f"A {kind} kernel cannot be frozen in Keras. Build the kernel from GPflow's "
            f"{', '.join(_SUPPORTED)}."
        )
    if kind in _COMBINATIONS:
        parts, numbers = [], np.empty(0)
        for part in kernel.kernels:
            tree, more = translate(part, dim, at + len(numbers))
            parts.append(tree)
            numbers = np.concatenate([numbers, more])
        return {"kind": kind, "parts": parts}, numbers
    variance = kernel.variance.numpy()
    axis_weights = np.zeros(dim)  # 0 on the axes that the kernel does not see
    if kind == "Linear":
        axis_weights[kernel.active_dims], variance = np.sqrt(variance), 1.0
    elif kind != "Constant":
        axis_weights[kernel.active_dims] = 1 / kernel.lengthscales.numpy()
    alpha = kernel.alpha.numpy() if kind == "RationalQuadratic" else 0.0
    return {"kind": kind, "at": at}, np.concatenate([[variance, alpha], axis_weights])


def evaluate(tree: Tree, numbers: Tensor, a: Tensor, b: Tensor, inner: Inner) -> Tensor:
    """The kernel between `all_pairs` of rows, or between `a` and itself `row_by_row`."""
    kind = tree["kind"]
    if kind in _COMBINATIONS:
        parts = (evaluate(part, numbers, a, b, inner) for part in tree["parts"])
        return functools.reduce(_COMBINATIONS[kind], parts)
    at = tree["at"]
    variance, alpha = numbers[at], numbers[at + 1]
    axis_weights = numbers[at + 2 : at + 2 + a.shape[-1]]
    # Only `a` is scaled: `b` is usually the many training points.
    products = inner(a * ops.square(axis_weights), b)
    if kind == "Linear":
        return products
    if kind == "Constant" or inner is row_by_row:
        return variance * ops.ones_like(products)
    a_norms, b_norms = (matmul(x * x, ops.square(axis_weights)) for x in (a, b))
    squared = ops.maximum(a_norms[:, None] + b_norms - 2 * products, _LEAST_SQUARED_DISTANCE)
    if kind == "RationalQuadratic":
        return variance * ops.power(1 + squared / (2 * alpha), -alpha)
    return variance * _PROFILES[kind](ops.sqrt(squared))
