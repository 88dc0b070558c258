"""Making measured values fit to be modelled: failures, penalties, scale and warps."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from evogo_keras.runtime.backend import Tensor
from evogo_keras.space import Array

#: A value this many times further from the best than all lower ones is a penalty.
PENALTY_GAP = 1e6
#: So many different values must lie below a gap before it counts.
_VALUES_BELOW_GAP = 4
_HUGE = 1e30  # this is a penalty, however many points have it
_CONE_OFFSET = 0.3  # of the median height: how far below the best point a cone's tip is taken
#: Targets are rounded to this, so that rounding in the objective's units does not steer the run.
_RESOLUTION = 2.0**-20
_LARGEST_EXPONENT = 30.0  # keeps a wild draw finite
#: An asinh of this width is no warp.
LINEAR = 1e6


def without_failures(costs: Array) -> Array:
    """Replace NaN, infinities and penalties by a cost a little worse than every real one."""
    is_real = np.isfinite(costs)
    levels = np.unique(costs[is_real]) / 2  # halved, so that differences cannot overflow
    if len(levels) == 0:
        return np.zeros_like(costs)
    heights = levels[_VALUES_BELOW_GAP - 1 :] - levels[0]
    jumps = np.flatnonzero(heights[1:] / PENALTY_GAP > heights[:-1])
    # A run that converges leaves gaps below a few very good points; those are no penalties.
    gaps = [g for g in jumps if len(heights) - g <= len(levels) / 2 or heights[g + 1] > _HUGE]
    if gaps:
        is_real &= costs / 2 <= levels[gaps[0] + _VALUES_BELOW_GAP - 1]
    best, worst = costs[is_real].min(), costs[is_real].max()
    margin = worst / 10 - best / 10 or max(abs(worst), 1.0)
    return np.where(is_real, costs, min(float(worst) + float(margin), sys.float_info.max))


def standardized(values: Array) -> Array:
    """Mean 0 and variance 1, or all zero if the values are equal."""
    unit = _above_best(values)
    spread = unit.std() or 1.0
    return np.asarray(np.round((unit - unit.mean()) / spread / _RESOLUTION) * _RESOLUTION)


def rank_scores(costs: Array) -> Array:
    """The quantiles of a normal distribution that have the costs' order."""
    return standardized(special.ndtri((stats.rankdata(costs) - 0.5) / len(costs)))


def root_distances(costs: Array) -> Array:
    """The square root of each cost's distance from the best."""
    return standardized(np.sqrt(_above_best(costs)))


def squared_distances(costs: Array) -> Array:
    """The square of each cost's distance from somewhat below the best, which rounds a cone."""
    heights = _above_best(costs)
    return standardized((heights + _CONE_OFFSET * np.median(heights)) ** 2)


Warp = Callable[[Array], Array]
WARPS: tuple[Warp, ...] = (standardized, rank_scores, root_distances, squared_distances)


def rounded(heights: Array, bits: int = 24) -> Array:
    """To so many bits, so that rounding in the outcome's own units does not steer the run."""
    fractions, exponents = np.frexp(heights)
    return np.ldexp(np.round(fractions * 2**bits) / 2**bits, exponents)


class Scale(NamedTuple):
    """Between values and a GP's targets, in any array library. The fields may be arrays.

    A value is `zero + unit * height`, where the unit of what is maximized is negative. Its target
    is (asinh(height / width) - shift) / scale. Values lie from `low` to `high`.
    """

    zero: Tensor
    unit: Tensor
    width: Tensor = LINEAR
    shift: Tensor = 0.0
    scale: Tensor = 1 / LINEAR
    low: Tensor = -np.inf
    high: Tensor = np.inf

    @classmethod
    def about(cls, zero: float, values: Array, sign: float = 1.0) -> "Scale":
        """In median heights, and with no warp yet."""
        halves = np.abs(values / 2 - zero / 2)  # the difference itself may overflow
        return cls(float(zero), sign * float(2 * (np.median(halves) or halves.max()) or 1.0))

    def heights(self, values: Tensor) -> Tensor:
        return (values / 2 - self.zero / 2) / (self.unit / 2)

    def warped(self, xp: ModuleType, heights: Tensor) -> Tensor:
        return (xp.arcsinh(heights / self.width) - self.shift) / self.scale

    def unwarped(self, xp: ModuleType, targets: Tensor) -> Tensor:
        exponent = xp.minimum(targets * self.scale + self.shift, _LARGEST_EXPONENT)
        return self.width * xp.sinh(xp.maximum(exponent, -_LARGEST_EXPONENT))

    def targets(self, xp: ModuleType, values: Tensor) -> Tensor:
        return self.warped(xp, self.heights(values))

    def values(self, xp: ModuleType, targets: Tensor) -> Tensor:
        values = self.zero + self.unit * self.unwarped(xp, targets)
        return xp.minimum(xp.maximum(values, self.low), self.high)

    def clipped(self, xp: ModuleType, targets: Tensor) -> Tensor:
        ends = self.targets(xp, self.low), self.targets(xp, self.high)
        return xp.minimum(xp.maximum(targets, xp.minimum(*ends)), xp.maximum(*ends))


def explained_variance(targets: Array, errors: Array) -> float:
    """R², or 0 where the predictions are worse than the mean."""
    total = np.sum((targets - targets.mean()) ** 2)
    return float(max(0.0, 1 - np.sum(errors**2) / total)) if total else 0.0


def _above_best(values: Array) -> Array:
    heights = values / 2 - values.min() / 2
    return np.asarray(heights / (heights.max() or 1.0))
