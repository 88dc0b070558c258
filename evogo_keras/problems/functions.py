"""The paper's four numerical functions. Each is written once, for NumPy and for `keras.ops`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evogo_keras.problems.base import Problem
from evogo_keras.space import Array
from evogo_keras.space.limits import MAX_DIMENSIONS, whole_number

# This, and the "results" scales, are those of the authors' program (github.com/EMI-Group/evogo).
_MOST_ROTATED = 20


def ackley(xp: Any, w: Any) -> Any:
    # The offset keeps the root's gradient finite at the optimum.
    radius = xp.sqrt(xp.mean(w * w, axis=-1) + 1e-36)
    ripple = xp.mean(xp.cos(2 * np.pi * w), axis=-1)
    return -20 * xp.expm1(-0.2 * radius) - np.e * xp.expm1(ripple - 1)


def rastrigin(xp: Any, w: Any) -> Any:
    return xp.sum(w * w + 20 * xp.square(xp.sin(np.pi * w)), axis=-1)  # 10 - 10 cos 2πw


def rosenbrock(xp: Any, w: Any) -> Any:
    if w.shape[-1] == 1:
        return xp.square(w[:, 0] - 1)
    head, tail = w[:, :-1], w[:, 1:]
    return xp.sum(100 * xp.square(tail - head * head) + xp.square(head - 1), axis=-1)


def levy(xp: Any, w: Any) -> Any:
    """Levy's sum, of its inner variable."""
    head, last = w[:, :-1], w[:, -1]
    middle = xp.square(head - 1) * (1 + 10 * xp.square(xp.sin(np.pi * head + 1)))
    end = xp.square(last - 1) * (1 + xp.square(xp.sin(2 * np.pi * last)))
    return xp.square(xp.sin(np.pi * w[:, 0])) + xp.sum(middle, axis=-1) + end


FUNCTIONS = {"ackley": ackley, "rosenbrock": rosenbrock, "rastrigin": rastrigin, "levy": levy}
#: Each function's argument is `offset + scale R (x - x*)`.
_OFFSETS = {"ackley": 0, "rosenbrock": 1, "rastrigin": 0, "levy": 1}
_SCALES = {
    "results": {"ackley": 80, "rosenbrock": 40, "rastrigin": 120, "levy": 40},
    "table": {"ackley": 40, "rosenbrock": 20, "rastrigin": 64, "levy": 5},
}


class NumericalFunction(Problem):
    """Ackley, Rosenbrock, Rastrigin or Levy, with the minimum of 0 at `optimum`.

    Args:
        name: Which of them.
        dim: The number of variables.
        seed: Draws the optimum and the rotation.
        spread: The optimum is uniform in 0.5 ± `spread`: 0.1 in the paper, 0.4 off-centre.
        rotate: Whether the axes are rotated. By default they are up to 20 dimensions.
        definition: "results" has the scales of the authors' program, which give the paper's
            numbers, and "table" those of its formula table, which has no rotation.
    """

    vectorized = True

    def __init__(
        self,
        name: str,
        dim: int = 10,
        seed: int = 0,
        spread: float = 0.1,
        rotate: bool | None = None,
        definition: str = "results",
    ) -> None:
        if definition not in _SCALES:
            raise ValueError(f"definition must be 'results' or 'table', not {definition!r}.")
        if not 0 <= spread <= 0.5:
            raise ValueError(f"spread must be from 0 to 0.5, not {spread!r}.")
        self.name, self.dim = name, whole_number("dim", dim, 1, MAX_DIMENSIONS)
        self._scale = _SCALES[definition][name]
        rng = np.random.default_rng([seed, self.dim])
        self.optimum = 0.5 + rng.uniform(-spread, spread, self.dim)
        if rotate is None:
            rotate = self.dim <= _MOST_ROTATED and definition == "results"
        self.rotation = None
        if rotate:
            basis, triangle = np.linalg.qr(rng.standard_normal((self.dim, self.dim)))
            self.rotation = basis * np.sign(np.diag(triangle))

    def costs(self, points: Array) -> Array:
        return np.asarray(self._value(np, points, float))

    def differentiable(self) -> Callable[[Any], Any]:
        """The same function in `keras.ops`, to pass as `surrogate=` for the paper's Real Eval."""
        from evogo_keras.runtime import backend

        backend.load_keras()
        from keras import ops

        return lambda points: self._value(ops, points, "float32")

    def _value(self, xp: Any, points: Any, dtype: Any) -> Any:
        offsets = points - self.optimum.astype(dtype)
        if self.rotation is not None:
            # Unlike a matrix product, einsum rounds a row the same way in a batch of any size.
            offsets = xp.einsum("nj,ij->ni", offsets, self.rotation.astype(dtype))
        return FUNCTIONS[self.name](xp, _OFFSETS[self.name] + self._scale * offsets)
