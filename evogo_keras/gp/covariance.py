"""The frozen kernels: a local kernel plus a trend, written once for NumPy and either back end.

`xp` is the array library. The arrays may have a first axis over several GPs.
"""

import functools
import json
import operator
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import NotRequired, TypedDict

import numpy as np

from evogo_keras.runtime.backend import Tensor

Arrays = dict[str, Tensor]
Inner = Callable[[ModuleType, Tensor, Tensor], Tensor]

MATERN = json.dumps({"kind": "Matern52", "at": 0})
_LEAST_SQUARED_DISTANCE = 1e-30  # the square root's gradient is infinite at zero
#: Cosines of each variable alone, by their half periods over its range. A sum of such effects is
#: learned from far fewer points than their interactions.
_BANDS = ((2, 5), (5, 9), (9, 15))
_MOST_FOR_BANDS = 64  # variables; beyond, the cosines would cost more than all else
_UNIFORM_DEVIATION = 12**-0.5

#: Each stationary kernel as p(r) exp(-r), where r is this multiple of the scaled distance.
_MATERNS: dict[str, tuple[float, Callable[[Tensor], Tensor]]] = {
    "Exponential": (0.5, lambda r: 1),
    "Matern12": (1.0, lambda r: 1),
    "Matern32": (3**0.5, lambda r: 1 + r),
    "Matern52": (5**0.5, lambda r: 1 + r * (1 + r / 3)),
}
#: After a lone Matérn's name: plus one `alpha` times as short, whose variance is the last number.
RIPPLES = " with ripples"
COMBINATIONS = {"Sum": operator.add, "Product": operator.mul}
KINDS = (*_MATERNS, "SquaredExponential", "RationalQuadratic", "Linear", "Constant", *COMBINATIONS)


class Tree(TypedDict):
    """A GPflow kernel's structure. A leaf's numbers start `at` this index of one flat vector."""

    kind: str
    at: NotRequired[int]
    parts: NotRequired[list["Tree"]]


def all_pairs(xp: ModuleType, a: Tensor, b: Tensor) -> Tensor:
    return xp.matmul(a, xp.swapaxes(b, -1, -2))


def row_by_row(xp: ModuleType, a: Tensor, b: Tensor) -> Tensor:
    return xp.sum(a * b, axis=-1, keepdims=True)


def _evaluate(
    xp: ModuleType, tree: Tree, numbers: Tensor, a: Tensor, b: Tensor, inner: Inner
) -> Tensor:
    """The kernel between `all_pairs` of rows, or between `a` and itself `row_by_row`."""
    if (kind := tree["kind"]) in COMBINATIONS:
        parts = (_evaluate(xp, part, numbers, a, b, inner) for part in tree["parts"])
        return functools.reduce(COMBINATIONS[kind], parts)
    own = numbers[..., tree["at"] :]
    variance, alpha, axis_weights = own[..., :1], own[..., 1:2], own[..., 2 : 2 + a.shape[-1]]
    a, b = a * axis_weights, b * axis_weights
    products = inner(xp, a, b)
    if kind == "Linear":
        return products
    if kind == "Constant" or inner is row_by_row:
        return (variance + own[..., -1:] * kind.endswith(RIPPLES)) * xp.ones_like(products)
    norms = row_by_row(xp, a, a) + xp.swapaxes(row_by_row(xp, b, b), -1, -2)
    squared = xp.maximum(norms - 2 * products, _LEAST_SQUARED_DISTANCE)
    if kind == "SquaredExponential":
        return variance * xp.exp(-squared / 2)
    if kind == "RationalQuadratic":
        return variance * (1 + squared / (2 * alpha)) ** -alpha
    factor, polynomial = _MATERNS[kind.removesuffix(RIPPLES)]
    r = factor * xp.sqrt(squared)
    matern = variance * polynomial(r) * xp.exp(-r)
    if kind.endswith(RIPPLES):
        return matern + own[..., -1:] * polynomial(alpha * r) * xp.exp(-alpha * r)
    return matern


