"""COCO's 24 noiseless BBOB functions."""

import functools
from typing import Any

import numpy as np

from evogo_keras.errors import import_extra
from evogo_keras.problems.base import Problem
from evogo_keras.space import Array
from evogo_keras.space.limits import whole_number

#: COCO's last target. Smaller errors count as equal.
PRECISION = 1e-8


class Bbob(Problem):
    """A BBOB function on [-5, 5]^dim. The cost is the error above its minimum, at least 1e-8.

    Args:
        function: Its number, from 1 to 24.
        dim: The number of variables, at least 2.
        seed: COCO's instance is `seed + 1`.
    """

    vectorized = True

    def __init__(self, function: int = 1, dim: int = 10, seed: int = 0) -> None:
        self.function = whole_number("function", function, 1, 24)
        self.dim, self.instance = whole_number("dim", dim, 2, 54), seed + 1
        _coco(self.function, self.dim, self.instance)

    def costs(self, points: Array) -> Array:
        coco = _coco(self.function, self.dim, self.instance)
        values = np.array([coco(10 * point - 5) for point in points])
        return np.maximum(values - coco.best_value(), PRECISION)


@functools.lru_cache(maxsize=4)
def _coco(function: int, dim: int, instance: int) -> Any:
    return import_extra("cocoex", "experiments").BareProblem("bbob", function, dim, instance)
