"""The values that a discrete number may take: evenly spaced ones, or listed levels."""

import math
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from evogo_keras.space.variables import Integer, Levels, Real

#: A value this share of a gap from the grid is on it, and differs only by binary rounding.
ROUNDING = 1e-9
MOST_DECIMALS = 22  # up to here a power of ten is an exact float


class Steps:
    """low, low + step, ... as the floats nearest to those decimals."""

    def __init__(self, low: float, high: float, step: float) -> None:
        self.low, self.high, self.gap = float(low), float(high), float(step)
        self.count = math.floor((self.high - self.low) / self.gap + ROUNDING) + 1
        exponents = (int(Decimal(repr(x)).as_tuple().exponent) for x in (self.low, self.gap))
        self._decimals = max(0, -min(exponents)) if self.gap % 1 or self.low % 1 else 0

    def values(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        values = self.low + self.gap * np.clip(positions, 0, self.count - 1)
        if self._decimals <= MOST_DECIMALS:
            values = np.round(values, self._decimals)
        return np.asarray(np.clip(values, self.low, self.high) + 0.0)

    def positions(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the nearest values on the grid."""
        return np.asarray(np.clip(np.rint((values - self.low) / self.gap), 0, self.count - 1))


class Listed:
    """The values of `Levels`."""

    def __init__(self, variable: Levels) -> None:
        self.levels, self.count = np.array(variable.levels, float), len(variable.levels)
        self.gap = float(np.diff(self.levels).min()) if self.count > 1 else 1.0
        lower, upper = self.levels[:-1], self.levels[1:]
        self.borders = np.sqrt(lower * upper) if variable.log else lower / 2 + upper / 2

    def values(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(self.levels[np.clip(positions, 0, self.count - 1).astype(int)])

    def positions(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the nearest levels."""
        return np.asarray(np.searchsorted(self.borders, values), float)


Grid = Steps | Listed


def grid_of(variable: Real | Integer | Levels) -> Grid | None:
    """None for a continuous variable."""
    if isinstance(variable, Levels):
        return Listed(variable)
    if variable.step or isinstance(variable, Integer) or variable.low == variable.high:
        return Steps(variable.low, variable.high, variable.step or 1)
    return None