@dataclass(frozen=True)
class Covariance:
    """The local kernel alone. A subclass adds a trend: a linear kernel on each group of features.

    The arrays are "kernel_numbers" for the `tree`, and "trend_variances" for the groups. With
    `interactions`, a last variance is for all products of two of the second group's features.
    """

    tree: str = MATERN  # as JSON
    interactions: bool = False

    def local_inputs(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> Tensor:
        return x

    def groups(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> list[Tensor]:
        return []

    def inputs(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> Arrays:
        """The points as `local` and `trend` take them."""
        inputs = {"local": self.local_inputs(xp, arrays, x)}
        if groups := self.groups(xp, arrays, x):
            deviations = xp.sqrt(arrays["trend_variances"])
            owners = np.repeat(np.arange(len(groups)), [group.shape[-1] for group in groups])
            inputs["features"] = xp.concatenate(groups, axis=-1) * xp.take(deviations, owners, -1)
            if self.interactions:
                inputs["factors"] = groups[1] * xp.sqrt(deviations[..., -1:])
        return inputs

    def local(self, xp: ModuleType, arrays: Arrays, a: Arrays, b: Arrays, inner: Inner) -> Tensor:
        tree = json.loads(self.tree)
        return _evaluate(xp, tree, arrays["kernel_numbers"], a["local"], b["local"], inner)

    def trend(self, xp: ModuleType, a: Arrays, b: Arrays, inner: Inner) -> Tensor:
        linear = inner(xp, a["features"], b["features"]) if "features" in a else 0.0
        return linear + inner(xp, a["factors"], b["factors"]) ** 2 if self.interactions else linear

    def polynomial(self, arrays: Arrays) -> Arrays:
        """The trend's share of the posterior mean, if it is a polynomial.

        With little noise "alpha" is huge and the sum over points cancels. So it is taken here,
        once and in float64.
        """
        return {}


@dataclass(frozen=True)
class Quadratic(Covariance):
    """For points that are about standard normal: a constant, x, x², and the sum of those."""

    def groups(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> list[Tensor]:
        dim = x.shape[-1]
        squares = (x * x - 1) / (2 * dim) ** 0.5
        bowl = xp.sum(squares, axis=-1, keepdims=True)
        return [xp.ones_like(bowl), x / dim**0.5, squares, bowl]

    def polynomial(self, arrays: Arrays) -> Arrays:
        x, alpha, variances = arrays["points"], arrays["alpha"], arrays["trend_variances"]
        dim = x.shape[1]
        moments = alpha @ (x**2 - 1) / (2 * dim)
        quadratic = variances[2] * moments + variances[3] * moments.sum()
        constant = variances[0] * alpha.sum() - quadratic.sum()
        if self.interactions:
            quadratic = np.diag(quadratic) + variances[4] * (x.T * alpha) @ x / dim**2
        gradient = variances[1] * alpha @ x / dim
        return {"constant": constant, "gradient": gradient, "quadratic": quadratic}


@dataclass(frozen=True)
class InMetric(Covariance):
    """Isotropic in u = x "metric": a constant, u, the bowl |u|², and the squares of x "axes"."""

    interactions: bool = True

    def local_inputs(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> Tensor:
        return xp.matmul(x, arrays["metric"])

    def groups(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> list[Tensor]:
        u = self.local_inputs(xp, arrays, x)
        bowl = row_by_row(xp, u, u)
        return [xp.ones_like(bowl), u, bowl, xp.matmul(x, arrays["axes"]) ** 2]

    def polynomial(self, arrays: Arrays) -> Arrays:
        u, alpha, metric, axes = (arrays[name] for name in ("local", "alpha", "metric", "axes"))
        constant, linear, bowl, separable, products = arrays["trend_variances"]
        moments = (u.T * alpha) @ u
        in_u = products * moments + bowl * np.trace(moments) * np.eye(len(moments))
        in_axes = separable * alpha @ (arrays["points"] @ axes) ** 2
        return {
            "constant": constant * alpha.sum(),
            "gradient": linear * metric @ (alpha @ u),
            "quadratic": metric @ in_u @ metric.T + axes * in_axes @ axes.T,
        }


@dataclass(frozen=True)
class Axes:
    """A GP's inputs: so many numbers, then groups such as a choice's options, by their sizes."""

    numbers: int
    choices: tuple[int, ...] = ()

    @property
    def dim(self) -> int:
        return self.numbers + sum(self.choices)

    @property
    def variables(self) -> int:
        return self.numbers + len(self.choices)

    @property
    def bands(self) -> tuple[tuple[int, int], ...]:
        return _BANDS if 0 < self.numbers <= _MOST_FOR_BANDS else ()


@dataclass(frozen=True)
class Additive(Covariance):
    """For the whole unit cube: slopes and squares about "centre", their sum, and the bands."""

    axes: Axes = Axes(1)

    def local_inputs(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> Tensor:
        return x - arrays["centre"]

    def groups(self, xp: ModuleType, arrays: Arrays, x: Tensor) -> list[Tensor]:
        count = self.axes.numbers
        is_number = (np.arange(self.axes.dim) < count).astype(float)
        standard = (x - arrays["centre"] * is_number) / _UNIFORM_DEVIATION**is_number
        groups = [standard / self.axes.variables**0.5]
        if count:
            squares = standard[..., :count] ** 2 / count**0.5
            groups += [squares, xp.sum(squares, axis=-1, keepdims=True)]
        for band in self.axes.bands:
            cosines = xp.cos(x[:, None, :count] * (np.pi * np.arange(*band))[:, None])
            size = (band[1] - band[0]) * count
            groups.append(xp.reshape(cosines, (-1, size)) * (2 / size) ** 0.5)
        return groups
