"""The metric GP's kernel and posterior, written once for NumPy and for either back end.

`xp` is NumPy, or a back end's NumPy. Points are in a frame's local coordinates.
"""

import operator
from typing import Any, NamedTuple

Tensor = Any

#: The prior variance of the constant, beside standardized values.
CONSTANT = 10.0
_NEAREST = 1e-20  # a squared distance, since the root has no gradient at zero


class MetricPosterior(NamedTuple):
    """A fitted GP. Its points may be padded with zeros."""

    metric: Tensor  # from local coordinates to u, in which the kernel is isotropic
    axes: Tensor  # from local coordinates to w, the variables in units of their spreads
    length: Tensor
    variances: Tensor  # of the Matérn, linear, quadratic, bowl and separable terms
    points: Tensor  # u of the data
    squares: Tensor  # and their w²
    whitening: Tensor  # σ L⁻ᵀ, where L Lᵀ is the kernel matrix and σ² its overall factor
    deviation: Tensor  # σ
    # The mean. With little noise the sums over points cancel, so they are taken beforehand.
    alpha: Tensor
    constant: Tensor
    gradient: Tensor
    quadratic: Tensor

    def mean(self, xp: Any, x: Tensor, matmul: Any = operator.matmul) -> Tensor:
        u = matmul(x, self.metric)
        r = _distances(xp, u, self.points, matmul(u, xp.transpose(self.points)), self.length)
        trend = xp.sum(x * (self.gradient + matmul(x, self.quadratic)), axis=1) + self.constant
        return xp.sum(_matern(xp, r) * self.alpha, axis=1) + trend

    def slopes(self, xp: Any, x: Tensor) -> Tensor:
        """The mean's gradient at each point."""
        u = x @ self.metric
        r = self._distances(xp, u)
        pulls = self.alpha * (1 + r) * xp.exp(-r) * (5 / 3 / self.length**2)
        local = pulls @ self.points - u * xp.sum(pulls, axis=1, keepdims=True)
        return local @ xp.transpose(self.metric) + self.gradient + 2 * x @ self.quadratic

    def covariance(self, xp: Any, x: Tensor, weights: Tensor) -> Tensor:
        """Between weighted sums of the values at `x`. Each row of `weights` sums to zero."""
        here, numbers = (x @ self.metric, (x @ self.axes) ** 2), (self.length, self.variances)
        prior = weights @ kernel(xp, here, here, *numbers) @ xp.transpose(weights)
        known = weights @ kernel(xp, here, (self.points, self.squares), *numbers) @ self.whitening
        return self.deviation**2 * prior - known @ xp.transpose(known)

    def _distances(self, xp: Any, u: Tensor) -> Tensor:
        return _distances(xp, u, self.points, u @ xp.transpose(self.points), self.length)


def kernel(xp: Any, a: Any, b: Any, length: Tensor, variances: Tensor) -> Tensor:
    """Without its constant. A side is (u, w²).

    A bowl, |u|², and a sum of the variables' own squares are likelier than other quadratics.
    """
    products = a[0] @ xp.transpose(b[0])
    local = variances[0] * _matern(xp, _distances(xp, a[0], b[0], products, length))
    trend = products * (variances[1] + variances[2] * products)
    left = xp.concatenate([variances[3] * _norms(xp, a[0]), variances[4] * a[1]], axis=1)
    right = xp.concatenate([_norms(xp, b[0]), b[1]], axis=1)
    return local + trend + left @ xp.transpose(right)


def _distances(xp: Any, a: Tensor, b: Tensor, products: Tensor, length: Tensor) -> Tensor:
    squared = _norms(xp, a) + xp.transpose(_norms(xp, b)) - 2 * products
    return xp.sqrt(xp.maximum(squared, _NEAREST)) * (5**0.5 / length)


def _matern(xp: Any, r: Tensor) -> Tensor:
    return (1 + r + r * r / 3) * xp.exp(-r)


def _norms(xp: Any, x: Tensor) -> Tensor:
    return xp.sum(x * x, axis=1, keepdims=True)
