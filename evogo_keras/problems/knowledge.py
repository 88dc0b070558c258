"""Problems of which a user knows more than a number a point: other data, contexts or a curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from evogo_keras.problems.base import Problem
from evogo_keras.problems.campaigns import CAMPAIGNS, Campaign, read_table, replayed
from evogo_keras.space import Array


def related(file: str, label: str, count: int, batch_size: int, seed: int) -> Campaign:
    """The campaign at one value of the column `label`, after `count` rows at up to three others."""
    table, rng = read_table(file), np.random.default_rng(seed)
    today, *others = rng.permutation(table[label].unique())[:4]
    table = table.drop(columns="cost", errors="ignore").rename(columns={label: "source"})
    campaign = replayed(table[table["source"] == today].drop(columns="source"), {"yield": -1})
    rows = table[table["source"].isin(others)].sample(count, random_state=rng)
    rows["cost"] = -rows.pop("yield")
    return replace(campaign, averaged=batch_size, earlier=rows.astype({"source": str}))


def described(name: str, *choices: str) -> Campaign:
    tables = {choice: read_table(f"{name}-{choice}").set_index(choice) for choice in choices}
    return replace(CAMPAIGNS[name][1](), descriptors=tables)


def screened(file: str, price: float) -> Campaign:
    """Candidates with descriptors and a cheap reading. The unit is a standard deviation."""
    table = read_table(file)
    table = table.drop_duplicates(name := table.columns[0]).set_index(name)
    full, cheap = table.pop("high"), table.pop("low")
    campaign = replayed((full / full.std()).reset_index(), {"high": -1})
    return replace(campaign, descriptors={name: table}, cheap=-cheap / full.std(), price=price)


@dataclass
class Contextual(Problem):
    """The first columns are `contexts`. In each of them, the best design costs 0."""

    formula: Callable[[Array, Array], Array]
    contexts: int
    dim: int

    def costs(self, points: Array) -> Array:
        return self.formula(*np.hsplit(points, [self.contexts]))


def helix(context: Array, design: Array) -> Array:
    best = 0.5 + 0.35 * np.sin(2 * np.pi * context + np.linspace(0, np.pi, 12, endpoint=False))
    return 8 * np.mean((design - best) ** 2, axis=1)


def arm(context: Array, design: Array) -> Array:
    """How far the hand of a planar arm of length 1 is from a goal in polar coordinates."""
    hand = np.mean(np.cumprod(np.exp(1j * np.pi * (design - 0.5)), axis=1), axis=1)
    reach, bearing = 0.5 + 0.4 * context[:, 0], np.pi * (context[:, 1] - 0.5)
    return np.abs(hand - reach * np.exp(1j * bearing))


@dataclass
class Calibration(Problem):
    """To match a curve. The cost is the true misfit above the least that is possible.

    Attributes:
        noise: The standard deviation of each simulated value.
        nature: What made the measured curve, if not the `simulator`.
    """

    simulator: Callable[[Array], Array]
    dim: int
    seed: int
    noise: float = 0.0
    nature: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(self.seed)
        truth = self._rng.uniform(0.15, 0.85, self.dim)
        self.measured = (self.nature or self.simulator)(truth)
        limits = {"bounds": (0, 1), "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
        best = optimize.least_squares(lambda x: self.simulator(x) - self.measured, truth, **limits)
        self._least = 2 * best.cost

    def simulate(self, point: Array) -> Array:
        return self._rng.normal(self.simulator(point), self.noise)

    def costs(self, points: Array) -> Array:
        curves = np.array([self.simulator(point) for point in points])
        return np.maximum(np.sum((curves - self.measured) ** 2, axis=1) - self._least, 0)


def spill(x: Array) -> Array:
    """A pollutant in a channel, which is spilt twice (Bliznyuk et al. 2008)."""
    mass, rate = 7 + 6 * x[0], 0.02 + 0.1 * x[1]
    places, times = np.array([0, 1, 2.5]), np.array([[15], [30], [45], [60]])

    def plume(origin: float, start: float) -> Array:
        width = 4 * rate * np.maximum(times - start, 1e-9)
        return (times > start) * np.exp(-((places - origin) ** 2) / width) / np.sqrt(np.pi * width)

    return mass * np.ravel(plume(0, 0) + plume(0.01 + 2.99 * x[2], 30.01 + 0.285 * x[3]))


def peaks(x: Array) -> Array:
    """Four Gaussians, each centred in its own quarter of a spectrum."""
    heights, places, widths = x.reshape(3, 4, 1)
    offsets = np.linspace(0, 1, 60) - (np.arange(4)[:, None] + places) / 4
    return np.sum((0.5 + 1.5 * heights) * np.exp(-((offsets / (0.04 + 0.08 * widths)) ** 2) / 2), 0)


def valley(x: Array) -> Array:
    """The terms that Rosenbrock's function squares."""
    left, right = 4 * x[:-1] - 2, 4 * x[1:] - 2
    return np.append(10 * (right - left**2), left)


def ringing(x: Array) -> Array:
    """A damped oscillation of 1 to 7 cycles. A whole cycle off, the misfit has another basin."""
    time = np.linspace(0, 1, 50)
    return (
        (0.5 + x[0]) * np.exp(-2 * x[1] * time) * np.sin(2 * np.pi * ((1 + 6 * x[2]) * time + x[3]))
    )


def growth(x: Array) -> Array:
    """A logistic curve."""
    return (0.5 + x[0]) / (1 + np.exp((4 + 16 * x[1]) * (0.2 + 0.6 * x[2] - np.linspace(0, 1, 30))))


def line(x: Array, is_lorentzian: bool = False) -> Array:
    """A Gaussian on a sloping background."""
    place = np.linspace(0, 1, 40)
    squares = ((place - 0.2 - 0.6 * x[0]) / (0.04 + 0.12 * x[1])) ** 2
    shape = 1 / (1 + squares) if is_lorentzian else np.exp(-squares / 2)
    return (1 + x[2]) * shape + x[3] + (x[4] - 0.5) * place
