"""Which method makes how many points of a batch, and why."""

import math
from typing import NamedTuple

import numpy as np

from evogo_keras.run import Run

#: A grid of up to so many rows is its own pool.
WHOLE_GRID = 5000
#: Beyond so many, a chosen point adds less than one that shows the population its way.
_WORTH_CHOOSING = 10
#: Between these batch sizes the chosen points fade out, and the population's own take over.
SIZES = (50, 100)
_UNDER_CONSTRAINTS = 0.5  # the least share, since the population knows them only as a penalty
_FOR_EACH_VALUE = 2  # chosen points; a GP on few values cannot place many more


class Readiness(NamedTuple):
    population: bool = True  # it has the values for a generation
    has_restarted: bool = False
    outcomes: bool = True  # each has the values for a GP


class Plan(NamedTuple):
    """The points of the population (or the paper's), of the pool, and of a design that fills."""

    population: int
    pool: int
    design: int
    reason: str


def plan(run: Run, count: int, ready: Readiness) -> Plan:
    has_pool = run.config.has_pool and ready.outcomes
    most = min(count, max(_WORTH_CHOOSING, _FOR_EACH_VALUE * len(run.archive.arrivals))) * has_pool
    if not has_population(run):
        reason = "a population follows one objective, and needs more room than a small grid"
        return Plan(0, most, count - most, reason)
    if run.is_plain:
        wanted = float(np.interp(count, SIZES, (_WORTH_CHOOSING, 0)))
        reason = "the GPs choose a few points well, and the population makes many"
    else:
        wanted = max(_WORTH_CHOOSING, _UNDER_CONSTRAINTS * count)
        reason = "the population knows constraints only as a penalty"
    chosen = min(most, math.ceil(wanted))
    if ready.population:
        return Plan(count - chosen, chosen, 0, reason if has_pool else "there is no pool")
    if ready.has_restarted:
        return Plan(0, chosen, count - chosen, "the population starts again from a fresh design")
    return Plan(0, most, count - most, "the values are too few for the population")


def has_population(run: Run) -> bool:
    return not run.config.has_pool or (len(run.goals.signs) == 1 and run.space.size > WHOLE_GRID)
