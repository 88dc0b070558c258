"""The settings that each point of a batch must have: given ones, shared ones, and its fidelity."""

import math

import numpy as np

from evogo_keras.search.method import Rng
from evogo_keras.search.outcomes import Outcomes
from evogo_keras.search.request import Request
from evogo_keras.space import Array, Space
from evogo_keras.space.design import uniform_rows
from evogo_keras.space.region import Region

_CHEAP_SHARE = 0.5  # of a batch's cost, while a cheap level is worth it
_THRIFT = 0.75  # it must explain more of the variance than its share of the price, to this power
_COMPARED = 100  # rows on which two levels are compared
_KEPT = 10**-9  # of a cost, so that ten points of 0.1 cost no more than 1


def with_levels(space: Space, request: Request, outcomes: Outcomes | None, rng: Rng) -> Array:
    """A row of held settings for each point, the full level's first."""
    column, free = space.fidelity, np.full((1, len(space.names)), np.nan)
    held = free if request.held is None else request.held
    if column is None:
        return np.broadcast_to(held, (request.size, len(space.names))).copy()
    levels = np.tile(space.high, (int(space.high[column]) + 1, 1))
    levels[:, column] = np.arange(len(levels))
    costs, cost = space.costs(levels), request.cost and request.cost * (1 + _KEPT)
    if np.isfinite(level := held[0, column]):
        count = int(cost / costs[int(level)]) if cost else request.size
        return np.broadcast_to(held, (count, len(space.names))).copy()

    worths = _worths(outcomes, costs, rng) if outcomes else np.linspace(2, 1, len(costs) - 1)
    worths = np.where(costs[:-1] <= (cost or np.inf), worths, -1)
    level = int(worths.argmax())
    share = _CHEAP_SHARE * float(np.clip(worths[level], 0, 1)) * (not request.is_last)
    if cost:
        full = min(max(math.floor((1 - share) * cost / costs[-1] + 0.5), 1), int(cost / costs[-1]))
        cheap = int((cost - full * costs[-1]) / costs[level]) if share or not full else 0
    else:
        counts = (1 - share) / costs[-1], share / costs[level]
        full = math.ceil(request.size * counts[0] / sum(counts))
        cheap = request.size - full
    held = np.broadcast_to(held, (full + cheap, len(space.names))).copy()
    held[:, column] = [len(costs) - 1] * full + [level] * cheap
    return held


def _worths(outcomes: Outcomes, costs: Array, rng: Rng) -> Array:
    """For each cheap level: 0 if it explains too little for its price, and 1 if twice as much."""
    rows, worths = uniform_rows(outcomes.region, _COMPARED, rng), []
    for level, cost in enumerate(costs[:-1]):
        rows[:, outcomes.space.fidelity] = level
        likeness = outcomes.likeness(outcomes.encoding.as_results(rows), outcomes.encoding(rows))
        worths.append(likeness**2 / (cost / costs[-1]) ** _THRIFT - 1)
    return np.array(worths)


def sharing(region: Region, request: Request, wanted: Array, held: Array, rng: Rng) -> Array:
    """The held settings, with a few of the `wanted` rows' values for each shared variable.

    The first of those rows is the best, and keeps its values. The others are medoids.
    """
    space, held = region.space, held[: len(wanted)].copy()
    cube = space.encode(wanted)
    for column, most in request.shared:
        axes = space.options.get(column, np.flatnonzero(space.numeric == column))
        distances = np.abs(cube[:, None, axes] - cube[:, axes]).sum(axis=2)
        kept = [0]
        for _ in range(min(most, len(wanted)) - 1):
            kept.append(np.minimum(distances, distances[kept].min(axis=0)).sum(axis=1).argmin())
        held[:, column] = wanted[kept, column][distances[kept].argmin(axis=0)]
    holding = region.holding(held)
    impossible = np.flatnonzero(~holding.allows(holding.repaired(wanted, rng)))
    for column, _ in request.shared:
        held[impossible, column] = wanted[0, column]
    return held
